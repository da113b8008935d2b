import math

import mpmath
import pytest
from circuit_cases import assert_same, method, poisson, renewal, solved, trunks, two_moment, value

from busyhour.analytic.overflow import brandt
from busyhour.analytic.solving import best_method
from busyhour.model.metrics import Key

# Brandt and Brandt, "On the moments of the overflow and freed carried traffic for the GI/M/C/0 system",
# Table 4.1: M, C, and then M1, Z1 and Z2 for Z = 0.8 and for Z = 8.
TABLE = [
    (60, 64, 3.01, 3.83, 0.77, 13.44, 14.61, 3.35),
    (64, 64, 5.34, 3.69, 0.79, 16.02, 14.61, 3.07),
    (68, 64, 8.17, 3.44, 0.82, 18.77, 14.56, 2.82),
    (248, 256, 6.43, 7.28, 0.77, 28.90, 24.93, 3.55),
    (256, 256, 11.04, 6.93, 0.79, 33.95, 24.68, 3.27),
    (264, 256, 16.64, 6.39, 0.82, 39.32, 24.35, 3.01),
    (1008, 1024, 13.28, 14.19, 0.77, 60.02, 45.95, 3.63),
    (1024, 1024, 22.45, 13.44, 0.79, 70.00, 45.20, 3.34),
    (1040, 1024, 33.58, 12.31, 0.82, 80.60, 44.32, 3.09),
    (4064, 4096, 27.00, 28.03, 0.77, 122.33, 88.13, 3.66),
    (4096, 4096, 45.28, 26.47, 0.79, 142.18, 86.39, 3.38),
    (4128, 4096, 67.48, 24.16, 0.82, 163.27, 84.40, 3.12),
    (16320, 16384, 54.43, 55.72, 0.77, 247.02, 172.54, 3.67),
    (16384, 16384, 90.95, 52.54, 0.79, 286.60, 168.81, 3.39),
    (16448, 16384, 135.29, 47.86, 0.82, 328.66, 164.62, 3.14),
]


@pytest.mark.parametrize("row", TABLE, ids=lambda row: f"{row[0]}-{row[1]}")
def test_the_published_table(row):
    found = []
    for peakedness in (0.8, 8):
        solution = solved(trunks(row[1], two_moment(row[0], peakedness)), "brandt_moments")
        assert value(solution, "offered_peakedness") == pytest.approx(peakedness, rel=1e-9)
        found += [value(solution, m) for m in ("overflow_mean", "overflow_peakedness", "freed_peakedness")]
    assert found == pytest.approx(row[2:], abs=0.00501)


@pytest.mark.parametrize(("servers", "load"), [(1, 0.3), (15, 8.108), (400, 450), (60, 1e-3)])
def test_poisson_closed_forms_equal_the_general_formulas(servers, load):
    closed = solved(trunks(servers, poisson(load)), "brandt_moments")
    assert_same(
        closed, solved(trunks(servers, renewal("gamma", mean=1 / load, cv=1)), "brandt_moments"), 1e-6
    )
    closed = solved(trunks(servers, poisson(load / 4), poisson(load * 0.75)), "brandt_moments")
    loss = 1.0
    for n in range(1, servers + 1):
        loss = load * loss / (n + load * loss)
    assert value(closed, "time_congestion") == pytest.approx(loss, rel=1e-12, abs=0)


def test_constant_interarrival_times_against_the_chain_embedded_at_arrivals():
    servers, interarrival = 25, 0.05
    with mpmath.workdps(40):
        stays = mpmath.exp(-interarrival)
        system = -mpmath.eye(servers + 1)
        for found in range(servers + 1):
            busy = min(found + 1, servers)
            for left in range(busy + 1):
                system[left, found] += math.comb(busy, left) * stays**left * (1 - stays) ** (busy - left)
        system[0, :] = mpmath.ones(1, servers + 1)
        seen = [float(x) for x in mpmath.lu_solve(system, mpmath.eye(servers + 1)[:, 0])]
    solution = solved(
        trunks(servers, renewal("deterministic", mean=interarrival), occupancy=True), "brandt_moments"
    )
    assert value(solution, "call_congestion") == pytest.approx(seen[-1], rel=1e-12)
    for busy in range(1, servers + 1):
        assert value(solution, "occupancy", None, busy) == pytest.approx(
            seen[busy - 1] / interarrival / busy, rel=1e-12, abs=0
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "arrivals",
    [
        two_moment(9, 0.7),
        renewal("lognormal", mean=0.1, cv=1.5),
        renewal("gamma", mean=0.1, cv=2.5),
        renewal("uniform", low=0.02, high=0.2),
        renewal("geometric", mean=0.1, step=0.04),
        renewal("discrete", values=[0, 0.5], probabilities=[0.8, 0.2]),
    ],
    ids=lambda keys: keys.get("interarrival", keys)["type"],
)
def test_rows_by_busy_trunks_add_up_to_the_totals(arrivals):
    scenario = trunks(12, arrivals, occupancy=True, partial_moments=[3], factorial_moments=[3])
    solution = solved(scenario, "brandt_moments")
    assert list(solution.values) == scenario.keys_wanted()

    def total(metric, power=0):
        return sum(n**power * value(solution, metric, None, n) for n in range(13))

    mean = total("occupancy", 1)
    assert total("occupancy") == pytest.approx(1, rel=1e-12)
    assert value(solution, "occupancy", None, 12) == pytest.approx(
        value(solution, "time_congestion"), rel=1e-12
    )
    assert mean == pytest.approx(value(solution, "carried_mean"), rel=1e-12)
    assert total("occupancy", 2) / mean - mean == pytest.approx(
        value(solution, "carried_peakedness"), rel=1e-11
    )
    for traffic in ("overflow", "freed"):
        whole = value(solution, f"{traffic}_factorial_moment", None, 3)
        assert total(f"{traffic}_partial_moment_3") == pytest.approx(whole, rel=1e-11)


@pytest.mark.slow
def test_a_million_trunks_stay_in_doubles_with_errors_that_hold():
    scenario = trunks(10**6, two_moment(10**6, 8))
    plain, precise = solved(scenario, "brandt_moments"), solved(scenario, "brandt_moments", digits=30)
    assert not plain.details
    assert_same(plain, precise, 1e-7)
    assert precise.details["digits"] == 30 and 1 < precise.details["digits_lost"] < 8


def test_cancellation_brings_more_digits_or_else_an_honest_error(monkeypatch):
    scenario = trunks(10, two_moment(1e9, 0.6), factorial_moments=[6])
    refined = solved(scenario, "brandt_moments")
    assert refined.details["digits"] > 16
    assert_same(refined, solved(scenario, "brandt_moments", digits=300), 1e-6)
    monkeypatch.setattr(brandt, "_MOST_WORK", 0)
    rough = solved(scenario, "brandt_moments")
    assert not rough.values[Key("carried_peakedness", None, None)].reliable
    assert "--digits" in rough.notes[0]
    for key, row in rough.values.items():
        assert abs(row.value - refined.values[key].value) <= row.error + refined.values[key].error


def test_a_loss_too_small_for_doubles_is_marked_and_leaves_the_rest():
    solution = solved(trunks(2000, renewal("deterministic", mean=1)), "brandt_moments")
    loss = solution.values[Key("call_congestion", None, None)]
    assert loss.value == 0 and not loss.reliable
    assert value(solution, "overflow_peakedness") == pytest.approx(1)
    assert value(solution, "freed_peakedness") == pytest.approx(1 / (1 - math.exp(-1)) - 1)


def test_a_moment_too_large_for_doubles_is_named():
    solution = solved(trunks(3, poisson(1e9), factorial_moments=[40]), "brandt_moments")
    assert not solution.values[Key("overflow_factorial_moment", None, 40)].reliable
    assert "overflow_factorial_moment(40) is beyond" in solution.notes[-1]


def test_rows_by_trunks_of_a_large_group_come_from_the_chain_or_are_said_to_be_missing():
    peaky, smooth = (trunks(2500, two_moment(2400, z), occupancy=True) for z in (2, 0.8))
    assert "markov_chain has them" in method(peaky, "brandt_moments").reason_unsupported(peaky)
    assert best_method(peaky).name == "markov_chain"
    solution = solved(smooth, "brandt_moments")
    assert len(solution.values) == 9 and "left out" in solution.notes[0]
