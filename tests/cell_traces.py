"""Generated cell traces, with which the camera estimator is tested without any pixels."""

import numpy as np

from camera.coding import Coding
from evm.pulse import SKIN_SIGNATURE
from pipeline.cell_traces import Background, CellTraces, RegionTraces
from pipeline.simulate.heart import Heart

SKIN_RGB, CELLS = np.array([190.0, 140, 120]), 16
LOSSLESS, H264 = Coding("ffv1", 12), Coding("h264", 0.2)
HEART = Heart.beating(60)


def times(seconds=20):
    return np.arange(round(30 * seconds)) / 30


def region(name, times_s, *, delay_s=0.0, depth=0.005, noise=0.1, added=0.0, pulse=HEART.pulse, rgb=SKIN_RGB, **more):
    """`depth`, `noise` (grey levels) and `rgb` may differ between cells. `added` is a relative change."""
    rng = np.random.default_rng(list(name.encode()))
    blood = pulse(times_s - delay_s)[:, None, None] * np.reshape(depth, (-1, 1)) * SKIN_SIGNATURE
    cells = rgb * (1 - blood + added) + np.reshape(noise, (-1, 1)) * rng.normal(size=(len(times_s), CELLS, 3))
    more = {"path_px": np.full(len(times_s), 50 + 50j), "centres_px": np.zeros(CELLS, complex)} | more
    return RegionTraces(name, np.arange(len(times_s)), cells.astype(np.float32), np.full(CELLS, 400.0), **more)


def video(times_s, *regions, coding=LOSSLESS, light=0.0):
    """A video with a plain background, which `light` changes. H.264 has a key frame each second."""
    noise = np.random.default_rng(0).normal(0, 0.02, (len(times_s), 4, 3))
    background = Background(100 * (1 + np.reshape(light, (-1, 1, 1))) + noise, may_be_skin=False)
    key_times_s = times_s[::30] if coding.reuses_frames else times_s[:0]
    return CellTraces(times_s, regions, coding, key_times_s, background, size_px=(200, 100))


def everywhere(wave):
    """A relative change of all cells and colors alike."""
    return wave[:, None, None]
