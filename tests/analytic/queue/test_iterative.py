import numpy as np
import pytest
from queue_cases import EXPONENTIAL, disguised_exponential, erlang, misses, mmpp, queue, random_queue, solve

from busyhour.analytic.queue import iterative, waits
from busyhour.analytic.queue.chain import build_chain
from busyhour.model.metrics import Key

pytestmark = pytest.mark.slow  # the sweeps are always compiled
MEASURE = {"wait_tail": [0.5, 6.0], "wait_quantile": [0.99], "occupancy": True}
STIFF = {"type": "hyperexponential", "probabilities": [0.9, 0.099, 0.001], "rates": [3, 0.3, 0.003]}
BACKWARD_CYCLE = {
    "type": "phase_type",
    "initial": [0, 0, 1],
    "generator": [[-5, 0, 4], [9, -10, 0], [0, 7, -7]],
}
HARD = {
    "cycle": queue(4, 30, BACKWARD_CYCLE, mmpp((2, 7)), measure=MEASURE),
    "tiny loss": queue(4, 80, erlang(3), mmpp((0.1, 0.3)), measure=MEASURE),
    "slow phases": queue(4, 20, erlang(3), mmpp((1, 6), (1e-12, 1e-9)), measure=MEASURE),
    "fast phases": queue(4, 20, erlang(3), mmpp((0, 7), (1e6, 1e6)), measure=MEASURE),
    "stiff service": queue(6, 15, STIFF, mmpp((4, 10)), measure=MEASURE),
    "overshooting steps": queue(
        2,
        60,
        {"type": "coxian", "mean": 1, "cv": 4},
        mmpp((0.54, 1.53), (0.3, 0.03)),
        {"type": "ipp", "rate": 1.8, "mean_on": 0.1, "mean_off": 0.4},
    ),
    **{f"random {seed}": random_queue(seed, phases=3, decades=3, most_places=9) for seed in range(5)},
}


@pytest.mark.parametrize("name", HARD)
def test_it_matches_the_direct_solution(name):
    solution = solve(HARD[name], "iterative_aggregation")
    assert not misses(solution, solve(HARD[name], "level_reduction"))
    assert all(row.error <= 1e-5 * row.value + 1e-299 for row in solution.values.values())


@pytest.mark.parametrize("cycles", [2, 5, 12])
def test_errors_hold_when_it_is_cut_short(cycles, monkeypatch):
    monkeypatch.setattr(iterative, "_MOST_CYCLES", cycles)
    solution = solve(HARD["stiff service"], "iterative_aggregation")
    assert not misses(solution, solve(HARD["stiff service"], "level_reduction"))
    assert "converged slowly" in solution.notes[0]


def test_five_phases_that_are_really_exponential():
    solution = solve(queue(10, 10, disguised_exponential(5), mmpp((7, 18)), measure=MEASURE))
    assert solution.details["states"] == 26_026
    assert not misses(solution, solve(queue(10, 10, EXPONENTIAL, mmpp((7, 18)), measure=MEASURE)))


def test_the_benchmark_case_and_its_progress():
    shares = []
    solution = solve(queue(10, 10, erlang(5), mmpp((7, 18))), progress=lambda done, _: shares.append(done))
    # The loss that LINE 3.0.8's SolverCTMC gives.
    assert solution.values[Key("call_congestion")].value == pytest.approx(0.0632272355, abs=1e-10)
    assert shares == sorted(shares)
    assert shares[0] == 0 < shares[-1] <= 1


def test_waits_with_many_configurations_and_moves_that_go_back():
    size = 12
    generator = [[-3.0 * (i == j) + 2.0 * (j == (i + 1) % size) for j in range(size)] for i in range(size)]
    ring = {"type": "phase_type", "initial": [1] + [0] * (size - 1), "generator": generator}
    assert not misses(solve(queue(5, 2, ring, mmpp((3, 9)))), solve(queue(5, 2, EXPONENTIAL, mmpp((3, 9)))))


@pytest.mark.parametrize(
    ("places", "more"), [(0, {}), (1, {}), (25, {}), (25, {"patience": {"type": "exponential", "mean": 2}})]
)
def test_two_halves_give_the_same_digits_on_one_thread_as_on_two(places, more, monkeypatch):
    scenario = queue(5, places, BACKWARD_CYCLE, mmpp((3, 9)), **more)
    monkeypatch.setattr(iterative, "_LARGE", 0)
    solutions = []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        solutions.append(solve(scenario, "iterative_aggregation"))
    assert solutions[0].values == solutions[1].values
    assert not misses(solutions[0], solve(scenario, "level_reduction"))


def test_phases_are_renumbered_so_that_one_move_goes_back():
    assert np.count_nonzero(np.tril(build_chain(HARD["cycle"]).servers.form.moves)) == 1


def test_waits_by_gauss_seidel_match_those_by_the_inverse(monkeypatch):
    inverted = solve(HARD["cycle"], "level_reduction")
    monkeypatch.setattr(waits, "_MOST_INVERTED", 0)
    assert not misses(solve(HARD["cycle"], "level_reduction"), inverted)
