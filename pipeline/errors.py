"""The package's root error."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """Bad usage or unreadable input. The message names the cause and the way out."""


class NothingMeasured(InputError):
    """The input was read, but holds nothing that the job can use."""


@contextlib.contextmanager
def as_input_error() -> Iterator[None]:
    """Give callers one class to catch, whichever package found the fault. Also a decorator."""
    from camera import CameraError
    from evm import EvmError

    try:
        yield
    except (CameraError, EvmError) as error:
        raise InputError(str(error)) from error
