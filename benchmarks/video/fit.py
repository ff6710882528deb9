"""Fit the camera estimator's classifier and codec error model, validate them, and write pipeline/rppg/model.json."""

import argparse
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import av

from benchmarks.video.cases import SETS, Case
from benchmarks.video.fit_classifier import Example, examples_of, fit_classifier
from benchmarks.video.fit_codec_error import FIRST_GUESS, Timing, fit_codec_error, timing_of
from benchmarks.video.scoring import as_table, in_parallel, score, summary_lines
from pipeline.rppg.model import MODEL_PATH, Model

_FITTED_SETS = ("scenes", "key-frames", "flat", "decoys", "fingers")
_VALIDATED_SETS = ("scenes", "key-frames", "decoys")
_PREDICTING_ENCODERS = ("libx264", "libx265", "libvpx-vp9")


@dataclass(frozen=True)
class Material:
    """What one case adds to the fit."""

    case: Case
    examples: Sequence[Example]
    timing: Timing | None


def _material(cases: Sequence[Case]) -> list[Material]:
    examples = in_parallel(examples_of, cases)
    first = Model(fit_classifier([each for some in examples for each in some]), FIRST_GUESS)
    timed = [case for case in cases if case.true_delay_ms is not None]
    timings = dict(zip((case.name for case in timed), in_parallel(partial(timing_of, model=first), timed), strict=True))
    return [Material(case, some, timings.get(case.name)) for case, some in zip(cases, examples, strict=True)]


def _fitted(material: Sequence[Material]) -> Model:
    classifier = fit_classifier([example for each in material for example in each.examples])
    return Model(classifier, fit_codec_error([each.timing for each in material if each.timing]))


def _groups(case: Case) -> frozenset[str]:
    """The people in a case, and its encoder. MJPEG and lossless video each have only one encoder, which stays in."""
    return case.people | {case.encoder} if case.encoder in _PREDICTING_ENCODERS else case.people


def _validation(material: Sequence[Material], cases: Sequence[Case]) -> list[str]:
    """Score each case with a model that has met neither its face, nor its pulse's owner, nor its encoder."""
    folds = list({_groups(case) for case in cases})
    unseen = [[each for each in material if not _groups(each.case) & fold] for fold in folds]
    models = dict(zip(folds, in_parallel(_fitted, unseen), strict=True))
    return summary_lines(as_table(in_parallel(score, cases, [models[_groups(case)] for case in cases])))


def _provenance(material: Sequence[Material]) -> dict[str, Any]:
    names = [each.case.set_name for each in material]
    return {
        "command": "python -m benchmarks.video.fit",
        "data": "Generated video, draw 0 of benchmarks/video. docs/accuracy.md credits the real parts of it.",
        "clips": {name: names.count(name) for name in dict.fromkeys(names)},
        "classifier_examples": sum(len(each.examples) for each in material),
        "timed_scenes": sum(each.timing is not None for each in material),
        "encoders": sorted({each.case.encoder for each in material}),
        "pyav": av.__version__,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-validation", action="store_true", help="only fit, which takes half the time")
    options = parser.parse_args()
    material = _material([case for name in _FITTED_SETS for case in SETS[name](0)])
    provenance = _provenance(material)
    if not options.no_validation:
        lines = _validation(material, [case for name in _VALIDATED_SETS for case in SETS[name](0)])
        provenance["with_people_and_encoder_left_out"] = lines
        print(*lines, sep="\n")
    stored = {"provenance": provenance} | asdict(_fitted(material))
    MODEL_PATH.write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
