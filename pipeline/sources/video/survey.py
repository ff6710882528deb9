"""The whole picture as one coarse level of the Gaussian pyramid, and the patches of it that pulse together."""

import cv2
import numpy as np
from scipy import ndimage

import evm
from camera import Frame, Rect, Region
from camera.skin import DARKEST_LEVEL
from evm.pulse import Lock
from pipeline.signals.core import heart_band_hz, raw_trace
from pipeline.signals.phase import HeartPhase, find_phase
from pipeline.sources.video.scan import RegionScan
from pipeline.sources.video.site import Clip, Site, log_color

SURVEY_S = 30.0
_MAX_CELLS, _MAX_FRAMES, _LEVELS = 2400, 1800, 2
_SEARCH_CLARITY = 1.3  # many places are tried, so noise has more chances
_SPILL_SHARE = 0.35
_PATTERNS = 4
_POOLING_CELLS = 1.2
_MIN_SIGNIFICANCE, _PEAK_SIGNIFICANCE = 5.0, 16.0
_MIN_AREA_SHARE = 0.008
_LAG_RAD = (-1.1, 2.2)  # of other skin behind the face


class Survey:
    """The cells of up to `SURVEY_S` of a clip. They are not tracked."""

    def __init__(self) -> None:
        self._frames: list[int] = []
        self._levels: list[np.ndarray] = []
        self._first_s = 0.0

    def add(self, number: int, frame: Frame) -> None:
        if not self._frames:
            self._first_s, self._size_px = frame.time_s, (frame.width, frame.height)
            self._factor = 2 * int(np.ceil(np.sqrt(frame.width * frame.height / _MAX_CELLS) / 2**_LEVELS / 2))
            self.cell_px = self._factor * 2**_LEVELS
        if frame.time_s - self._first_s <= SURVEY_S and len(self._frames) < _MAX_FRAMES:
            # Starting two squares in puts each cell of the pyramid at the middle of its own part of the picture.
            squares = Rect(2, 2, *(max(side // self._factor - 2, 1) for side in self._size_px))
            small = cv2.merge([frame.means(index, squares, self._factor) for index in range(3)])
            self._levels.append(frame.to_rgb(evm.gaussian_pyramid(small, levels=_LEVELS)[-1]).astype(np.float32))
            self._frames.append(number)

    def renumber(self, forgotten: int) -> None:
        """For a clip that has lost its first frames, all from before the survey."""
        self._frames = [number - forgotten for number in self._frames]

    @property
    def first_s(self) -> float | None:
        return self._first_s if self._frames else None

    def finish(self, clip: Clip) -> bool:
        """Whether there is enough of it to use."""
        if len(self._frames) < 20:
            return False
        levels, count = np.array(self._levels), len(self._levels)
        self._levels.clear()
        self.rgb, cells = np.median(levels[:: count // 20], axis=0), levels.reshape(count, -1, 3)
        self.shape = self.rgb.shape[:2]
        pixel_counts = np.full(cells.shape[1], float(self.cell_px**2))
        scan = RegionScan(np.array(self._frames), cells, pixel_counts, np.zeros(count, complex), 0j * pixel_counts)
        self.site = Site("picture", scan, clip)
        return True

    def _weights(self, unrest: np.ndarray) -> np.ndarray:
        unrest, lit = unrest.reshape(self.shape), self.rgb.max(axis=2) > DARKEST_LEVEL
        return lit / (unrest + (np.percentile(unrest[lit], 30) if lit.any() else 0) + 1e-12)

    def own_phase(
        self, mixes: list[np.ndarray], band_hz: tuple[float, float] | None
    ) -> tuple[HeartPhase, np.ndarray] | None:
        """With no site to go by: the clearest rhythm in any part of the picture, and its color mix."""
        found, site = [], self.site
        y, x = (np.indices(self.shape) + 0.5) / np.reshape(self.shape, (2, 1, 1))
        tiles = [
            (np.abs(y - row) < 0.25) & (np.abs(x - column) < 0.2)
            for row in (0.25, 0.5, 0.75)
            for column in (0.2, 0.5, 0.8)
        ]
        for mix in mixes:
            cells = site.mixed_cells(mix)
            weights = self._weights(np.mean(cells**2, axis=0)).ravel()
            # The strongest patterns of the whole picture catch a small spot, such as the skin over an artery.
            patterns = np.random.default_rng(0).standard_normal((len(weights), _PATTERNS), np.float32)
            scales = np.sqrt(weights, dtype=np.float32)[:, None]
            for _ in range(8):
                patterns = np.linalg.qr(scales * (cells.T @ (cells @ (scales * patterns))))[0]
            for shares in (np.reshape(tiles, (len(tiles), -1)).T * weights[:, None], scales * patterns):
                pooled = site.per_block(lambda rgb: log_color(rgb) @ mix @ shares)  # noqa: B023
                waves = [raw_trace(site.channel(wave)) for wave in site.between_key_frames(pooled).T]
                phase = find_phase(waves, band_hz=heart_band_hz(band_hz, site.fps), source_rate_hz=site.fps)
                found += [(phase, mix)] if phase and phase.clarity > _SEARCH_CLARITY else []
        return max(found, key=lambda item: item[0].clarity, default=None)

    def locked(self, mix: np.ndarray, cycles: np.ndarray) -> Lock:
        """Each cell against the heart's phase. The last two axes are the picture's."""
        return self.site.locked(self.site.mixed_cells(mix).reshape(-1, *self.shape), cycles)

    def pooled(self, each: Lock, pooling_cells: float = _POOLING_CELLS) -> Lock:
        """Each cell together with its neighbours, of which the quieter count more."""
        weights = self._weights(np.mean(each.errors**2, axis=0))

        def pooled(values: np.ndarray) -> np.ndarray:
            return ndimage.gaussian_filter(values * weights, pooling_cells, mode="constant", axes=(-2, -1))

        total = pooled(np.ones(self.shape)) + 1e-12
        return Lock(pooled(each.lines) / total, pooled(each.noise) / total)

    def pulsing(self, cells: Lock) -> np.ndarray:
        return (np.abs(cells.lines[0] / cells.errors[0]) ** 2 > _MIN_SIGNIFICANCE) & (cells.errors[0] > 1e-8)

    def patches(self, cells: Lock, line: complex | None, face: Rect | None) -> list[np.ndarray]:
        """Connected cells that pulse about in step with `line`, away from the head and neck; the largest first."""
        chosen, lines = self.pulsing(cells), cells.lines[0]
        if face:
            head = Rect(face.x - face.width // 4, face.y - face.height // 2, face.width * 3 // 2, self._size_px[1] * 2)
            chosen[Rect(*(side // self.cell_px for side in head)).grown(1).clipped(*self.shape[::-1]).slices] = False
        line = line or np.sum((lines / np.maximum(np.abs(lines), 1e-30))[chosen])
        lag_rad = -np.angle(lines * np.conj(line))
        chosen &= (lag_rad > (_LAG_RAD[0] if face else -_LAG_RAD[1] * 0.7)) & (lag_rad < _LAG_RAD[1])
        if chosen.any():  # pooling spreads a strong pulse over the quiet cells around it
            chosen &= np.abs(lines) > _SPILL_SHARE * np.percentile(np.abs(lines[chosen]), 80)
        labels, count = ndimage.label(ndimage.binary_opening(chosen, np.ones((2, 2))))
        patches = [labels == label for label in range(1, count + 1)]
        strong = [p for p in patches if p.mean() > _MIN_AREA_SHARE and cells.significance[p].max() > _PEAK_SIGNIFICANCE]
        return sorted(strong, key=lambda patch: -patch.sum())

    def region(self, name: str, patch: np.ndarray) -> Region:
        # Pooling spreads a pulse beyond its skin, and the rim turns every small movement into a change of color.
        inner = ndimage.binary_erosion(patch, border_value=1)
        patch = inner if inner.sum() > 0.3 * patch.sum() else patch
        columns, rows = (np.arange(side) // self.cell_px for side in self._size_px)
        mask = patch.astype(np.uint8).take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")
        rect = Rect(*cv2.boundingRect(mask))
        return Region(name, rect, mask[rect.slices] > 0)
