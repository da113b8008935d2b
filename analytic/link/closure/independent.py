"""The moments of the calls, given the units in use, if the classes were independent. The closure rests on these."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from busyhour.analytic.link.closure.traffic import Traffic
from busyhour.model.arrays import Floats, Ints

NEGLIGIBLE = 1e-20  # levels that are this much rarer than the commonest are left out


class Conditional(NamedTuple):
    """For the `levels` (L,) that matter, M joint phases and d variables: `weights` (L, M), `means` (L, M, d).

    `shapes` (L, M, d, d) are the covariances, divided by the square roots of both means.
    """

    levels: Ints
    weights: Floats
    means: Floats
    shapes: Floats


def conditional(classes: Sequence[Traffic], counted: Floats, top: int, variables: Ints) -> Conditional:
    """Given Σ b_k n_k ≤ `top` and the phases, where n_k is class k's calls (ON, OFF) times `counted` (2,).

    `variables` (2, d) are the class and the side, 0 for ON, of each count wanted. Each n_k is binomial, Poisson
    or negative binomial with its true mean and variance in its phase, and both sides are linear in n_k plus noise.
    The joint distribution comes from a convolution, so it keeps the lattice of the bandwidths.
    """
    own = np.indices([c.phases for c in classes]).reshape(len(classes), -1)
    shares, mean, covariance = (
        np.stack([c.moments[part][phase] for c, phase in zip(classes, own, strict=True)], axis=1)
        for part in range(3)
    )
    sums = _convolved(classes, counted, top)
    total = sums[()]
    weights = total / total.sum(axis=0) * shares.prod(axis=1)
    levels = np.flatnonzero(weights.sum(axis=1) > NEGLIGIBLE * weights.max())
    known = total[levels] > 1e-200  # elsewhere the classes are left unconditioned
    given = {key: value[levels] / np.maximum(total[levels], 1e-200) for key, value in sums.items()}
    k, side = variables
    free = mean @ counted
    calls = np.stack([np.where(known, given[one,], free[:, one]) for one in range(len(classes))], axis=-1)
    pairs = np.array([[given[min(one, other), max(one, other)] for one in k] for other in k])
    same = k[:, None] == k
    spread = np.moveaxis(pairs, (0, 1), (2, 3)) - calls[..., k, None] * calls[..., None, k]
    spread = spread * known[..., None, None] + same * calls[..., k, None]

    along = covariance @ counted
    slopes = along / np.maximum(along @ counted, 1e-100)[..., None]
    noise = (covariance - slopes[..., None] * along[..., None, :]) / np.sqrt(
        mean[..., None] * mean[..., None, :]
    )
    means = np.maximum(mean[:, k, side] * np.where(counted[side], (calls / free)[..., k], 1), 1e-100)
    scaled = slopes[:, k, side] / np.sqrt(means)
    shapes = (
        spread * scaled[..., None] * scaled[..., None, :] + same * noise[:, k[:, None], side[:, None], side]
    )
    return Conditional(levels, weights[levels], means, shapes)


def _convolved(classes: Sequence[Traffic], counted: Floats, top: int) -> dict[tuple[int, ...], Floats]:
    """By level and joint phase, the weights under (), times n_k under (k,), times n_k (n_l - δ_kl) under (k, l)."""
    sums: dict[tuple[int, ...], Floats] = {(): np.ones((1, 1))}
    for k, c in enumerate(classes):
        weights = _panjer(
            c.moments.mean @ counted, c.moments.covariance @ counted @ counted, top // c.bandwidth
        )
        keys = [(key, power) for key in sums for power in range(3 - len(key))]
        before = np.stack([sums[key] for key, _ in keys])[..., None]
        after = np.zeros((len(keys), top + 1, before.shape[2], c.phases))
        for n in np.flatnonzero(weights.max(axis=1) > NEGLIGIBLE**3).tolist():
            factors = np.array([math.perm(n, power) for _, power in keys])[:, None, None, None] * weights[n]
            part = before[:, : top + 1 - n * c.bandwidth]
            after[:, n * c.bandwidth :][:, : part.shape[1]] += factors * part
        sums = {
            key + (k,) * power: x.reshape(top + 1, -1) for (key, power), x in zip(keys, after, strict=True)
        }
    return sums


def _panjer(mean: Floats, variance: Floats, most: int) -> Floats:
    """Weights (most + 1, m) with (n + 1) w(n + 1) = (α + β n) w(n), of these means and variances (m,)."""
    peakedness, n = np.maximum(variance / mean, 1e-6), np.arange(most)[:, None]
    ratios = ((mean - n) / peakedness + n) / (n + 1)
    logs = np.cumsum(np.log(np.vstack([np.ones_like(mean), np.maximum(ratios, 1e-300)])), axis=0)
    return np.asarray(np.exp(logs - logs.max(axis=0)))
