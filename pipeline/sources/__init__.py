"""Videos, sensor files and devices to channels, placed on one clock."""
