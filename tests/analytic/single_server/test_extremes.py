"""One server where the time scales lie far apart."""

import numpy as np
import pytest
from single_server_routes import figures_of, mmpp, one_server, poisson, reserved

from busyhour.analytic.method import SolveOptions
from busyhour.analytic.queue.exact import quickest_exact
from busyhour.analytic.single_server.strides import STRIDE, strides
from busyhour.model.metrics import Key

COXIAN = {"type": "coxian", "mean": 1, "cv": 1.5}


def assert_same(figures, others):
    for key, other in others.items():
        assert figures[key].reliable, key
        assert abs(figures[key].value - other.value) <= figures[key].error + other.error, key


def test_strides_are_consecutive_powers():
    step = np.array([[0.999, 0.001], [0.002, 0.997]])
    blocks = strides(np.eye(2), step)
    powers = np.concatenate([next(blocks), next(blocks)])
    np.testing.assert_allclose(powers, [np.linalg.matrix_power(step, j) for j in range(2 * STRIDE)], 1e-12)


@pytest.mark.parametrize("places", [6, np.inf])
@pytest.mark.parametrize("others", [[], [reserved(poisson(0.2), 3)]], ids=["open", "reserved"])
def test_services_of_thousands_of_events_match_the_markov_chain(places, others):
    queue = one_server(COXIAN, mmpp(0.1, 1.0, speed=20), *others, places=places, wait_tail=[2.0])
    assert_same(figures_of(queue), quickest_exact(queue).solve(queue, SolveOptions()).figures)


@pytest.mark.filterwarnings("error")
def test_phases_a_billion_times_faster_than_arrivals_average_out():
    queue = one_server(COXIAN, mmpp(1e-9, 6e-9))
    assert_same(figures_of(queue), quickest_exact(queue).solve(queue, SolveOptions()).figures)
    queue = one_server(COXIAN, mmpp(0.25, 1.5, speed=1e9))
    assert figures_of(queue)[Key("mean_wait")].value == pytest.approx(1.625, rel=1e-6)


def test_a_lognormal_service_of_huge_spread_obeys_pollaczek_khinchine():
    queue = one_server({"type": "lognormal", "mean": 1, "cv": 1000}, mmpp(0.5, 0.5))
    assert figures_of(queue)[Key("mean_wait")].value == pytest.approx((1 + 1000**2) / 2, rel=1e-6)
