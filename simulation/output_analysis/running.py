"""Running replications of a fixed length. Their numbers depend on the scenario, the seed and that length alone."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from busyhour.model.errors import STOPS
from busyhour.model.systems import Scenario
from busyhour.simulation.controls.recorder import Axis, axes_from, has_controls
from busyhour.simulation.controls.regression import controlled
from busyhour.simulation.inputs.sampling import child, generator
from busyhour.simulation.output_analysis.options import RunOptions
from busyhour.simulation.output_analysis.replication_set import ReplicationSet
from busyhour.simulation.output_analysis.time_scales import may_be_periodic
from busyhour.simulation.output_analysis.warm_up import choose_warm_up
from busyhour.simulation.output_analysis.workers import Checkpoint, Place, Workers
from busyhour.simulation.replication import (
    Replication,
    check_engines,
    reason_unsupported,
    starts_congested,
)
from busyhour.simulation.spec import EngineName
from busyhour.simulation.systems import events_per_arrival
from busyhour.simulation.tally import Tallies, Tally

REPLICATIONS = 32  # enough for Student's t to be near the normal, and few enough to keep each one long
PILOT, MAIN, RARE, STAGGER, WHOLE, SURVEY = range(6)  # what a branch of the seed is for

# Budgets of time. They choose where a run goes, and change no number.
_EVENTS_WORTH_COMPILING = 150_000
_EVENTS_WORTH_PROCESSES = {"simpy": 300_000, "compiled": 40_000_000}
_EVENTS_CHECKED = 20_000

# Rules of thumb for control variates, which the calibration study tests together.
_FEWEST_BATCHES, _MOST_BATCHES = 4, 32  # in a replication
_SHORTEST_CONTROLLED, _EVENTS_IN_A_BATCH = 1000, 8000
_BATCHES_TO_A_REGRESSOR = 4
_LONGER_WARM_UP = 8  # times; but at most a sixteenth of the length
_LONGEST_SURVEY, _MOST_SUMS = 10**6, 2 * 10**7  # budgets of time and memory
_UNFORESEEN = 4  # times that memory may be used, where the run reaches levels that the survey did not

_FEWEST_KEPT = 4  # of the replications that finished before Ctrl-C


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


def check_opening(scenario: Scenario, seed: int, arrivals: int, length: int, options: RunOptions) -> int:
    """Under `auto`, hold the compiled engine to the SimPy model on the first replication, of that `length`."""
    if options.engine != "auto":
        return 0
    opening = math.ceil(_EVENTS_CHECKED / events_per_arrival(scenario))
    return check_engines(scenario, seeds_for(seed, arrivals, MAIN, 0), min(opening, length))


class _Schedule(NamedTuple):
    """One replication."""

    seeds: np.random.SeedSequence
    warm_up: int
    length: int
    congested: bool = False
    batches: int = 1


def _replicate(
    scenario: Scenario, engine: EngineName, axes: Sequence[Axis] | None, plan: _Schedule, stop: Checkpoint
) -> list[Tally]:
    replication = Replication(scenario, plan.seeds, engine, axes=axes)
    if plan.congested:
        replication.congest(plan.length)
    replication.advance(plan.warm_up, stop)
    return [replication.advance((plan.length + n) // plan.batches, stop) for n in range(plan.batches)]


def _survey(
    scenario: Scenario, engine: EngineName, plan: _Schedule, stop: Checkpoint
) -> tuple[int, Sequence[Axis] | None]:
    """How many batches each replication needs for control variates, and their axes; or 1 and None."""
    (seen,) = _replicate(scenario, engine, (), plan._replace(length=min(plan.length, _LONGEST_SURVEY)), stop)
    shortest = max(_EVENTS_IN_A_BATCH / events_per_arrival(scenario), plan.warm_up)
    room = _MOST_SUMS // REPLICATIONS // sum(len(span.sums) for span in seen.spans.values())
    batches = min(max(_FEWEST_BATCHES, int(plan.length / shortest)), _MOST_BATCHES, room)
    if batches < _FEWEST_BATCHES:
        return 1, None
    return batches, axes_from(seen, REPLICATIONS * batches // _BATCHES_TO_A_REGRESSOR, scenario.top_level)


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
    if engine == "compiled":  # once, before the workers want it
        Replication(scenario, seeds_for(seed, arrivals, SURVEY), engine).advance(1)
    place: Place = "threads" if engine == "compiled" else "here"
    if arrivals * events_per_arrival(scenario) > _EVENTS_WORTH_PROCESSES[engine]:
        place = "processes"
    pilot_seeds = seeds_for(seed, arrivals, PILOT)
    warm_up = choose_warm_up(scenario, pilot_seeds, lengths[0], engine, workers, place, deadline)
    starts = [warm_up.arrivals] * REPLICATIONS
    if may_be_periodic(scenario):
        starts, lengths = _staggered(starts, lengths, seeds_for(seed, arrivals, STAGGER))
    batches, axes = 1, None
    wanted = options.control_variates == "auto" and has_controls(scenario) and not may_be_periodic(scenario)
    if wanted and lengths[0] >= max(_SHORTEST_CONTROLLED, 2 * warm_up.arrivals):
        survey = _Schedule(seeds_for(seed, arrivals, SURVEY), warm_up.arrivals, lengths[0])
        ((_, (batches, axes)),) = workers.run(
            [functools.partial(_survey, scenario, engine, survey)], "here", deadline
        )
    if axes:  # a narrow interval would show a start that the pilots, who can be far out, took for forgotten
        longer = max(warm_up.arrivals, min(_LONGER_WARM_UP * warm_up.arrivals, lengths[0] // 16))
        warm_up, starts = warm_up._replace(arrivals=longer), [longer] * REPLICATIONS
    plans = [
        _Schedule(seeds_for(seed, arrivals, MAIN, n), start, length, starts_congested(scenario, n), batches)
        for n, (start, length) in enumerate(zip(starts, lengths, strict=True))
    ]
    tasks = [functools.partial(_replicate, scenario, engine, axes, plan) for plan in plans]
    done: dict[int, list[Tally]] = {}

    def of(finished: Iterable[int]) -> ReplicationSet:
        order = sorted(finished)
        plain, sharper = Tallies([Tally.sum_of(done[n]) for n in order]), None
        fits = batches * plain.size <= _UNFORESEEN * _MOST_SUMS
        if axes and len(order) == REPLICATIONS and fits:
            sharper = controlled(Tallies([tally for n in order for tally in done[n]]), REPLICATIONS)
        total, began = sum(lengths[n] for n in order), [plans[n].congested for n in order]
        return ReplicationSet(scenario, total, plain, warm_up, engine, congested=began, controlled=sharper)

    try:
        for index, tallies in workers.run(tasks, place, deadline):
            done[index] = tallies
            progress(len(done) / REPLICATIONS)
    except STOPS as stop:
        raise Interrupted(of(done) if len(done) >= _FEWEST_KEPT else None) from stop
    return of(done)
