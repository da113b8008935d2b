"""The stationary vector of a finite, level-dependent QBD, by linear level reduction.

This is GTH elimination by blocks: see `m_matrix_inverse`. Every entry keeps its relative accuracy.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from busyhour.analytic.markov.birth_death import birth_death_distribution
from busyhour.analytic.markov.m_matrix import m_matrix_inverse
from busyhour.analytic.numerics.kernel import Kernel
from busyhour.model import phases
from busyhour.model.arrays import Floats


class Blocks(NamedTuple):
    """Rates out of a level's m states: `within` it (m, m; diagonal ignored), a level `up`, a level `down`."""

    within: Floats
    up: Floats
    down: Floats


class Levels(NamedTuple):
    """A stationary vector as P(state | level v) and P(level v + 1) / P(level v), to stay in range."""

    conditional: Sequence[Floats] | Floats
    ratios: Floats

    def probabilities(self) -> Floats:
        return birth_death_distribution(self.ratios)


def solve_levels(top: int, blocks: Callable[[int], Blocks]) -> Levels:
    """The stationary vector on levels 0 to `top`, which may differ in size. Every state must reach level 0.

    Levels are censored from the top. With S_v the diagonal block of level v once those above are censored,
    R_v = up_(v-1) (-S_v)⁻¹, S_(v-1) = within_(v-1) + R_v down_v, π_0 S_0 = 0 and π_v = π_(v-1) R_v.
    `blocks` is called once for each level, from `top` down to 0.
    """
    censored, _, down = blocks(top)
    r_matrices = []
    for level in range(top - 1, -1, -1):
        lower = blocks(level)
        r_matrices.append(lower.up @ m_matrix_inverse(censored, down.sum(axis=1)))
        censored, down = lower.within + r_matrices[-1] @ down, lower.down
    return substituted(censored, r_matrices[::-1])


def substituted(censored: Floats, r_matrices: Sequence[Floats]) -> Levels:
    """π_0 from the rates `censored` of the one level that is left, and then π_v = π_(v-1) R_v."""
    conditional, ratios = [phases.stationary(censored)], np.zeros(len(r_matrices))
    for level, r in enumerate(r_matrices):
        reached = conditional[-1] @ r
        ratios[level] = reached.sum()
        conditional.append(reached / (ratios[level] or 1.0))
    return Levels(conditional, ratios)


def solve_stacked(stacks: Blocks, bottom_size: int | None = None) -> Levels:
    """`solve_levels` as one loop, for many small levels: each of `stacks` is (levels, m, m).

    Smaller levels are padded with zeros; level 0 then has its first `bottom_size` states.
    """
    count, size, _ = stacks.within.shape
    censor = _censor.for_steps(4 * count * (size + 1) ** 3)
    r_matrices, censored = censor(*map(np.ascontiguousarray, stacks))
    conditional, ratios = np.zeros((count, size)), np.zeros(count - 1)
    conditional[0, :bottom_size] = phases.stationary(censored[:bottom_size, :bottom_size])
    _substitute.for_steps(2 * count * (size + 1) ** 2)(r_matrices, conditional, ratios)
    return Levels(conditional, ratios)


@Kernel
def _censor(within: Floats, up: Floats, down: Floats) -> tuple[Floats, Floats]:
    """All R_v and S_0, with `m_matrix_inverse` written out as loops for Numba."""
    count, size, _ = within.shape
    r_matrices = np.zeros((count - 1, size, size))
    censored = within[count - 1].copy()
    work = np.empty((size, 2 * size + 1))
    for level in range(count - 1, 0, -1):
        work[:] = 0.0
        for i in range(size):
            for j in range(size):
                work[i, j] = censored[i, j]
                work[i, size] += down[level, i, j]
                censored[i, j] = within[level - 1, i, j]
            if work[i].sum() == 0:  # padding, which nothing enters
                work[i, size] = 1.0
            work[i, size + 1 + i] = 1.0
        for state in range(size):
            outflow = work[state, state + 1 : size + 1].sum()
            for j in range(state + 1, size + 2 + state):
                work[state, j] /= outflow
            for i in range(size):
                rate = work[i, state]
                if i != state and rate != 0:
                    for j in range(state + 1, size + 2 + state):
                        work[i, j] += rate * work[state, j]
        for i in range(size):
            for k in range(size):
                rate = up[level - 1, i, k]
                if rate != 0:
                    for j in range(size):
                        r_matrices[level - 1, i, j] += rate * work[k, size + 1 + j]
            for k in range(size):
                rate = r_matrices[level - 1, i, k]
                for j in range(size):
                    censored[i, j] += rate * down[level, k, j]
    return r_matrices, censored


@Kernel
def _substitute(r_matrices: Floats, conditional: Floats, ratios: Floats) -> None:
    count, size = conditional.shape
    for level in range(count - 1):
        for i in range(size):
            for j in range(size):
                conditional[level + 1, j] += conditional[level, i] * r_matrices[level, i, j]
        ratios[level] = conditional[level + 1].sum()
        if ratios[level] > 0:
            for j in range(size):
                conditional[level + 1, j] /= ratios[level]
