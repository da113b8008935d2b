"""The recursion of Kaufman and Rege, for classes of calls that arrive in batches and share bandwidth."""

import math
from collections.abc import Sequence

import numpy as np

from busyhour.analytic.link.classes import BatchLaw
from busyhour.analytic.numerics.kernel import Kernel
from busyhour.analytic.numerics.precision import Arithmetic, Number, Numbers
from busyhour.analytic.numerics.wide import NEGLIGIBLE_SHIFT, ZERO_EXPONENT, Wide
from busyhour.model.arrays import Ints


def occupancy_weights(
    capacity: int,
    bandwidths: Sequence[int],
    loads: Sequence[Number],
    laws: Sequence[BatchLaw],
    arithmetic: Arithmetic,
) -> tuple[Wide, Wide]:
    """g (capacity + 1,), the weight of j units in use, and y (classes, capacity + 1), g times the mean calls.

    With g(0) = 1, a class's load p, bandwidth b and chance T(l) that a batch has l calls or more,

        y(j) = p Σ_l T(l) g(j - l b),    j g(j) = Σ_classes b y(j).

    These are (13) and (24) of the paper along one axis. For geometric batches of ratio β the first sum is
    p g(j - b) + β y(j - b). Every term is positive, and every entry has an exponent of its own.
    """
    shape = (len(laws) + 1, capacity + 1)
    table = Wide(arithmetic.zeros(shape), np.full(shape, ZERO_EXPONENT))
    table.mantissa[-1, 0], table.exponent[-1, 0] = arithmetic.number(1), 0
    weights = np.concatenate([law.beyond * load for law, load in zip(laws, loads, strict=True)])
    starts = np.cumsum([0, *(len(law.beyond) for law in laws)])
    ratios = np.array([law.ratio for law in laws])
    loop = arithmetic.loop(_recur, 4 * capacity * (len(weights) + 2 * len(laws)))
    rescale = arithmetic.digits is None
    loop(np.array(bandwidths), weights, starts, ratios, table.mantissa, table.exponent, rescale)
    return table[-1], table[:-1]


@Kernel
def _recur(
    bandwidths: Ints,
    weights: Numbers,
    starts: Ints,
    ratios: Numbers,
    mantissa: Numbers,
    exponent: Ints,
    rescale: bool,
) -> None:
    """Fills a row for each class's y, and the last row with g."""
    classes = len(bandwidths)
    for j in range(1, mantissa.shape[1]):
        for row in range(classes + 1):
            total, top = mantissa[row, j], ZERO_EXPONENT
            if row == classes:
                terms = classes
            elif j < bandwidths[row]:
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
