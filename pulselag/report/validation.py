"""The report of `validate`."""

from typing import Any

from calibration import Validation
from pulselag.labels import bounds_text
from pulselag.measures import PRESSURE_NAMES, column_words
from pulselag.report.page import Headline, Page, Section
from pulselag.report.plots import bland_altman
from pulselag.report.tables import measure_table

_HELD_OUT = {"person": "people", "phase": "phases", "recording": "beats"}


def verdict(model: dict[str, Any]) -> str:
    """Against repeating the calibration value."""
    low_mmhg, high_mmhg = model["gain_ci95_mmhg"]
    if low_mmhg > 0:
        return "better"
    return "worse" if high_mmhg < 0 else "not clearly better" if model["gain_mmhg"] > 0 else "no better"


def validation_answer(result: Validation) -> str:
    scheme, by_pressure = next(iter(result.scores.items()))
    parts = [
        f"{verdict(both['model'])} for {PRESSURE_NAMES[name]} pressure "
        f"({both['model']['mad_mmhg']:.1f} against {both['baseline']['mad_mmhg']:.1f} mmHg)"
        for name, both in by_pressure.items()
    ]
    met = all(both["model"]["aami_met"] for both in by_pressure.values())
    return (
        f"Against repeating the calibration value, the model is {'; '.join(parts)}. These are mean errors in "
        f"{_HELD_OUT[scheme]} that it had not seen, and they {'meet' if met else 'fail'} the AAMI standard's limits."
    )


def validation_page(result: Validation, command: str) -> Page:
    cards, sections = [], list[Section]()
    for scheme, by_pressure in result.scores.items():
        for name, both in by_pressure.items():
            title = f"{PRESSURE_NAMES[name].title()} pressure, unseen {_HELD_OUT[scheme]}"
            model = both["model"]
            gain = f"A gain of {model['gain_mmhg']:z.1f} mmHg ({bounds_text(model['gain_ci95_mmhg'])})"
            cards.append(Headline(title, verdict(model).capitalize(), gain))
            points = result.windows[(result.windows.held_out == scheme) & (result.windows.pressure == name)]
            plots = [
                bland_altman(f"{label}, minus the reference", points[column], points.reference, "mmHg")
                for label, column in (("The model", "estimate"), ("The calibration value", "baseline"))
            ]
            tables = measure_table({"Model": both["model"], "Repeating": both["baseline"]})
            sections.append(Section(title, plots=plots, tables=tables, folded=bool(sections)))
    methods = (
        f"The {result.model} model used {', '.join(map(column_words, result.features))}. {result.why} It was scored on "
        "medians of 10 s that its fit had not seen. The gain's interval is over people, if there are three. Grades "
        "are those of these errors alone; the standards also prescribe subjects and a protocol."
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
