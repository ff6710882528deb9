"""Files in and out of the calibration package."""
