"""Scenarios for the rare-event estimators, and the judging of their rows through the public API."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

import busyhour
from busyhour.model.metrics import Key
from busyhour.simulation import systems
from busyhour.simulation.rare.estimator import make_plans

LOSS = Key("call_congestion")
EXPONENTIAL = {"type": "exponential", "mean": 1.0}
CONSTANT = {"type": "deterministic", "mean": 1.0}
ERLANG = {"type": "erlang", "stages": 2, "mean": 1.0}
COXIAN = {"type": "coxian", "mean": 1.0, "cv": 2.0}
GAMMA = {"type": "gamma", "mean": 1.0, "cv": 1.2}
GEOMETRIC = {"type": "geometric", "mean": 1.0, "step": 0.25}
UNIFORM = {"type": "uniform", "low": 0.2, "high": 1.8}
CYCLIC = {  # differs from its own time reversal
    "type": "map",
    "d0": [[-1.5, 0.3, 0], [0, -0.6, 0.1], [0, 0, -0.3]],
    "d1": [[1.2, 0, 0], [0, 0.2, 0.3], [0.3, 0, 0]],
}


def lognormal(cv, mean=1.0):
    return {"type": "lognormal", "mean": mean, "cv": cv}


def either(*parts):
    return {"type": "mixture", "parts": list(parts), "probabilities": [0.5, 0.5]}


def poisson(rate):
    return {"type": "poisson", "rate": rate}


def mmpp(low, high, rises=0.5, falls=2.0):
    return {"type": "mmpp", "rates": [low, high], "generator": [[-rises, rises], [falls, -falls]]}


def renewal(interarrival, mean):
    return {"type": "renewal", "interarrival": {**interarrival, "mean": mean}}


def queue(servers, places, service, *arrivals, access=None, waits=(), **more):
    streams = [{"name": name, "arrivals": a} for name, a in zip("ab", arrivals, strict=False)]
    streams[0]["access"] = access
    measure = {"wait_tail": list(waits)}
    return busyhour.Queue(
        servers=servers, waiting_places=places, service=service, streams=streams, measure=measure, **more
    )


def use_only(estimator, system, monkeypatch):
    monkeypatch.setitem(systems.SPECS, system, replace(systems.SPECS[system], rare_estimators=[estimator]))


def by_key(result):
    return {Key(row["metric"], row["stream"], row["at"]): row for row in result.rows}


def simulated(scenario, arrivals, rare="on", engine="compiled"):
    arrivals //= 3 if rare == "on" else 1  # the estimators get nine times the plain run's work
    return by_key(busyhour.simulate(scenario, seed=1, arrivals=arrivals, rare=rare, engine=engine, jobs=1))


def rare_keys(scenario):
    """The waiting tails where there are any, and otherwise every row that has an estimator."""
    metrics = set().union(*(estimator.metrics for estimator in systems.spec_of(scenario).rare_estimators))
    keys = [key for key in scenario.keys_wanted() if key.metric in metrics]
    return [key for key in keys if key.metric == "wait_tail"] or keys


def relative_error(row):
    """The standard error of the logarithm, from the 95% interval."""
    return math.log(row["ci_high"] / row["ci_low"]) / (2 * stdtrit(31, 0.975))


def assert_close(estimate, error, truth):
    assert error < 0.15
    assert abs(math.log(estimate / truth)) < stdtrit(31, 0.9999) * error


def assert_row(row, technique, truth):
    assert row["estimator"] == technique
    assert_close(row["estimate"], relative_error(row), truth)


def assert_matches_the_solver(scenario, technique, arrivals):
    exact, rows = by_key(busyhour.solve(scenario)), simulated(scenario, arrivals)
    for key in rare_keys(scenario):
        assert exact[key]["exact"]
        assert_row(rows[key], technique, exact[key]["value"])


def plain_run(scenario):
    """By the compiled engine, which other tests hold to the SimPy model event for event."""
    return simulated(scenario, 800_000, "off")


def assert_matches_a_plain_run(scenario, technique, arrivals):
    rows, plain = simulated(scenario, arrivals), plain_run(scenario)
    assert min(rows[key]["estimate"] for key in rare_keys(scenario)) < 1e-2
    for key in rare_keys(scenario):
        error = math.hypot(relative_error(rows[key]), relative_error(plain[key]))
        assert rows[key]["estimator"] == technique
        assert abs(math.log(rows[key]["estimate"] / plain[key]["estimate"])) < 4 * error < 2


def plan_of(scenario, effort, key=None):
    """For the first of `rare_keys`, by default."""
    (plan,), _ = make_plans(
        scenario, [key or rare_keys(scenario)[0]], systems.spec_of(scenario).rare_estimators, effort
    )
    return plan


def replications(plan, seed=1):
    return np.array([plan.replicate(own) for own in np.random.SeedSequence(seed).spawn(32)])


def ratio(pairs):
    """The estimate, and its relative standard error."""
    numerators, denominators = pairs.T
    residuals = numerators / numerators.mean() - denominators / denominators.mean()
    return numerators.sum() / denominators.sum(), residuals.std(ddof=1) / math.sqrt(len(pairs))
