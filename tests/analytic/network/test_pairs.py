"""The pair approximation against the exact chain, and against formulas for peakedness."""

import math

import pytest
from small_networks import BURSTS, full_mesh, network, values

import busyhour as b
from busyhour.validation.studies.everyday_cases import everyday_case

METHOD = "pair_approximation"
SMOOTH = b.Renewal(interarrival=b.Erlang(stages=3, mean=0.2))
# Two variables, each value of which is a node, and rates that are products of a function of each.
WHOLE = {
    "overflow": network({"A": 6, "F": (7, 1)}, (6, "A", "F"), (2, "F")),
    "parcels of one group": network({"A": 9, "F": 5}, (3, "A", "F"), (6, "A", "F"), (1, "F")),
    "bursts": network({"A": 7}, (BURSTS, "A"), (1, "A")),
    "smooth": network({"A": 7}, (SMOOTH, "A")),
    "series": network({"A": 5, "B": 9}, (4, "A B")),
}
LARGER = {
    "mutual overflow": network({"A": (8, 1), "B": 6}, (6, "A", "B"), (4, "B", "A")),
    "coarse nodes": network({"A": 60, "F": (30, 3)}, (65, "A", "F"), (8, "F")),
    "bursty groups": network({"A": 6, "B": 4, "F": (7, 1)}, (6, "A", "F"), (BURSTS, "B", "F"), (2, "F")),
    "tandem": network({"A": 4, "U": (6, 1), "D": 6}, (5, "A", "U D"), (1, "U"), (1, "D")),
    "a link on two routes": network({"A": 5, "B": 3, "T": (9, 1)}, (6, "A T", "B T"), (2, "T"), (1, "B")),
    "all reserved": network({"A": 5, "F": (5, 5), "G": (6, 2)}, (5, "A", "F", "G"), (2, "F")),
    "mesh": full_mesh(3, 4, 2.5, 1),
}


@pytest.mark.parametrize("name", WHOLE)
def test_a_network_of_two_variables_has_its_exact_losses(name):
    found, exact = values(WHOLE[name], METHOD), values(WHOLE[name], "markov_chain")
    keys = [key for key in exact if key[0] in ("call_congestion", "mean_busy", "offered_mean")]
    assert [found[key] for key in keys] == pytest.approx([exact[key] for key in keys], rel=1e-3)


@pytest.mark.parametrize("name", LARGER)
def test_every_row_is_near_the_exact_chain(name):
    exact = {key: value for key, value in values(LARGER[name], "markov_chain").items() if value}
    found = values(LARGER[name], METHOD)
    assert {key: found[key] for key in exact} == pytest.approx(exact, rel=0.1)


def test_bursts_have_the_peakedness_of_constant_holding_times():
    """The rate's autocovariance is 5.76 exp(-2.5 t), about a mean of 3.2."""
    found = values(network({"A": 7}, (BURSTS, "A"), service=b.Deterministic(mean=1)), METHOD)
    excess = 2 * 5.76 * (1.5 + math.exp(-2.5)) / 2.5**2 / 3.2
    assert found["offered_peakedness", "A", None] == pytest.approx(1 + excess, rel=0.01)


@pytest.mark.slow
def test_the_holding_time_matters_to_overflow_and_not_to_fixed_routes():
    def loss(scenario, service):
        return values(scenario.replace(service=service), METHOD)["call_congestion", None, None]

    times = b.Deterministic(mean=1), b.Exponential(mean=1), b.Lognormal(mean=1, cv=2)
    constant, exponential, variable = (loss(WHOLE["parcels of one group"], time) for time in times)
    assert constant > exponential > variable
    fixed = network({"A": 5, "B": 6}, (3, "A B"), (1, "B"))
    assert loss(fixed, times[0]) == pytest.approx(loss(fixed, times[1]), rel=1e-6)


def test_a_stream_that_is_fitted_is_named():
    regular = b.Renewal(interarrival=b.Deterministic(mean=0.2))
    result = b.solve(network({"A": 7}, (regular, "A")))
    assert "s0" in result.to_dict()["methods"][0]["notes"][0]
    exact = b.solve(
        b.Overflow(servers=7, service=b.Exponential(mean=1), streams=[b.Stream(arrivals=regular)])
    )
    assert result.value("call_congestion") == pytest.approx(exact.value("call_congestion"), rel=0.2)


def test_strong_bursts_get_a_warning():
    result = b.solve(network({"A": 7}, (b.TwoMoment(mean=3, peakedness=4), "A")), method=METHOD)
    assert "s0 has a peakedness above 3" in result.to_dict()["methods"][0]["notes"][0]


@pytest.mark.slow
def test_two_stable_states_are_both_found():
    result = b.solve(full_mesh(6, 100, 82), method=METHOD)
    quiet, congested = result.to_dict()["methods"][0]["solutions"]
    assert quiet["call_congestion"] < 1e-3 < 0.05 < congested["call_congestion"]
    assert not any(row["reliable"] for row in result.rows)


@pytest.mark.slow
def test_it_is_the_default_where_the_chain_would_take_long():
    result = b.solve(network({"A": 60, "B": 60, "F": 50}, (60, "A", "F"), (60, "B", "F"), (20, "F")))
    assert result.rows[0]["method"] == METHOD
    assert any("markov_chain is exact" in note for note in result.to_dict()["notes"])


@pytest.mark.slow
def test_nodes_that_a_phase_leaves_unused_do_not_hold_up_convergence():
    result = b.solve(b.Network(**everyday_case("network", 1, 32)), method=METHOD)
    assert result.to_dict()["methods"][0]["converged"]


def test_what_cannot_happen_on_a_link_is_zero():
    series = network({"A": 4, "B": 6}, (3, "A B"), measure=b.Measure(occupancy=True))
    found = values(series, METHOD)
    never = [("time_congestion", "B", None), ("link_loss", "B", None), ("occupancy", "B", 5)]
    assert [found[key] for key in never] == [0, 0, 0]
    assert found["occupancy", "B", 4] == pytest.approx(27 / 131, rel=0.01)  # Erlang B: 3 erlangs, 4 trunks
