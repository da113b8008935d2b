"""Iterative aggregation-disaggregation, for chains too large to reduce.

States are grouped by level, by arrival phase and by a class of the work left in the servers. The unknowns are
the states' probabilities given their group. A cycle solves the aggregated chain exactly, which settles whatever
is slow or rare, and then makes Gauss-Seidel sweeps through the configurations. Anderson's acceleration acts on the
logarithms, so that every state converges in relative terms.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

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
_ROUND_TRIPS = 8  # of the sweeps in a cycle
_LARGE = 500_000  # states, from which the sweeps use two threads and are compiled for their arrival phases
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
    error = (least + 1e-15) * magnification + rounding_error(chain)
    return Stationary(cycle.probabilities(best), error, resolution=1e20 * _FLOOR), count


class _Cycle:
    def __init__(self, chain: Chain) -> None:
        self._chain, servers, form = chain, chain.servers, chain.servers.form
        self._lines = lines = _lines(chain)
        # Up the numbers busy and down again, with each one's configurations in the order of their moves.
        up, down = np.arange(1, len(lines.busy)), np.argsort(-lines.busy, kind="stable")
        self._route = np.concatenate([up, down[servers.width * (chain.top == servers.count) :]])
        self._line = np.repeat(np.arange(len(lines.busy)), np.diff(lines.first))  # of each row
        rows = np.arange(len(self._line))
        self._level = rows + (lines.busy - lines.first[:-1])[self._line]

        self._d0, self._d1 = chain.arrival_blocks(slice(None))
        self._abandonment = chain.abandonment.take(np.arange(chain.top + 1), mode="clip")
        leaving = servers.counts @ (form.moves.sum(axis=1) + form.exits)
        self._stays = self._mean_stays(leaving)
        times = m_matrix_inverse(form.moves, form.exits)
        work = times.sum(axis=1)
        self._phases = form.initial @ times / (form.initial @ work)  # of a busy server, over time
        self.stiffness = float((leaving.max() + self._abandonment.max()) * work.max())

        # Classes divide the work left, within three standard deviations of its mean, into equal ranges.
        self._class_count = count = chain.size.classes
        excess = work - self._phases @ work
        spread = np.sqrt(self._phases @ excess**2 * lines.busy) + 1e-9 * work.max()
        position = (servers.counts @ excess / spread / 6 + 0.5) * count
        position[0] = 0
        self._classes = np.clip(position, 0, count - 1).astype(np.uint8)[self._line]
        self._group = self._level * count + self._classes
        shape = ((chain.top + 1) * count, len(rows))
        self._gather = sparse.csc_array(
            (np.ones(len(rows)), self._group, np.arange(len(rows) + 1)), shape=shape
        )
        self._present = np.bincount(self._group, minlength=shape[0]).reshape(-1, count, 1, 1, 1) > 0

    def _mean_stays(self, leaving: Floats) -> tuple[Floats, Ints]:
        """The `stays` of `gauss_seidel`, where configurations are left at these rates. Like rows share an entry."""
        blocks = np.column_stack([*self._d0.swapaxes(0, 1), self._d1.sum(axis=2), self._abandonment])
        is_new = np.append(True, np.diff(blocks, axis=0).any(axis=1))
        levels, (rates, which) = np.flatnonzero(is_new), np.unique(leaving, return_inverse=True)
        keys = (np.cumsum(is_new) - 1)[self._level] * len(rates) + which[self._line]
        keys, slots = np.unique(keys, return_inverse=True)
        level, rate = levels[keys // len(rates)], rates[keys % len(rates)]
        exits = self._d1.sum(axis=2)[level] + (self._abandonment[level] + rate)[:, None]
        times = np.empty((len(keys), *self._d0.shape[1:]))
        for part in np.array_split(np.arange(len(keys)), 1 + times.size // 10**6):  # to spare memory
            times[part] = m_matrix_inverse(self._d0[level[part]], exits[part])
        return times, slots.astype(np.uint32)

    def first_guess(self) -> Floats:
        """As if the servers were independent of each other and of the queue."""
        log_factorials = np.append(0, np.cumsum(np.log(np.arange(1, self._chain.servers.count + 1))))
        counts = self._chain.servers.counts
        ways = log_factorials[self._lines.busy] - log_factorials[counts].sum(axis=1)
        weights = np.exp(ways + counts @ np.log(self._phases + _FLOOR))
        return self._normalised(np.repeat(weights[self._line, None], self._chain.arrivals.order, axis=1))

    def run(self, weights: Floats) -> Floats:
        """Better conditional probabilities, from `weights` (rows, m) proportional to them in each group."""
        states, levels = self._aggregate(self._normalised(weights))
        self._sweep(states, levels.ratios)
        return self._normalised(states)

    def _sweep(self, states: Floats, ratios: Floats) -> None:
        """A large chain's levels below and above a middle one are swept at once, and then that one.

        Neither half reads the other, so the digits are the same on one thread as on two.
        """
        joining = np.concatenate([0 * self._d1[:1], self._d1[:-1] / ratios[:, None, None]])
        scaled = joining, np.append(ratios, 0), self._abandonment[1:]
        sweep = partial(
            sweeps.gauss_seidel.compiled, self._lines, self._stays, scaled, self._route, states.ravel()
        )
        if states.size <= _LARGE:
            for _ in range(_ROUND_TRIPS):
                sweep((), (0, len(joining)))
            return
        sweep = partial(sweep, (0,) * states.shape[1])
        middle = int(np.searchsorted(self._chain.first_row, len(states) // 2, side="right")) - 1
        # Worker processes set this variable, as users do to keep a program to one core.
        with ThreadPoolExecutor(1 if os.environ.get("OMP_NUM_THREADS") == "1" else 2) as threads:
            for _ in range(_ROUND_TRIPS):
                list(threads.map(sweep, [(0, middle), (middle + 1, len(joining))]))
                sweep((middle, middle + 1))

    def probabilities(self, conditional: Floats) -> Floats:
        """Of the states, in the chain's own order."""
        states, levels = self._aggregate(conditional)
        states *= levels.probabilities()[self._level, None]
        return states.take(np.argsort(self._level, kind="stable"), axis=0)

    def _aggregate(self, states: Floats) -> tuple[Floats, Levels]:
        """Solve the aggregated chain, and rescale `states` from given their group to given their level."""
        count, order, classes = self._chain.top + 1, self._chain.arrivals.order, self._class_count
        flows = np.zeros((3, classes, classes, count * order))
        sweeps.class_flows.compiled(self._lines, self._classes, states.ravel(), order, flows)
        # By level, class, phase, new class and new phase.
        joins, moves, ends = flows.reshape(*flows.shape[:3], count, order, 1).transpose(0, 3, 1, 4, 2, 5)
        same_phase, same_class = np.eye(order)[:, None, :], self._present * np.eye(classes)[:, None, :, None]
        joins[self._chain.servers.count :] = same_class[self._chain.servers.count :]
        stacks = (
            moves * same_phase + same_class * self._d0[:, None, :, None, :],
            joins * self._d1[:, None, :, None, :],
            (ends + same_class * self._abandonment.reshape(-1, 1, 1, 1, 1)) * same_phase,
        )
        blocks = Blocks(*(stack.reshape(count, classes * order, -1) for stack in stacks))
        levels = solve_stacked(blocks, order)
        states *= np.reshape(levels.conditional, (-1, order)).take(self._group, axis=0)
        return states, levels

    def _normalised(self, states: Floats) -> Floats:
        np.maximum(states, _FLOOR, out=states)
        states /= (self._gather @ states).take(self._group, axis=0)
        return states


def _lines(chain: Chain) -> sweeps.Lines:
    servers = chain.servers
    busy, full = servers.counts.sum(axis=1), servers.first[-2]
    first = np.append(0, np.cumsum(np.where(busy < servers.count, 1, chain.top + 1 - servers.count)))
    parts = []
    for side, block in enumerate((servers.starts, servers.moves, servers.ends)):
        entries = block.tocoo()
        parts.append((3 * entries.col + side, first[entries.row], entries.data))
    if chain.top > servers.count:
        entries = servers.full_departures.tocoo()
        parts.append((3 * (full + entries.col) + 2, first[full + entries.row] + 1, entries.data))
    rows, columns, rates = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csr_array((rates, (rows, columns)), shape=(3 * len(busy), first[-1]))
    pointers, sources = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
    return sweeps.Lines(pointers, sources, matrix.data, first, busy)
