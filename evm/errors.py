"""The package's root error."""


class EvmError(ValueError):
    """An array or setting that the engine cannot use. The message names the value and the way out."""
