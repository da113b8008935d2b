"""Finite sources, whose calls depend on the state of the system and so cannot be drawn ahead of the engine.

Such a stream sends *candidates*: a Poisson process at the rate that it has with every source idle. Each carries a
uniform draw in place of a phase. The engine counts each stream's busy sources, and keeps a candidate with
probability `idle_share`; see `is_call`. Its log marks those in `called`, and no other counts as an arrival.

Where nearly all sources wait in a queue, nearly all candidates would be thrown away. So if all its streams are
finite sources, a queue slows the candidates' clock to a *pace*, the largest idle share of any stream, and keeps each
with probability share / pace. The calls' rate is the same, and a lone stream wastes no candidate.
"""

import math

from busyhour.model.arrivals import FiniteSources
from busyhour.model.systems import Scenario, cached_by_scenario
from busyhour.model.systems.base import System
from busyhour.model.systems.waiting import WaitingSystem

DRAWS = 2**31  # a draw is a whole number below this, as any other stream's phase is too


def idle_share(sources: float, busy: int) -> float:
    """`sources` is from the scenario's `source_counts`, so the share is 1 for any other kind of stream."""
    return 1 - busy / sources


def is_call(draw: int, share: float, pace: float = 1.0) -> bool:
    """Compiled engines wrap this and `idle_share` in `njit`."""
    return draw * pace < share * DRAWS


def has_finite_sources(scenario: System) -> bool:
    return min(scenario.source_counts()) < math.inf


def is_paced(scenario: System) -> bool:
    counts = zip(scenario.source_counts(), scenario.stream_rates(), strict=True)
    return isinstance(scenario, WaitingSystem) and all(count < math.inf for count, rate in counts if rate)


def candidate_rate(scenario: Scenario) -> float:
    """Of all streams together, at a pace of 1."""
    return sum(
        s.sources * s.rate if isinstance(s, FiniteSources) else s.mean_rate for s in scenario.sources()
    )


@cached_by_scenario
def candidates_per_arrival(scenario: Scenario) -> float:
    """Roughly, for budgets of time. Overloaded servers hold the sources' calls to the rate of service."""
    if not has_finite_sources(scenario) or is_paced(scenario):
        return 1.0
    return candidate_rate(scenario) / scenario.arrival_rate * max(1.0, scenario.load)
