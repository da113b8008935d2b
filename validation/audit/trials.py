"""Every point that an audit tries, each of them once, with longer runs where the first cannot decide."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError, UnstableError
from busyhour.model.io.scenario_file import from_table
from busyhour.validation.audit.checks import SIMULATION, Check, Status
from busyhour.validation.audit.clock import Clock
from busyhour.validation.audit.options import AuditOptions
from busyhour.validation.audit.references import References
from busyhour.validation.audit.space import Box, Point, Space
from busyhour.validation.audit.subject import Subject
from busyhour.validation.audit.trial import FIRST_RUN, Trial
from busyhour.validation.figures import why_impossible, with_rows

_SIMULATION_COSTS = 4  # times as much as a solve, for planning


class Trials:
    def __init__(self, template: Mapping[str, Any], space: Space, options: AuditOptions, seed: int) -> None:
        self.template, self.space, self.options, self.seed = template, space, options, seed
        self.tried: dict[Point, Trial] = {}
        self.refusals: list[InputError] = []
        self.safe_box: Box | None = None  # the last that was probed
        self.clock = Clock(options, self.tried)
        self.subject = Subject(options, self.clock)
        self.references = References(self.subject, seed)
        self._simulated = self._compared = 0

    def with_status(self, status: Status) -> list[Trial]:
        return [trial for trial in self.tried.values() if trial.status == status]

    def inside(self, box: Box) -> list[Trial]:
        places = np.array([trial.place for trial in self.tried.values()])
        return list(itertools.compress(self.tried.values(), box.holds(places)))

    @property
    def mostly_simulated(self) -> bool:
        return 2 * self._simulated > self._compared

    def affordable(self, count: int) -> int:
        """That many points, or fewer where they need simulating."""
        return math.ceil(count / _SIMULATION_COSTS) if self.mostly_simulated else count

    def at(self, place: Floats) -> Trial:
        if (point := self.space.point(place)) not in self.tried:
            self.clock.tick()
            self.tried[point] = trial = self._try(point)
            self._simulated += bool(trial.run)
            self._compared += bool(trial.checks)
        return self.tried[point]

    def decided(self, place: Floats) -> Trial:
        """With one longer run if the first cannot tell."""
        trial = self.at(place)
        if trial.status == "undecided" and self.can_settle(trial) and trial.run["arrivals"] <= FIRST_RUN:
            self.lengthen(trial)
        return trial

    def can_settle(self, trial: Trial) -> bool:
        longest = self.options.longest_run
        return trial.arrivals_needed <= longest and trial.run["arrivals"] < longest

    def lengthen(self, trial: Trial) -> None:
        self.clock.tick()
        last = trial.run["arrivals"]
        length = float(f"{min(max(1.5 * trial.arrivals_needed, 4 * last), 10 * last):.1e}")
        values = {check.key: check.value for check in trial.checks if check.source == SIMULATION}
        self.references.simulate(trial, values, min(int(length), self.options.longest_run))

    def _try(self, point: Point) -> Trial:
        place, setting = self.space.place(point), self.space.setting(point)
        try:
            scenario = from_table(self.template, setting)
        except InputError as error:
            self.refusals.append(error)
            is_plain = isinstance(error, UnstableError) or error.key in setting
            return Trial(point, place, problem=error.cause if is_plain else str(error))
        scenario, answer = self.subject.answer(scenario)
        if isinstance(answer, InputError):
            self.refusals.insert(0, answer)
            return Trial(point, place, scenario, problem=answer.cause)
        trial = Trial(point, place, with_rows(scenario, answer.values), [], answer.problem, answer.exception)
        left = self.references.check_exactly(trial, dict(answer.values))
        for key, value in list(left.items()):
            if why_impossible(key, value):
                trial.checks.append(Check(key, left.pop(key), "fails"))
        why = "no exact method gives this figure here with three digits"
        if left and self.options.reference != "exact" and not trial.is_invalid:
            try:
                self.references.simulate(trial, left, min(FIRST_RUN, self.options.longest_run))
            except InputError as error:
                why = f"it cannot be simulated: {error.cause}"
        checked = {check.key for check in trial.checks}
        trial.checks += [Check(k, x, "undecided", note=why) for k, x in left.items() if k not in checked]
        return trial
