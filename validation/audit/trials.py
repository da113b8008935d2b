"""Trying a formula at a point: its figures, the best reference for each, and longer runs where those cannot decide."""

import contextlib
import dataclasses
import itertools
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from busyhour.analytic import solving
from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError, UnstableError
from busyhour.model.io.scenario_file import from_table
from busyhour.model.metrics import Key
from busyhour.model.systems import Scenario, traces_of
from busyhour.simulation.output_analysis.workers import OutOfTimeError
from busyhour.validation.audit.checks import SIMULATION, Check, Status
from busyhour.validation.audit.options import AuditOptions
from busyhour.validation.audit.space import Box, Point, Space
from busyhour.validation.figures import name_of, parse_name, row_for, why_impossible, with_rows
from busyhour.validation.fitting.in_scenario import with_fitted_traces
from busyhour.validation.formula import Answer, Formula
from busyhour.validation.harness import validate_with
from busyhour.validation.options import Options
from busyhour.validation.solutions import run_method
from busyhour.validation.sweeps.identity import digest

FIRST_RUN = 300_000  # arrivals; a much shorter run costs nearly as much, in choosing its warm-up
CONFIDENCE = 0.99  # of the interval that must lie within the tolerance, for a point to hold
_RUNS_EXPECTED = 100  # half the probability of a false alarm is spent on this many runs; see `_simulate`
_SIMULATION_COSTS = 4  # times as much as a solve, for planning
_SHARE_FOR_A_SOLVE = 0.1  # of `max_seconds`. A slower exact method gives way to the simulation.


@dataclass(eq=False)
class Trial:
    point: Point
    place: Floats  # in the unit cube
    scenario: Scenario | None = None
    checks: list[Check] = field(default_factory=list)
    problem: str | None = None  # why it was skipped, or how it failed whatever the reference says
    exception: str | None = None
    run: dict[str, int] = field(default_factory=dict)  # the seed and arrivals of its simulation
    replayed: bool = False

    @property
    def status(self) -> Status:
        found = {check.status for check in self.checks} | ({"fails"} if self.exception else set())
        order: tuple[Status, ...] = "fails", "undecided", "holds"
        return next((status for status in order if status in found), "skipped")

    @property
    def distance(self) -> float:
        """From the low ends of the ranges."""
        return math.hypot(*self.place)

    @property
    def broke(self) -> bool:
        """Did it raise, or give an impossible figure?"""
        return self.status == "fails" and self.problem is not None

    @property
    def telling(self) -> Check | None:
        """The figure that gives the point its status."""
        own = [check for check in self.checks if check.status == self.status]
        return max(
            own,
            key=lambda c: (bool(why_impossible(c.key, c.value)), c.miss, abs(c.relative_error or 0)),
            default=None,
        )

    @property
    def miss(self) -> float:
        return check.miss if (check := self.telling) and not self.broke else 0.0

    @property
    def arrivals_needed(self) -> float:
        """To decide one more of its figures. It is infinite where no run would."""
        needs = [c.arrivals_needed for c in self.checks if c.status == "undecided" and c.source == SIMULATION]
        if self.replayed or not needs:
            return math.inf
        # The first run is too short for the rare-event estimators, and says little of what they would need.
        return min(*needs, 3 * FIRST_RUN) if self.run["arrivals"] <= FIRST_RUN else min(needs)


class Trials:
    """Every point tried, each of them once, and the clock."""

    def __init__(self, template: Mapping[str, Any], space: Space, options: AuditOptions, seed: int) -> None:
        self.template, self.space, self.options, self.seed = template, space, options, seed
        self.subject = options.method[0]
        self.tried: dict[Point, Trial] = {}
        self.refusals: list[InputError] = []
        self.left_out: dict[str, None] = {}
        self.runs = self.arrivals = self._simulated = self._compared = 0
        self.cut_short: list[str] = []
        self.safe_box: Box | None = None  # the last that was probed
        self._activity, self._end, self._stage_end = "", math.inf, math.inf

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

    @contextlib.contextmanager
    def stage(self, activity: str, share: float) -> Iterator[None]:
        """It ends early when it has used that share of the time that is left. The first one starts the clock."""
        now = time.monotonic()
        self._end = min(self._end, now + self.options.max_seconds)
        self._activity, self._stage_end = activity, now + share * (self._end - now)
        try:
            yield
        except OutOfTimeError:
            self.cut_short.append(activity)

    def _tick(self, *_: object) -> None:
        done = 1 - min(max(self._end - time.monotonic(), 0) / self.options.max_seconds, 1)
        self.options.progress(done, f"{self._activity or 'trying the corners'}: {len(self.tried)} points")
        if time.monotonic() > self._stage_end:
            raise OutOfTimeError

    def at(self, place: Floats) -> Trial:
        if (point := self.space.point(place)) not in self.tried:
            self._tick()
            self.tried[point] = trial = self._try(point)
            self._simulated, self._compared = (
                self._simulated + bool(trial.run),
                self._compared + bool(trial.checks),
            )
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
        self._tick()
        last = trial.run["arrivals"]
        length = float(f"{min(max(1.5 * trial.arrivals_needed, 4 * last), 10 * last):.1e}")
        values = {check.key: check.value for check in trial.checks if check.source == SIMULATION}
        self._simulate(trial, values, min(int(length), self.options.longest_run))

    def _try(self, point: Point) -> Trial:
        place, setting = self.space.place(point), self.space.setting(point)
        try:
            scenario = from_table(self.template, setting)
        except InputError as error:
            self.refusals.append(error)
            is_plain = isinstance(error, UnstableError) or error.key in setting
            return Trial(point, place, problem=error.cause if is_plain else str(error))
        scenario, answer = self._answer(scenario)
        if isinstance(answer, InputError):
            self.refusals.insert(0, answer)
            return Trial(point, place, scenario, problem=answer.cause)
        trial = Trial(point, place, with_rows(scenario, answer.values), [], answer.problem, answer.exception)
        left = self._against_exact(trial, dict(answer.values))
        for key, value in list(left.items()):
            if why_impossible(key, value):
                trial.checks.append(Check(key, left.pop(key), "fails"))
        why = "no exact method gives this figure here with three digits"
        if left and self.options.reference != "exact" and not trial.broke:
            try:
                self._simulate(trial, left, min(FIRST_RUN, self.options.longest_run))
            except InputError as error:
                why = f"it cannot be simulated: {error.cause}"
        checked = {check.key for check in trial.checks}
        trial.checks += [Check(k, x, "undecided", note=why) for k, x in left.items() if k not in checked]
        return trial

    def _answer(self, scenario: Scenario) -> tuple[Scenario, Answer | InputError]:
        """The chosen figures, or the reason why there are none here."""
        chosen, absent = [], []
        try:
            asked = [parse_name(name, scenario) for name in self.options.figures]
        except InputError as error:
            raise error.under("figures") from None
        for key in asked:
            try:
                chosen.append(row_for(key, scenario))
            except InputError as error:
                absent.append(f"{name_of(key)}: {error.cause}")
        if absent and not chosen:
            return scenario, InputError("; ".join(absent), "figures")
        scenario = with_rows(scenario, chosen)
        solvable = with_fitted_traces(scenario)[0]
        if isinstance(self.subject, Formula):
            answer = self.subject.answer(solvable)
        else:
            solving.check_names(solvable, [self.subject])
            try:
                method = solving.choose_methods(solvable, [self.subject])[0]
                solution = run_method(method, solvable, self.options.replace(progress=self._tick))
                answer = Answer({key: each.value for key, each in solution.values.items()})
            except InputError as error:
                return scenario, error
            except (OutOfTimeError, MemoryError):
                raise
            except Exception as error:
                answer = Answer.of(error)
        self.left_out |= dict.fromkeys(() if chosen else answer.left_out)
        values = {key: value for key, value in answer.values.items() if key in chosen or not chosen}
        values |= {key: 0.0 for key, value in values.items() if -self.options.floor <= value < 0}
        if not (values or answer.exception):
            wanted = " or ".join(map(name_of, chosen)) or "figure"
            return scenario, InputError(
                " ".join([f"{self.name} gives no {wanted}.", *answer.left_out]), "method"
            )
        return scenario, dataclasses.replace(answer, values=values)

    @property
    def name(self) -> str:
        return self.subject.name if isinstance(self.subject, Formula) else self.subject

    def _against_exact(self, trial: Trial, left: dict[Key, float]) -> dict[Key, float]:
        """Check what the exact methods can, other than the one being audited, and return the other figures."""
        scenario = trial.scenario
        if scenario is None or self.options.reference == SIMULATION or traces_of(scenario):
            return left
        deadline = time.monotonic() + _SHARE_FOR_A_SOLVE * self.options.max_seconds

        def watch(*_: object) -> None:
            if time.monotonic() > deadline and self.options.reference != "exact":
                raise OutOfTimeError

        methods = [m for m in solving.methods_of(scenario) if m.by_default and m.name != self.subject]
        for method in sorted(methods, key=lambda m: bool(m.is_slow and m.is_slow(scenario))):
            if not left or method.reason_unsupported(scenario) or not method.is_exact(scenario):
                continue
            try:
                exact = run_method(method, scenario, Options(progress=watch)).values
            except InputError:
                continue
            except OutOfTimeError:
                self.cut_short.append(f"solving by {method.name}")
                break
            for key in [key for key in left if key in exact]:
                if check := Check.against_exact(key, left[key], exact[key], method.name, self.options):
                    impossible = why_impossible(key, left.pop(key))
                    trial.checks.append(dataclasses.replace(check, status="fails") if impossible else check)
        return left

    def _simulate(self, trial: Trial, values: Mapping[Key, float], arrivals: int) -> None:
        """Run n, from 0, gets the share c / ((c + n)(c + n + 1)) of the audit's probability of a false alarm.

        The shares sum to 1, and each run has fresh random numbers. So the bound holds however many runs there
        are, and although earlier runs chose where and how long the later ones would be.
        """
        assert trial.scenario
        later = _RUNS_EXPECTED + self.runs
        run = {"seed": int(digest([self.seed, trial.point, arrivals])[:7], 16), "arrivals": arrivals}
        wants_rare = any(key.about.kind == "probability" for key in values)
        options = self.options.replace(
            **run,
            method=Formula(self.name, self.name, Answer(values)),
            runs_compared=math.ceil(later * (later + 1) / _RUNS_EXPECTED),
            confidence=CONFIDENCE,
            rare=self.options.rare if wants_rare else "off",
            engine=self._engine(trial.scenario, arrivals),
            progress=self._tick,
        )
        data = validate_with(trial.scenario, options).to_dict()
        if data["interrupted"]:
            raise KeyboardInterrupt
        self.runs, self.arrivals = self.runs + 1, self.arrivals + data["arrivals"]
        checks = {c.key: c for c in trial.checks}
        checks |= {
            c.key: c for c in (Check.against_simulation(r, self.options) for r in data["rows"] if r["method"])
        }
        trial.checks, trial.run, trial.replayed = list(checks.values()), run, data["replayed"]

    def _engine(self, scenario: Scenario, arrivals: int) -> str:
        """Holding the compiled engine to SimPy costs more than a short run, so long runs alone do it."""
        from busyhour.simulation.replication import reason_unsupported

        is_short = self.runs and arrivals <= 5 * FIRST_RUN
        if self.options.engine == "auto" and is_short and not reason_unsupported(scenario, "compiled"):
            return "compiled"
        return self.options.engine
