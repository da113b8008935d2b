"""Running replications of a fixed length. Their numbers depend on the scenario, the seed and that length alone."""

import functools
import math
from collections.abc import Callable, Iterable

from busyhour.model.errors import STOPS
from busyhour.model.systems import Scenario
from busyhour.simulation.controls.regression import controlled
from busyhour.simulation.output_analysis.design import (
    MAIN,
    MOST_SUMS,
    PILOT,
    REPLICATIONS,
    SURVEY,
    controlled_schedules,
    plain_schedules,
    seeds_for,
)
from busyhour.simulation.output_analysis.options import RunOptions
from busyhour.simulation.output_analysis.replication_set import ReplicationSet
from busyhour.simulation.output_analysis.warm_up import choose_warm_up
from busyhour.simulation.output_analysis.workers import Place, Workers
from busyhour.simulation.replication import (
    Replication,
    check_engines,
    reason_unsupported,
)
from busyhour.simulation.spec import EngineName
from busyhour.simulation.systems import events_per_arrival
from busyhour.simulation.tally import Tallies, Tally

# Budgets of time. They choose where a run goes, and change no number.
_EVENTS_WORTH_COMPILING = 150_000
_EVENTS_WORTH_PROCESSES = {"simpy": 300_000, "compiled": 40_000_000}
_EVENTS_CHECKED = 20_000

_UNFORESEEN = 4  # times that `MOST_SUMS` may be used, where the run reaches levels that the survey did not

_FEWEST_KEPT = 4  # of the replications that finished before Ctrl-C


class Interrupted(KeyboardInterrupt):
    """Raised from one of `STOPS`, with the replications that had finished if they are enough for intervals."""

    def __init__(self, replications: ReplicationSet | None) -> None:
        super().__init__()
        self.replications = replications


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
    if engine == "compiled":  # once, before the workers want it
        Replication(scenario, seeds_for(seed, arrivals, SURVEY), engine).advance(1)
    place: Place = "threads" if engine == "compiled" else "here"
    if arrivals * events_per_arrival(scenario) > _EVENTS_WORTH_PROCESSES[engine]:
        place = "processes"
    pilot_seeds = seeds_for(seed, arrivals, PILOT)
    warm_up = choose_warm_up(
        scenario, pilot_seeds, arrivals // REPLICATIONS, engine, workers, place, deadline
    )
    schedules = plain_schedules(scenario, arrivals, seed, warm_up.arrivals)
    if options.control_variates == "auto":
        design = functools.partial(controlled_schedules, scenario, arrivals, seed, warm_up.arrivals, engine)
        ((_, recording),) = workers.run([design], "here", deadline)
        if recording:
            schedules, warm_up = recording, warm_up._replace(arrivals=recording[0].warm_up)
    tasks = [functools.partial(each.run, scenario, engine) for each in schedules]
    done: dict[int, list[Tally]] = {}

    def of(finished: Iterable[int]) -> ReplicationSet:
        order, first = sorted(finished), schedules[0]
        plain, sharper = Tallies([Tally.sum_of(done[n]) for n in order]), None
        fits = first.batches * plain.size <= _UNFORESEEN * MOST_SUMS
        if first.observer and len(order) == REPLICATIONS and fits:
            sharper = controlled(Tallies([tally for n in order for tally in done[n]]), REPLICATIONS)
        total, began = sum(schedules[n].length for n in order), [schedules[n].congested for n in order]
        return ReplicationSet(scenario, total, plain, warm_up, engine, congested=began, controlled=sharper)

    try:
        for index, tallies in workers.run(tasks, place, deadline):
            done[index] = tallies
            progress(len(done) / REPLICATIONS)
    except STOPS as stop:
        raise Interrupted(of(done) if len(done) >= _FEWEST_KEPT else None) from stop
    return of(done)
