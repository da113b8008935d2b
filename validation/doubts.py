"""Reasons not to trust an interval, however narrow it looks."""

import math
from typing import NamedTuple

from busyhour.model.metrics import Key
from busyhour.model.scenario import Scenario
from busyhour.model.waiting import WaitingSystem
from busyhour.simulation.memory import longest_memory, phases_of, service_times, shortest_hold
from busyhour.validation.intervals import Interval

_MEMORIES_IN_A_RUN = 20
_FEWEST_VISITS = 100
_NEGLIGIBLE = 0.1  # of an interval's half-width
_LONGEST_SERVICES = 100
_SERVICE_POWER = {"mean_in_system": 2, "mean_wait": 2, "wait_std": 3}


class Doubt(NamedTuple):
    reason: str
    arrivals_needed: float  # about; infinity where the run gives no hint


def short_run(arrivals: int, replications: int, memory: float, cause: str) -> Doubt | None:
    needed = _MEMORIES_IN_A_RUN * memory * replications
    return (
        Doubt(f"the run is short beside the system's memory ({cause})", needed) if arrivals < needed else None
    )


def slow_clock(scenario: Scenario, arrivals: int, replications: int) -> Doubt | None:
    return short_run(arrivals, replications, *longest_memory(scenario))


def missed_phase(scenario: Scenario, arrivals: int, interval: Interval, is_share: bool) -> Doubt | None:
    """A phase that the run seldom or never enters leaves a tight interval around the wrong value."""
    resolution = _NEGLIGIBLE * min(interval.width, 1.0) * (interval.estimate if is_share else 1.0)
    missed = [
        phase
        for phase in phases_of(scenario)
        if arrivals < _FEWEST_VISITS * phase.arrivals_between_visits and phase.reach > resolution
    ]
    if not missed:
        return None
    longest = max(phase.arrivals_between_visits for phase in missed)
    # A common phase is as seldom entered as the rare one that it alternates with.
    rarest = min((p for p in missed if p.arrivals_between_visits >= longest / 2), key=lambda p: p.time_share)
    reason = f"{rarest.name} is so rare that the run expects {arrivals / rarest.arrivals_between_visits:.2g} visits"
    return Doubt(reason, _FEWEST_VISITS * rarest.arrivals_between_visits)


def heavy_tail(scenario: Scenario, arrivals: int, key: Key) -> Doubt | None:
    """With no server to spare, the k-th moment of the wait rests on the services that make up E[S^(k+1)].

    About one service in E[S^(2k+2)] / E[S^(k+1)]² is of that kind, and a run that has met few looks surer than
    it is.
    """
    power = _SERVICE_POWER.get(key.metric)
    if not (power and isinstance(scenario, WaitingSystem) and scenario.waiting_places):
        return None
    if key.metric == "mean_in_system" and scenario.waiting_places < 100:
        return None
    if scenario.server_count > 1 and scenario.saturated_load() < scenario.server_count - 1:
        return None
    shapes = [time.scaled(1 / time.moment(1)) for time in service_times(scenario)]
    needed = _LONGEST_SERVICES * max(shape.moment(2 * power) / shape.moment(power) ** 2 for shape in shapes)
    return (
        Doubt("the run has met too few of the longest service times", needed) if arrivals < needed else None
    )


def coarse_clock(scenario: Scenario, duration: float, interval: Interval) -> Doubt | None:
    """At a vanishing load the clock runs so far that it rounds the services. A longer run makes that worse."""
    tick = math.ulp(duration) / shortest_hold(scenario)
    if tick <= max(_NEGLIGIBLE * min(interval.width, 0.1), 1e-7):
        return None
    return Doubt("arrivals are so far apart that the clock rounds the service times", math.inf)
