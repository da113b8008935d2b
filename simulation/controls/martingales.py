"""Martingales from a log, and their integrals over the system's state.

Take the events of one kind that have happened, less those that their rate led one to expect; or the sum of some random
draws, less their means. Such a martingale M has mean 0. So has ∫ g(X(t−)) dM(t) for any function g of the state X just
before, since that state knows nothing of what M does next.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.distributions import Distribution
from busyhour.simulation.inputs.time_base import TimeBase
from busyhour.simulation.loops import quickest, unsigned

_MOST_KURTOSIS = 100  # a rule of thumb for E[Y²] / E[Y]²: beyond it, a sum of Y is too skewed to regress on


class Jumps(NamedTuple):
    """Amounts with a mean of 0, such as draws less their mean, each in some step of a path."""

    steps: Ints
    sizes: Floats

    def add_to(self, sums: Floats, edges: Floats, cells: Ints) -> None:
        """Add what happened while the state was in each cell. Step i is in `cells[i]`, from `edges[i]` to the next."""
        quickest(_add_jumps)(*self, sums, cells)


class Clocks(NamedTuple):
    """Exponential times. For each step of a path: how many are running, and whether one ends with the step."""

    running: Ints
    ended: Bools
    rate: float  # of each, per tick

    def add_to(self, sums: Floats, edges: Floats, cells: Ints) -> None:
        quickest(_add_clocks)(np.ascontiguousarray(self.running), self.ended, self.rate, sums, edges, cells)


class Slopes(NamedTuple):
    """What is expected of some jumps, at a rate that seldom changes: `rates[i]` holds up to step `lasts[i]`."""

    lasts: Ints
    rates: Floats

    def add_to(self, sums: Floats, edges: Floats, cells: Ints) -> None:
        quickest(_add_slopes)(*self, sums, edges, cells)


Part: TypeAlias = Jumps | Clocks | Slopes


def _add_jumps(steps: Ints, sizes: Floats, sums: Floats, cells: Ints) -> None:
    last = unsigned(len(cells) - 1)  # a faulty log must not reach outside the arrays
    for jump in range(min(len(steps), len(sizes))):
        sums[unsigned(cells[min(unsigned(steps[jump]), last)])] += sizes[jump]


def _add_slopes(lasts: Ints, rates: Floats, sums: Floats, edges: Floats, cells: Ints) -> None:
    step = 0
    for stretch in range(len(lasts)):
        rate, end = rates[stretch], min(lasts[stretch] + 1, len(cells))
        while step < end:
            sums[unsigned(cells[unsigned(step)])] -= rate * (
                edges[unsigned(step + 1)] - edges[unsigned(step)]
            )
            step += 1


def _add_clocks(running: Ints, ended: Bools, rate: float, sums: Floats, edges: Floats, cells: Ints) -> None:
    for step in range(len(cells)):
        sums[unsigned(cells[step])] += ended[step] - running[step] * rate * (
            edges[unsigned(step + 1)] - edges[step]
        )


class Path(NamedTuple):
    """What a system shows of one log, as n steps. The state holds through each."""

    edges: Floats  # (n + 1,)
    state: Sequence[Ints]  # its coordinates, each (n,); the one that matters most is first
    arrival_steps: Ints  # by call: the step in which it came
    martingales: Sequence[Part]  # the same ones for every log of a scenario


def steps_at(edges: Floats, times: Floats) -> Ints:
    """The steps that hold just before these times, which are in order."""
    steps = np.empty(len(times), np.int64)
    quickest(_find_steps)(edges, times, steps)
    return steps


def _find_steps(edges: Floats, times: Floats, steps: Ints) -> None:
    step, last = 0, len(edges) - 2
    for event in range(len(times)):
        while step < last and edges[unsigned(step + 1)] < times[event]:
            step += 1
        steps[event] = step


class Draws:
    """Each stream's times less their mean, and their squares likewise. None leaves a stream out."""

    def __init__(self, distributions: Sequence[Distribution | None], base: TimeBase) -> None:
        unit = max((each.moment(1) for each in distributions if each), default=1.0)
        self._scale = base.tick / unit
        units = [each and each.scaled(1 / unit) for each in distributions]
        self._moments = [np.array([_usable_moment(each, order) for each in units]) for order in (1, 2)]
        self.vary = bool(self._moments[0].any())

    def __call__(self, steps: Ints, streams: Ints, drawn: Floats) -> list[Jumps]:
        """`drawn` is in ticks, and must be unknown to the state until those steps are over."""
        found = []
        for order, moments in enumerate(self._moments, 1):
            if moments.any():
                own = moments.take(streams) if len(moments) > 1 else moments
                jumps = (drawn * self._scale) ** order - own
                found.append(Jumps(steps, jumps if moments.all() else jumps * (own > 0)))
        return found


def _usable_moment(time: Distribution | None, order: int) -> float:
    """0 for a constant, or for too long a tail."""
    if time is None or time.moment(2 * order) == math.inf:
        return 0.0
    spread = time.moment(2 * order) / time.moment(order) ** 2
    return time.moment(order) if 1 + 1e-9 < spread < _MOST_KURTOSIS else 0.0
