"""How long to simulate: fresh runs of growing length, until one is precise enough or time is up.

Only the last run is reported. The earlier ones just plan its length, which keeps the stopping rule from
favouring intervals that happen to look narrow, and lets its seed and length repeat it exactly.
"""

import math
import time
from dataclasses import dataclass, field, replace

from busyhour.model.errors import STOPS, InputError, RunError, failure_in
from busyhour.model.metrics import Key
from busyhour.model.systems import Scenario, traces_of
from busyhour.simulation.output_analysis import rare_rows
from busyhour.simulation.output_analysis.design import REPLICATIONS
from busyhour.simulation.output_analysis.diagnostics import NO_ARRIVALS
from busyhour.simulation.output_analysis.options import RunOptions
from busyhour.simulation.output_analysis.replay import replay
from busyhour.simulation.output_analysis.replication_set import CONTROLLED, Estimate, ReplicationSet
from busyhour.simulation.output_analysis.running import (
    Interrupted,
    check_opening,
    choose_engine,
    run_replications,
)
from busyhour.simulation.output_analysis.whole_record import WholeRecord
from busyhour.simulation.output_analysis.workers import OutOfTimeError, Workers
from busyhour.simulation.replication import reason_unsupported
from busyhour.simulation.systems import events_per_arrival

# Budgets of time.
_FIRST_EVENTS = {"simpy": 64_000, "compiled": 1_000_000}
_COMPILED_PRECISION = 0.03  # a finer one is seldom reached in a run that stays on SimPy
_SPARE_EVENTS = 12_000_000  # about a second
_MOST_EVENTS_PER_ARRIVAL = 100_000
_PREVIEWS = (10**7, 10**9)  # what Ctrl-C has to show
_MOST_GROWTH, _LAST_STEP = 20, 15
_HOPELESS = 1e9  # arrivals a second, beyond any machine

# Over the length that should just do. That rests on a variance from 32 replications, whose own deviation is 25%.
_MARGIN = 1.6
_BY_FAR = 3  # a run that is too short has that little variance about once in 5,000
# A choice: where it is cheap, these rows go to a fifth of the precision, which refutes an error of half of it.
_HEADLINES, _SHARPER = ("call_congestion", "mean_wait"), 5
_SMALLEST_OCCUPANCY = 0.01  # a choice: levels less likely than this are shown, but not waited for


@dataclass
class Run:
    replications: ReplicationSet
    seed: int
    notes: list[str] = field(default_factory=list)
    interrupted: bool = False
    failure: str | None = None  # what interrupted it, if not Ctrl-C
    record: WholeRecord | None = None
    starts: dict[str, dict[str, float]] = field(default_factory=dict)  # the loss from each kind of start

    @property
    def replayed(self) -> bool:
        return self.record is not None

    def to_dict(self) -> dict[str, object]:
        replications = self.replications
        return {
            "seed": self.seed,
            "arrivals": replications.arrivals,
            "replications": replications.tallies.count,
            "warm_up": replications.warm_up.arrivals,
            "engine": replications.engine,
            "events_checked": replications.events_checked,
            "replayed": self.replayed,
            "interrupted": self.interrupted,
            **({"replays": self.record.replays} if self.record else {}),
            **({"starts": self.starts} if self.starts else {}),
        }


def arrivals_needed(replications: ReplicationSet, estimate: Estimate, width: float) -> float:
    """About how long a run would give this row a trusted interval of that relative half-width."""
    found, diagnostic = estimate.interval, estimate.diagnostic
    for_width = replications.arrivals * max((found.width / width) ** 2, 4.0 * found.sparse)
    return max(for_width, diagnostic.arrivals_needed if diagnostic else 0.0)


def run_simulation(scenario: Scenario, options: RunOptions) -> Run:
    if reason := reason_unsupported(scenario, "simpy"):
        raise InputError(reason)
    if not scenario.arrival_rate:
        raise InputError(
            "every rate is 0, so there is nothing to simulate; `solve` gives the empty system", "streams"
        )
    if (events := events_per_arrival(scenario)) > _MOST_EVENTS_PER_ARRIVAL:
        limit = f"{_MOST_EVENTS_PER_ARRIVAL:,}"
        raise InputError(f"each arrival brings about {events:.2g} events; the simulator's limit is {limit}")
    seed = options.seed_or_fresh()
    if traces_of(scenario):
        replications, record, notes = replay(scenario, seed, options)
        return Run(replications, seed, notes, record=record)
    with Workers(options.jobs, options.scheduler) as workers:
        run = _Sequential(scenario, seed, options, workers).run()
    if run.replications.has_both_starts:
        _compare_starts(run, options.confidence)
    return run


def _compare_starts(run: Run, confidence: float) -> None:
    empty, congested = run.replications.by_start(Key("call_congestion"), confidence)
    for name, found in (("empty", empty), ("congested", congested)):
        run.starts[name] = {"estimate": found.estimate, "ci_low": found.low, "ci_high": found.high}
    if run.replications.remembers_its_start:
        run.notes.append(
            f"The system seems to have two stable states. Replications that started empty lost {empty.estimate:.3g} "
            f"of their calls, and those that started congested {congested.estimate:.3g}. Each estimate mixes the "
            "two, and this run cannot tell how long the system stays in either."
        )


def _sets_the_pace(key: Key, estimate: Estimate) -> bool:
    """A distribution always has levels too unlikely to resolve, so those do not hold a run up."""
    if estimate.diagnostic is NO_ARRIVALS:
        return False
    likely = key.about.is_occupancy and estimate.interval.estimate >= _SMALLEST_OCCUPANCY
    return likely or key.about.at != "level"


def _two_digits(arrivals: float) -> int:
    return int(float(f"{arrivals:.1e}"))


class _Sequential:
    def __init__(self, scenario: Scenario, seed: int, options: RunOptions, workers: Workers) -> None:
        self.scenario, self.seed, self.options, self.workers = scenario, seed, options, workers
        self.latest: ReplicationSet | None = None
        self.end = time.monotonic() + options.max_seconds

    def run(self) -> Run:
        try:
            if not (arrivals := self.options.arrivals):
                run = self._until_precise()
                run.replications.events_checked = self._check(run.replications.arrivals)
                return run
            checked = self._check(arrivals)
            for preview in _PREVIEWS:  # a replication of a very long run is too long to wait for
                if arrivals > 100 * preview:
                    self._replicate(preview, math.inf)
            return Run(replace(self._replicate(arrivals, math.inf)[0], events_checked=checked), self.seed)
        except STOPS as stop:
            partial, failure = None, failure_in(stop)
            if isinstance(stop, Interrupted):
                partial, failure = stop.replications, failure_in(stop.__cause__)
            finished = [each for each in (self.latest, partial) if each]
            if not finished:
                raise RunError(failure) if failure else KeyboardInterrupt from None
            note = "Interrupted: these are the results so far, and the seed may not repeat them."
            longest = max(finished, key=lambda each: each.arrivals)
            return Run(longest, self.seed, [note], interrupted=True, failure=failure)

    def _check(self, arrivals: int) -> int:
        if choose_engine(self.scenario, arrivals, self.options) == "simpy":
            return 0
        return check_opening(self.scenario, self.seed, arrivals, arrivals // REPLICATIONS, self.options)

    def _replicate(self, arrivals: int, deadline: float) -> tuple[ReplicationSet, float]:
        """A finished run, and the seconds that it would take again."""
        activity, before = f"simulating {arrivals:,} arrivals", self.workers.steady_seconds
        self.options.progress(0.0, activity)
        shared = self.seed, self.options, self.workers, deadline
        replications = run_replications(
            self.scenario, arrivals, *shared, lambda done: self.options.progress(done, activity)
        )
        self.latest = self.latest or replications
        rare_rows.add_rare_rows(replications, *shared)
        self.latest = replications
        return replications, max(self.workers.steady_seconds - before, 1e-3)

    def _until_precise(self) -> Run:
        first = {name: max(320, n / events_per_arrival(self.scenario)) for name, n in _FIRST_EVENTS.items()}
        engine = choose_engine(self.scenario, int(first["compiled"]), self.options)
        length = _two_digits(first[engine if self.options.precision < _COMPILED_PRECISION else "simpy"])
        (replications, seconds), planned = self._replicate(length, math.inf), False
        while True:
            pace, left = replications.arrivals / seconds, max(0.0, self.end - time.monotonic())
            needed, spare = self._needed(replications), self._spare(replications)
            precise = needed <= replications.arrivals
            # One that was not planned to suffice may only look precise, unless it does so by far.
            if precise and (planned or max(_BY_FAR * needed, spare) <= replications.arrivals):
                return Run(replications, self.seed)
            length = self._next_length(
                replications, max(_MARGIN * needed, spare), 0.85 * pace * left, seconds
            )
            # A short run is not cut off: its time goes on compiling, which would be thrown away with it.
            deadline = math.inf if length / pace < 2 else self.end + 0.2 * self.options.max_seconds
            try:
                planned = length >= 0.9 * _MARGIN * needed
                worthwhile = (
                    length > replications.arrivals if planned else length >= 1.3 * replications.arrivals
                )
                if not left or not worthwhile:
                    raise OutOfTimeError
                replications, seconds = self._replicate(length, deadline)
            except OutOfTimeError:
                note = (
                    f"Time was up ({self.options.max_seconds:g} s) before every row was settled to "
                    f"±{100 * self.options.precision:g}%; --max-seconds (`max_seconds`) allows more."
                )
                return Run(replications, self.seed, [] if precise else [note])

    def _needed(self, replications: ReplicationSet) -> float:
        """For the slowest row. A diagnostic that no affordable run can lift is no reason to keep the user waiting."""
        needs, hopeless = [0.0], _HOPELESS * self.options.max_seconds
        for key in replications.row_keys():
            estimate = replications.estimate(key, self.options.confidence)
            if not _sets_the_pace(key, estimate):
                continue
            if estimate.diagnostic and estimate.diagnostic.arrivals_needed > hopeless:
                estimate = estimate._replace(diagnostic=None)
            needs.append(arrivals_needed(replications, estimate, self.options.precision))
        return max(needs)

    def _spare(self, replications: ReplicationSet) -> float:
        """A length that would be welcome, though the run does not wait for it."""
        precision, needs = self.options.precision, [0.0]
        for key in replications.row_keys() if precision < _COMPILED_PRECISION else ():
            estimate = (
                replications.estimate(key, self.options.confidence) if key.metric in _HEADLINES else None
            )
            if estimate and estimate.estimator in ("plain", CONTROLLED) and not estimate.interval.sparse:
                needs.append(_MARGIN * arrivals_needed(replications, estimate, precision / _SHARPER))
        most = _SPARE_EVENTS / events_per_arrival(self.scenario)
        return min(max(needs), most) if replications.engine == "compiled" else 0.0

    def _next_length(
        self, replications: ReplicationSet, wanted: float, affordable: float, seconds: float
    ) -> int:
        """A long way is gone in steps, since a short run says little about the width or speed of a long one.

        The last step but one is short beside the last, as it will be thrown away.
        """
        now = replications.arrivals
        cheap = _SPARE_EVENTS / events_per_arrival(self.scenario)
        length = wanted = max(wanted, 1.2 * now)
        if wanted > _LAST_STEP * now:
            length = min(max(wanted / _LAST_STEP, 3 * now), _MOST_GROWTH * now, max(cheap, 4 * now))
        if replications.engine != choose_engine(self.scenario, int(length), self.options):
            return _two_digits(min(length, _MOST_GROWTH * now))  # the compiled engine makes up for that much
        if length < wanted and affordable < 3 * length and seconds > 1:
            length = wanted  # no time for two more runs
        return _two_digits(min(length, affordable))
