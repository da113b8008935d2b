"""Iterative aggregation-disaggregation, for chains too large to reduce.

States are grouped by level, by arrival phase and by a class of the work left in the servers. The unknowns are
the states' probabilities given their group. A cycle solves the aggregated chain exactly, which settles whatever
is slow or rare, and then makes Gauss-Seidel sweeps up and down the levels. Anderson's acceleration acts on the
logarithms, so that every state converges in relative terms.
"""

import math

import numpy as np
from scipy import sparse

from busyhour.analytic.markov.level_reduction import Blocks, Levels, solve_stacked
from busyhour.analytic.markov.m_matrix import m_matrix_inverse
from busyhour.analytic.numerics.anderson import Anderson
from busyhour.analytic.queue import sweeps
from busyhour.analytic.queue.chain import Chain, Stationary
from busyhour.analytic.queue.direct import rounding_error, solve_finite
from busyhour.model.arrays import Floats, Ints
from busyhour.model.progress import Progress

# Budgets.
_TARGET = 1e-9  # relative error
_MOST_CYCLES = 500
_MOST_UPDATES = 4e8  # states times cycles
# Heuristics. They affect how far the iteration gets, and the error reports that.
_NOISE = 2e-13  # a change that rounding alone can cause
_PATIENCE = 60  # cycles without a smaller change
_STALLED = 4  # such cycles, after which the steps are halved
_NEAR = 1e-2  # a change below which Anderson's acceleration needs no such damping
_LEAST_STEP = 1 / 16
_DEPTH = 12  # past iterates that Anderson's acceleration combines
_ROUND_TRIPS = 4  # of the sweeps in a cycle
_FLOOR = 1e-200  # of a state's probability given its level, which keeps its logarithm finite


def solve_iteratively(chain: Chain, progress: Progress) -> tuple[Stationary, int]:
    """The stationary vector, and the cycles that it took.

    A small change between cycles can hide a slow drift. A sweep advances time by at least the shortest stay
    in a configuration, and the servers' relaxation time is about the longest mean residual service. So the
    error is estimated as the change, times the ratio of those two times, times the number of levels.

    Where a group mixes very long services with short ones, whole steps overshoot and oscillate. So they are
    damped whenever the change stalls far from the solution.
    """
    if not chain.top:
        return solve_finite(chain, progress), 0  # nothing is ever admitted, so the groups are the states
    progress(0.0, "listing transitions")
    cycle = _Cycle(chain)
    magnification = cycle.stiffness * (chain.top + 1)
    goal = max(_TARGET / magnification, _NOISE)
    conditional = best = cycle.first_guess()
    point, mixer = np.log(conditional).ravel(), Anderson(conditional.size, _DEPTH)
    least, improved, step, halved = math.inf, 0, 1.0, 0
    for count in range(1, min(_MOST_CYCLES, int(_MOST_UPDATES / conditional.size)) + 1):
        conditional = cycle.run(np.exp(point).reshape(conditional.shape))
        image = np.log(conditional).ravel()
        residual = image - point
        change = float(np.abs(residual).max())
        if change < least:
            least, best, improved = change, conditional, count
        if least <= goal or count > improved + _PATIENCE:
            break
        progress(max(0.0, math.log(least) / math.log(goal)), f"iterating on {conditional.size:,} states")
        if change > 1:  # far from the solution, the logarithms are too curved to extrapolate
            mixer.forget()
        if least > _NEAR and count > max(improved, halved) + _STALLED and step > _LEAST_STEP:
            step, halved = step / 2, count
            mixer.forget()
        point = np.minimum(mixer.propose(image - (1 - step) * residual, residual), 1.0)
    states, levels = cycle.aggregate(best)
    states *= np.repeat(levels.probabilities(), np.diff(chain.first_row))[:, None]
    error = (least + 1e-15) * magnification + rounding_error(chain)
    return Stationary(states, error, resolution=1e20 * _FLOOR), count


class _Cycle:
    def __init__(self, chain: Chain) -> None:
        self._chain, servers, form = chain, chain.servers, chain.servers.form
        levels = np.arange(chain.top + 1)
        waiting = chain.last_distinct_servers - servers.count
        first = np.append(servers.first, servers.first[-1] + servers.width * np.arange(1, waiting + 1))
        pattern = first[np.minimum(levels, chain.last_distinct_servers)]
        self._transitions = (*_incoming(chain, first), pattern, chain.first_row)
        self._d0, self._d1 = chain.arrival_blocks(slice(None))
        self._route = np.tile(np.concatenate([levels[1:], levels[-2::-1]]), _ROUND_TRIPS)

        self._counts = np.concatenate(
            [servers.counts, *[servers.counts[servers.span(servers.count)]] * waiting]
        )
        self._leaving = self._counts @ (form.moves.sum(axis=1) + form.exits)
        self._leaving += np.repeat(
            chain.abandonment.take(np.arange(len(first) - 1), mode="clip"), np.diff(first)
        )
        times = m_matrix_inverse(form.moves, form.exits)
        work = times.sum(axis=1)
        self._phases = form.initial @ times / (form.initial @ work)  # of a busy server, over time
        self.stiffness = float(self._leaving.max() * work.max())

        # Classes divide the work left, within three standard deviations of its mean, into equal ranges.
        self._class_count = count = chain.size.classes
        excess = work - self._phases @ work
        spread = np.sqrt(self._phases @ excess**2 * self._counts.sum(axis=1)) + 1e-9 * work.max()
        position = (self._counts @ excess / spread / 6 + 0.5) * count
        self._classes = np.clip(position, 0, count - 1).astype(np.intp)
        self._classes[0] = 0
        level = np.repeat(levels, np.diff(chain.first_row))
        rows = np.arange(len(level))
        self._kinds = rows - chain.first_row[level] + pattern[level]
        self._group = level * count + self._classes[self._kinds]
        shape = (len(levels) * count, len(rows))
        self._gather = sparse.csr_array((np.ones(len(rows)), (self._group, rows)), shape=shape)

    def first_guess(self) -> Floats:
        """As if the servers were independent of each other and of the queue."""
        log_factorials = np.append(0, np.cumsum(np.log(np.arange(1, self._chain.servers.count + 1))))
        ways = log_factorials[self._counts.sum(axis=1)] - log_factorials[self._counts].sum(axis=1)
        weights = np.exp(ways + self._counts @ np.log(self._phases + _FLOOR))
        return self._normalised(np.repeat(weights[self._kinds, None], self._chain.arrivals.order, axis=1))

    def run(self, weights: Floats) -> Floats:
        """Better conditional probabilities, from `weights` (rows, m) proportional to them in each group."""
        states, levels = self.aggregate(self._normalised(weights))
        sweep = sweeps.gauss_seidel.compiled
        sweep(self._transitions, self._leaving, self._d0, self._d1, levels.ratios, self._route, states)
        return self._normalised(states)

    def aggregate(self, conditional: Floats) -> tuple[Floats, Levels]:
        """Solve the aggregated chain. The states come back scaled by level."""
        count, order, classes = self._chain.top + 1, self._chain.arrivals.order, self._class_count
        flows = np.zeros((3, count, classes, classes, order))
        sweeps.class_flows.compiled(self._transitions, self._classes, conditional, flows)
        joins, moves, ends = flows.swapaxes(3, 4)[..., None]  # by level, class, phase, new class, new phase
        present = (np.diff(self._gather.indptr) > 0).reshape(count, classes, 1, 1, 1)
        same_phase, same_class = np.eye(order)[:, None, :], np.eye(classes)[:, None, :, None]
        stacks = (
            moves * same_phase + present * same_class * self._d0[:, None, :, None, :],
            joins * self._d1[:, None, :, None, :],
            ends * same_phase,
        )
        blocks = Blocks(*(stack.reshape(count, classes * order, -1) for stack in stacks))
        levels = solve_stacked(blocks, order)
        return conditional * np.reshape(levels.conditional, (-1, order)).take(self._group, axis=0), levels

    def _normalised(self, states: Floats) -> Floats:
        np.maximum(states, _FLOOR, out=states)
        states /= (self._gather @ states).take(self._group, axis=0)
        return states


def _incoming(chain: Chain, first: Ints) -> tuple[Ints, Ints, Floats]:
    """The servers' transitions in the form that `sweeps` describes; each distinct level's rows begin at `first`."""
    blocks = [chain.server_blocks(level) for level in range(len(first))]
    parts = []
    for level, (moves, _, _) in enumerate(blocks[:-1]):
        joins = blocks[level - 1][1] if level else sparse.csr_array((1, 1))
        for side, block in enumerate((joins, moves, blocks[level + 1][2])):
            entries = block.tocoo()
            parts.append((3 * (first[level] + entries.col) + side, entries.row, entries.data))
    rows, columns, rates = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csr_array((rates, (rows, columns)), shape=(3 * first[-1], chain.servers.width))
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data
