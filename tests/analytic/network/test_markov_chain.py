"""The exact chain against a chain written out state by state, and against the solvers of simpler systems."""

import numpy as np
import pytest
from small_networks import BURSTS, EXPONENTIAL, full_mesh, network, values

import busyhour as b
from busyhour.analytic.network import markov_chain


def written_out(scenario):
    """Each Poisson stream's loss, with a count for every stream and route, and dense algebra."""
    routes = [(s, k, r) for s, own in enumerate(scenario.numbered_routes()) for k, r in enumerate(own)]
    states, moves, lost = [(0,) * len(routes)], [], []
    for state in states:
        busy = [sum(n for n, (*_, r) in zip(state, routes, strict=True) if j in r) for j in range(9)]
        steps, waiting = [(i, -1, n) for i, n in enumerate(state) if n], [True] * len(scenario.streams)
        for i, (s, k, route) in enumerate(routes):
            links = [(busy[j], scenario.links[j]) for j in route]
            if waiting[s] and all(n < link.capacity - link.reservation * (k > 0) for n, link in links):
                steps.append((i, 1, scenario.stream_rates()[s]))
                waiting[s] = False
        lost.append(waiting)
        for i, change, rate in steps:
            after = (*state[:i], state[i] + change, *state[i + 1 :])
            states += [after] * (after not in states)
            moves.append((states.index(state), states.index(after), rate))
    q = np.zeros((len(states),) * 2)
    for start, end, rate in moves:
        q[start, [start, end]] += -rate, rate
    q[:, 0] = 1
    return np.linalg.solve(q.T, np.eye(len(q))[0]) @ np.array(lost)


SHARING = network(
    {"A": 2, "B": (3, 1), "C": (3, 1)}, (2, "A", "B C", "C"), (1, "B C", "A C"), (0.5, "C", "B")
)


@pytest.mark.parametrize("scenario", [SHARING, full_mesh(3, 3, 2.5, 1)])
def test_losses_match_a_chain_written_out(scenario):
    found = values(scenario, "markov_chain")
    losses = [found["call_congestion", name, None] for name in scenario.stream_names]
    assert losses == pytest.approx(written_out(scenario), rel=1e-10)


@pytest.mark.parametrize(
    "arrivals", [b.Poisson(rate=4), BURSTS, b.Renewal(interarrival=b.Erlang(stages=3, mean=0.5))]
)
def test_links_are_offered_the_moments_of_an_overflow_system(arrivals):
    service = b.Exponential(mean=2)
    found = values(network({"A": 5, "F": 4}, (arrivals, "A", "F"), service=service), "markov_chain")
    group = b.solve(b.Overflow(servers=5, service=service, streams=[b.Stream(arrivals=arrivals)]))
    for metric, link, theirs in [
        ("offered_mean", "A", "offered_mean"),
        ("offered_peakedness", "A", "offered_peakedness"),
        ("offered_mean", "F", "overflow_mean"),
        ("offered_peakedness", "F", "overflow_peakedness"),
        ("mean_busy", "A", "carried_mean"),
        ("link_loss", "A", "call_congestion"),
        ("time_congestion", "A", "time_congestion"),
    ]:
        assert found[metric, link, None] == pytest.approx(group.value(theirs), rel=1e-10)


def test_a_large_link_in_series_is_offered_the_freed_traffic():
    found = values(network({"A": 5, "B": 9}, (4, "A B"), measure=b.Measure(occupancy=True)))
    group = b.solve(
        b.Overflow(servers=5, service=EXPONENTIAL, streams=[b.Stream(arrivals=b.Poisson(rate=4))])
    )
    assert found["offered_peakedness", "B", None] == pytest.approx(group.value("freed_peakedness"), rel=1e-10)
    assert found["occupancy", "B", 5] == pytest.approx(group.value("time_congestion"), rel=1e-10)
    assert found["occupancy", "B", 6] == 0


def test_fixed_routes_stay_exact_for_any_holding_time_but_for_peakedness():
    parts = {"A": 3, "B": 4, "C": 2}, (2, "A B"), (1, "B"), (1, "C")
    constant = network(*parts, service=b.Deterministic(mean=1))
    found, exponential = values(constant, "markov_chain"), values(network(*parts))
    assert found == {key: exponential[key] for key in found}
    assert {link for _, link, _ in exponential.keys() - found.keys()} == {"A", "B"}
    assert found["call_congestion", "s0", None] == pytest.approx(written_out(constant)[0], rel=1e-10)
    with pytest.raises(b.InputError, match="exponential `service`"):
        b.solve(SHARING.replace(service=constant.service), method="markov_chain")


def test_a_large_network_is_refused_with_its_size():
    with pytest.raises(b.InputError, match="at least 1e20 states"):
        b.solve(full_mesh(5, 100, 90), method="markov_chain")


@pytest.mark.slow
def test_iteration_matches_factorisation(monkeypatch):
    scenario = network({"A": 6, "B": 4, "F": (7, 1)}, (6, "A", "F"), (BURSTS, "B", "F"), (2, "F"))
    direct = values(scenario)
    monkeypatch.setattr(markov_chain, "_WIDEST_CUT", 0)
    assert values(scenario) == pytest.approx(direct, rel=1e-9)
