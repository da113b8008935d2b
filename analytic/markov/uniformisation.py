"""The tail of a phase-type distribution by uniformisation, to relative accuracy however deep."""

import math

import numpy as np
from scipy import sparse

from busyhour.analytic.markov.birth_death import birth_death_distribution
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.analytic.numerics.precision import EPSILON
from busyhour.model.arrays import Floats

_MOST_SECONDS = 120  # a budget, counted by the rough costs below and not by the clock, so that results repeat
_MOST_SQUARED = 1600  # states; a budget of memory, as each power that is kept then takes 20 MB
_SERIES_TERMS = 24  # 1 / 24! is 2e-24


class OutOfReachError(ArithmeticError):
    """The time asked for takes too many steps of a chain that is too large to square."""


class PhaseTypeTail:
    """P(X > t) = α exp(T t) 1, for several `initial` vectors α (g, n) at once.

    T has the off-diagonal rates `moves` (n, n), and -T 1 = `exits` (n,). With q = max(-T_ii) and P = I + T / q,
    the tail is Σ_k Poisson(k; q t) α P^k 1, whose terms serve every t. Where q t is too large for that,
    exp(T / q) is squared repeatedly. Neither subtracts.
    """

    def __init__(self, initial: Floats, moves: sparse.csr_array, exits: Floats) -> None:
        outflow = moves.sum(axis=1) + exits
        self._initial = initial
        self._rate = float(outflow.max())
        self._jump = sparse.csr_array(moves + sparse.diags_array(self._rate - outflow)) / self._rate
        self._leave = exits / self._rate
        self._staying = np.ones(len(exits))
        self._terms = initial.sum(axis=1)[None, :]
        self._powers: list[Floats] = []

    @classmethod
    def erlang_mixture(cls, initial: Floats, rate: float) -> "PhaseTypeTail":
        """For j + 1 exponential stages with probability `initial[:, j]`: the terms are then partial sums."""
        tail = cls(initial[:, :1], sparse.csr_array((1, 1)), np.array([rate]))
        tail._terms = sums_from(initial.T)
        tail._staying[:] = 0
        return tail

    def at(self, time: float) -> tuple[Floats, float]:
        """P(X > `time`) (g,), and the relative error that rounding adds to it."""
        jumps = min(self._rate * time, 1e300)
        wanted = _poisson_span(jumps).stop - len(self._terms)
        if wanted > 0 and self._staying.any():
            size = len(self._leave)
            step_cost = 8e-6 + 1.5e-9 * (self._jump.nnz + self._initial.size)  # rough seconds
            squarings = max(0.0, math.log2(jumps + 2) + _SERIES_TERMS - len(self._powers))
            if size <= _MOST_SQUARED and squarings * (2e-5 + 6e-11 * size**3) < step_cost * wanted - 0.02:
                return self._by_squaring(jumps)
            self._extend(wanted, int(_MOST_SECONDS / step_cost))
        return _poisson_mixture(jumps, self._terms), 4 * EPSILON * (8 + min(jumps, 4 * len(self._terms)))

    def _extend(self, wanted: int, budget: int) -> None:
        affordable = len(self._terms) + wanted <= budget
        # Beyond the budget only underflow can settle the answer, so that gets a short try.
        steps = wanted if affordable else max(0, budget // 30 - len(self._terms))
        terms = np.zeros((steps, len(self._initial)))
        for count in range(len(terms)):
            self._staying = self._jump @ self._staying
            terms[count] = self._initial @ self._staying
            if count % 16 == 0 and np.abs(terms[count]).max() < 1e-305:
                self._staying[:] = 0
                terms = terms[:count]
                break
        self._terms = np.concatenate([self._terms, terms])
        if not affordable and self._staying.any():
            raise OutOfReachError

    def _by_squaring(self, jumps: float) -> tuple[Floats, float]:
        size = len(self._leave)
        identity = np.eye(size + 1)
        jump = np.vstack([np.column_stack([self._jump.toarray(), self._leave]), identity[-1]])
        whole = int(jumps)
        while len(self._powers) < whole.bit_length():
            if self._powers and not self._powers[-1][:size, :size].any():
                return np.zeros(len(self._initial)), 0.0
            power = self._powers[-1] @ self._powers[-1] if self._powers else _series(jump, identity, 1)
            # Rows that sum to 1, the absorbing state included, keep rounding from doubling each time.
            self._powers.append(power / power.sum(axis=1, keepdims=True))
        staying = _series(jump, np.append(np.ones(size), 0.0), jumps - whole)
        for bit, power in enumerate(self._powers):
            if whole >> bit & 1:
                staying = power @ staying
        return self._initial @ staying[:size], 8 * EPSILON * (_SERIES_TERMS + whole.bit_length() + size)


def _series(jump: Floats, start: Floats, mean: float) -> Floats:
    """exp(mean (jump - I)) start, for a mean of at most 1, by Horner's rule."""
    total = start
    for count in range(_SERIES_TERMS, 0, -1):
        total = start + jump @ total * (mean / count)
    return total * math.exp(-mean)


def _poisson_span(mean: float) -> range:
    """From 39 deviations below the mean, where Poisson weights underflow, to 9 above, or about 1e-18."""
    spread = math.sqrt(mean)
    return range(max(0, int(mean - 39 * spread)), int(mean + 9 * spread) + 25)


def _poisson_mixture(mean: float, terms: Floats) -> Floats:
    span = _poisson_span(mean)
    if span.start >= len(terms):
        return np.zeros(terms.shape[1])
    used = terms[span.start : span.stop]
    return birth_death_distribution(mean / np.arange(span.start + 1, span.stop))[: len(used)] @ used
