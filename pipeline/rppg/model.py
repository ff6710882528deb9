"""The fitted part of the estimator. `python -m benchmarks.video.fit` writes model.json, with its provenance."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from pipeline.rppg.classification import Classifier, Term
from pipeline.rppg.codec_error import CodecErrorModel

MODEL_PATH = Path(__file__).with_name("model.json")


@dataclass(frozen=True)
class Model:
    classifier: Classifier
    codec_error: CodecErrorModel


@cache
def shipped_model() -> Model:
    stored = json.loads(MODEL_PATH.read_text(encoding="utf-8"))
    terms = {name: Term(**term) for name, term in stored["classifier"]["terms"].items()}
    return Model(Classifier(stored["classifier"]["intercepts"], terms), CodecErrorModel(**stored["codec_error"]))
