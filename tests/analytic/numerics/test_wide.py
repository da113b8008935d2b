import math

import numpy as np
import pytest

from busyhour.analytic.numerics.precision import DOUBLES
from busyhour.analytic.numerics.wide import Wide

VALUES = np.array([3.0, 0, 0.5, 7, 0, 0, 1e-30, 2, 9, 4, 1])
FAR = Wide.of(1.0, 50_000)


def test_products_run_far_beyond_doubles():
    factorials = Wide.products(np.arange(1.0, 100_001))
    assert factorials.logs()[-1] == pytest.approx(math.lgamma(100_001), rel=1e-14)
    assert (factorials[-1] / factorials[-3]).values() == pytest.approx(100_000 * 99_999, rel=1e-15)
    assert (factorials.sum() / factorials[-1]).values() == pytest.approx(1 + 1e-5 + 1e-10, rel=1e-13)


@pytest.mark.parametrize("width", [1, 2, 7, 40])
def test_window_sums(width):
    found = (Wide.of(VALUES) * FAR).window_sums(width) / FAR
    assert found.values() == pytest.approx(
        np.convolve(VALUES, np.ones(width))[: len(VALUES)], rel=1e-15, abs=0
    )


def test_filter_with_a_stride():
    expected = np.zeros(len(VALUES) + 3)
    for j, (now, before) in enumerate(zip(VALUES, [0, 0, 0, *VALUES], strict=False)):
        expected[j + 3] = 2 * now + 5 * before + 0.25 * expected[j]
    found = (Wide.of(VALUES) / FAR).filtered(np.array([2.0, 5.0]), 0.25, 3, DOUBLES) * FAR
    assert found.values() == pytest.approx(expected[3:], rel=1e-15, abs=0)
