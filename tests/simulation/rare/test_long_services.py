"""Rare events behind one server whose services are lognormal or uniform, against the exact solver."""

import math

import pytest
from rare_runs import assert_close, by_key, ratio, replications

import busyhour
from busyhour.model.metrics import Key
from busyhour.simulation.rare import estimator

POISSON = {"type": "poisson", "rate": 0.4}
BURSTS = {"type": "mmpp", "rates": [0.375, 1.5], "generator": [[-0.5, 0.5], [2, -2]]}
UNIFORM = {"type": "uniform", "low": 0.2, "high": 1.8}


def lognormal(cv, mean=1.0):
    return {"type": "lognormal", "mean": mean, "cv": cv}


def either(*parts):
    return {"type": "mixture", "parts": list(parts), "probabilities": [0.5, 0.5]}


def one_server(service, arrivals, places=math.inf, waits=()):
    measure, streams = {"wait_tail": list(waits)}, [{"arrivals": arrivals}]
    return busyhour.Queue(servers=1, waiting_places=places, service=service, streams=streams, measure=measure)


def with_large_packets(rate, wait):
    small = {"name": "small", "arrivals": BURSTS, "packet_bytes": {"type": "deterministic", "mean": 1}}
    large = {"name": "large", "arrivals": {**POISSON, "rate": rate}, "packet_bytes": lognormal(1, 3)}
    return busyhour.Multiplexer(
        line_kbps=8, waiting_places=math.inf, streams=[small, large], measure={"wait_tail": [wait]}
    )


def run(scenario, effort):
    """The plan for the waiting tails, or else for the loss, and its replications."""
    keys = [key for key in scenario.keys_wanted() if key.metric == "wait_tail"] or [Key("call_congestion")]
    (plan,) = estimator.plan(scenario, keys, effort)
    return plan, replications(plan)


SAMPLED = {
    "waits from ordinary to 1e-12": one_server(lognormal(1), BURSTS, waits=[0, 10, 70, 400]),
    "waits with a uniform part": one_server(either(UNIFORM, lognormal(0.5)), POISSON, waits=[15]),
    "waits of two streams": with_large_packets(0.05, 400),
    "loss from many moderate services": one_server(either(UNIFORM, lognormal(0.3)), BURSTS, 30),
}
SPLIT = {
    "loss from one long service": one_server(lognormal(1), POISSON, 50),
    "waits in a short buffer": one_server(lognormal(1), POISSON, 5, waits=[100]),
}


@pytest.mark.parametrize("name", [*SAMPLED, *SPLIT])
def test_estimates_match_the_solver(name):
    scenario = {**SAMPLED, **SPLIT}[name]
    exact = by_key(busyhour.solve(scenario))
    plan, done = run(scenario, 10_000 if name in SAMPLED else 40_000)
    assert plan.technique == ("importance_sampling" if name in SAMPLED else "splitting")
    for key, pairs in zip(plan.keys, done.transpose(1, 0, 2), strict=True):
        assert_close(*ratio(pairs), exact[key]["value"])


def test_long_services_that_seldom_come_in_time_are_doubted():
    plan, done = run(with_large_packets(2e-4, 100), 10_000)
    assert all("every way to the event" in why for why in estimator.doubt(plan, done))
