"""One server where the time scales lie far apart."""

import math

import numpy as np
import pytest
from scipy.special import gammainc, pdtr, pdtrc
from single_server_routes import CONSTANT, mmpp, one_server, poisson, reserved, values_of

from busyhour.analytic.distributions.closed_forms import Uniform
from busyhour.analytic.method import SolveOptions
from busyhour.analytic.queue.exact import quickest_exact
from busyhour.analytic.single_server import conditional_wait
from busyhour.analytic.single_server.matrix_powers import BLOCK, blocked_powers
from busyhour.analytic.single_server.solver import limits, solve_single_server
from busyhour.model.metrics import Key

COXIAN = {"type": "coxian", "mean": 1, "cv": 1.5}


def assert_same(values, others):
    for key, other in others.items():
        assert values[key].reliable, key
        assert abs(values[key].value - other.value) <= values[key].error + other.error, key


def test_blocks_are_consecutive_powers():
    step = np.array([[0.999, 0.001], [0.002, 0.997]])
    blocks = blocked_powers(np.eye(2), step)
    powers = np.concatenate([next(blocks), next(blocks)])
    np.testing.assert_allclose(powers, [np.linalg.matrix_power(step, j) for j in range(2 * BLOCK)], 1e-12)


@pytest.mark.parametrize(("places", "others"), [(6, []), (np.inf, []), (6, [reserved(poisson(0.2), 3)])])
def test_services_of_thousands_of_events_match_the_markov_chain(places, others):
    queue = one_server(COXIAN, mmpp(0.1, 1.0, speed=20), *others, places=places, wait_tail=[2.0])
    assert_same(values_of(queue), quickest_exact(queue).solve(queue, SolveOptions()).values)


@pytest.mark.filterwarnings("error")
def test_phases_a_billion_times_faster_than_arrivals_average_out():
    queue = one_server(COXIAN, mmpp(1e-9, 6e-9))
    assert_same(values_of(queue), quickest_exact(queue).solve(queue, SolveOptions()).values)
    queue = one_server(COXIAN, mmpp(0.25, 1.5, speed=1e9))
    assert values_of(queue)[Key("mean_wait")].value == pytest.approx(1.625, rel=1e-6)


def test_a_lognormal_service_of_huge_spread_obeys_pollaczek_khinchine():
    queue = one_server({"type": "lognormal", "mean": 1, "cv": 1000}, mmpp(0.5, 0.5))
    assert values_of(queue)[Key("mean_wait")].value == pytest.approx((1 + 1000**2) / 2, rel=1e-6)


@pytest.mark.parametrize("rate", [300, 3000, 1e6])
@pytest.mark.slow
def test_a_swamped_server_makes_each_wait_nearly_a_whole_service(rate):
    """The one place is taken an exponential time after a service starts, and the wait is the rest."""
    service = {"type": "uniform", "low": 1, "high": 3}
    values = values_of(one_server(service, poisson(rate), places=1, wait_tail=[0.5, 1.9]))
    assert values[Key("wait_tail", None, 0.5)].value == pytest.approx(1, rel=1e-6)
    assert values[Key("wait_tail", None, 1.9)].value == pytest.approx((1.1 - 1 / rate) / 2, rel=1e-6)
    assert values[Key("mean_wait")].value == pytest.approx(2 - 1 / rate, rel=1e-9)


@pytest.mark.parametrize("low", [0, 0.01, 50])
def test_counts_in_a_wide_uniform_service_match_the_poisson_distribution_function(low):
    rate, size = 2500.0, int(2500 * (low + 1)) + 4000
    j = np.arange(size)
    early = pdtr(j, rate * low) - pdtr(j, rate * (low + 1))
    late = pdtrc(j, rate * (low + 1)) - pdtrc(j, rate * low)
    expected = np.where(j < rate * (low + 0.5), early, late) / rate
    np.testing.assert_allclose(Uniform(1.0, low, 1.0).counts(rate, size)[0], expected, rtol=1e-8, atol=1e-200)


def test_a_tiny_probability_of_admission_keeps_its_digits():
    queue = one_server(COXIAN, {"arrivals": mmpp(0.5, 1.0), "access": [1, 1e-13, 1]}, places=2)
    assert_same(values_of(queue), quickest_exact(queue).solve(queue, SolveOptions()).values)


def test_admission_only_in_a_silent_phase_is_refused():
    queue = one_server(COXIAN, {"arrivals": mmpp(1.0, 0.0), "access": [[0, 1], [1, 1]]}, places=1)
    assert "nothing to serve" in limits(queue)


@pytest.mark.slow
def test_a_quantile_beside_a_near_jump_is_within_its_error():
    """Nearly every wait is 30 services less an exponential time, and the services hardly vary."""
    service = {"type": "gamma", "mean": 1, "cv": 1e-6}
    values = values_of(one_server(service, poisson(3000), places=30, wait_quantile=[0.9]))
    value, error = values[Key("wait_quantile", None, 0.9)]
    assert abs(value - (30 + np.log(0.9) / 3000)) <= error + 1e-6


def test_a_tail_on_a_near_jump_is_within_its_error():
    """Every series too short for the jump gives half of it here, so their agreement proves nothing."""
    rate, time = 1e5, 1 - 1e-5
    queue = one_server({"type": "gamma", "mean": 1, "cv": 1e-6}, poisson(rate), places=1, wait_tail=[time])
    value, error = values_of(queue)[Key("wait_tail", None, time)]
    assert abs(value + np.expm1(-rate * (1 - time))) <= error


def test_tails_beyond_the_limit_on_work_are_left_out_with_a_note(monkeypatch):
    queue = one_server(COXIAN, mmpp(0.3, 1), places=4, wait_tail=[2], wait_quantile=[0.99])
    whole = values_of(queue)
    monkeypatch.setattr(conditional_wait, "_MOST_RESIDUALS", 10_000)
    solution = solve_single_server(queue, SolveOptions())
    assert solution.values == {key: result for key, result in whole.items() if key.at is None}
    assert "P(wait > t), p-th percentile of wait are left out: they would take too much" in solution.notes[0]


def test_regular_interarrival_times_and_constant_service_obey_spitzers_identity():
    """E W = Σ E (n − the sum of n interarrival times)⁺ / n. Here the eigenvectors are no use to Newton's method."""
    stages, spacing, n = 30, 1.2, np.arange(1, 200)
    by_then = n * stages / spacing
    truth = (gammainc(n * stages, by_then) - spacing * gammainc(n * stages + 1, by_then)).sum()
    arrivals = {"type": "renewal", "interarrival": {"type": "erlang", "stages": stages, "mean": spacing}}
    result = values_of(one_server(CONSTANT, arrivals))[Key("mean_wait")]
    assert result.value == pytest.approx(truth, rel=1e-10)
    assert result.error < 1e-10 * truth


def test_interarrival_times_with_equal_stages_meet_a_long_tailed_service():
    """Newton's steps then come from difference quotients. A large finite room needs no G matrix."""
    interarrival = {"type": "coxian", "rates": [2, 2, 0.3], "proceed": [1, 0.02]}
    service = {"type": "lognormal", "mean": 0.5, "cv": 1.5}
    stream = {"type": "renewal", "interarrival": interarrival}
    unlimited = values_of(one_server(service, stream))[Key("wait_probability")]
    roomy = values_of(one_server(service, stream, places=150))[Key("wait_probability")]
    assert unlimited.reliable
    assert unlimited.value == pytest.approx(roomy.value, rel=1e-4)


@pytest.mark.parametrize(
    ("streams", "most_steps"),
    [
        ([{"type": "ipp", "rate": 2, "mean_on": 100, "mean_off": 400}, mmpp(0.1, 1.6, speed=0.01)], 15),
        (
            [
                {
                    "type": "mmpp",
                    "rates": [0, 4, 0.5],
                    "generator": [[-0.2, 0.2, 0], [0.2, -0.21, 0.01], [0, 0.0004, -0.0004]],
                }
            ],
            400,
        ),
    ],
    ids=["two bursty streams", "the quietest phase lies in an overloaded spell"],
)
def test_long_spells_of_overload_do_not_lead_newton_astray(streams, most_steps):
    queue = one_server({"type": "erlang", "stages": 2, "mean": 1}, *streams)
    solution = solve_single_server(queue, SolveOptions())
    assert solution.details["iterations"] < most_steps
    assert_same(solution.values, quickest_exact(queue).solve(queue, SolveOptions()).values)


@pytest.mark.parametrize("load", [30, 80, 200])
def test_the_idle_probability_keeps_its_digits_in_extreme_overload(load):
    """With one waiting place, a departure leaves nobody behind if none arrived in its service."""
    values = values_of(one_server(CONSTANT, poisson(load), places=1, occupancy=True))
    idle, truth = values[Key("occupancy", None, 0)], math.exp(-load) / (math.exp(-load) + load)
    assert abs(idle.value - truth) <= idle.error <= 1e-9 * truth
