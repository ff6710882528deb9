"""An Arduino stand-in behind a real pseudo-terminal."""

import contextlib
import os
import select
import threading
import time

import numpy as np

from pipeline.simulate.heart import Heart
from pipeline.simulate.sensors import adc_counts
from pipeline.sources.sensors.protocol import checksum

DELAY_MS = 47
LINES = {
    "plotter": lambda i, a, b: f"72,{830 + i // 40},{a}",
    "plotter, two": lambda i, a, b: f"{a},{b}" + "\r\n|34" * (i % 40 == 0),
    "visualiser": lambda i, a, b: f"S{a}" + "\r\nB72\r\nQ830" * (i % 40 == 0),
    "visualiser, two": lambda i, a, b: f"a{a}\r\nb{b}" + "\r\nB72\r\nN830" * (i % 40 == 0),
    "signal": lambda i, a, b: f"Signal {a}",
    "bare": lambda i, a, b: f"{a}",
    "ours": lambda i, a, b: f"T{(p := f'{(i * 2000 - 3_000_000) % 2**32},{a},{b}')}*{checksum(p):02X}",
}


class Board:
    """Prints for `seconds` once `started` is set, in bursts that cut lines anywhere, then unplugs if asked to."""

    def __init__(self, protocol, seconds, *, unplug=False):
        import pty
        import tty

        self.rate_hz = 500 if protocol == "ours" else 49.3
        heart, rng = Heart.beating(seconds), np.random.default_rng(0)
        times_s = np.arange(round(seconds * self.rate_hz)) / self.rate_hz
        self.counts = [adc_counts(heart.pulse(times_s - ms / 1000), rng) for ms in (0, DELAY_MS)]
        self._line, self._unplug = LINES[protocol], unplug
        self._master, self._slave = pty.openpty()
        tty.setraw(self._slave)
        self.port, self.started, self.sent = os.ttyname(self._slave), threading.Event(), 0
        threading.Thread(target=self._print, daemon=True).start()

    def heard(self):
        return os.read(self._master, 99) if select.select([self._master], [], [], 0)[0] else b""

    def _print(self):
        self.started.wait()
        rng, start_s, held = np.random.default_rng(1), time.perf_counter(), b"\xfe\x00\x9c\r\n12\r\n"
        with contextlib.suppress(OSError):
            while self.sent < len(self.counts[0]):
                time.sleep(rng.uniform(0.005, 0.09))
                due = min(int((time.perf_counter() - start_s) * self.rate_hz), len(self.counts[0]))
                held += "".join(
                    self._line(i, self.counts[0][i], self.counts[1][i]) + "\r\n" for i in range(self.sent, due)
                ).encode()
                held += b"\xff\x83garbage\r\n" * (rng.uniform() < 0.03)
                cut = len(held) - (rng.integers(4) if due < len(self.counts[0]) else 0)
                os.write(self._master, held[:cut])
                held, self.sent = held[cut:], due
            if self._unplug:
                time.sleep(0.3)
                os.close(self._master)
