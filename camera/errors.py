"""The package's root error."""


class CameraError(ValueError):
    """A video, camera or region that cannot be used. The message names the cause and the way out."""
