"""The last minute of a live camera as a recording, by the steps that read a file."""

import copy
import threading

import numpy as np

from camera import Frame, Region
from camera.coding import Coding
from camera.follower import Placement
from pipeline.recording import Recording
from pipeline.settings import Settings
from pipeline.sources.video.assembling import clip_of, filmed_by, recording_of
from pipeline.sources.video.finding import Search
from pipeline.sources.video.scan import Scanner
from pipeline.sources.video.survey import SURVEY_S, Survey

WINDOW_S = 60.0
_LEAST_SURVEY_S, _SURVEY_STEP_S = 7.0, 0.09


class RunningVideo:
    """One thread adds frames while another reads."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._search = settings, Search(settings)
        self._scanner, self._lock = Scanner(self._search.first_regions), threading.Lock()
        self._survey, self._surveyed_s = Survey() if self._search.needed else None, -np.inf
        self._found: list[Region] = []
        self._count = 0

    def add(self, frame: Frame) -> dict[str, Placement]:
        with self._lock:
            had_face = self._scanner.follower.face
            places = self._scanner.add(frame)
            if self._survey and frame.time_s - self._surveyed_s > _SURVEY_STEP_S:
                stale = frame.time_s - (self._survey.first_s or 0) > SURVEY_S  # a hand may be raised at any time
                self._survey = Survey() if stale or had_face != self._scanner.follower.face else self._survey
                self._survey.add(self._count, frame)
                self._surveyed_s = frame.time_s
            self._count += 1
        return places

    def _snapshot(self) -> tuple[Scanner, Survey | None]:
        with self._lock:
            times_s = self._scanner.times_s
            self._scanner.forget(old := int(np.searchsorted(times_s, times_s[-1] - WINDOW_S)))
            self._count -= old
            if self._survey:
                self._survey.renumber(old)
            return copy.deepcopy((self._scanner, self._survey))

    def recording(self) -> Recording:
        if not self._count:
            return Recording([])
        scanner, survey = self._snapshot()
        clip, face = clip_of(scanner, Coding("rawvideo", 24)), scanner.follower.face
        filmed, shown = filmed_by(scanner, clip, self._settings), self._search.shown(self._found, face)
        if survey and survey.first_s is not None and clip.times_s[-1] - survey.first_s > _LEAST_SURVEY_S:
            self._follow(self._search.found(survey, filmed.sites, filmed.read(), face) if survey.finish(clip) else [])
        filmed.sites = [site for site in filmed.sites if site.name in [region.name for region in shown]]
        return recording_of(scanner, filmed, filmed.read(), shown)

    def _follow(self, found: list[Region]) -> None:
        with self._lock:
            for region in found:
                self._scanner.follower.add(region)
                self._survey, self._found = None, found
