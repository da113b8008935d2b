"""The unit in which the engines count time, chosen so that rounding cannot break a tie.

A service that ends at the moment of an arrival makes room for it, but in doubles 0.1 + 0.1 + 0.1 is not 0.3. Whole
numbers add exactly. So where such ties can occur, time is counted in ticks that divide every constant of the scenario.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from busyhour.model.arrays import Bools, Floats
from busyhour.model.distributions import Distribution, families
from busyhour.model.streams import VoiceStream
from busyhour.model.systems import Scenario, cached_by_scenario, traces_of
from busyhour.model.systems.waiting import WaitingSystem

_ROUNDING = 2e-14  # relative: a hundred units in the last place, for values that came through some arithmetic
_MOST_TICKS = 10**6  # in a constant; a replication can then span 10⁹ of those within the 53 bits of a double
_TRIED = 100  # a budget of time: the values looked at for each refinement of the tick
_SPARE_BITS = 14


class TimeBase(NamedTuple):
    tick: float = 1.0  # in the scenario's unit
    slotted: bool = False  # can a service end at the moment of an arrival?

    def ticks(self, times: Floats | float) -> Floats:
        """Lengths of time in ticks, as exact whole numbers where they are that but for rounding."""
        if not self.slotted:
            return np.asarray(times)
        counts = np.divide(times, self.tick)
        return np.where(_is_whole(counts), np.rint(counts), counts)

    def moments(self, times: Floats, span: float) -> Floats:
        """Moments in ticks, on a binary grid that is coarse beside the rounding of times up to `span`.

        Two that are a whole number of ticks apart then have the same fraction, and keep it as ticks are added.
        """
        if not self.slotted:
            return times
        grid = min(1.0, math.ulp(span / self.tick) * 2**_SPARE_BITS)
        return np.asarray(np.rint(times / self.tick / grid) * grid)


@cached_by_scenario
def time_base(scenario: Scenario) -> TimeBase:
    """Ties need constants on both sides, among the holding times and among the arrivals.

    A patience can be on either: it may end as a call arrives, or as the services of calls that came with it end.
    """
    holding = [steps for time in scenario.holding_times() if len(steps := _steps(time))]
    constants = [_steps(time) for time in scenario.distributions()[len(scenario.holding_times()) :]]
    constants += [np.array([s.packet_interval]) for s in scenario.sources() if isinstance(s, VoiceStream)]
    patience = scenario.patience_time if isinstance(scenario, WaitingSystem) else None
    if patience and has_atoms(patience):
        constants += [_steps(patience)] * bool(holding)
        holding.append(_steps(patience))
    if not holding or not (any(map(len, constants)) or traces_of(scenario)):
        return TimeBase()
    values = np.unique(np.concatenate([*holding, *constants]))
    ticks = [_common_divisor(float(first), values) for steps in holding for first in steps[:3]]
    return TimeBase(max(ticks, key=lambda tick: np.count_nonzero(_is_whole(values / tick))), slotted=True)


def has_atoms(time: Distribution) -> bool:
    """Above 0."""
    return len(_steps(time)) > 0


def _steps(time: Distribution) -> Floats:
    """Positive values whose multiples hold every atom of the distribution."""
    found = [np.empty(0)]
    for _, part in time.components():
        if isinstance(part, families.PointMasses):
            found.append(part.values[part.values > 0])
        elif isinstance(part, families.Geometric):
            found.append(np.array([part.step]))
    return np.concatenate(found)


def _is_whole(counts: Floats) -> Bools:
    return np.asarray(np.abs(counts - np.rint(counts)) <= _ROUNDING * counts)


def _common_divisor(first: float, values: Floats) -> float:
    """`first` / n, which divides as many of `values` as a moderate n can. The simplest ratios go in first."""
    parts = 1
    while True:
        ratios = values / (first / parts)
        denominators = [
            denominator
            for ratio in ratios[~_is_whole(ratios)][:_TRIED]
            for denominator in [Fraction(ratio).limit_denominator(_MOST_TICKS // parts).denominator]
            if _is_whole(ratio * denominator)
        ]
        if not denominators:
            return first / parts
        parts *= min(denominators)
