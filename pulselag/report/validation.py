"""The report of `validate`."""

from typing import Any

from calibration import Validation
from pulselag.measures import PRESSURE_NAMES, column_words
from pulselag.report.page import Headline, Page, Section
from pulselag.report.plots import bland_altman
from pulselag.report.tables import measure_table

_HELD_OUT = {"person": "people", "phase": "phases", "recording": "beats"}
_SAME_SHARE, _SAME_MMHG = 0.05, 0.3  # a smaller gain is within what another draw of people would change


def verdict(both: dict[str, Any]) -> str:
    """The model against repeating the calibration value."""
    gain_mmhg = both["baseline"]["mad_mmhg"] - both["model"]["mad_mmhg"]
    if abs(gain_mmhg) <= max(_SAME_SHARE * both["baseline"]["mad_mmhg"], _SAME_MMHG):
        return "no better than"
    return "better than" if gain_mmhg > 0 else "worse than"


def validation_answer(result: Validation) -> str:
    scheme, by_pressure = next(iter(result.scores.items()))
    parts = [
        f"{verdict(both).removesuffix(' than')} for {PRESSURE_NAMES[name]} pressure "
        f"({both['model']['mad_mmhg']:.1f} against {both['baseline']['mad_mmhg']:.1f} mmHg)"
        for name, both in by_pressure.items()
    ]
    count = next(iter(by_pressure.values()))["model"]["count"]
    return (
        f"Against repeating the calibration value, the model does {'; '.join(parts)}. These are mean errors over "
        f"{count} stretches of 10 s, in {_HELD_OUT[scheme]} that it had not seen."
    )


def validation_page(result: Validation, command: str) -> Page:
    cards, sections = [], list[Section]()
    for scheme, by_pressure in result.scores.items():
        for name, both in by_pressure.items():
            title = f"{PRESSURE_NAMES[name].title()} pressure, unseen {_HELD_OUT[scheme]}"
            errors = f"{both['model']['mad_mmhg']:.1f} mmHg off; repeating is {both['baseline']['mad_mmhg']:.1f} off"
            cards.append(Headline(title, verdict(both).removesuffix(" than").capitalize(), errors))
            points = result.windows[(result.windows.held_out == scheme) & (result.windows.pressure == name)]
            plots = [
                bland_altman(f"{label}, minus the reference", points[column], points.reference, "mmHg")
                for label, column in (("The model", "estimate"), ("The calibration value", "baseline"))
            ]
            tables = measure_table({"Model": both["model"], "Repeating": both["baseline"]})
            text = f"The model is {verdict(both)} repeating the calibration value."
            sections.append(Section(title, text, plots=plots, tables=tables, folded=bool(sections)))
    methods = (
        f"The {result.model} model used {', '.join(map(column_words, result.features))}. {result.why} It was scored on "
        "medians of 10 s that its fit had not seen. A gain under 5% or 0.3 mmHg counts as none. Grades are those of "
        "these errors alone; the standards also prescribe subjects and a protocol."
    )
    return Page(
        "Validation of pressure estimates",
        validation_answer(result),
        cards,
        result.warnings,
        sections,
        methods,
        command,
    )
