"""The likelihood against its definition, and its gradient against differences."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import poisson
from synthetic_traces import mmpp_times

from busyhour.analytic.fit.count_chances import count_chances
from busyhour.analytic.fit.likelihood import Parameters, log_likelihood
from busyhour.analytic.fit.symbols import Counts, Gaps

# Phases in a ring give the matrices complex eigenvalues.
RING = Parameters(np.array([1.6, 0.4, 1.0]), np.array([[0, 0.9, 0.02], [0.01, 0, 1.1], [0.8, 0.03, 0]]))
TIMES = mmpp_times(RING.rates, RING.generator, 3000, np.random.default_rng(1))
BUSY = RING._replace(rates=60 * RING.rates)
COUNTS = np.bincount(mmpp_times(BUSY.rates, BUSY.generator, 9000, np.random.default_rng(2)).astype(int))


def product_of(start, matrices):
    total = 0.0
    for matrix in matrices:
        start = start @ matrix
        total += math.log(start.sum())
        start = start / start.sum()
    return total


def chances_by_counting_chain(point, largest):
    size, arriving = largest + 1, np.diag(point.rates)
    chain = np.kron(np.eye(size), point.generator - arriving) + np.kron(np.eye(size, k=1), arriving)
    return expm(chain)[:3].reshape(3, size, 3).transpose(1, 0, 2)


def test_classes_of_gaps_lose_nothing_that_matters():
    gaps, arriving = Gaps.of(TIMES), np.diag(RING.rates)
    exact = expm((RING.generator - arriving) * np.diff(TIMES)[:, None, None] / gaps.time_unit) @ arriving
    assert log_likelihood(gaps, RING)[0] == pytest.approx(product_of(RING.shares, exact), abs=0.01)


def test_counts_agree_with_the_chain_that_counts_arrivals():
    exact = product_of(BUSY.shares, chances_by_counting_chain(BUSY, COUNTS.max())[COUNTS])
    assert log_likelihood(Counts.of(COUNTS, 1.0), BUSY)[0] == pytest.approx(exact, abs=1e-7)


def test_the_rarest_counts_keep_their_digits():
    chances, _ = count_chances(RING.generator, np.full(3, 200.0), 600)
    assert chances[0].sum(axis=0) == pytest.approx(poisson.pmf(np.arange(601), 200), rel=1e-9, abs=0)


def test_a_very_long_gap_does_not_underflow():
    times = np.append(np.arange(5000.0), 1e9)
    equal = Parameters(np.full(3, 2.0), RING.moves)
    assert log_likelihood(Gaps.of(times), equal)[0] == pytest.approx(5000 * (math.log(2) - 2))


@pytest.mark.parametrize(("symbols", "point"), [(Gaps.of(TIMES), RING), (Counts.of(COUNTS, 1.0), BUSY)])
def test_the_gradient_is_the_slope(symbols, point):
    _, gradient = log_likelihood(symbols, point)
    rng = np.random.default_rng(3)
    for _ in range(3):
        step = [1e-5 * values * rng.normal(size=values.shape) for values in point]
        up, down = (
            log_likelihood(symbols, Parameters(point.rates + sign * step[0], point.moves + sign * step[1]))[0]
            for sign in (1, -1)
        )
        expected = (gradient.rates * step[0]).sum() + (gradient.moves * step[1]).sum()
        assert (up - down) / 2 == pytest.approx(expected, rel=1e-5)
