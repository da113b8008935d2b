import numpy as np
import pytest
from queue_cases import EXPONENTIAL, erlang, misses, mmpp, queue, random_queue, solve
from queue_oracle import Oracle

from busyhour.analytic.queue.published.tralhao import hessenberg_recursion
from busyhour.model import phases
from busyhour.model.errors import InputError
from busyhour.model.metrics import Key

TRALHAO = ["tralhao_recursion", "tralhao_refined", "meier_iteration"]
KRIEGER = ["block_sor", "r_regular_splitting"]
LOSS = Key("call_congestion")
SMALL = queue(5, 5, erlang(3), mmpp((3, 9)))


def paper_case(rates, leaving):
    """A point of Tralhão, Craveirinha and Cardoso's Table 1."""
    mean = np.average(rates, weights=leaving[::-1])
    return queue(160, 0, EXPONENTIAL, (mmpp(rates, leaving), {"type": "geometric", "c": mean / 160}))


def assert_close(solution, truth, relative):
    for key, row in truth.values.items():
        assert solution.values[key].value == pytest.approx(row.value, rel=relative), key


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", TRALHAO + KRIEGER)
def test_each_solves_a_benign_system(name, seed):
    scenario = random_queue(seed, phases=1 if name in TRALHAO else 2)
    solution = solve(scenario, name)
    assert_close(solution, solve(scenario), 1e-6)
    assert solution.details["residual"] < 1e-10
    assert (solution.details["iterations"] > 0) == (name != "tralhao_recursion")
    assert not solution.notes


@pytest.mark.parametrize("reach", [1, 4])
def test_the_recursion_on_tridiagonal_and_hessenberg_generators(reach):
    levels, size = 5, 3
    level = np.repeat(np.arange(levels), size)
    rise = level - level[:, None]
    rates = np.random.default_rng(reach).random(rise.shape) * (rise >= -1) * (rise <= reach)
    rates += 2 * np.eye(len(level), k=-size)
    generator = (rates - np.diag(rates.sum(axis=1))).reshape(levels, size, levels, size)
    blocks = {
        (i, j): generator[i, :, j] for i in range(levels) for j in range(levels) if -1 <= j - i <= reach
    }
    assert hessenberg_recursion(blocks).ravel() == pytest.approx(phases.stationary(rates), rel=1e-9)


def test_a_small_residual_does_not_pass_for_accuracy():
    solution = solve(paper_case((80, 80), (1, 1)), "tralhao_recursion")
    assert solution.details["residual"] < 1e-9
    assert solution.values[Key("mean_in_system")].reliable
    assert not solution.values[LOSS].reliable
    assert "lost its digits" in solution.notes[0]


@pytest.mark.parametrize("name", TRALHAO + KRIEGER)
def test_errors_hold_at_a_loose_tolerance(name):
    scenario = queue(25, 2, EXPONENTIAL, mmpp((6, 0), (10, 10)))
    solution, truth = solve(scenario, name, stop_tolerance=1e-4), Oracle(scenario).solution()
    assert not misses(solution, truth)
    assert solution.values[LOSS].value != pytest.approx(truth.values[LOSS].value, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("rates", "leaving", "steps"), [((80, 0), (0.1, 0.1), 1864), ((80, 48), (1, 1), 992)]
)
def test_meiers_iteration_takes_about_the_published_number_of_steps(rates, leaving, steps):
    solution = solve(paper_case(rates, leaving), "meier_iteration", stop_tolerance=1e-6)
    assert solution.details["iterations"] == pytest.approx(steps, abs=2)


@pytest.mark.parametrize(
    "arrivals", [mmpp((20, 0), (10, 10)), {"type": "renewal", "interarrival": erlang(3)}]
)
@pytest.mark.parametrize("name", ["tralhao_recursion", "tralhao_refined"])
def test_more_digits_mend_the_recursion(name, arrivals):
    scenario = queue(50, 0, EXPONENTIAL, arrivals)
    solution = solve(scenario, name, digits=200)
    assert_close(solution, solve(scenario), 1e-11)
    assert solution.values[LOSS].reliable
    assert solution.details["digits"] == 200
    assert solution.details["digits_lost"] > 10 or name == "tralhao_refined"  # its iteration wins some back
    assert "Doubles lost" in solution.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tralhao_recursion", "tralhao_refined"])
def test_overflow_is_reported_and_not_replaced(name):
    solution = solve(queue(1500, 0, EXPONENTIAL, mmpp((1400, 1500))), name)
    assert np.isnan(solution.values[LOSS].value)
    assert "broke down" in solution.notes[0]


@pytest.mark.parametrize("name", KRIEGER)
def test_relaxation_and_aggregation_change_the_path_but_not_the_answer(name):
    plain, damped = solve(SMALL, name), solve(SMALL, name, relaxation=0.5)
    aggregated = solve(SMALL, name, aggregation=True)
    assert plain.details["relaxation"] < 1  # Erlang service has reducible blocks
    assert aggregated.details["iterations"] < plain.details["iterations"] < damped.details["iterations"]
    assert_close(damped, plain, 1e-9)
    assert_close(aggregated, plain, 1e-9)


@pytest.mark.slow
def test_levels_too_large_to_factor_together():
    scenario = queue(6, 6, erlang(5), mmpp((4, 10)))
    assert_close(solve(scenario, "block_sor", aggregation=True, stop_tolerance=1e-10), solve(scenario), 1e-6)


@pytest.mark.parametrize("options", [{"relaxation": 2.0}, {"stop_tolerance": 0.0}, {"relaxation": np.nan}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        solve(SMALL, "block_sor", **options)
