"""Analog inputs of an NI DAQ, sampled continuously on its own clock."""

import contextlib
from collections.abc import Sequence

import numpy as np

from camera.clock import now_s
from pipeline.errors import InputError, require
from pipeline.sources.live.device import Chunk

_BUFFER_S, _READ_S, _TIMEOUT_S = 10.0, 0.05, 2.0
_OVERRUNS = (-200279, -200361)  # the driver's buffer, and the device's
_RESERVED, _UNSUPPORTED_VALUE = -50103, -200077
_WAYS_OUT = {
    _RESERVED: "Close the program that has reserved it",
    _UNSUPPORTED_VALUE: "Choose a --daq-terminal, --daq-range and --rate that its manual lists",
}


class Daq:
    hint, exact = "", False

    def __init__(
        self, inputs: Sequence[str], rate_hz: float, terminal: str | None, range_volts: tuple[float, float]
    ) -> None:
        """Each input is `Dev1/ai0`, a range such as `Dev1/ai0:2`, or `NAME=Dev1/ai0`.

        With no `terminal`, inputs are measured against ground where the device can. Left alone, NI's small devices
        measure ai0 to ai3 against ai4 to ai7, and a sensor wired to ground then floats.
        """
        self._library = nidaqmx = require("nidaqmx", extra="daq")
        self.faults, self._count = {"overruns": 0}, 0
        for wiring in [terminal] if terminal else ["rse", "default"]:
            try:
                self._task = nidaqmx.Task()
            except (nidaqmx.errors.DaqNotFoundError, nidaqmx.errors.DaqNotSupportedError) as error:
                raise InputError("NI's driver is missing. Install NI-DAQmx (Windows or Linux) from ni.com.") from error
            try:
                self._start(inputs, rate_hz, wiring, range_volts)
                self.name = "DAQ ({}, {:g} to {:g} V)".format(wiring.replace("default", "its own wiring"), *range_volts)
                return
            except nidaqmx.errors.DaqError as error:
                self.close()
                if terminal or wiring == "default" or error.error_code != _UNSUPPORTED_VALUE:
                    way_out = _WAYS_OUT.get(error.error_code, "`pulselag devices` lists the inputs")
                    raise InputError(f"The DAQ cannot start: {str(error).splitlines()[0]} {way_out}.") from error

    def _start(self, inputs: Sequence[str], rate_hz: float, wiring: str, range_volts: tuple[float, float]) -> None:
        constants = self._library.constants
        terminal = constants.TerminalConfiguration[wiring.upper().replace("-", "_")]
        for text in inputs:
            name, _, physical = text.rpartition("=")
            self._task.ai_channels.add_ai_voltage_chan(
                physical, name, terminal_config=terminal, min_val=range_volts[0], max_val=range_volts[1]
            )
        self._task.timing.cfg_samp_clk_timing(
            rate_hz, sample_mode=constants.AcquisitionType.CONTINUOUS, samps_per_chan=round(_BUFFER_S * rate_hz)
        )
        self._rate_hz = float(self._task.timing.samp_clk_rate)  # the nearest that the hardware can do
        self.columns = list(self._task.channel_names)
        self._task.start()

    def read(self) -> Chunk | None:
        count = max(round(_READ_S * self._rate_hz), 2)
        try:
            try:
                samples = self._task.read(count, _TIMEOUT_S)
            except self._library.errors.DaqError as error:
                if error.error_code not in _OVERRUNS:
                    raise
                # The task is dead after an overrun. Its clock starts again from 0, which marks the gap.
                self.faults["overruns"], self._count = self.faults["overruns"] + 1, 0
                self._task.stop()
                self._task.start()
                return None
        except self._library.errors.DaqError as error:
            raise InputError(f"The DAQ stopped: {str(error).splitlines()[0]} Check its cable.") from error
        values = np.reshape(samples, (len(self.columns), -1)).T
        self._count += len(values)
        device_s = np.arange(self._count - len(values), self._count) / self._rate_hz
        return Chunk(np.full(len(values), now_s()), device_s, values)

    def close(self) -> None:
        with contextlib.suppress(self._library.errors.DaqError):  # an unplugged device cannot be released
            self._task.close()
