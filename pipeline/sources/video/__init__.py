"""Video to channels: scan the regions, draw their pulses, and weigh the evidence."""
