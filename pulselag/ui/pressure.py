"""Calibrating and estimating from the page."""

from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.files import plain
from pipeline.recording import Progress
from pipeline.settings import Settings
from pipeline.sources.pressure.cuffs import typed_cuff
from pulselag.answers import pressure_answer
from pulselag.commands.calibrate import calibrate
from pulselag.commands.estimate import estimate
from pulselag.measures import column_words, in_words
from pulselag.option_text import flag_words, option_words, shell_line
from pulselag.report.pressure import pressure_headlines, pressure_section
from pulselag.ui.reach import Reach
from pulselag.ui.tasks import Worker


class Pressure:
    """`shown` is the last job's result. It is cleared when the next begins."""

    def __init__(self, reach: Reach) -> None:
        self.worker, self._reach, self._revision = Worker(), reach, 0
        self.shown: dict[str, Any] | None = None

    def _show(self, shown: dict[str, Any] | None = None) -> None:
        self.shown, self._revision = plain(shown), self._revision + 1

    def state(self) -> dict[str, Any]:
        return {"task": self.worker.task, "revision": self._revision, "shown": self.shown}

    def calibrate(self, paths: list[Path], cuffs: list[str], profile: Path, settings: Settings, *, fresh: bool) -> None:
        if not paths or len(paths) != len(cuffs):
            raise InputError("Type a cuff reading, such as 120/80, beside at least one recording.")
        if wrong := [text for text in cuffs if not typed_cuff(text)]:
            raise InputError(f"{wrong[0]!r} is no cuff reading. Type it as 120/80.")
        if profile.suffix.lower() != ".json":
            raise InputError("Give the profile a name that ends in .json.")
        names, name = map(self._reach.name, paths), self._reach.name(profile)
        words = [*names, *flag_words(cuff=cuffs), *option_words(settings), *["--fresh"] * fresh, "--out", name]

        def work(progress: Progress) -> None:
            result = calibrate(paths, cuff=cuffs, out=profile, fresh=fresh, progress=progress, **vars(settings))
            count = len(result.profile.readings)
            answer = (
                f"The profile {name} holds {count} reading{'s' * (count > 1)}, and uses "
                f"{', '.join(map(column_words, result.profile.features))}. Now estimate from another recording."
            )
            notes = [in_words(note) for note in result.notes]
            self._show(
                {"answer": answer, "warnings": notes, "profile": name, "command": shell_line("calibrate", *words)}
            )

        self.worker.start("Calibrating", work, first=self._show)

    def estimate(self, path: Path, profile: Path, settings: Settings) -> None:
        if not profile.is_file():
            raise InputError(f"There is no profile {profile.name}. Calibrate first.")
        out = self._reach.folder / f"{path.stem}-pulselag.csv"
        name, profile_name, out_name = map(self._reach.name, (path, profile, out))
        options = {key: value for key, value in vars(settings).items() if key != "profile"}

        def work(progress: Progress) -> None:
            result = estimate(path, profile, out=out, progress=progress, **options)
            self._show(
                {
                    "answer": f"{path.name}: {pressure_answer(result.summary)} Each beat's estimate is in {out_name}.",
                    "headlines": [vars(card) for card in pressure_headlines(result.summary)],
                    "warnings": [in_words(warning) for warning in result.warnings],
                    "plots": pressure_section(result.table).plots[:1],
                    "command": shell_line(
                        "estimate", name, "--profile", profile_name, *option_words(settings), "--out", out_name
                    ),
                }
            )

        self.worker.start("Estimating", work, first=self._show)
