"""The stationary distribution of L' = (L + X)⁺, where the whole-number step X is modulated by m phases.

Let A_j (m, m) hold the probabilities of a step of j, and Ψ_j those of the chain that is watched only at or below
the level where that step ends, if j ≥ 0, or begins. With N = (I − Ψ_0)⁻¹, R_j = Ψ_j N and G_j = N Ψ_−j,

    Ψ_j = A_j + Σ_k Ψ_(j+k) G_k,    Ψ_−j = A_−j + Σ_k R_k Ψ_(−j−k),    q_n = Σ_j q_(n−j) R_j.

That is the Wiener-Hopf factorisation of I − A(z). The first two are solved in turn until they agree.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from busyhour.analytic.markov.m_matrix import m_matrix_inverse
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.analytic.numerics.precision import EPSILON, TINY
from busyhour.model import phases
from busyhour.model.arrays import Floats, Ints

# Budgets. What they leave undone shows in the error.
_MOST_ROUNDS = 300
_MOST_PRODUCTS = 2e9  # in listing the levels
_MOST_STATES = 1_000_000
_SETTLED = 2e-14  # a relative change that rounding alone can cause


@dataclass(frozen=True)
class Reflected:
    """The `listed` probabilities (n, m) and their relative `error`. Each later level is a multiple of the last.

    As no R_j is negative, that multiple stays between the least and the greatest seen lately, which are `ratios`
    (2,). Results have a first axis of length 2, for those two.
    """

    listed: Floats
    ratios: Floats
    error: float

    def at(self, levels: Ints | Floats) -> Floats:
        """P(L = level, phase), (2, len(levels), m)."""
        last = len(self.listed) - 1
        falls = self.ratios[:, None, None] ** np.maximum(levels - last, 0)[:, None]
        return np.asarray(self.listed[np.clip(levels, 0, last).astype(int)] * falls)

    def at_least(self, levels: Ints | Floats) -> Floats:
        """P(L ≥ level, phase), for negative levels too."""
        last = len(self.listed) - 1
        beyond = self.at(np.maximum(levels, last)) / (1 - self.ratios[:, None, None])
        return np.asarray(self._before_last[np.clip(levels, 0, last).astype(int)] + beyond)

    @cached_property
    def _before_last(self) -> Floats:
        return sums_from(np.vstack([self.listed[:-1], 0 * self.listed[0]]))


def solve_lindley(steps: Floats, down: int) -> Reflected:
    """`steps` (n, m, m) holds A_−`down`, A_(1−`down`), ...; the mean step is negative, and some are positive."""
    rises, at_zero, change = _factorise(steps, down)
    order = len(at_zero)
    visits = np.linalg.inv(np.eye(order) - rises.sum(axis=0)).sum(axis=1)
    listed, recurrence = [(at_zero / (at_zero @ visits))[None, None]], _Recurrence(rises)
    recent, nothing = listed[0], np.zeros((len(rises) + 256, 1, order))
    for _ in range(1 + int(min(_MOST_PRODUCTS / rises.size, _MOST_STATES / order) / len(nothing))):
        listed.append(recent := recurrence.solve(nothing, recent))
        window = recent[-len(rises) - 1 :]
        held = np.minimum(window[1:], window[:-1]) > TINY
        seen = window[1:][held] / window[:-1][held] if held[-1].any() else np.zeros(1)
        if np.ptp(seen) <= _SETTLED * seen.max():
            break
    ratios = np.minimum([seen.min(), seen.max()], 1 - EPSILON)
    # An error in R is magnified by (I − R)⁻¹, which grows as the load nears 1.
    error = (change + EPSILON * (32 + len(steps))) * 4 * float(np.abs(visits).max())
    return Reflected(np.concatenate(listed)[:, 0], ratios, error)


def _factorise(steps: Floats, down: int) -> tuple[Floats, Floats, float]:
    """R_1, R_2, ..., a multiple of q_0, and an estimate of R's relative error."""
    upward, downward = steps[down:][::-1], steps[:down].swapaxes(1, 2)  # each begins with its longest step
    rises, falls, level = upward[:-1][::-1], steps[:down][::-1], steps[down]
    change = remaining = 1.0
    for _ in range(_MOST_ROUNDS):
        # N is taken so that the G_j sum to a stochastic matrix. Otherwise a load near 1 would slow the rounds.
        climbs = _Recurrence(m_matrix_inverse(level, falls.sum(axis=(0, 2))) @ falls).solve(upward)[::-1]
        level, before = climbs[0], rises
        rises = climbs[1:] @ m_matrix_inverse(level, 1 - level.sum(axis=1))
        falls = _Recurrence(rises.swapaxes(1, 2)).solve(downward)[::-1].swapaxes(1, 2)
        earlier, change = change, float((np.abs(rises - before) / (rises + TINY)).max())
        remaining = change / max(1 - change / earlier, 1 / _MOST_ROUNDS) if change > _SETTLED else change
        if change <= _SETTLED or earlier <= change < 100 * _SETTLED:
            break
    return rises, phases.stationary(level + falls.sum(axis=0)), remaining


class _Recurrence:
    """x_n = f_n + Σ_j x_(n−j) K_j for a `kernel` K_1, K_2, ... of (m, m) matrices, a block of levels at a time."""

    def __init__(self, kernel: Floats) -> None:
        self._reach, order, _ = kernel.shape
        self._block = block = max(1, 64 // order)
        lags = np.arange(block) + self._reach - np.arange(self._reach + block)[:, None]
        toeplitz = np.pad(kernel, ((block, block), (0, 0), (0, 0)))[lags + block - 1].swapaxes(1, 2)
        self._earlier, within = np.split(toeplitz.reshape(-1, block * order), [self._reach * order])
        self._within = np.linalg.inv(np.eye(len(within)) - within)  # triangular, so nothing cancels

    def solve(self, forcing: Floats, past: Floats | None = None) -> Floats:
        """x for the `forcing` f, both (n, r, m), after the terms `past` or after zeros."""
        count, rows, order = forcing.shape
        terms = np.pad(forcing, ((self._reach, -count % self._block), (0, 0), (0, 0)))
        if past is not None:
            terms[: self._reach][-len(past) :] = past[-self._reach :]
        flat, reach, block = terms.swapaxes(0, 1).reshape(rows, -1), self._reach * order, self._block * order
        for start in range(reach, flat.shape[1], block):
            own = flat[:, start : start + block]
            own[:] = (own + flat[:, start - reach : start] @ self._earlier) @ self._within
        return flat.reshape(rows, -1, order).swapaxes(0, 1)[self._reach : self._reach + count]
