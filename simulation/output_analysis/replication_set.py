"""A set of replications of a fixed length. Its numbers depend on the scenario, the seed and that length alone."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from busyhour.model.errors import STOPS
from busyhour.model.metrics import Key
from busyhour.model.systems import Scenario
from busyhour.simulation.inputs.sampling import child, generator
from busyhour.simulation.output_analysis import diagnostics, long_services
from busyhour.simulation.output_analysis.diagnostics import Diagnostic
from busyhour.simulation.output_analysis.intervals import Interval, interval
from busyhour.simulation.output_analysis.options import RunOptions
from busyhour.simulation.output_analysis.time_scales import Relaxation, longest_relaxation, may_be_periodic
from busyhour.simulation.output_analysis.warm_up import WarmUp, choose_warm_up, measured_relaxation
from busyhour.simulation.output_analysis.workers import Checkpoint, Place, Workers
from busyhour.simulation.replication import (
    Replication,
    check_engines,
    collector_for,
    reason_unsupported,
    starts_congested,
)
from busyhour.simulation.spec import EngineName
from busyhour.simulation.statistic import Quantile, Statistic, power_sums
from busyhour.simulation.systems import events_per_arrival
from busyhour.simulation.tally import Tallies, Tally

REPLICATIONS = 32  # enough for Student's t to be near the normal, and few enough to keep each one long
PILOT, MAIN, RARE, STAGGER, WHOLE = range(5)  # what a branch of the seed is for

# Budgets of time. They choose where a run goes, and change no number.
_EVENTS_WORTH_COMPILING = 150_000
_EVENTS_WORTH_PROCESSES = {"simpy": 300_000, "compiled": 150_000_000}
_EVENTS_CHECKED = 20_000

_FEWEST_KEPT = 4  # of the replications that finished before Ctrl-C


class RareEstimate(NamedTuple):
    technique: str
    statistic: Statistic
    diagnostic: str | None


class Estimate(NamedTuple):
    """A row of the simulation."""

    interval: Interval
    estimator: str
    diagnostic: Diagnostic | None


@dataclass
class ReplicationSet:
    scenario: Scenario
    arrivals: int
    tallies: Tallies
    warm_up: WarmUp
    engine: EngineName
    events_checked: int = 0
    congested: Sequence[bool] = ()  # by replication: did it start so?
    rare: dict[Key, RareEstimate] = field(default_factory=dict)
    not_rare_because: dict[Key, str] = field(default_factory=dict)

    @functools.cached_property
    def _measured_relaxation(self) -> Relaxation:
        sums = np.array(power_sums(self.tallies, "level"))
        length = self.arrivals / self.tallies.count
        return Relaxation(measured_relaxation(sums, length), "its occupancy drifts slowly")

    @functools.cached_property
    def _silent_streams(self) -> set[str]:
        rates = zip(self.scenario.stream_names, self.scenario.stream_rates(), strict=True)
        return {name for name, rate in rates if not rate}

    def row_keys(self, highest: int = 0) -> list[Key]:
        """Where occupancy has no limit, its rows run to `highest`, or else to the highest level reached."""
        return self.scenario.keys_wanted(highest or int(self.tallies.histogram("level")[0][-1]))

    def interval(self, key: Key, confidence: float) -> Interval:
        """The rare-event estimate, where there is one that the plain run does not contradict."""
        if key in self.rare and not self._conflict(key):
            return self._interval(self.rare[key].statistic, key, confidence)
        return self._interval(self._plain(key), key, confidence)

    def estimate(self, key: Key, confidence: float) -> Estimate:
        found, rare = self.interval(key, confidence), self.rare.get(key)
        if math.isnan(found.estimate) and key.stream in self._silent_streams:
            return Estimate(found, "plain", diagnostics.NO_ARRIVALS)
        if rare is None:
            return Estimate(found, "plain", self._of_plain_run(key, found))
        if conflict := self._conflict(key):
            return Estimate(found, "plain", conflict)
        own = Diagnostic(rare.diagnostic, 4.0 * self.arrivals) if rare.diagnostic else None
        return Estimate(found, rare.technique, _worst(self._of_any_run(key, found), own))

    def _plain(self, key: Key) -> Statistic | Quantile:
        return collector_for(self.scenario).statistic(self.tallies, key)

    def _interval(self, statistic: Statistic | Quantile, key: Key, confidence: float) -> Interval:
        # Events come in clusters, so a run has one opportunity to see them in each relaxation time.
        trials = self.arrivals / max(self._measured_relaxation, longest_relaxation(self.scenario)).arrivals
        found = interval(statistic, confidence, trials, may_be_periodic(self.scenario))
        if found.estimate == 0 and self.scenario.rules_out(key):
            return Interval(0.0, 0.0, 0.0)
        if self.has_both_starts and self._unsettled and isinstance(statistic, Statistic):
            each = found, *self._by_start(statistic, confidence)
            found = found._replace(low=min(one.low for one in each), high=max(one.high for one in each))
        return long_services.widened(found, self.scenario, self.arrivals, key, confidence)

    def by_start(self, key: Key, confidence: float) -> list[Interval]:
        """From the replications that started empty, and from those that started congested."""
        statistic = self._plain(key)
        assert isinstance(statistic, Statistic)
        return self._by_start(statistic, confidence)

    def _by_start(self, statistic: Statistic, confidence: float) -> list[Interval]:
        congested = np.array(self.congested)
        trials = self.arrivals / longest_relaxation(self.scenario).arrivals
        halves = (replace(statistic, sums=statistic.sums[:, half]) for half in (~congested, congested))
        return [interval(half, confidence, trials / 2, may_be_periodic(self.scenario)) for half in halves]

    @property
    def has_both_starts(self) -> bool:
        return 2 <= sum(self.congested) <= self.tallies.count - 2

    @functools.cached_property
    def remembers_its_start(self) -> bool:
        """Do the two kinds of replication differ, in their loss or their level, long after a transient would end?"""
        short = diagnostics.short_run(self.arrivals, self.tallies.count, longest_relaxation(self.scenario))
        if short or not self.has_both_starts:
            return False
        loss = self._plain(Key("call_congestion"))
        assert isinstance(loss, Statistic)
        ratios = (np.divide(*sums) for sums in (loss.sums, power_sums(self.tallies, "level")[:2]))
        return any(diagnostics.halves_differ(values, np.array(self.congested)) for values in ratios)

    def _conflict(self, key: Key) -> Diagnostic | None:
        """A rare-event estimator is code of its own, which no SimPy model checks. The plain run does."""
        rare, statistic, confidence = self.rare[key], self._plain(key), 1 - diagnostics.FALSE_CONFLICTS
        if rare.diagnostic or not isinstance(statistic, Statistic):
            return None
        own, plain = (self._interval(each, key, confidence) for each in (rare.statistic, statistic))
        stands = not self._of_plain_run(key, plain)
        if diagnostics.too_many_events(statistic, own.high) or (stands and diagnostics.lie_apart(plain, own)):
            reason = f"{rare.technique} gives {own.estimate:.3g}, which conflicts with the plain run"
            return Diagnostic(f"{reason}; please report this scenario and seed", math.inf)
        return None

    def _of_any_run(self, key: Key, found: Interval) -> Diagnostic | None:
        return _worst(
            diagnostics.missed_phase(self.scenario, self.arrivals, found, key.about.kind == "probability"),
            diagnostics.short_run(self.arrivals, self.tallies.count, longest_relaxation(self.scenario)),
        )

    def _of_plain_run(self, key: Key, found: Interval) -> Diagnostic | None:
        return _worst(
            self._of_any_run(key, found),
            self._unsettled,
            long_services.too_few(self.scenario, self.arrivals, key),
            diagnostics.coarse_clock(self.scenario, float(self.tallies.whole("level").max()), found),
        )

    @functools.cached_property
    def _unsettled(self) -> Diagnostic | None:
        count, warm_up = self.tallies.count, self.warm_up
        cut_short = Diagnostic("the run is short beside the system's warm-up", 2.0 * warm_up.wanted * count)
        return (
            diagnostics.infinite_variance(self.scenario)
            or (diagnostics.TWO_STATES if self.remembers_its_start else None)
            or diagnostics.short_run(self.arrivals, count, self._measured_relaxation)
            or (cut_short if warm_up.wanted > warm_up.arrivals else None)
        )


def _worst(*found: Diagnostic | None) -> Diagnostic | None:
    return max(filter(None, found), key=lambda diagnostic: diagnostic.arrivals_needed, default=None)


class Interrupted(KeyboardInterrupt):
    """Raised from one of `STOPS`, with the replications that had finished if they are enough for intervals."""

    def __init__(self, replications: ReplicationSet | None) -> None:
        super().__init__()
        self.replications = replications


def seeds_for(seed: int, arrivals: int, *purpose: int) -> np.random.SeedSequence:
    """Runs of different lengths share no numbers, so a short one cannot bias the long one that it plans."""
    return child(np.random.SeedSequence(seed), arrivals, *purpose)


def choose_engine(scenario: Scenario, arrivals: int, options: RunOptions) -> EngineName:
    if options.engine != "auto":
        return options.engine
    worth_it = arrivals * events_per_arrival(scenario) > _EVENTS_WORTH_COMPILING
    return "compiled" if worth_it and not reason_unsupported(scenario, "compiled") else "simpy"


def check_opening(scenario: Scenario, seeds: np.random.SeedSequence, length: int, options: RunOptions) -> int:
    """Under `auto`, hold the compiled engine to the SimPy model. This also compiles it before workers want it."""
    if options.engine == "auto":
        opening = math.ceil(_EVENTS_CHECKED / events_per_arrival(scenario))
        return check_engines(scenario, seeds, min(opening, length))
    Replication(scenario, seeds, "compiled").advance(1)
    return 0


def _replicate(
    scenario: Scenario,
    seeds: np.random.SeedSequence,
    engine: EngineName,
    warm_up: int,
    length: int,
    congested: bool,
    stop: Checkpoint,
) -> Tally:
    replication = Replication(scenario, seeds, engine)
    if congested:
        replication.congest(length)
    replication.advance(warm_up, stop)
    return replication.advance(length, stop)


def _staggered(
    starts: list[int], lengths: list[int], seeds: np.random.SeedSequence
) -> tuple[list[int], list[int]]:
    """Random starts and ends, of the same total length.

    Replications that all begin and end at the same point of a cycle share the error of its broken parts, and so
    hide it. Staggered, they scatter around the truth.
    """
    rng, reach = generator(seeds), lengths[0] // 4
    delays = rng.integers(0, reach + 1, len(starts))
    changes = rng.integers(0, reach + 1, len(lengths) // 2)
    return (starts + delays).tolist(), (lengths + np.concatenate([changes, -changes])).tolist()


def run_replications(
    scenario: Scenario,
    arrivals: int,
    seed: int,
    options: RunOptions,
    workers: Workers,
    deadline: float,
    progress: Callable[[float], None],
) -> ReplicationSet:
    engine = choose_engine(scenario, arrivals, options)
    lengths = [(arrivals + index) // REPLICATIONS for index in range(REPLICATIONS)]
    seeds = [seeds_for(seed, arrivals, MAIN, index) for index in range(REPLICATIONS)]
    checked = check_opening(scenario, seeds[0], lengths[0], options) if engine == "compiled" else 0
    place: Place = "threads" if engine == "compiled" else "here"
    if arrivals * events_per_arrival(scenario) > _EVENTS_WORTH_PROCESSES[engine]:
        place = "processes"
    pilot_seeds = seeds_for(seed, arrivals, PILOT)
    warm_up = choose_warm_up(scenario, pilot_seeds, lengths[0], engine, workers, place, deadline)
    starts = [warm_up.arrivals] * REPLICATIONS
    if may_be_periodic(scenario):
        starts, lengths = _staggered(starts, lengths, seeds_for(seed, arrivals, STAGGER))
    congested = [starts_congested(scenario, index) for index in range(REPLICATIONS)]
    tasks = [
        functools.partial(_replicate, scenario, own, engine, start, length, overload)
        for own, start, length, overload in zip(seeds, starts, lengths, congested, strict=True)
    ]
    done: dict[int, Tally] = {}

    def of(finished: Iterable[int]) -> ReplicationSet:
        order: Sequence[int] = sorted(finished)
        tallies = Tallies([done[index] for index in order])
        total, began = sum(lengths[i] for i in order), [congested[i] for i in order]
        return ReplicationSet(scenario, total, tallies, warm_up, engine, checked, began)

    try:
        for index, tally in workers.run(tasks, place, deadline):
            done[index] = tally
            progress(len(done) / REPLICATIONS)
    except STOPS as stop:
        raise Interrupted(of(done) if len(done) >= _FEWEST_KEPT else None) from stop
    return of(done)
