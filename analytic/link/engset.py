"""Classes of finite sources in the product form, by convolution. The usual recursion subtracts, and loses digits."""

import math

import numpy as np

from busyhour.analytic.link.classes import grid_of
from busyhour.analytic.numerics.kernel import Kernel
from busyhour.analytic.numerics.precision import Arithmetic, Number, Numbers
from busyhour.analytic.numerics.wide import NEGLIGIBLE_SHIFT, ZERO_EXPONENT, Wide
from busyhour.model.arrays import Ints
from busyhour.model.systems.link import Link


def finite_classes(link: Link) -> dict[int, int]:
    """The sources of each class that has a finite number."""
    return {k: int(count) for k, count in enumerate(link.source_counts()) if count < math.inf}


def terms(link: Link) -> int:
    """In all the convolutions. Each class widens a table for every class before it."""
    grid, finite = grid_of(link), finite_classes(link)
    classes = enumerate(finite.items(), len(link.streams) - len(finite))
    sizes = ((before, min(count, grid.capacity // grid.bandwidths[k])) for before, (k, count) in classes)
    return sum(size * (before + 1) * grid.capacity for before, size in sizes if before)


def with_sources(x: Wide, sources: int, load: Number, bandwidth: int, arithmetic: Arithmetic) -> Wide:
    """x (levels,) times (1 + p z^b)^N, as series in z: the weights once N sources of load p join the link."""
    calls = arithmetic.array(np.arange(min(sources, (len(x) - 1) // bandwidth)))
    binomial = Wide.products((sources - calls) * load / (calls + 1))
    mantissa, exponent = arithmetic.zeros(len(x)), np.full(len(x), ZERO_EXPONENT)
    loop = arithmetic.loop(_convolve, int(np.count_nonzero(x.mantissa)) * len(binomial))
    loop((x.mantissa, x.exponent), (binomial.mantissa, binomial.exponent), bandwidth, mantissa, exponent)
    return Wide.of(mantissa, exponent)


@Kernel
def _convolve(
    x: tuple[Numbers, Ints], weights: tuple[Numbers, Ints], stride: int, mantissa: Numbers, exponent: Ints
) -> None:
    for i in range(len(mantissa)):
        if x[0][i] > 0:
            for n in range(min(len(weights[0]), (len(mantissa) - 1 - i) // stride + 1)):
                j, term, own = i + n * stride, x[0][i] * weights[0][n], int(x[1][i] + weights[1][n])
                total, top = mantissa[j], int(exponent[j])
                if own > top:
                    total, term, top, own = term, total, own, top
                if own - top > NEGLIGIBLE_SHIFT:
                    total += term if own == top else math.ldexp(term, own - top)
                mantissa[j], exponent[j] = total, top
