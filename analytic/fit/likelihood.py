"""The likelihood of a record under a stationary MMPP, and its gradient.

With phase shares π and the matrices M of the record's symbols, the likelihood is π M(s1) M(s2) ... M(sn) 1.
One pass forwards and one backwards give its derivative by every entry of every M.
"""

import math
from typing import NamedTuple

import numpy as np

from busyhour.analytic.fit.symbols import Counts, Gaps
from busyhour.analytic.numerics.kernel import Kernel
from busyhour.model import phases
from busyhour.model.arrays import Floats, Ints

PASSES_IN_A_FIT = 500
BLOCK = 2048  # symbols; even, because the backward vector alternates between two rows


class Parameters(NamedTuple):
    """`rates` (m,) of arrival, and `moves` (m, m), the rates of changing phase, with a zero diagonal."""

    rates: Floats
    moves: Floats

    @property
    def generator(self) -> Floats:
        return np.asarray(self.moves - np.diag(self.moves.sum(axis=1)))

    @property
    def shares(self) -> Floats:
        return phases.stationary(self.moves)


def log_likelihood(symbols: Gaps | Counts, point: Parameters) -> tuple[float, Parameters]:
    """The value, and its derivative by each parameter."""
    generator, shares = point.generator, point.shares
    matrices = symbols.matrices(generator, point.rates)
    values = np.ascontiguousarray(matrices.values)
    slopes = np.zeros_like(values)
    passes = _forward_backward.for_steps(PASSES_IN_A_FIT * len(symbols.sequence) * generator.size)
    value, by_share = passes(symbols.sequence, values, shares, slopes)
    by_entry, by_rate = matrices.chain(slopes)
    # A change dQ moves the shares by π dQ (c 1π − Q)⁻¹, for any c > 0.
    by_entry += np.outer(shares, np.linalg.solve((point.moves.max() or 1.0) * shares - generator, by_share))
    return value + matrices.log_factor, Parameters(by_rate, by_entry - np.diag(by_entry)[:, None])


@Kernel
def _forward_backward(
    sequence: Ints, matrices: Floats, start: Floats, slopes: Floats
) -> tuple[float, Floats]:
    """The logarithm of the product and its derivative by `start`; those by `matrices` are added to `slopes`.

    The forward vector is rescaled whenever it strays far from 1, and the backward vector by the same
    factors, so that their inner product stays 1 and neither underflows. Forward vectors are kept for one
    block at a time and made again on the way back, so the work stays in the cache however long the record.
    """
    length, m = len(sequence), len(start)
    blocks = (length + BLOCK - 1) // BLOCK
    openings = np.empty((blocks + 1, m))
    openings[0] = start
    forward, factors, backward = np.empty((BLOCK + 1, m)), np.empty(BLOCK), np.ones((2, m))
    logarithm = 0.0
    for turn in range(2 * blocks - 1):  # up through the blocks, and down again
        block = min(turn, 2 * blocks - 2 - turn)
        symbols = sequence[block * BLOCK : (block + 1) * BLOCK]
        forward[0] = openings[block]
        for step in range(len(symbols)):
            symbol, total = symbols[step], 0.0
            for j in range(m):
                entry = 0.0
                for i in range(m):
                    entry += forward[step, i] * matrices[symbol, i, j]
                forward[step + 1, j] = entry
                total += entry
            factors[step] = 1.0
            if not 1e-12 < total < 1e12 or step == len(symbols) - 1:
                logarithm += math.log(total) if turn < blocks else 0.0
                factors[step] = 1 / total
                for j in range(m):
                    forward[step + 1, j] /= total
        openings[block + 1] = forward[len(symbols)]
        if turn < blocks - 1:
            continue
        for step in range(len(symbols) - 1, -1, -1):
            symbol, here, later = symbols[step], step & 1, ~step & 1
            for i in range(m):
                entry, weight = 0.0, forward[step, i] * factors[step]
                for j in range(m):
                    entry += matrices[symbol, i, j] * backward[later, j]
                    slopes[symbol, i, j] += weight * backward[later, j]
                backward[here, i] = entry * factors[step]
    return logarithm, backward[0]
