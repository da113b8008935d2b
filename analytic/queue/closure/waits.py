"""Waits, from the first two moments of the time for j + 1 services to end.

Given j waiting, the offered wait V is taken to have a density proportional to H(t)^(a - 1) exp(-r t), where
H(t) = E[min(patience, t)], and a and r are those of the gamma distribution with those two moments. That is exact
for M/M/n+G, where a = j + 1 and r = n μ.
"""

import math
from functools import partial

import numpy as np

from busyhour.analytic.distributions.survival import survival, survival_cells
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.analytic.queue.closure.chain import BreakdownError, Chain, Runs
from busyhour.model.arrays import Floats, Ints
from busyhour.model.distributions import Distribution

_BAND = 16  # queue lengths within about one part in this many share a gamma distribution
_STEP = 0.01  # of the grid of times, in their logarithm


class TimeGrid:
    """A grid of times, and the patience on its cells."""

    def __init__(self, patience: Distribution | None, edges: Floats) -> None:
        self.patience, self.edges, waited = patience, edges, edges
        if patience:
            own, areas = survival_cells(patience)
            self.edges = np.union1d(edges, own[-1:].clip(max=edges[-1]))
            waited = np.interp(self.edges, own, np.append(0, np.cumsum(areas)))
        self.widths, self.times = np.diff(self.edges), _middles(self.edges)
        self.staying = survival(patience, self.times) if patience else np.ones(len(self.times))
        self.waited = _middles(waited)  # H(t)
        self.squared = _middles(np.append(0, np.cumsum(2 * self.times * np.diff(waited))))  # E[min(...)²]

    def masses(self, shapes: Floats, rates: Floats) -> Floats:
        """The distribution (n, cells) of V for each of the a and r (n,)."""
        logs = np.outer(shapes - 1, np.log(self.waited)) - np.outer(rates, self.times)
        masses = np.exp((logs - logs.max(axis=1, keepdims=True)).clip(-700)) * self.widths
        return np.asarray(masses / masses.sum(axis=1, keepdims=True))


def _edges(shortest: float, longest: float) -> Floats:
    """For waits whose means lie in that range."""
    logs = np.arange(-4, math.log(2 * longest / shortest + 2000), _STEP)
    return np.append(0, shortest * np.exp(np.append(np.arange(-30, -4, 0.2), logs)))


def _middles(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _passage_moments(chain: Chain, runs: Runs) -> Floats:
    """For each of the runs with all busy, by its moments of the servers: 1, E[V] and E[V²] (runs, 3, w).

    With A the servers' moves, B their departures and N = (-A)⁻¹, m_j = N (1 + B m_(j-1)) and
    s_j = N (2 m_j + B s_(j-1)). That is one linear map of (1, m, s), so long runs take its powers.
    """
    width = chain.servers.width
    times = np.linalg.inv(-chain.servers.moves(chain.count))
    onward, none, same = times @ chain.departures(chain.count), np.zeros((width, width)), np.eye(width)
    step = np.block(
        [[same, none, none], [times, onward, none], [2 * times @ times, 2 * times @ onward, onward]]
    )
    current = np.linalg.matrix_power(step, max(0, int(runs.first[0]) - chain.count))[:, 0]
    across, moments = {n: np.linalg.matrix_power(step, n - 1) for n in set(runs.lengths.tolist())}, []
    for length in runs.lengths[runs.first >= chain.count]:
        first = step @ current
        current = across[length] @ first
        moments.append((first + current) / 2)
    return np.reshape(moments, (-1, 3, width))


class Wait:
    """The waits of a group's admitted arrivals, whose V has the probabilities `masses` on the grid's cells."""

    def __init__(self, grid: TimeGrid, masses: Floats) -> None:
        self.grid, self.masses = grid, masses
        self.mean, self.square = float(masses @ grid.waited), float(masses @ grid.squared)
        self.abandoning = float(self.masses @ (1 - grid.staying))
        self.served_mean = float(self.masses @ (grid.times * grid.staying))  # E[V; served]

    @property
    def probability(self) -> float:
        return self.tail(0.0)  # a patience may be 0

    def _beyond(self, masses: Floats, times: Floats | float) -> Floats:
        above = np.append(sums_from(masses), 0).clip(1e-320)
        return np.asarray(np.exp(np.interp(times, self.grid.edges, np.log(above))))

    def tail(self, time: float) -> float:
        staying = survival(self.grid.patience, np.array([time]))[0] if self.grid.patience else 1
        return float(self._beyond(self.masses, time) * staying)

    def served_after(self, time: float) -> float:
        return float(self._beyond(self.masses * self.grid.staying, time))

    def quantile(self, level: float) -> float:
        tails = self._beyond(self.masses, self.grid.times) * self.grid.staying
        return float(np.interp(level - 1, -np.append(self.probability, tails), np.append(0, self.grid.times)))


def _gamma_mixture(grid: TimeGrid, ahead: Ints, giving_up: Floats, moments: Floats, speed: float) -> Wait:
    """From E[1, V, V²; finding so many `ahead`] in `moments` (runs, 3).

    Where a share of those ahead gives up, that share of V's relative variance is the one of M/M/n+G, as they leave
    at random. V is then made `speed` times as short.
    """
    probability, mean, square = moments.sum(axis=0)
    bands = (_BAND * np.log1p(ahead / _BAND) + 0.5).astype(int)
    columns = (*moments.T, moments[:, 0] * giving_up, moments[:, 0] * giving_up / (ahead + 1))
    sums = np.array([np.bincount(bands, column) for column in columns])
    weights, *rest = sums[:, (sums[:3] > 1e-280).all(axis=0)]
    means, squares, random, spread = rest / weights
    shapes = 1 / ((squares / means**2 - 1) * (1 - random) + spread).clip(_STEP**2, 10)
    if not (len(weights) and mean > 0 and square > mean**2):
        raise BreakdownError
    wait = Wait(grid, weights @ grid.masses(shapes, speed * shapes / means) * (probability / weights.sum()))
    if not grid.patience:
        wait.mean, wait.square = mean, square
    return wait


def waits_of(chain: Chain, runs: Runs, admitted: Floats, patience: Distribution | None) -> list[Wait | None]:
    """Each group's wait, if it has one. `admitted` (runs, groups, w) is what they find; group 0 is everybody.

    Few who give up are best counted from these waits. Many are best counted in the chain, where they balance the
    flows whatever its rates. So Newton's method sets the speed for a mean of the two counts. The chain's weight is
    twice the share of a change in its rates that it would absorb, as a birth-and-death process.
    """
    full, carried = runs.first >= chain.count, admitted[..., 0].sum(axis=0)
    if chain.top == chain.count and not chain.repeats:
        return [None] * len(carried)
    moments = np.einsum("rgw,rkw->grk", admitted[full] / carried[:, None], _passage_moments(chain, runs))
    ahead, rate = runs.first[full] - chain.count, chain.servers.ends(chain.count)[0, 0]
    grid = TimeGrid(patience, _edges(1 / rate, (ahead.max(initial=0) + 1) / rate))
    leaving = chain.leaving[runs.first.clip(max=chain.top)]
    giving_up, flows = leaving / (leaving + rate), leaving * runs.states[:, 0, 0] / carried[0]
    wait, speed = partial(_gamma_mixture, grid, ahead, giving_up[full]), 1.0
    if flows.sum() > 1e-6:
        weight = min(2 * np.cumsum(giving_up) @ (flows / flows.sum() - runs.states[:, 0, 0]), 1)
        goal = flows.sum() ** weight * wait(moments[0], 1).abandoning ** (1 - weight)
        for _ in range(4):
            here, near = np.log([wait(moments[0], speed * step).abandoning for step in (1, 1.01)])
            speed *= 1.01 ** np.nan_to_num((np.log(goal) - here) / (near - here)).clip(-10, 10)
    return [wait(own, speed) if np.nan_to_num(own).any() else None for own in moments]
