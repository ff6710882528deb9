"""How far compression may have moved a site's pulse in time. The scatter between beats does not show this error."""

from dataclasses import dataclass

import numpy as np

from camera.coding import Coding
from pipeline.rppg.cardiac_phase import KEY_FRAMES_FOR_A_PATTERN
from pipeline.rppg.harmonic_fit import KEY_FRAME_ERROR_RAD, SiteFit, key_frame_share

_CHANCE_SHARE = 0.45  # of 8-bit samples repeat by chance under the least noise that sensors have, 0.6 grey levels
_FAINTEST_LEVELS = 0.1  # few of the fitted scenes are fainter, and the model is not extrapolated
_COARSEST_QP, _QP_PER_DOUBLING = 28, 6  # among the fitted scenes; and of H.264's quantizer step


@dataclass(frozen=True)
class CodecEvidence:
    """What a site's own pixels tell of its compression."""

    reuses_frames: bool
    repeated_share: float  # of its luma samples, from one frame to the next
    amplitude_levels: float  # of the pulse's fundamental, in grey levels
    key_frame_share: float  # of that, which the steps at key frames make up
    key_frame_locking: float  # how well the key frames keep to one phase of the heart, from 0 to 1
    period_ms: float  # of the heart
    quantizer: float | None = None  # the QP of H.264; other codecs do not tell


@dataclass(frozen=True)
class CodecErrorModel:
    """The coefficients of `codec_error_ms`, as fitted by `python -m benchmarks.video.fit`."""

    prediction_ms: float
    repetition_ms: float
    amplitude_power: float
    locking_ms: float


def _key_frame_locking(fit: SiteFit) -> float:
    """The phase-locking value of the key frames, less the part of its square that chance gives."""
    cycles = fit.cycles[fit.site.timeline.key_rows]
    cycles = cycles[np.isfinite(cycles)]
    if len(cycles) < KEY_FRAMES_FOR_A_PATTERN:
        return 0.0
    return float(np.sqrt(max(abs(np.exp(2j * np.pi * cycles).mean()) ** 2 - 1 / len(cycles), 0)))


def codec_evidence(fit: SiteFit, projection: np.ndarray, rate_bpm: float) -> CodecEvidence:
    site = fit.site
    return CodecEvidence(
        reuses_frames=bool(site.video.coding and site.video.coding.reuses_frames),
        repeated_share=site.region.repeated_luma_share,
        amplitude_levels=float(abs((fit.colors @ projection).harmonics[0]) * site.mean_rgb.mean()),
        key_frame_share=key_frame_share(fit, projection),
        key_frame_locking=_key_frame_locking(fit),
        period_ms=60_000 / rate_bpm,
        quantizer=site.video.coding.quantizer if site.video.coding else None,
    )


def codec_error_ms(evidence: CodecEvidence, model: CodecErrorModel) -> float:
    """Half the 95% interval of the timing error that compression adds to one site.

    Four terms add in quadrature: one for any codec that predicts frames, which shrinks as the pulse grows; one in
    proportion to the time for which pixels are repeated; and two for key frames in step with the heart, whose
    pattern then does not average out. No bias is subtracted, since its sign differs between encoders.

    Parameters
    ----------
    evidence : CodecEvidence
    model : CodecErrorModel

    Returns
    -------
    float
        In ms.
    """
    # A pixel that repeats with the probability p is held for p / (1 - p) frames on average.
    held_frames = max(evidence.repeated_share - _CHANCE_SHARE, 0) / (1.001 - evidence.repeated_share)
    repetition_ms = model.repetition_ms * held_frames
    prediction_ms = 0.0
    if evidence.reuses_frames:
        prediction_ms = model.prediction_ms / max(evidence.amplitude_levels, _FAINTEST_LEVELS) ** model.amplitude_power
    key_frame_ms = KEY_FRAME_ERROR_RAD * evidence.key_frame_share * evidence.period_ms / (2 * np.pi)
    locking_ms = model.locking_ms * evidence.key_frame_locking
    # A coarser step than the fit has met holds a change back for proportionally longer.
    coarseness = 2 ** (max((evidence.quantizer or 0) - _COARSEST_QP, 0) / _QP_PER_DOUBLING)
    return float(np.linalg.norm([coarseness * prediction_ms, coarseness * repetition_ms, key_frame_ms, locking_ms]))


def codec_advice(coding: Coding) -> str:
    if not coding.reuses_frames:
        return "If it was compressed before it was saved in this form, use the camera's own file. If not, add light."
    return (
        "Choose the camera's highest bit rate or resolution, and H.264 (Most Compatible) over HEVC; use the original "
        "file, not a copy sent by chat. MJPEG or lossless video (pulselag record) removes this error."
    )
