"""What a record did: its replay from an empty system to its last departure, averaged over whatever is random."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass

from busyhour.model.distributions import families
from busyhour.model.metrics import Key
from busyhour.model.systems import Scenario, records_of
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.model.trace.column import Recorded
from busyhour.simulation.output_analysis.design import WHOLE, seeds_for
from busyhour.simulation.output_analysis.intervals import Interval, interval
from busyhour.simulation.output_analysis.options import RunOptions
from busyhour.simulation.replication import Replication, collector_for
from busyhour.simulation.spec import EngineName
from busyhour.simulation.statistic import Statistic
from busyhour.simulation.tally import Tallies, Tally

# Budgets of time.
_ARRIVALS = 3_000_000  # in all replays together, at the default precision
_OVERHEAD = 5_000  # arrivals that take as long as setting up a replay
_FEWEST_GROUPS, _MOST_GROUPS = 4, 16  # of replays; their scatter gives the error of the average


@dataclass(frozen=True)
class WholeRecord:
    scenario: Scenario
    tallies: Tallies
    replays: int  # 1 where nothing is random
    out_of_time: bool = False

    def interval(self, key: Key, confidence: float) -> Interval:
        """The figure, and how well the replays fix it. A quantile is known only to its bin."""
        statistic = collector_for(self.scenario).statistic(self.tallies, key)
        found = interval(statistic, confidence, float(self.tallies.whole("found").sum()))
        if self.replays == 1 and isinstance(statistic, Statistic):
            return Interval(found.estimate, found.estimate, found.estimate)
        return found

    def calls(self, stream: str | None) -> float:
        """About how many arrivals a replay has, of one stream or of all."""
        counts = arrivals_of(self.scenario)
        return counts[stream] if stream else sum(counts.values())

    def is_precise(self, precision: float) -> bool:
        keys = (key for key in self.scenario.keys_wanted() if key.about.at != "level")
        return all(self.interval(key, 0.95).width <= precision / 2 for key in keys)


def span_of(scenario: Scenario) -> float:
    """The time for which every trace has a record."""
    return min(record.duration for record in records_of(scenario).values())


def arrivals_of(scenario: Scenario) -> dict[str, float]:
    """About how many each stream brings in that time."""
    rates = dict(zip(scenario.stream_names, scenario.stream_rates(), strict=True))
    rates |= {name: record.mean_rate for name, record in records_of(scenario).items()}
    return {name: rate * span_of(scenario) for name, rate in rates.items()}


def sources_of_chance(scenario: Scenario) -> list[str]:
    """What differs from one replay to the next."""
    if not isinstance(scenario, WaitingSystem):
        return ["the calls' periods, and all else that the traces do not record"]
    records, patience = records_of(scenario).values(), scenario.patience_time
    drawn = [time for time in scenario.holding_times() if not isinstance(time, Recorded)]
    found = {
        "the service times": any(not _is_constant(time.components()) for time in drawn),
        "the callers' patience": patience is not None and not _is_constant(patience.components()),
        "the streams that are not traces": len(records) < len(scenario.stream_names),
        "where counted arrivals fall in their intervals": any(record.times is None for record in records),
        "where rounded times fall in their ticks": any(record.tick for record in records),
        "who is admitted": not all(access.is_threshold for access in scenario.accesses()),
    }
    return [cause for cause, applies in found.items() if applies]


def _is_constant(components: families.Components) -> bool:
    (_, first), *others = components
    return not others and isinstance(first, families.PointMasses) and len(first.values) == 1


def most_replays(scenario: Scenario, options: RunOptions) -> int:
    if not sources_of_chance(scenario):
        return 1
    budget = _ARRIVALS * (RunOptions().precision / options.precision) ** 2
    return max(_FEWEST_GROUPS, int(budget / (sum(arrivals_of(scenario).values()) + _OVERHEAD)))


def replay_whole(
    scenario: Scenario,
    seed: int,
    options: RunOptions,
    engine: EngineName,
    suffices: Callable[[WholeRecord], bool] = lambda _: False,
) -> WholeRecord:
    """Replays double in number until their average is precise, or `suffices`, or the budget is spent."""
    span, most = span_of(scenario), most_replays(scenario, options)
    groups, done = [Tally() for _ in range(min(most, _MOST_GROUPS))], 0
    end = time.monotonic() + options.max_seconds
    for goal in (
        min(_FEWEST_GROUPS << doublings, most - most % len(groups)) for doublings in itertools.count()
    ):
        for number in range(done, goal):
            run = Replication(scenario, seeds_for(seed, 0, WHOLE, number), engine, lead_in=False)
            run.run_out(span, groups[number % len(groups)])
            options.progress((number + 1) / most, "replaying the whole record")
            if number >= _FEWEST_GROUPS and time.monotonic() > end:
                return WholeRecord(scenario, Tallies(groups[: number + 1]), number + 1, out_of_time=True)
        # A lone replay stands twice, which gives its sums no scatter.
        whole, done = WholeRecord(scenario, Tallies(groups[:goal] * (2 if most == 1 else 1)), goal), goal
        is_last = goal == most - most % len(groups)
        if is_last or suffices(whole) or (goal > _FEWEST_GROUPS and whole.is_precise(options.precision)):
            break
    return whole
