"""The waiting time of admitted arrivals: its moments, its tail and its quantiles.

An arrival that finds j others waiting waits for j + 1 services to end, which is a phase-type time: Krieger
and Wagner, "Analysis and application of an MMPP/PH/n/m multi-server model", section 5.3. Below, A is the
generator of the servers' moves while all are busy, and B holds the rates at which a service ends and the
next starts.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from busyhour.analytic.markov.m_matrix import m_matrix_inverse
from busyhour.analytic.markov.qbd import QBD
from busyhour.analytic.markov.uniformisation import OutOfReachError, PhaseTypeTail
from busyhour.analytic.method import Value
from busyhour.analytic.numerics.kernel import Kernel
from busyhour.analytic.numerics.precision import EPSILON, UNDERFLOW
from busyhour.analytic.numerics.quantile import quantile
from busyhour.analytic.queue.chain import Chain, Stationary
from busyhour.analytic.queue.servers import Servers
from busyhour.model.arrays import Floats, Ints

_MOST_PASSES = 5000  # of Gauss-Seidel; a budget of time
_MOST_INVERTED = 3000  # configurations; a heuristic for speed


class _RepeatingWait(NamedTuple):
    """The first, phase-type part of a wait that begins in the repeating levels: until it is below them.

    It starts by `initial` (n,), changes at `moves` (n, n), and ends at `exits` (n, d) by configuration.
    """

    initial: Floats
    moves: Floats
    exits: Floats


class Waits:
    """Waits of several groups of arrivals; `admitted` (groups, levels, m) is each one's rate by state.

    The rates are scaled so that each group has a mean rate of 1.
    """

    def __init__(self, chain: Chain, stationary: Stationary, admitted: Floats) -> None:
        self._servers, self._error = chain.servers, stationary.error
        self._resolution = stationary.resolution
        count, width = chain.servers.count, chain.servers.width
        full = stationary.states[chain.first_row[count] :].reshape(-1, width, chain.arrivals.order)
        found = np.einsum("jhy,gjy->gjh", full[:-1], admitted[:, count:-1])
        self._repeating: list[_RepeatingWait] = []
        if (qbd := stationary.qbd) is None:
            used = np.flatnonzero(found.any(axis=(0, 2)))
            found = found[:, : used.max(initial=0) + 1]
        else:
            self._repeating = [self._repeating_wait(qbd, full[-1], rates) for rates in admitted[:, -1]]
        self._found = found
        self._tails: dict[int, PhaseTypeTail] = {}
        self._waiting = found.sum(axis=(1, 2)) + ([part.initial.sum() for part in self._repeating] or 0)

    def _repeating_wait(self, qbd: QBD, top: Floats, rates: Floats) -> _RepeatingWait:
        """Sum over the repeating levels in closed form.

        Those who found π R^k, k levels above the top, are after a time t distributed as π R^k exp(T t), where
        T = A + R B commutes with R. Weighting each state by v = (I - R)⁻¹ r, for the arrival rates r,
        counts all k at once and makes T a subgenerator, which is left at the rates r B / v.
        """
        servers, phases = self._servers, np.eye(len(rates))
        departures = servers.full_departures.toarray()
        weights = qbd.sum_of_powers @ np.tile(rates, len(top))
        moves = np.kron(servers.full_moves.toarray(), phases) + qbd.R @ np.kron(departures, phases)
        np.fill_diagonal(moves, 0)
        kept = weights > 0
        weights = weights[kept]
        return _RepeatingWait(
            top.ravel()[kept] * weights,
            moves[np.ix_(kept, kept)] * weights / weights[:, None],
            np.kron(departures, rates[:, None])[kept] / weights[:, None],
        )

    @cached_property
    def _moments(self) -> Floats:
        """E[W] and E[W^2] (2, groups)."""
        passage = _passage_moments(self._servers, self._found.shape[1])
        moments = np.einsum("kjh,gjh->kg", passage[:, 1:], self._found)
        mean, square = passage[:, -1]
        for group, (initial, moves, exits) in enumerate(self._repeating):
            times = m_matrix_inverse(moves, exits.sum(axis=1))
            whole = times @ (1 + exits @ mean)
            moments[:, group] += initial @ whole, initial @ times @ (2 * whole + exits @ square)
        return np.asarray(moments)

    @property
    def _rounding(self) -> float:
        _, places, width = self._found.shape
        # What Gauss-Seidel may leave out, if it needs all of its passes to reach a change of 16 ε from nothing.
        left = _MOST_PASSES / 2 if width > _MOST_INVERTED and np.tril(self._servers.form.moves).any() else 0
        return EPSILON * (8 + math.sqrt(width) + left) * (4 + (places if width > 1 else math.sqrt(places)))

    def probability(self, group: int) -> Value:
        value = float(self._waiting[group])
        return Value(value, 2 * self._error * abs(value) + UNDERFLOW)

    def mean(self, group: int) -> Value:
        mean = float(self._moments[0, group])
        return Value(mean, (2 * self._error + self._rounding) * abs(mean) + self._underflow(1))

    def deviation(self, group: int) -> Value:
        mean, square = self._moments[:, group]
        variance = square - mean * mean
        if not variance >= 0:
            return Value(math.nan, math.inf)
        # Errors in the states' probabilities only reweight the arrivals, so they escape the cancellation.
        error = 4 * self._error * variance + 3 * self._rounding * square + self._underflow(2)
        return Value(math.sqrt(variance), float(error / math.sqrt(max(variance, error))))

    def _underflow(self, power: int) -> float:
        return UNDERFLOW * max(1.0, 1 / float(self._servers.full_departures.max())) ** power

    def _phase_type(self, group: int) -> PhaseTypeTail:
        """The whole wait. One serves all groups, unless room is unlimited."""
        groups, places, width = self._found.shape
        departures, initial = self._servers.full_departures, self._found.reshape(groups, -1)
        if width == 1 and not self._repeating:
            return PhaseTypeTail.erlang_mixture(initial, float(departures.sum()))
        if not places:
            start, changes, ends = self._repeating[group]
            return PhaseTypeTail(start[None], sparse.csr_array(changes), ends.sum(axis=1))
        moves, exits = self._advancing()
        if not self._repeating:
            return PhaseTypeTail(initial, moves, exits)
        start, changes, ends = self._repeating[group]
        entry = sparse.csr_array(ends) @ sparse.eye_array(width, places * width, k=(places - 1) * width)
        moves = sparse.block_array([[moves, None], [entry, sparse.csr_array(changes)]], format="csr")
        return PhaseTypeTail(np.append(initial[group], start)[None], moves, np.pad(exits, (0, len(start))))

    def _advancing(self) -> tuple[sparse.csr_array, Floats]:
        """The rates at which services move a waiting arrival among its places, and into service."""
        (_, places, width), departures = self._found.shape, self._servers.full_departures
        moves = sparse.kron(sparse.eye_array(places), self._servers.full_moves, format="csr")
        moves += sparse.kron(sparse.eye_array(places, k=-1), departures, format="csr")
        return moves, np.pad(departures.sum(axis=1), (0, (places - 1) * width))

    def tail(self, group: int, time: float) -> Value:
        which, row = (group, 0) if self._repeating else (0, group)
        if which not in self._tails:
            self._tails[which] = self._phase_type(which)
        probabilities, rounding = self._tails[which].at(time)
        value, waiting = float(probabilities[row]), abs(float(self._waiting[group]))
        # An error in the rate of decay grows with the depth of the tail.
        depth = 1 + abs(math.log(abs(value) + UNDERFLOW))
        relative = 2 * self._error * (depth if self._repeating else 1) + rounding * depth
        return Value(value, relative * abs(value) + self._resolution * waiting + UNDERFLOW)

    def quantile(self, group: int, level: float) -> Value:
        waiting = self.probability(group)
        if waiting.value + waiting.error <= 1 - level:
            return Value(0.0, 0.0)
        scale = self.mean(group).value / waiting.value
        if not 0 < scale < math.inf:
            return Value(math.nan, math.inf)
        # The work of uniformisation grows with the longest time tried, so the bracket grows slowly.
        return quantile(lambda time: self.tail(group, time), level, scale, most_growth=1.25)


def _passage_moments(servers: Servers, places: int) -> Floats:
    """The first two moments (2, places + 1, d) of the time for 0 to `places` services to end.

    With N = (-A)⁻¹ they obey m_j = N (1 + B m_(j-1)) and s_j = N (2 m_j + B s_(j-1)).
    """
    departures, width = servers.full_departures, servers.width
    if width == 1:
        stages, each = np.arange(places + 1.0)[:, None], 1 / departures.sum()  # Erlang times
        return np.array([stages * each, stages * (stages + 1) * each**2])
    solve = sojourn_solver(servers)
    mean, square = moments = np.zeros((2, places + 1, width))
    for place in range(1, places + 1):
        if place > 3:  # far back they are polynomials in the place, of the first and second degree
            mean[place] = 2 * mean[place - 1] - mean[place - 2]
            square[place] = 3 * (square[place - 1] - square[place - 2]) + square[place - 3]
        mean[place] = solve(1 + departures @ mean[place - 1], mean[place])
        square[place] = solve(2 * mean[place] + departures @ square[place - 1], square[place])
    return moments


def sojourn_solver(servers: Servers, leaving: float = 0.0) -> Callable[..., Floats]:
    """Multiplication by (`leaving` I - A)⁻¹, of a vector and perhaps with a guess at the product.

    It is dense if small, and else by Gauss-Seidel, which needs one pass if no move goes back.
    """
    moves, exits = servers.full_moves, servers.full_departures.sum(axis=1) + leaving
    cyclic = np.tril(servers.form.moves).any()
    if leaving and len(exits) <= 1000 and not cyclic:  # it serves only one level
        from scipy.linalg import solve_triangular

        generator = moves.toarray()
        np.fill_diagonal(generator, -exits - generator.sum(axis=1))
        return lambda given, guess=0.0: solve_triangular(generator, -given, check_finite=False)
    if len(exits) <= (_MOST_INVERTED if cyclic else 500):
        times = m_matrix_inverse(moves.toarray(), exits)
        return lambda given, guess=0.0: times @ given
    rows = moves.indptr.astype(np.uint32), moves.indices.astype(np.uint32), moves.data
    stays = 1 / (moves.sum(axis=1) + exits)

    def solve(given: Floats, guess: Floats | float = 0.0) -> Floats:
        product = np.maximum(guess, np.zeros(len(given)))
        for _ in range(_MOST_PASSES):
            if _gauss_seidel.for_steps(moves.nnz + len(stays))(*rows, stays, given, product) or not cyclic:
                return product
        raise OutOfReachError

    return solve


@Kernel
def _gauss_seidel(
    pointers: Ints, targets: Ints, rates: Floats, stays: Floats, given: Floats, x: Floats
) -> bool:
    """One pass of x = `stays` (`given` + M x) for a CSR matrix M, from its last row. Has only rounding changed x?"""
    settled = True
    for row in range(len(x) - 1, -1, -1):
        total = given[row]
        for entry in range(pointers[row], pointers[row + 1]):
            total += rates[entry] * x[targets[entry]]
        total *= stays[row]
        settled &= abs(total - x[row]) <= 16 * EPSILON * total + UNDERFLOW
        x[row] = total
    return settled
