"""The package's root error."""


class CalibrationError(ValueError):
    """A table, reading or profile that cannot be used. The message names the cause and the way out."""
