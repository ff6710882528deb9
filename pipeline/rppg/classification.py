"""Classify a rhythm as a pulse, or as light, movement, the codec or noise, by multinomial logistic regression."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.rppg.features import Features

ARTIFACTS = ("noise", "light", "movement", "codec")
# Once the rhythm is known to be the heart's, a site that shows it is 20 times as likely to be skin. A design choice.
_KNOWN_HEART_LOG_ODDS = float(np.log(20))


@dataclass(frozen=True)
class Term:
    """How one feature enters the model."""

    limits: Sequence[float]  # the value is clipped to these, so that no feature can outvote all others
    neutral: float  # the value that says nothing
    half_weight_error: float  # a value with this standard error weighs half
    weights: Sequence[float]  # for each of ARTIFACTS


@dataclass(frozen=True)
class Classifier:
    """The log odds of each artifact against a pulse are its intercept plus the weighted features."""

    intercepts: Sequence[float]
    terms: Mapping[str, Term]


@dataclass(frozen=True)
class Classification:
    """What one site says of one rhythm.

    Attributes
    ----------
    log_odds : float
        Of a pulse against all artifacts together, from this site alone.
    cause : str or None
        The likeliest artifact, or None if the site is taken to show a pulse.
    evidence : dict of str to float
        For each feature, how much lower the log odds would be without it. It is 0 for one that was not measured.
    """

    log_odds: float
    cause: str | None
    evidence: dict[str, float]
    likeliest_artifact: str


def classify(features: Features, classifier: Classifier, *, has_key_frames: bool) -> Classification:
    """Classify one site by itself.

    Parameters
    ----------
    features : dict of str to Feature
    classifier : Classifier
        As fitted by `python -m benchmarks.video.fit`.
    has_key_frames : bool
        A video without them has no rhythm of the codec.

    Returns
    -------
    Classification
    """
    contributions = {name.partition("/")[0]: np.zeros(len(ARTIFACTS)) for name in classifier.terms}
    for name, (value, error) in features.items():
        term = classifier.terms[name]
        reliability = 1 / (1 + (error / term.half_weight_error) ** 2)
        deviation = np.clip(value, term.limits[0], term.limits[1]) - term.neutral
        contributions[name.partition("/")[0]] += reliability * deviation * np.array(term.weights)
    scores = np.array(classifier.intercepts) + sum(contributions.values())
    if not has_key_frames:
        scores[ARTIFACTS.index("codec")] = -np.inf
    log_odds = -float(np.logaddexp.reduce(scores))
    evidence = {name: log_odds + float(np.logaddexp.reduce(scores - part)) for name, part in contributions.items()}
    artifact = ARTIFACTS[int(scores.argmax())]
    return Classification(log_odds, None if log_odds > 0 else artifact, evidence, artifact)


def rhythm_log_odds(sites: Sequence[Classification], detected: Sequence[bool]) -> float:
    """The log odds that the rhythm is a pulse: their mean over the sites in which it is detected.

    A rhythm has one cause, so no site is believed against the others. A site that only moves with it has no say,
    since a heartbeat shakes the body too.
    """
    showing = [site for site, shown in zip(sites, detected, strict=True) if shown]
    voting = [site.log_odds for site in showing if site.cause != "movement"]
    return float(np.mean(voting)) if voting else -np.inf


def classify_together(
    sites: Sequence[Classification], detected: Sequence[bool], *, known_heart: bool = False
) -> list[Classification]:
    """Decide for all sites of one rhythm.

    Parameters
    ----------
    sites : sequence of Classification
        Each site's own.
    detected : sequence of bool
        Whether the rhythm stands out of each site's noise.
    known_heart : bool
        The rhythm is that of an ECG or a contact sensor.

    Returns
    -------
    list of Classification
        With the final `cause` of each site.
    """
    is_heart = known_heart or rhythm_log_odds(sites, detected) > 0
    showing = [site for site, shown in zip(sites, detected, strict=True) if shown]
    decided = []
    for site, shown in zip(sites, detected, strict=True):
        cause: str | None = site.cause
        if not shown:
            cause = "noise"
        elif is_heart and site.log_odds + _KNOWN_HEART_LOG_ODDS > 0:
            cause = None
        elif cause is None:
            cause = min(showing, key=lambda each: each.log_odds).likeliest_artifact
        decided.append(replace(site, cause=cause))
    return decided
