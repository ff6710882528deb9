"""Choices and defaults that both the command line and the library need. Importing this is cheap."""

PULSE_METHODS = ("auto", "intensity", "green", "chrom", "pos", "motion")
HEART_BAND_HZ = (0.6, 3.7)  # 36 to 222 bpm
