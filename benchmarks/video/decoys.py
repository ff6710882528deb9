"""Clips that hold no pulse, and what is really in each."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import signal

from benchmarks.video.encoding import FPS, LOSSLESS, MJPEG, Codec
from benchmarks.video.scenes import TONES, face, moved, noisy, palm, skin_of, sway

# Each kind, and the causes that are true of it. Key frames give any still picture a rhythm.
CAUSES = {
    "lamp": ("light",),
    "spotlight": ("light",),
    "fan": ("movement", "light"),  # its shadow is a flickering light too
    "photograph": ("noise", "codec"),
    "nodding": ("movement",),
    "exposure steps": ("light", "noise", "codec"),
    "codec rhythm": ("codec", "noise"),
}
_SIZE_PX = (128, 144)


@dataclass(frozen=True)
class Decoy:
    number: int

    @property
    def kind(self) -> str:
        return list(CAUSES)[self.number % 7]

    @property
    def codec(self) -> Codec:
        choice = self.number // 7 % 5
        if self.kind == "codec rhythm":
            return Codec("libx265" if choice == 2 else "libx264", 0.08, (12, 15, 24, 30, 45)[choice], choice % 3)
        phones = Codec("libx264", 0.25), Codec("libx265", 0.12, b_frames=3), Codec("libx264", 0.1)
        return (LOSSLESS, MJPEG, *phones)[choice]

    @property
    def face_index(self) -> int:
        return int(np.random.default_rng(self.number).integers(3))  # the first draw of `_clean`

    @property
    def roi(self) -> list[str]:
        """Half of the clips are given regions; in the others, sites are looked for."""
        return ["a=36,20,56,80", "b=148,60,80,56"] if self.number // 35 % 2 else []

    def _clean(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        halves = [face(int(rng.integers(3))), palm()]
        halves = [half * np.array(TONES[rng.integers(3)], np.float32) for half in halves]
        picture = np.hstack([cv2.resize(half, _SIZE_PX, interpolation=cv2.INTER_AREA) for half in halves])
        times_s = np.arange(FPS * rng.choice([10, 15, 25])) / FPS
        hz, depth, kind = rng.uniform(0.8, 2.8), 10 ** rng.uniform(-2.6, -1.7), self.kind
        wander = rng.choice([0, 0.02]) if kind == "lamp" else 0.05 if kind == "nodding" else 0
        angles = 2 * np.pi * hz * (times_s + np.cumsum(wander * sway(rng, len(times_s), 1)[:, 0]) / FPS)
        wave = (np.sin, signal.square, signal.sawtooth)[rng.integers(3) if kind == "lamp" else 0](angles)
        moves = sway(rng, len(times_s), 2) * rng.choice([0, 0.5, 2])
        gains = np.ones(len(times_s))
        if kind == "exposure steps":
            gains = np.exp(np.cumsum(rng.normal(0, 0.02, len(times_s)) * (rng.uniform(size=len(times_s)) < 0.025)))
        tint = np.array([(1, 1, 1), (1.3, 1, 0.6), (0.8, 1, 1.2)], np.float32)[rng.integers(3)]
        lit = skin_of(picture) if kind == "spotlight" else np.float32(1)
        nod_px, y_px, x_px = rng.uniform(0.4, 2.5), *np.indices(picture.shape[:2], np.float32)
        spoke = np.arctan2(y_px - rng.uniform(-40, 100), x_px - rng.uniform(40, 200))[..., None]
        for angle, level, move, gain in zip(angles, wave, moves, gains, strict=True):
            shown = picture * np.float32(gain)
            if kind in ("lamp", "spotlight"):
                shown *= 1 + np.float32(depth * level) * tint * lit
            elif kind == "fan":
                shown *= 1 - np.float32(10 * depth) * np.tanh(4 * np.cos(3 * spoke - np.float32(angle))).clip(0)
            elif kind == "nodding":  # a face that tips toward the light also brightens
                shown *= 1 + np.float32(0.002 * nod_px * level) * skin_of(picture)
                move = move + np.array([0, nod_px * level])
            yield moved(shown, *move)

    def pictures(self) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(self.number)
        return noisy(self._clean(rng), rng)


def decoys(draw: int = 0) -> list[Decoy]:
    return [Decoy(210 * draw + number) for number in range(210)]
