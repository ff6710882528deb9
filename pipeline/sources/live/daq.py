"""Analog inputs of an NI DAQ, sampled continuously on its own clock."""

import contextlib
import time
from collections.abc import Sequence

import numpy as np

from pipeline.errors import InputError, require
from pipeline.sources.live.device import Chunk

_BUFFER_S, _READ_S, _TIMEOUT_S = 10.0, 0.05, 2.0
_RANGE_VOLTS = 10.0
_OVERRUNS = (-200279, -200361)  # the driver's buffer, and the device's
_RESERVED = -50103


class Daq:
    hint, exact = "", False

    def __init__(self, inputs: Sequence[str], rate_hz: float) -> None:
        """Each input is `Dev1/ai0`, a range such as `Dev1/ai0:2`, or `NAME=Dev1/ai0`."""
        self._library = nidaqmx = require("nidaqmx", extra="daq")
        self.name, self.faults, self._count = "DAQ", {"overruns": 0}, 0
        try:
            self._task = nidaqmx.Task()
        except (nidaqmx.errors.DaqNotFoundError, nidaqmx.errors.DaqNotSupportedError) as error:
            raise InputError("NI's driver is missing. Install NI-DAQmx (Windows or Linux) from ni.com.") from error
        try:
            for text in inputs:
                name, _, physical = text.rpartition("=")
                self._task.ai_channels.add_ai_voltage_chan(physical, name, min_val=-_RANGE_VOLTS, max_val=_RANGE_VOLTS)
            continuous = nidaqmx.constants.AcquisitionType.CONTINUOUS
            self._task.timing.cfg_samp_clk_timing(
                rate_hz, sample_mode=continuous, samps_per_chan=round(_BUFFER_S * rate_hz)
            )
            self._rate_hz = float(self._task.timing.samp_clk_rate)  # the nearest that the hardware can do
            self.columns = list(self._task.channel_names)
            self._task.start()
        except nidaqmx.errors.DaqError as error:
            self.close()
            way_out = (
                "Close the program that has reserved it"
                if error.error_code == _RESERVED
                else "`pulselag devices` lists the inputs"
            )
            raise InputError(f"The DAQ cannot start: {str(error).splitlines()[0]} {way_out}.") from error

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
        return Chunk(np.full(len(values), time.monotonic()), device_s, values)

    def close(self) -> None:
        with contextlib.suppress(self._library.errors.DaqError):  # an unplugged device cannot be released
            self._task.close()
