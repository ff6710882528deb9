"""The terminal during a recording: one line of status, and typed marks."""

import contextlib
import os
import select
import shutil
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pipeline.errors import InputError
from pulselag.cli.common import printable, say
from pulselag.labels import status_line

if TYPE_CHECKING:
    from pipeline.sources.live.session import Session

_REDRAW_S, _LOG_S = 0.5, 5.0


def _in_background(terminal: int) -> bool:
    try:
        return os.tcgetpgrp(terminal) != os.getpgrp()
    except OSError:  # not this process's controlling terminal, so no job control applies
        return False


class Console:
    """Called on each tick of a recording. Marks may also be piped in, one to a line."""

    def __init__(self) -> None:
        self._typed, self._typing_since_s, self._drawn_s = "", 0.0, time.monotonic()
        self._live = sys.stdout.isatty()
        self._keys: int | None = None
        with contextlib.suppress(AttributeError, OSError, ValueError):
            self._keys = sys.stdin.fileno()

    @contextlib.contextmanager
    def taking_keys(self) -> Iterator["Console"]:
        with contextlib.ExitStack() as stack:
            if sys.platform != "win32" and self._keys is not None and os.isatty(self._keys):
                import termios
                import tty

                if not _in_background(self._keys):
                    stack.callback(termios.tcsetattr, self._keys, termios.TCSADRAIN, termios.tcgetattr(self._keys))
                    tty.setcbreak(self._keys)
                else:  # a background job is stopped if it touches the terminal
                    self._keys = None
            yield self

    def _pressed(self) -> str:
        if sys.platform == "win32":
            import msvcrt

            return msvcrt.getwch() if msvcrt.kbhit() else ""
        if self._keys is None or not select.select([self._keys], [], [], 0)[0]:
            return ""
        if not (content := os.read(self._keys, 256)):
            self._keys = None
        return content.decode(errors="ignore")

    def __call__(self, session: "Session") -> None:
        now_s = time.monotonic()
        for key in (keys := self._pressed()):
            if key in "\r\n":
                self._enter(session, now_s)
            elif key in "\x7f\x08":
                self._typed = self._typed[:-1]
            elif key.isprintable():
                self._typing_since_s = self._typing_since_s if self._typed else now_s
                self._typed += key
        if now_s - self._drawn_s > (_REDRAW_S if self._live else _LOG_S) or (keys and self._live):
            self._drawn_s, line = now_s, status_line(session.status())
            if self._live:
                width = shutil.get_terminal_size().columns - 1
                sys.stdout.write("\r" + " " * width + "\r" + printable(f"{line} > {self._typed}")[-width:])
                sys.stdout.flush()
            else:
                say(line)

    def _enter(self, session: "Session", now_s: float) -> None:
        text, self._typed = self._typed.strip(), ""
        if text == "q":
            session.stopped.set()
        elif text:
            try:
                say("\n" * self._live + session.mark(text, ago_s=now_s - self._typing_since_s))
            except InputError as error:
                say("\n" * self._live + str(error))
