"""The moments of the calls, given the units in use, if the classes were independent. The closure rests on these."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from busyhour.analytic.link.closure.traffic import Traffic, reach
from busyhour.analytic.markov.level_reduction import Blocks, solve_levels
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


def conditional(classes: Sequence[Traffic], fictitious: bool, top: int) -> Conditional:
    """Given the phases and the level Σ b_k n_k ≤ `top`, where n_k counts the calls ON, or all if `fictitious`.

    The variables are each class's calls ON and, if it pauses, OFF. The classes are convolved, which keeps the
    lattice of their bandwidths.
    """
    sums: dict[tuple[int, ...], Floats] = {(): np.ones((1, 1))}  # by the variables whose product they weigh
    count = 0
    for c in classes:
        own = _weighted_products(c, fictitious, top // c.bandwidth)
        keys = [(old, new) for old in sums for new in own if len(old + new) <= 2]
        before = np.stack([sums[old] for old, _ in keys])[..., None]
        factors = np.stack([own[new] for _, new in keys], axis=1)[:, :, None, None]
        after = np.zeros((len(keys), top + 1, before.shape[2], c.phases))
        for n in np.flatnonzero(own[()].max(axis=1) > NEGLIGIBLE**3):
            part = before[:, : top + 1 - n * c.bandwidth]
            after[:, n * c.bandwidth :][:, : part.shape[1]] += factors[n] * part
        names = (old + tuple(count + side for side in new) for old, new in keys)
        sums, count = dict(zip(names, after.reshape(len(keys), top + 1, -1), strict=True)), count + c.sides

    phases = np.indices([c.phases for c in classes]).reshape(len(classes), -1)
    shares = math.prod(c.moments.shares[phase] for c, phase in zip(classes, phases, strict=True))
    weights = sums[()] / sums[()].sum(axis=0) * shares
    levels = np.flatnonzero(weights.sum(axis=1) > NEGLIGIBLE * weights.max())
    total = np.maximum(sums[()][levels], 1e-200)[..., None]
    means = np.stack([sums[one,][levels] for one in range(count)], axis=-1) / total
    pairs = itertools.product(range(count), repeat=2)
    squares = np.stack([sums[min(pair), max(pair)][levels] for pair in pairs], axis=-1) / total
    means = np.maximum(means, 1e-100)
    outer = means[..., None] * means[..., None, :]
    shapes = (squares.reshape(outer.shape) - outer) / np.sqrt(outer)
    # Where a phase all but never sees a level, the counts start as those of the whole level, and are Poisson.
    unseen = np.nonzero(total[..., 0] <= 1e-200)
    means[unseen] = means[unseen[0], weights[levels].argmax(axis=1)[unseen[0]]]
    shapes[unseen] = np.eye(count)
    return Conditional(levels, weights[levels], means, shapes)


def _weighted_products(c: Traffic, fictitious: bool, most: int) -> dict[tuple[int, ...], Floats]:
    """Weights (most + 1, m) of n in each phase, times the mean products of the calls ON (0) and OFF (1)."""
    route, is_batched = _by_moments, len(c.batch_steps) > 1
    if is_batched and c.phases == 1 and not c.slope:
        route = _clusters
    elif c.phases > 1 and not (is_batched or c.pausing):
        route = _modulated
    weight, off, square = route(c, fictitious, most)
    n, y = np.arange(most + 1)[:, None], 1.0 * fictitious  # the calls ON are n - y times those OFF
    on = {(): weight, (0,): n * weight - y * off, (0, 0): n**2 * weight - y * (2 * n * off - square)}
    return on | {(1,): off, (0, 1): n * off - y * square, (1, 1): square} if c.pausing else on


def _by_moments(c: Traffic, fictitious: bool, most: int) -> tuple[Floats, Floats, Floats]:
    """The weights of n, and those times E[y | n] and E[y² | n], for y calls OFF.

    n is binomial, Poisson or negative binomial, of the true mean and variance. E[y | n] has the true slope at the
    mean, and the rest of y's variance is noise. All is exact for single calls from Poisson or finite sources.
    """
    counted, (_, means, covariance) = np.array([1.0, fictitious]), c.moments
    mean, along, n = means @ counted, covariance @ counted, np.arange(most + 1)[:, None]
    variance = np.maximum(along @ counted, 1e-6 * mean)
    ratios = ((mean - n) * mean / variance + n) / (n + 1)
    logs = np.cumsum(np.log(np.vstack([np.ones_like(mean), np.maximum(ratios[:-1], 1e-300)])), axis=0)
    weight, slopes = np.exp(logs - logs.max(axis=0)), along / variance[:, None]
    noise = (covariance[:, 1, 1] - slopes[:, 1] * along[:, 1]) / means[:, 1]
    if fictitious:  # the odds of being ON are a power of n, which keeps both sides positive
        power = mean * ((slopes / means) @ [1, -1])
        on = special.expit(np.log(means[:, 0] / means[:, 1]) + power * np.log(np.maximum(n, 1) / mean))
        off, noise = n * (1 - on), noise * on * mean / means[:, 0]
    else:
        off = np.maximum(means[:, 1] + slopes[:, 1] * (n - mean), means[:, 1] / 10)
    return weight, weight * off, weight * off * (off + noise)


def _modulated(c: Traffic, fictitious: bool, most: int) -> tuple[Floats, Floats, Floats]:
    """The same for single calls that stay ON, exactly: the MAP/M/n loss system, by level reduction."""
    top = int(min(most, reach([c], fictitious) / c.bandwidth))
    found = solve_levels(
        top, lambda n: Blocks(c.d0_off + c.d1 * (n == top), c.d1, n * c.leaving * np.eye(c.phases))
    )
    weight = np.zeros((most + 1, c.phases))
    weight[: top + 1] = found.probabilities()[:, None] * found.conditional
    return weight / weight.max(axis=0), 0 * weight, 0 * weight


def _clusters(c: Traffic, fictitious: bool, most: int) -> tuple[Floats, Floats, Floats]:
    """The same for Poisson batches, exactly. What remains of each past batch is a cluster.

    At age t each call counts in n with probability q(t). So clusters of l have the mean number
    a(l) = λ ∫ P(Binomial(batch, q(t)) = l) dt, and n is compound Poisson: n g(n) = Σ l a(l) g(n - l).
    """
    speeds, modes = np.linalg.eig(c.drift if c.pausing else np.diag([-c.leaving] * 2))
    ages = np.exp(np.arange(math.log(1e-8 / -speeds.min()), math.log(40 / -speeds.max()), 0.15))
    on, off = modes * np.linalg.inv(modes)[:, 0] @ np.exp(np.outer(speeds, ages))
    q, n = (on + fictitious * off).clip(1e-300, 1 - 1e-12)[:, None], np.arange(most + 3)
    if ratio := c.batch.ratio:
        counts = (
            (1 - ratio)
            * q
            / (1 - ratio + ratio * q) ** 2
            * (ratio * q / (1 - ratio + ratio * q)) ** (n - 1).clip(0)
        )
    else:
        sizes = enumerate(-np.diff(c.batch.beyond, append=0), 1)
        counts = sum(p * _binomial(size, n, q) for size, p in sizes if p)
    # With the factorial moments of order 0, 1 and 2 of each cluster's calls OFF, by its part in n.
    rates, odds = c.d1.item() * 0.15 * ages, off.clip(0) / q[:, 0]
    plain, once, twice = (
        (special.perm(n, order) * (rates * odds**order @ counts))[0 if fictitious else order :]
        for order in range(3)
    )
    g, steps = np.eye(1, most + 1)[0], n * plain
    for j in range(1, most + 1):
        g[j] = steps[j:0:-1] @ g[:j] / j
        g /= max(g[j], 1)
    first = np.convolve(g, once)[: most + 1]
    second = np.convolve(first, once)[: most + 1] + np.convolve(g, twice)[: most + 1]
    return g[:, None], first[:, None], (first + second)[:, None]


def _binomial(size: int, n: Ints, q: Floats) -> Floats:
    ways = special.gammaln(size + 1) - special.gammaln(n + 1) - special.gammaln((size + 1 - n).clip(0))
    return np.asarray(np.exp(ways + n * np.log(q) + (size - n) * np.log1p(-q)))
