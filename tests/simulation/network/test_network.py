"""The network's engines against each other, and against networks that reduce to a formula."""

import numpy as np
import pytest

import busyhour as b
from busyhour.simulation.inputs.superposition import Superposition
from busyhour.simulation.replication import Replication, check_engines
from busyhour.validation.studies.meshes import full_mesh

pytestmark = pytest.mark.slow
SEEDS, EXPONENTIAL, CALLS = np.random.SeedSequence(5), b.Exponential(mean=1), b.Poisson(rate=4)
GROUP = b.Overflow(servers=5, service=EXPONENTIAL, streams=[b.Stream(arrivals=CALLS)])
MESH = full_mesh(4, 3, 2.5, 2)
SLOTS = b.Renewal(interarrival=b.Discrete(values=[0, 0.1, 0.3], probabilities=[0.2, 0.4, 0.4]))
TIES = MESH.replace(
    service=b.Discrete(values=[0, 0.2, 0.3], probabilities=[0.1, 0.4, 0.5]),
    streams=[stream.replace(arrivals=SLOTS) for stream in MESH.streams],
    links=[link.replace(reservation=1) for link in MESH.links],
)


def network(routes, service=EXPONENTIAL, arrivals=(CALLS,)):
    """Link A has five trunks, and the others never fill."""
    names = sorted({name for route in routes for name in route})
    links = [b.NetworkLink(name=name, capacity=5 if name == "A" else 10**9) for name in names]
    streams = [b.NetworkStream(name=n, arrivals=each, routes=routes) for n, each in enumerate(arrivals)]
    return b.Network(service=service, links=links, streams=streams)


def assert_covers(scenario, wanted):
    result = b.simulate(scenario, seed=1, arrivals=200_000, engine="compiled", confidence=0.9999, jobs=1)
    rows = {(row["metric"], row["link"]): row for row in result.rows if row["stream"] is None}
    for key, value in wanted.items():
        assert 0.9 * value < rows[key]["ci_low"] <= value <= rows[key]["ci_high"] < 1.1 * value, key


@pytest.mark.parametrize("scenario", [MESH, TIES], ids=["mesh", "ties"])
def test_the_engines_agree_from_either_start_and_across_blocks(scenario):
    assert check_engines(scenario, SEEDS, 500) >= 500
    logs = []
    for engine in ("simpy", "compiled"):
        replication = Replication(scenario, SEEDS, engine)
        replication.block = 7
        replication.congest(100)
        logs.append([[column.tolist() for column in log] for _, log in replication.logs(500)])
    assert logs[0] == logs[1]


def test_a_final_group_is_offered_riordans_overflow():
    exact = b.solve(GROUP).value
    wanted = {
        ("link_loss", "A"): exact("call_congestion"),
        ("offered_mean", "B"): exact("overflow_mean"),
        ("offered_peakedness", "B"): exact("overflow_peakedness"),
    }
    assert_covers(network([["A"], ["B"]]), wanted)


def test_a_link_in_tandem_is_offered_the_freed_traffic_of_the_other():
    exact = b.solve(GROUP).value
    wanted = {
        ("offered_mean", "A"): 4,
        ("mean_busy", "B"): exact("carried_mean"),
        ("offered_mean", "B"): exact("carried_mean"),
        ("offered_peakedness", "B"): exact("freed_peakedness"),
    }
    assert_covers(network([["A", "B"]]), wanted)


def test_a_link_on_two_routes_counts_a_call_once_whatever_the_service():
    loss = b.solve(GROUP).value("call_congestion")
    wanted = dict.fromkeys([("call_congestion", None), ("link_loss", "A"), ("time_congestion", "A")], loss)
    wanted |= {("offered_mean", "A"): 4, ("offered_peakedness", "A"): 1}
    assert_covers(network([["A", "B"], ["A", "C"]], b.Lognormal(mean=1, cv=1.5)), wanted)


def test_many_streams_arrive_in_order_and_at_their_own_rates():
    """Those that are pooled, between those that are not. Both kinds are Poisson, so their counts are."""
    rates = np.linspace(1, 9, 80)
    arrivals = [
        b.Poisson(rate=rate) if n % 2 else b.Renewal(interarrival=b.Exponential(mean=1 / rate))
        for n, rate in enumerate(rates)
    ]
    traffic = Superposition(network([["A"]], arrivals=arrivals), SEEDS)
    times, streams, _ = map(np.concatenate, zip(*(traffic.take(10**5) for _ in range(30)), strict=True))
    expected = rates * times[-1]
    assert (np.diff(times) >= 0).all()
    assert (np.abs(np.bincount(streams) - expected) < 4.5 * np.sqrt(expected)).all()
    assert expected.min() > 500


def test_a_mesh_with_two_stable_states_gets_an_interval_that_spans_both():
    mesh = full_mesh(10, 100, 82, 8).replace(service=b.Deterministic(mean=1))
    options = {"seed": 1, "arrivals": 1_200_000, "engine": "compiled", "jobs": 1}
    result = b.validate(mesh, method="erlang_fixed_point", **options).to_dict()
    loss = result["rows"][0]
    assert loss["ci_low"] < 0.01 < 0.1 < loss["ci_high"]
    assert {row["verdict"] for row in result["rows"]} == {"inconclusive"}
    assert any("two stable states" in note for note in result["notes"])
