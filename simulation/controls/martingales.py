"""Martingales from a log, and their integrals over the system's state.

Take the events of one kind that have happened, less those that their rate led one to expect; or the sum of some random
draws, less their means. Such a martingale M has mean 0. So has ∫ g(X(t−)) dM(t) for any function g of the state X just
before, since that state knows nothing of what M does next.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.distributions import Distribution
from busyhour.simulation.inputs.time_base import TimeBase

_MOST_GROUPS = 4  # a budget of time
_MOST_KURTOSIS = 100  # a rule of thumb for E[Y²] / E[Y]²: beyond it, a sum of Y is too skewed to regress on


class Martingales(NamedTuple):
    """m side by side, over one log. They fall at the rates `slopes[i]` until `times[i]`, and then jump."""

    times: Floats  # (n,)
    jumps: Floats  # (n, m)
    slopes: Floats = np.zeros((0, 0))  # (n, m), or empty for none


class Path(NamedTuple):
    """What a system shows of one log. Each coordinate of its state holds from one of the `edges` to the next."""

    edges: Floats  # (n + 1,)
    state: Sequence[Ints]  # each (n,); the one that matters most is first
    martingales: Sequence[Martingales]  # the same ones for every log of a scenario


def groups_of(streams: int) -> Ints:
    """Each stream's group. The streams of a group share their martingales."""
    return np.arange(streams) * min(streams, _MOST_GROUPS) // streams


def ends(edges: Floats, ended: Bools, running: Ints, mean: float) -> Martingales:
    """Of exponential times with that mean in ticks: by step of the path, how many are running and whether one ends."""
    return Martingales(edges[1:], ended.astype(float)[:, None], (running * (1 / mean))[:, None])


class Draws:
    """Each stream's times less their mean, and their squares likewise. None leaves a stream out."""

    def __init__(self, distributions: Sequence[Distribution | None], base: TimeBase) -> None:
        unit = max((each.moment(1) for each in distributions if each), default=1.0)
        self._scale = base.tick / unit
        units = [each and each.scaled(1 / unit) for each in distributions]
        moments = np.array([[_usable_moment(each, order) for each in units] for order in (1, 2)])
        self._moments = moments[: 1 + moments[1].any()] if moments[0].any() else moments[:0]

    def __call__(self, times: Floats, streams: Ints, drawn: Floats) -> list[Martingales]:
        """`drawn` is in ticks, and must be unknown to the state until `times`."""
        jumps = np.empty((len(times), len(self._moments)))
        for order, moments in enumerate(self._moments, 1):
            own = moments[streams] if len(moments) > 1 else moments
            jumps[:, order - 1] = ((drawn * self._scale) ** order - own) * (own > 0)
        return [Martingales(times, jumps)] * bool(len(self._moments))


def _usable_moment(time: Distribution | None, order: int) -> float:
    """0 for a constant, or for too long a tail."""
    if time is None or time.moment(2 * order) == math.inf:
        return 0.0
    spread = time.moment(2 * order) / time.moment(order) ** 2
    return time.moment(order) if 1 + 1e-9 < spread < _MOST_KURTOSIS else 0.0


def integrate(edges: Floats, cells: Ints, times: Floats, jumps: Floats, slopes: Floats, sums: Floats) -> None:
    """Add to `sums` (cells, m) what the martingales did while the state was in each cell."""
    step, now, last, sloped = 0, edges[0], len(cells) - 1, len(slopes) > 0
    for event in range(len(times)):
        while step < last and edges[step + 1] < times[event]:
            step += 1
            if sloped:
                for column in range(jumps.shape[1]):
                    sums[cells[step - 1], column] -= slopes[event, column] * (edges[step] - now)
                now = edges[step]
        for column in range(jumps.shape[1]):
            fall = slopes[event, column] * (times[event] - now) if sloped else 0.0
            sums[cells[step], column] += jumps[event, column] - fall
        now = times[event]
