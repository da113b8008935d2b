import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from busyhour.analytic.markov.arrivals import superpose
from busyhour.analytic.markov.counts import dispersion_shape, markov_count_moments, markov_limiting_dispersion
from busyhour.analytic.markov.two_state_fit import CountStatistics, NoFitError, fit_two_state
from busyhour.analytic.multiplexer.counts import count_statistics
from busyhour.model.arrivals import IPP, MMPP, Poisson, Renewal
from busyhour.model.distributions import Erlang


@pytest.mark.parametrize("time", [1e-3, 1.0, 1e6])
def test_poisson_cumulants_are_all_the_mean(time):
    assert markov_count_moments(superpose([Poisson(rate=3)]), time) == pytest.approx([3 * time] * 3, rel=1e-9)


def test_erlang_counts_are_a_thinned_poisson_count():
    stages, time = 3, 2.5
    ticks = np.arange(80)
    probabilities = np.array(
        [math.exp(-stages * time) * (stages * time) ** k / math.factorial(k) for k in range(80)]
    )
    centred = (ticks + np.arange(stages)[:, None]) // stages - time
    arrivals = superpose([Renewal(interarrival=Erlang(stages=stages, mean=1))])
    expected = [time, *((centred**power @ probabilities).mean() for power in (2, 3))]
    assert markov_count_moments(arrivals, time) == pytest.approx(expected, rel=1e-10)
    assert markov_limiting_dispersion(arrivals) == pytest.approx(1 / stages)


@given(st.floats(0.1, 5), st.floats(1.2, 30), st.floats(0.02, 5), st.floats(0.02, 5), st.floats(0.2, 5))
def test_the_fit_recovers_a_two_state_process(quiet, ratio, down, up, t2):
    process = MMPP(rates=(quiet * ratio, quiet), generator=((-down, down), (up, -up)))
    fitted = fit_two_state(count_statistics([process], 1.0, t2), 1.0, t2)
    assert fitted.rates == pytest.approx(process.rates, rel=1e-6)
    assert np.array(fitted.generator) == pytest.approx(np.array(process.generator), rel=1e-6)


def test_the_shape_of_the_dispersion_curve_keeps_its_digits():
    points = np.array([1e-12, 1e-3, 0.499, 0.5, 3, 1e9])
    with mpmath.workdps(50):
        expected = [float(1 + mpmath.expm1(-x) / x) for x in points.tolist()]
    assert dispersion_shape(points) == pytest.approx(expected, rel=1e-14, abs=0)


def test_an_interrupted_poisson_process_is_fitted_on_the_border():
    statistics = count_statistics([IPP(rate=2, mean_on=3, mean_off=7)], 4, 4)
    assert fit_two_state(statistics, 4, 4).rates == pytest.approx((2, 0), abs=1e-9)


@pytest.mark.parametrize(
    ("statistics", "cause"),
    [
        ((1, 0.8, 0.5, 1), "long-run index of dispersion is 0.5"),
        ((1, 0.9, 3, 1), "longer t1"),
        ((1, 4, 3, 1), "shorter t1"),
        ((1, 2, 3, -500), "negative rate"),
        ((1, math.nan, 3, 1), "finite"),
    ],
)
def test_a_missing_fit_is_explained(statistics, cause):
    with pytest.raises(NoFitError, match=cause):
        fit_two_state(CountStatistics(*statistics), 1, 1)
