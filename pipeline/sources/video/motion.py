"""The skin's own movement over an artery: the strongest rhythm that its cells' displacements share."""

from dataclasses import replace

import numpy as np
from scipy import stats

from evm.pulse import cell_weights
from pipeline.recording import Channel
from pipeline.sources.video.channels import judged
from pipeline.sources.video.evidence import rhythm_measures
from pipeline.sources.video.extract import Band, Reading, pooled_phase
from pipeline.sources.video.site import Site
from pipeline.sources.video.verdict import CLUES, Verdict

_LARGEST_BEAT_PX = 0.5  # RMS


def motion_channel(site: Site, band_hz: Band) -> Channel:
    raw = site.per_block(lambda cells: cells.reshape(len(cells), -1))
    moves = site.band_passed(raw)
    sizes = moves.std(axis=0) + 1e-9
    directions = np.linalg.eigh((moves / sizes).T @ (moves / sizes))[1][:, :-5:-1].T / sizes
    readings = [Reading(way, pooled_phase([site], [raw @ way], band_hz)) for way in directions]
    reading, verdict = max(readings, key=lambda each: each.rank), None
    weights = reading.mix
    if reading.phase:
        cells = site.locked(moves, reading.phase.at(site.clip.times_s))
        weights = cell_weights(cells, cells @ reading.mix, signed=True)
        site.weights = np.abs(weights).reshape(-1, 2).sum(axis=1)
        # Movement has no natural sign; a pulse rises faster than it falls.
        weights *= 1 if stats.skew(np.diff(moves @ weights)) >= 0 else -1
        measures = rhythm_measures(site, cells @ (reading.mix * np.sign(weights @ reading.mix)), reading.phase)
        # It has no color either, so its size and what it is on must tell a machine from an artery.
        on_skin = site.scan.skin_share > 0.5 or site.clip.grey
        largeness = np.percentile(sizes, 75) / _LARGEST_BEAT_PX + (0 if on_skin else 2)
        verdict = Verdict.of(measures | {"stillness": (largeness * CLUES["stillness"].impostor, 0.0)})
        reading = replace(reading, verdicts=[verdict])
    return judged(site, site.channel(raw @ weights, "px"), reading, verdict)
