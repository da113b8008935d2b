"""The recursion of Kaufman and Rege, for classes of calls that arrive in batches and share bandwidth."""

import math
from collections.abc import Sequence

import numpy as np

from busyhour.analytic.link.classes import BatchTail
from busyhour.analytic.numerics.kernel import Kernel
from busyhour.analytic.numerics.precision import Arithmetic, Number, Numbers
from busyhour.analytic.numerics.wide import NEGLIGIBLE_SHIFT, ZERO_EXPONENT, Wide
from busyhour.model.arrays import Ints

# Strides b, weights p T(l), ratios β, and the last j of each y.
_Classes = tuple[Sequence[int], list[Numbers], list[Number], Sequence[int]]


def occupancy_weights(
    capacity: int,
    bandwidths: Sequence[int],
    loads: Sequence[Number],
    tails: Sequence[BatchTail],
    arithmetic: Arithmetic,
    ceilings: Sequence[int] = (),
) -> tuple[Wide, Wide]:
    """g (capacity + 1,), the weight of j units in use, and y (classes, capacity + 1), g times the mean calls.

    With g(0) = 1, a class's load p, bandwidth b and probability T(l) that a batch has l calls or more,

        y(j) = p Σ_l T(l) g(j - l b),    j g(j) = Σ_classes b y(j).

    These are (13) and (24) of the paper along one axis. For geometric batches of ratio β the first sum is
    p g(j - b) + β y(j - b). Every term is positive, and every entry has an exponent of its own.
    Roberts's approximation for reservation sets each class's y to 0 above its entry in `ceilings`.
    """
    weights = [tail.beyond * load for tail, load in zip(tails, loads, strict=True)]
    ratios, start = [tail.ratio for tail in tails], Wide(arithmetic.array([1]), np.zeros(1, dtype=np.int64))
    classes = bandwidths, weights, ratios, ceilings or [capacity] * len(tails)
    table = _table(start, capacity + 1, len(tails) + 1, classes, arithmetic)
    return table[-1], table[:-1]


def filtered(x: Wide, weights: Numbers, ratio: Number, stride: int, arithmetic: Arithmetic) -> Wide:
    """y(j) = Σ_l weights[l] x(j - l stride) + ratio y(j - stride), by the same loop with g = x (n,)."""
    length = len(x) + stride
    return _table(x, length, 1, ([stride], [weights], [ratio], [length]), arithmetic)[0, stride:]


def _table(g: Wide, length: int, rows: int, classes: _Classes, arithmetic: Arithmetic) -> Wide:
    """A row for each class's y and one that begins with `g`, of which the first `rows` are then filled."""
    strides, weights, ratios, ceilings = classes
    shape, starts = (len(strides) + 1, length), np.cumsum([0, *map(len, weights)])
    table = Wide(arithmetic.zeros(shape), np.full(shape, ZERO_EXPONENT))
    table.mantissa[-1, : len(g)], table.exponent[-1, : len(g)] = g.mantissa, g.exponent
    loop = arithmetic.loop(_recur, 4 * length * (starts[-1] + max(2 * rows - 2, 1)))
    given = np.array(strides), np.concatenate(weights), starts, np.array(ratios), np.array(ceilings)
    loop(given, rows, table.mantissa, table.exponent, arithmetic.digits is None)
    return table


@Kernel
def _recur(
    given: tuple[Ints, Numbers, Ints, Numbers, Ints],
    rows: int,
    mantissa: Numbers,
    exponent: Ints,
    rescale: bool,
) -> None:
    """Fills the first `rows` rows of a table that has one for each class's y, and then one for g."""
    bandwidths, weights, starts, ratios, ceilings = given
    classes = len(bandwidths)
    for j in range(1, mantissa.shape[1]):
        for row in range(rows):
            total, top = mantissa[row, j], ZERO_EXPONENT
            if row == classes:
                terms = classes
            elif not bandwidths[row] <= j <= ceilings[row]:
                continue
            else:
                terms = starts[row + 1] - starts[row]
                if ratios[row] > 0:
                    before = j - bandwidths[row]
                    total, top = ratios[row] * mantissa[row, before], int(exponent[row, before])
            for i in range(terms):
                if row == classes:
                    term, own = mantissa[i, j] * int(bandwidths[i]), int(exponent[i, j])
                else:
                    before = j - (i + 1) * bandwidths[row]
                    if before < 0:
                        break
                    term = weights[starts[row] + i] * mantissa[classes, before]
                    own = int(exponent[classes, before])
                if own > top:
                    total, term, top, own = term, total, own, top
                total += term if own == top else math.ldexp(term, max(own - top, NEGLIGIBLE_SHIFT))
            if total > 0:
                if row == classes:
                    total /= j
                if rescale and not 1e-20 < total < 1e20:
                    total, shift = math.frexp(total)
                    top += shift
                mantissa[row, j], exponent[row, j] = total, top


def conditional_calls(calls: Wide, weights: Wide) -> Wide:
    """y / g, the mean calls given the level; 0 at levels that are never attained."""
    return calls / Wide(np.where(weights.mantissa > 0, weights.mantissa, 1), weights.exponent)
