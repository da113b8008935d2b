"""The wait as a burst-scale backlog B plus a cell-scale wait. docs/methods/multiplexer.md has the formulas.

A packet that finds B = 0 has the cell-scale wait among the sources then active. One that finds B > 0 waits for
B, and for the cell-scale wait R of the moment when that backlog began.

With data, the fluid takes exponential jumps that have the data's second and third cumulants. What it gathers
within one packet interval is then in both scales, and is taken out thus. In a fixed state, that recent backlog
plus one jump is taken as an exponential time Y. The whole backlog plus one jump is split into a share that is
just Y, as large as its density at 0 allows, and a rest that is B + Y. The cell-scale wait replaces Y in both.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from busyhour.analytic.distributions.lattice import gamma_stop_loss
from busyhour.analytic.multiplexer.decomposition.ballot import NEGLECTED, BallotQueue, ballot_lattice
from busyhour.analytic.multiplexer.decomposition.fluid import backlog_after_jump, fluid_backlog
from busyhour.analytic.multiplexer.decomposition.periodic import periodic_tails
from busyhour.analytic.multiplexer.decomposition.variance_time import BacklogMap
from busyhour.analytic.multiplexer.interpolation import Curve, LatticeCurve, SignedCurve
from busyhour.analytic.multiplexer.on_off import Group, OnOffModel
from busyhour.analytic.numerics.precision import UNDERFLOW
from busyhour.model.arrays import Floats, Ints

FINE, COARSE = 2, 1  # the fineness of every grid: results use the first, and error estimates compare


@dataclass(frozen=True)
class Wait:
    """P(W > x) = P(W > x, B = 0) + E P(B > x − R)."""

    cell_only: Curve  # P(W > x, B = 0)
    cell: Curve  # P(R > x)
    burst: SignedCurve  # P(B > x); with data it is a difference of two tails, and can be slightly negative
    floor: Callable[[Floats], Floats]  # of the tail's absolute error: rounding, and what the grids leave out

    @cached_property
    def _cell_atoms(self) -> tuple[Floats, Floats]:
        return np.append(0.0, self.cell.middles), -np.diff(self.cell.tails, prepend=1.0)

    def tail(self, levels: Floats) -> Floats:
        places, masses = self._cell_atoms
        return np.clip(self.cell_only(levels) + self.burst(levels[:, None] - places) @ masses, 0.0, 1.0)

    def moments(self) -> Floats:
        """E[W] and E[W²]."""
        parts = (self.cell_only, self.cell, self.burst)
        alone, r, b = np.array([[part.moment(1), part.moment(2)] for part in parts])
        return np.asarray(alone + b + self.burst.values[0] * r + [0, 2 * b[0] * r[0]])


def cell_scale_counts(model: OnOffModel) -> Ints:
    """The numbers of other active sources that the cell scale may need."""
    counts = model.chain().counts
    top = math.ceil(min(counts[-1], model.capacity))
    largest = math.ceil(max(group.peak for group in model.groups) / model.peak)
    return np.arange(max(0, min(int(counts[0]), top - 1) - largest), top + 1)


class Decomposition:
    """Both scales of a model, from which the wait of any stream follows."""

    def __init__(self, model: OnOffModel) -> None:
        self.chain, self._model, self._counts = model.chain(), model, cell_scale_counts(model)
        self._service_time, self._variance = model.service.moment(1), model.jump_cumulant()
        drifts = (self.chain.counts - model.capacity) * model.peak
        self._spare = np.maximum(-drifts, 0.0)
        if self._variance:
            # Both floors keep the eigenproblem above rounding. What they add is recent, and is taken out again.
            self._variance = max(self._variance, 1e-7 * self._service_time)
            self._jump = max(model.jump_cumulant(3) / (3 * self._variance), self._service_time / 100)
            self._backlog = backlog_after_jump(self.chain, drifts, self._variance, self._jump)
        else:
            self._backlog = fluid_backlog(self.chain, drifts)

    def waits(self, tagged: list[Group | None], fineness: int) -> list[Wait]:
        """Of a packet of each voice group; None stands for Poisson arrivals, which see time averages."""
        cell_tail = self._cell_scale(fineness)
        return [self._wait(group, cell_tail, fineness) for group in tagged]

    def _cell_scale(self, fineness: int) -> Callable[[Floats], Curve]:
        """The cell-scale tail for any weights on the numbers of other active sources."""
        if self._variance:
            lattice = ballot_lattice(self._model, int(self._counts[-1]))
            assert lattice, "the method's limits refuse what has no lattice"
            queue = BallotQueue(self._model, self._counts, lattice[0] * FINE / fineness, lattice[1])
            return lambda weights: LatticeCurve(queue.levels, queue.tails(weights), weights.sum())
        levels, tails = periodic_tails(self._counts, self._model.capacity, fineness)
        return lambda weights: Curve(levels * self._service_time, weights @ tails)

    def _wait(self, tagged: Group | None, cell_tail: Callable[[Floats], Curve], fineness: int) -> Wait:
        bias, others = self._palm(tagged)
        empty, origins, amounts, decays = self._split(bias)
        levels, burst, slowest = np.array([0.0, 1.0]), np.zeros(2), np.zeros(2)
        if len(decays):
            grid = _burst_levels(decays, self._service_time, fineness)
            levels, grid = np.append(0.0, self._real_levels(grid, FINE // fineness)), np.append(0.0, grid)
            burst, slowest = _sum_of_modes(amounts, decays, grid), np.exp(-decays.min() * grid)
        rounded = np.maximum(1 - np.abs(others[:, None] - self._counts), 0.0)  # shared between whole numbers
        cell_only, cell = cell_tail(empty @ rounded), cell_tail(origins @ rounded)
        neglected = 10 * NEGLECTED if self._variance else 1e-17  # beyond the cell scale's grid, with a margin
        longest = self._model.largest_workload() - (tagged.service.moment(1) if tagged else 0.0)

        def floor(at: Floats) -> Floats:
            mode = np.interp(at - cell.levels[-1], levels, slowest)
            return np.asarray(self._backlog.rounding * mode + neglected * (at < longest))

        return Wait(cell_only, cell, SignedCurve(levels, burst), floor)

    def _split(self, bias: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """By state, P(B = 0) and the probability that a backlog began there; and the amounts a and decays z of
        P(B > x) = Σ a exp(−z x)."""
        weights, decays = bias[:, None] * self._backlog.weights, self._backlog.decays
        if not self._variance:
            empty = np.maximum(bias * self.chain.pi - weights.sum(axis=1), 0.0)
            return empty, np.eye(1, len(bias), len(bias) - 1)[0], weights.sum(axis=0), decays
        from scipy.special import log_ndtr

        y_means = self._recent_backlog + self._jump
        empty = np.maximum(weights @ decays * y_means, 0.0)
        # A backlog began in a state that had none, and in which a busy period can last an interval.
        lasting = log_ndtr(-self._spare * math.sqrt(self._model.interval / self._variance))
        logs = np.log(np.maximum(empty, UNDERFLOW)) + lasting
        origins = np.exp(logs - np.logaddexp.reduce(logs))
        y_mean = float(origins @ y_means)
        amounts = np.append(weights.sum(axis=0) * (1 - decays * y_mean), empty * (y_mean / y_means - 1))
        return empty, origins, amounts, np.append(decays, 1 / y_means)

    @cached_property
    def _real_levels(self) -> BacklogMap:
        return BacklogMap(self._model, self._variance)

    def _palm(self, tagged: Group | None) -> tuple[Floats, Floats]:
        """By state: its probability at the tagged packet's arrival over that in time, and the other sources.

        With one group a voice packet finds k sources active in proportion to k, its own among them. With
        several, the power of k is such that the mean load found rises by what the packet's own source adds.
        """
        model, counts = self._model, self.chain.counts
        own = round(tagged.peak / model.peak, 12) if tagged else 0.0
        bias = counts ** (own * (1 - tagged.stream.activity) / (1 - model.activity) if tagged else 0.0)
        return bias / (bias @ self.chain.pi), np.maximum(np.minimum(counts, model.capacity) - own, 0.0)

    @cached_property
    def _recent_backlog(self) -> Floats:
        """In each state, the mean backlog that one interval's jumps leave in a queue that began empty.

        By Spitzer's identity it is ∫ E (X(t) − μt)⁺ dt / t over the interval, with μ the spare capacity and X
        the centred jumps, here a gamma process with their second and third cumulants.
        """
        scale = 1.5 * self._jump
        logs = np.arange(-30, 4, 0.25)  # a double-exponential quadrature rule
        shares = 1 / (1 + np.exp(-logs - np.exp(logs)))  # of the interval, crowding to both its ends
        times = self._model.interval * shares
        shapes = times * self._variance / scale**2
        excess = gamma_stop_loss(shapes, scale, shapes * scale + np.outer(self._spare, times))
        return np.asarray(excess @ (0.25 * (1 - shares) * (1 + np.exp(logs))))


def _burst_levels(decays: Floats, service_time: float, fineness: int) -> Floats:
    """Geometric from far inside a packet's time, then evenly spaced until the slowest mode is e⁻⁴⁵ = 3e-20."""
    scale, step = 1 / decays.min(), 1 / (100 * fineness)
    near = np.exp(np.arange(math.log(min(service_time, scale) * 1e-4), math.log(scale), step))
    return np.append(near, scale * np.arange(1, 45, step))


def _sum_of_modes(amounts: Floats, decays: Floats, levels: Floats) -> Floats:
    total = np.zeros(len(levels))
    for amount, decay, alive in zip(amounts, decays, np.searchsorted(levels, 100 / decays), strict=True):
        total[:alive] += amount * np.exp(-decay * levels[:alive])
    return total
