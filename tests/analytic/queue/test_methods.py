"""Which method is chosen, what is refused, and what a fit says about itself."""

import math

import pytest
from queue_cases import EXPONENTIAL, erlang, misses, mmpp, poisson, queue, solve

from busyhour.analytic.queue.fitted import PHASE_TYPE_FIT
from busyhour.analytic.solving import best_method, passed_over
from busyhour.model.errors import InputError
from busyhour.model.metrics import Key

LOGNORMAL = {"type": "lognormal", "mean": 1.0, "cv": 1.5}
BURSTY = mmpp((1, 3))


@pytest.mark.parametrize(
    ("scenario", "name", "exact"),
    [
        (queue(5, 0, LOGNORMAL, poisson(1)), "birth_death", True),
        (queue(5, 9, LOGNORMAL, (poisson(1), {"type": "reservation", "limit": 5})), "birth_death", True),
        (queue(5, math.inf, EXPONENTIAL, poisson(1)), "birth_death", True),
        (queue(5, 5, erlang(5), BURSTY), "level_reduction", True),
        (queue(10**5, 5, EXPONENTIAL, BURSTY), "level_reduction", True),
        (queue(5, math.inf, erlang(2), BURSTY), "matrix_geometric", True),
        (queue(1, math.inf, erlang(5), poisson(0.5)), "matrix_geometric", True),
        (queue(1, math.inf, erlang(400), poisson(0.5)), "embedded_chain", True),
        (queue(10, 10, erlang(5), BURSTY), "iterative_aggregation", True),
        (queue(20, 180, erlang(5), BURSTY), "moment_closure", False),
        (queue(5, 1, LOGNORMAL, poisson(1)), "moment_closure", False),
        (queue(5, 0, LOGNORMAL, BURSTY), "moment_closure", False),
        (queue(5, 0, {"type": "gamma", "mean": 1, "cv": 0.5}, BURSTY), "level_reduction", True),
        (queue(5, 0, {"type": "gamma", "mean": 1, "cv": 0.1}, BURSTY), "moment_closure", False),
    ],
)
def test_the_default(scenario, name, exact):
    method = best_method(scenario)
    assert (method.name, method.is_exact(scenario)) == (name, exact)


def test_one_server_needs_no_fit():
    scenario = queue(1, math.inf, LOGNORMAL, poisson(0.5))
    assert best_method(scenario).is_exact(scenario)


@pytest.mark.parametrize(
    ("scenario", "count"),
    [
        (queue(100, 100, erlang(10), BURSTY), "946,479,575,502,162 states"),
        (queue(20, math.inf, erlang(5), BURSTY), "21,252 to a level"),
        (queue(1000, 1, erlang(1000), BURSTY), "about 10\\^601 states"),
        (queue(10**9, 1, erlang(10**9), BURSTY), "more than 10\\^1000 states"),
    ],
)
def test_a_chain_that_is_too_large_is_refused_with_its_size(scenario, count):
    with pytest.raises(InputError, match=count):
        solve(scenario, "level_reduction" if scenario.capacity < math.inf else "matrix_geometric")


def test_what_is_too_large_for_every_method_is_left_to_the_simulator():
    with pytest.raises(
        InputError, match=r"moment_closure would need .* levels.*2,000,000,004 states.*simulate"
    ):
        best_method(queue(10**9, 1, LOGNORMAL, BURSTY))


def test_an_approximate_default_names_the_exact_method():
    slow, huge = queue(20, 180, erlang(5), BURSTY), queue(100, 100, erlang(10), BURSTY)
    assert best_method(slow, however_long=True).name == "iterative_aggregation"
    assert "iterative_aggregation is exact, but would take about" in passed_over(slow, best_method(slow))[0]
    assert "level_reduction was not used: it would need 946" in passed_over(huge, best_method(huge))[0]


@pytest.mark.parametrize("name", ["birth_death", "level_reduction", "phase_type_fit", "block_sor"])
def test_overload_control_is_refused(name):
    scenario = queue(1, 5, EXPONENTIAL, poisson(1), overload=[{"above": 2, "service": erlang(2)}])
    with pytest.raises(InputError, match="overload"):
        solve(scenario, name)


@pytest.mark.parametrize("servers", [1, 4])
def test_a_load_beyond_doubles_is_refused(servers):
    with pytest.raises(InputError, match="more than doubles can hold"):
        solve(queue(servers, 30, {**erlang(3), "mean": 1e100}, poisson(1e100)), "level_reduction")


def test_a_fit_solves_its_surrogate_and_says_what_it_fitted():
    scenario = queue(3, 3, LOGNORMAL, {"type": "two_moment", "mean": 2.0, "peakedness": 0.8}, BURSTY)
    solution, surrogate = solve(scenario, "phase_type_fit"), PHASE_TYPE_FIT.surrogate(scenario)
    assert best_method(surrogate).is_exact(surrogate)
    assert surrogate.stream_rates() == pytest.approx(scenario.stream_rates())
    assert not misses(solution, solve(surrogate))
    assert "(lognormal)" in solution.notes[0]
    assert "first three moments" in solution.notes[0]
    assert "arrivals of a" in solution.notes[1]
    assert any("a lognormal's tail" in note for note in solution.notes)


def test_a_fit_of_three_moments_has_the_pollaczek_khinchine_moments():
    rows = solve(queue(1, math.inf, LOGNORMAL, poisson(0.5)), "phase_type_fit").values
    mean = 0.5 * 3.25 / (2 * 0.5)
    assert rows[Key("mean_wait")].value == pytest.approx(mean)
    assert rows[Key("wait_std")].value == pytest.approx(math.sqrt(mean**2 + 0.5 * 3.25**3 / (3 * 0.5)))


def test_more_servers_get_fewer_phases():
    scenarios = [queue(servers, 5, {"type": "deterministic", "mean": 1}, BURSTY) for servers in (2, 10, 100)]
    few, some, many = (len(PHASE_TYPE_FIT.surrogate(s).service.rates) for s in scenarios)
    assert few > some > many > 1
