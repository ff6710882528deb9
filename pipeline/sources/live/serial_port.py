"""An Arduino on a serial port, with its baud rate and protocol detected."""

import contextlib
import errno
import itertools
from collections.abc import Sequence

import numpy as np
import serial

from camera.clock import now_s
from pipeline.errors import InputError
from pipeline.sources.live.device import Chunk
from pipeline.sources.sensors.protocol import LineParser, detect_protocol

_BAUD_RATES = (115200, 250000, 9600, 57600, 230400, 500000, 38400, 19200)
_LISTEN_S = 1.2  # at each baud rate, from its first byte
_DETECTION_LINES = 25
_GIVE_UP_S, _SILENCE_S = 14.0, 6.0  # a board resets when its port opens, and may be silent for two seconds
_LONGEST_LINE = 500
_BOOT_BYTES = 32  # a starting board may emit this much noise at any baud rate


class SerialPort:
    hint, exact = "", False

    def __init__(self, port: str, *, baud: int | None = None, names: Sequence[str] = ()) -> None:
        self.name, self._names = port, list(names)
        self.columns: list[str] = []
        self._bauds = itertools.cycle((baud,) if baud else _BAUD_RATES)
        try:
            self._port = serial.Serial(port, next(self._bauds), timeout=0.05, write_timeout=0.5, exclusive=True)
        except (serial.SerialException, ValueError) as error:
            raise InputError(_why_unopened(port, error)) from error
        self._parser: LineParser | None = None
        self._pending = b""
        self._lines: list[tuple[float, str]] = []
        self._opened_s = self._heard_s = now_s()
        self._listening_since_s: float | None = None
        self._count = self._bytes_heard = 0

    @property
    def faults(self) -> dict[str, int]:
        return {"bad lines": self._parser.bad_lines if self._parser else 0}

    def read(self) -> Chunk | None:
        try:
            content = self._port.read(max(self._port.in_waiting, 1))
        except OSError as error:
            raise InputError(f"The device on {self.name} was disconnected. Check its cable.") from error
        at_s = now_s()
        if content:
            self._bytes_heard += len(content)
            self._heard_s, self._listening_since_s = at_s, self._listening_since_s or at_s
        elif at_s - self._heard_s > _SILENCE_S:
            raise InputError(
                f"Nothing has come from {self.name} for {_SILENCE_S:g} s. Check that a sketch is printing to it."
            )
        *lines, self._pending = (self._pending[-_LONGEST_LINE:] + content).split(b"\n")
        self._lines += [(at_s, line.decode("ascii", "replace")) for line in lines]
        if self._parser is None and not self._detect(at_s):
            return None
        assert self._parser is not None
        samples = [[time_s, *sample] for time_s, line in self._lines if (sample := self._parser.parse(line))]
        self._lines = []
        if not samples:
            return None
        rows, self._count = np.array(samples), self._count + len(samples)
        if self._parser.protocol.has_clock:
            return Chunk(rows[:, 0], rows[:, 1] / 1e6, rows[:, 2:])
        return Chunk(rows[:, 0], np.arange(self._count - len(rows), self._count, dtype=float), rows[:, 1:])

    def _detect(self, at_s: float) -> bool:
        lines = [line for _, line in self._lines[-2 * _DETECTION_LINES :]]
        protocol = detect_protocol(lines)
        listened = at_s - (self._listening_since_s or at_s) > _LISTEN_S
        if protocol and (len(lines) >= _DETECTION_LINES or listened):
            if self._names and len(self._names) != len(protocol.names):
                raise InputError(f"{self.name} speaks the {protocol}, but --names gives {len(self._names)} names.")
            self._parser, self.columns = (
                LineParser(protocol),
                self._names + protocol.columns[len(self._names) :],
            )
            self.name = f"{self.name} ({self._port.baudrate} baud, {protocol})"
            if protocol.has_clock:  # our sketch. A Leonardo or Micro does not reset, and so flash, as its port opens
                with contextlib.suppress(OSError):
                    self._port.write(b"f")
            return True
        if at_s - self._opened_s > _GIVE_UP_S:
            raise InputError(
                f"{self.name} sends no waveform in a known protocol. Load a sketch that prints the signal, or "
                "give --baud."
            )
        if listened and self._bytes_heard > _BOOT_BYTES:
            self._bytes_heard, self._listening_since_s = 0, None
            try:
                self._port.baudrate = next(self._bauds)
            except (ValueError, OSError):  # not every adapter has every rate
                self._listening_since_s = at_s - _LISTEN_S
        return False

    def close(self) -> None:
        self._port.close()


def _why_unopened(port: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code == errno.EACCES:
        return f"Permission to use {port} is denied. Run `sudo usermod -aG dialout $USER` and log in again."
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):  # Windows denies access to a busy port
        return f"{port} is busy. Close the Arduino serial monitor or whatever else has it open."
    return f"{port} cannot be opened ({error}). Plug the board in; `pulselag devices` lists the ports."
