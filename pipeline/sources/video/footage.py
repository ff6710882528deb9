"""The sites of one video or color table as channels, each sample at the moment that its rows were exposed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pipeline.recording import CameraEvidence, Channel
from pipeline.settings import Settings
from pipeline.signals.phase import HeartPhase
from pipeline.sources.video.channels import color_channels
from pipeline.sources.video.compression import codec_advice, codec_error_ms, key_frame_error_rad
from pipeline.sources.video.evidence import background_share
from pipeline.sources.video.extract import Reading, read_colors
from pipeline.sources.video.motion import motion_channel
from pipeline.sources.video.site import Site

_NO_COLOR = "The video has no color, which --method {} needs. Use --method auto."


@dataclass(eq=False)
class Filmed:
    sites: list[Site]
    settings: Settings
    scan_fraction: Callable[[np.ndarray], np.ndarray] | None = None  # how far through the readout a point is exposed

    def read(self, guide: HeartPhase | None = None) -> Reading | None:
        if self.settings.method == "motion" or not self.sites:
            return None
        return read_colors(self.sites, self.settings.method, self.settings.band_hz, guide)

    def channels(self, reading: Reading | None) -> list[Channel]:
        method = self.settings.method
        if reading is None:
            channels = [motion_channel(site, self.settings.band_hz) for site in self.sites]
        else:
            channels = [replace(channel, footage=self) for channel in color_channels(self.sites, reading)]
            if self.sites[0].clip.grey and method in ("chrom", "pos"):
                return [replace(channel, problem=_NO_COLOR.format(method), footage=None) for channel in channels]
        timed = [self._timed(site, channel, reading) for site, channel in zip(self.sites, channels, strict=True)]
        for index, site in enumerate(self.sites):
            if reading and reading.is_pulse and timed[index].facts["cause"] == "noise":  # it may be another heart's
                alone = replace(self, sites=[site])
                if (own := alone.read()) and own.is_pulse:
                    timed[index] = replace(alone.channels(own)[0], footage=None)
        self._starts_s = [channel.times_s[0] for channel in timed]
        return timed

    def guided(self, channels: list[Channel], phase_at: Callable[[np.ndarray], np.ndarray]) -> list[Channel]:
        """Our `channels`, wherever they have since been placed, drawn again to a phase on their clock."""
        if len(channels) != len(self.sites):
            return channels
        shift_s, times_s = channels[0].times_s[0] - self._starts_s[0], self.sites[0].clip.times_s
        guide = HeartPhase.sampled(lambda at_s: phase_at(at_s + shift_s), times_s[0], times_s[-1])
        if guide is None:
            return channels
        copy = replace(self)
        return [
            replace(new, name=old.name, clock=old.clock, times_s=new.times_s + shift_s)
            for old, new in zip(channels, copy.channels(copy.read(guide)), strict=True)
        ]

    def _timed(self, site: Site, channel: Channel, reading: Reading | None) -> Channel:
        coding, readout_ms = site.clip.coding, self.settings.readout_ms
        if channel.cycles is None or self.scan_fraction is None or coding is None:
            return channel
        scanned, shared, levels, keys_ms = self.scan_fraction(site.positions_px()), 0.0, 0.0, 0.0
        if reading and reading.phase:
            wave = site.locked(site.band_passed(reading.wave(site)), channel.cycles)
            levels = abs(wave.lines[0]) * site.mean_rgb.mean()
            keys_rad = key_frame_error_rad(site.locked_jumps(channel.cycles) @ reading.mix, wave)
            keys_ms = keys_rad / (2 * np.pi) * 60_000 / reading.phase.rate_bpm
            share, error = background_share(site, reading.mix, wave, channel.cycles) or (0.0, 0.0)
            shared = share if share > 3 * error and not site.clip.background_may_be_skin else 0.0
        evidence = CameraEvidence(
            float(scanned.mean()),
            1 / site.fps if readout_ms is None else 0.0,
            float(np.hypot(codec_error_ms(site.scan.probe, levels, coding), keys_ms)),
            codec_advice(coding),
            shared,
        )
        times_s = channel.times_s + scanned * (readout_ms or 0) / 1000
        rising = times_s > np.maximum.accumulate(np.r_[-np.inf, times_s[:-1]])
        kept = {"times_s": times_s[rising], "values": channel.values[rising], "cycles": channel.cycles[rising]}
        return replace(channel, camera=evidence, **kept)  # type: ignore[arg-type]
