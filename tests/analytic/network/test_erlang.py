"""The Erlang fixed point against its equations in one unknown, and its verdicts on convergence."""

import numpy as np
import pytest
from scipy.optimize import brentq
from small_networks import full_mesh, network, values

import busyhour as b
from busyhour.analytic.network.erlang import ErlangEquations

METHOD = "erlang_fixed_point"


def occupancy(rates):
    weights = np.cumprod([1, *(rate / n for n, rate in enumerate(rates, 1))])
    return weights / weights.sum()


def test_links_in_series_thin_each_other():
    blocking = brentq(lambda p: occupancy([9 * (1 - p) ** 2] * 10)[-1] - p, 0, 1, xtol=1e-15)
    found = values(network({"A": 10, "B": 10, "C": 10}, (9, "A B C")), METHOD)
    assert found["call_congestion", None, None] == pytest.approx(1 - (1 - blocking) ** 3, rel=1e-8)
    assert found["offered_mean", "B", None] == pytest.approx(9 * (1 - blocking) ** 2, rel=1e-8)


def test_reservation_holds_back_only_the_overflow():
    overflow = 6 * occupancy([6] * 5)[-1]
    final = occupancy([2 + overflow] * 4 + [2] * 2)
    found = values(network({"A": 5, "F": (6, 2)}, (6, "A", "F"), (2, "F")), METHOD)
    assert found["call_congestion", "s0", None] == pytest.approx(overflow * final[4:].sum() / 6, rel=1e-8)
    assert found["call_congestion", "s1", None] == pytest.approx(final[-1], rel=1e-8)
    assert found["mean_busy", "F", None] == pytest.approx(final @ range(7), rel=1e-8)


def test_two_stable_states_are_both_given_and_reservation_removes_one():
    result = b.solve(full_mesh(8, 100, 83), method=METHOD)
    (method,) = result.to_dict()["methods"]
    quiet, congested = method["solutions"]
    assert quiet["call_congestion"] == result.rows[0]["value"] < 1e-6
    assert congested["call_congestion"] == congested["rows"][0]["value"] > 0.1
    assert "several solutions" in method["notes"][0]
    assert not any(row["reliable"] for row in result.rows)
    assert values(full_mesh(8, 100, 83, 3), METHOD)["call_congestion", None, None] < 1e-6


def test_a_fixed_point_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(ErlangEquations, "most_steps", 2)
    result = b.solve(full_mesh(4, 10, 9), method=METHOD)
    assert "did not converge" in result.to_dict()["methods"][0]["notes"][0]
    assert not any(row["reliable"] for row in result.rows)


@pytest.mark.parametrize("load", [1e-3, 1, 30, 1e6])
def test_long_routes_converge_at_any_load(load):
    links = dict.fromkeys("ABCDEFGH", 10)
    found = values(network(links, (10 * load, " ".join(links)), (load, "A"), (load, "B C")), METHOD)
    carried = 10 * load * (1 - found["call_congestion", "s0", None])
    assert found["mean_busy", "H", None] == pytest.approx(carried, rel=1e-6)
