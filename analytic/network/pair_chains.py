"""The Markov chains of all pairs of variables at once, and the rates that make them agree with each variable's own."""

import numpy as np

from busyhour.analytic.markov.level_reduction import Blocks
from busyhour.analytic.markov.resolvent import resolvent_product
from busyhour.analytic.network.fixed_point import TINY
from busyhour.analytic.network.variables import Variables
from busyhour.model.arrays import Floats, Ints

_SCALINGS = 4  # chosen: on the tandems tried, 30 gave the same losses to two digits
_RESTART = 1e-10  # each chain restarts at this rate, which makes its equations nonsingular


def reverse(pairs: Floats) -> Floats:
    """An array by ordered pair holds all (u, v) with u < v, then all (v, u). This swaps the two halves."""
    return np.roll(pairs, len(pairs) // 2, axis=0)


def fitted(given: Floats, mine: Floats, theirs: Floats) -> tuple[Floats, Floats]:
    """f and g such that f(a) g(b) has the mean `mine` given a, and in proportion to `theirs` given b.

    This is iterative proportional fitting. `given` (ordered pairs, K, K) is P(b | a); the rest are (pairs, K, n).
    """
    back, columns = reverse(given), (theirs > 0) * 1.0
    for _ in range(_SCALINGS):
        columns = theirs / (back @ (mine / (given @ columns + TINY)) + TINY)
        columns /= columns.max(axis=1, keepdims=True) + TINY
    return np.asarray(mine / (given @ columns + TINY)), np.asarray(columns)


def shared_calls(variables: Variables, u: Ints, v: Ints, mean: Floats) -> Floats:
    """k / (m n), for the k calls that are on both of two links when these hold m and n: (pairs, K, K).

    As in a product form, (m - k) (n - k) / k is nearly constant, and the `mean` (pairs,) of k gives its value.
    """
    means = (variables.shares * variables.busy).sum(axis=1)
    odds = ((means[u] - mean).clip(0) * (means[v] - mean).clip(0) / (mean + TINY))[:, None, None]
    m, n = variables.busy[u, :, None], variables.busy[v, None]
    return np.asarray(2 / (m + n + odds + np.sqrt((m - n) ** 2 + odds * (2 * (m + n) + odds)) + TINY))


def lifts(variables: Variables, u: Ints, v: Ints, rates: Floats, both: Floats, shared: Floats) -> Floats:
    """P(a, b) / (P(a) P(b)), (pairs, K, K), in the chains of links u with variables v.

    `rates` (ordered pairs, K, K) are of the calls that move the first variable, and `both` of those among them that
    move the second too. With U for `up` and D for `down`, the generator is
    rate_u U ⊗ I + rate_v I ⊗ U + both U ⊗ U + D ⊗ I + I ⊗ D + shared D ⊗ D. A link moves one node at a time, so
    this is a QBD, and the chains are laid end to end to be solved as one.
    """
    count, size, _ = both.shape
    up, down = variables.up[v, None], variables.down[v, None]
    blocks = []
    for offset, ends in ((0, (0, 0)), (1, (0, 1)), (-1, (1, 0))):
        bands = (np.pad(m[u].diagonal(offset, 1, 2), ((0, 0), ends)) for m in (variables.up, variables.down))
        rising, falling = (band[..., None] for band in bands)
        block = (rising * both)[..., None] * up + (falling * shared)[..., None] * down
        block[..., range(size), range(size)] += rising * rates[:count] + falling
        blocks.append(block)
    blocks[0] += rates[count:].transpose(0, 2, 1)[..., None] * up + down
    apart = variables.shares[u, :, None] * variables.shares[v, None]
    stacks, starts = Blocks(*(block.reshape(-1, size, size) for block in blocks)), apart.reshape(-1, 1, size)
    joint = resolvent_product(stacks, np.full((count * size, size), _RESTART), _RESTART * starts)
    joint = joint.reshape(both.shape).clip(0) + 1e-9 * apart
    found = joint / (joint.sum(2, keepdims=True) + 1e-300) / (joint.sum(1, keepdims=True) + 1e-300)
    used = variables.shares > 10 * TINY  # elsewhere the lifts are noise, which would never settle
    return np.where(used[u, :, None] & used[v, None], found, 1.0)
