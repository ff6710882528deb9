"""One verdict on a rhythm: a pulse, or a lamp, a movement, the codec or noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Clue(NamedTuple):
    """A measure's usual value for a pulse and for an impostor, and the most that it may weigh for and against."""

    cause: str
    pulse: float
    impostor: float
    spread: float
    most_for: float
    most_against: float

    def weight(self, value: float, error: float) -> float:
        """The log odds of a pulse, were both normal. A measure with a large error weighs little."""
        odds = (value - (self.pulse + self.impostor) / 2) * (self.pulse - self.impostor) / (self.spread**2 + error**2)
        return float(np.clip(odds, -self.most_against, self.most_for))


CLUES = {
    "strength": Clue("noise", 4.4, 1.0, 0.7, 1, 12),  # log of this site's lines' power over their noise
    "clarity": Clue("noise", 1.4, 0.0, 0.7, 1, 2),  # log of how far the pooled rhythm clears what noise can do
    "color": Clue("light", 0.35, 0.0, 0.11, 8, 4),  # how much more green pulses than red and blue
    # A codec keeps the brightness of a pulse; its own rhythms may be hue alone.
    "brightness": Clue("codec", 0.8, 0.0, 0.22, 0, 6),
    "background": Clue("light", 0.0, 1.0, 0.28, 2, 7),  # how much of the rhythm it shows too
    "agreement": Clue("movement", 0.7, 0.0, 0.25, 0.5, 5),  # the share of the cells' rhythm that is in step
    "stillness": Clue("movement", 0.0, 0.008, 0.003, 0.5, 8),  # movement in the rhythm, as a share of the size
    "shape": Clue("light", 0.22, 0.0, 0.09, 2, 3),  # blood arrives fast and leaves slowly
    "steadiness": Clue("light", 1.0, 0.0, 0.33, 2, 3),  # a heart wanders; 0 is a machine
    "key_frames": Clue("codec", 0.4, 1.0, 0.16, 0, 5),  # how well they keep to one phase of the rhythm
    "size": Clue("light", 0.0, 0.07, 0.022, 0, 6),  # skin seen from a distance changes by under 2%
}
_PRIOR, _BORROWED = -2.5, 3.0
Measures = dict[str, tuple[float, float]]  # each clue's value and error


@dataclass(frozen=True)
class Verdict:
    weights: dict[str, float]
    borrowed: bool = False  # the rhythm is known to be the heart's, from another site or a sensor

    @classmethod
    def of(cls, measures: Measures, *, borrowed: bool = False) -> "Verdict":
        return cls({name: CLUES[name].weight(*measure) for name, measure in measures.items()}, borrowed)

    @property
    def odds(self) -> float:
        return _PRIOR + _BORROWED * self.borrowed + sum(self.weights.values())

    @property
    def cause(self) -> str | None:
        """None for a pulse. Otherwise that of the clue that weighs most against one."""
        return None if self.odds > 0 else CLUES[min(self.weights, key=lambda name: self.weights[name])].cause


def together(verdicts: list[Verdict]) -> list[Verdict]:
    """The sites' verdicts on one rhythm. It has one cause, so no site is believed against the mean of all that show it.

    A site that only moves with it has no say, since a pulse shakes the body too.
    """
    showing = [each for each in verdicts if each.weights["strength"] > 0 and each.cause != "movement"]
    names = [name for name in CLUES if any(name in each.weights for each in showing)]
    mean = Verdict({name: float(np.mean([each.weights.get(name, 0) for each in showing])) for name in names})
    if not showing or mean.odds > 0:
        return verdicts
    return [each if each.cause else mean for each in verdicts]
