"""MAP/D/c and GI/M/c/K, against chains written out in full, other exact methods and the simulator."""

import math

import mpmath
import numpy as np
import pytest
from queue_cases import EXPONENTIAL, erlang, misses, mmpp, poisson, queue, solve
from scipy.linalg import expm
from scipy.special import gammaln

import busyhour as b
from busyhour.model.metrics import Key

CONSTANT = {"type": "deterministic", "mean": 1.0}
MEASURE = {"wait_tail": [0, 0.4, 1, 2.5, 30], "wait_quantile": [0.1, 0.99], "occupancy": True}


def renewal(interarrival):
    return {"type": "renewal", "interarrival": interarrival}


def shared(one, other):
    return type(one)({key: value for key, value in one.values.items() if key in other.values})


@pytest.mark.slow
def test_one_server_with_constant_service_matches_the_embedded_chain():
    smooth = renewal({"type": "erlang", "stages": 2, "mean": 4.0})
    scenario = queue(1, math.inf, CONSTANT, mmpp((0.1, 1.5)), smooth, measure=MEASURE)
    ours, theirs = solve(scenario, "crommelin"), solve(scenario, "embedded_chain")
    assert all(value.reliable for value in ours.values.values())
    assert len(shared(ours, theirs).values) > 100
    assert not misses(shared(ours, theirs), theirs)


def test_crommelins_chain_written_out_in_full():
    servers, top, rates, switching = 4, 150, np.diag([1.0, 7.0]), np.array([[-0.5, 0.5], [2.0, -2.0]])
    counting = expm(np.kron(np.eye(top), switching - rates) + np.kron(np.eye(top, k=1), rates))
    step = counting.reshape(top, 2, -1)[np.maximum(np.arange(top) - servers, 0)].reshape(2 * top, -1)
    present = np.linalg.matrix_power(step, 2048)[0].reshape(top, 2)
    present /= present.sum()
    values = solve(queue(servers, math.inf, CONSTANT, mmpp((1, 7)), measure={"occupancy": True})).values
    for level in (0, 3, 4, 20):
        assert values[Key("occupancy", None, level)].value == pytest.approx(present[level].sum(), rel=1e-9)
        seen = present[level] @ rates.diagonal() / 2.2
        assert values[Key("arrival_occupancy", None, level)].value == pytest.approx(seen, rel=1e-9)
    assert values[Key("mean_in_system")].value == pytest.approx(
        np.arange(top) @ present.sum(axis=1), rel=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("rate", [500, 980])
def test_a_thousand_servers_match_pollaczeks_series(rate):
    """E[W] = Σ_k E(A_k − kc)⁺ / kλ, for the arrivals A_k in k service times."""
    k, above = np.arange(1, 200)[:, None], np.arange(1, 2500)
    count = 1000 * k + above
    mean = (np.exp(count * np.log(rate * k) - rate * k - gammaln(count + 1)) * above / k).sum() / rate
    value = solve(queue(1000, math.inf, CONSTANT, poisson(rate))).values[Key("mean_wait")]
    assert value.reliable
    assert value.value == pytest.approx(mean, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("servers", "places", "mean", "access"),
    [
        (1, 0, 1.0, None),
        (3, 4, 0.2, {"type": "geometric", "c": 0.6}),
        (5, 2, 0.3, {"type": "reservation", "limit": 3}),
        (4, math.inf, 0.3, None),
        pytest.param(300, 20, 0.01, None, marks=pytest.mark.slow),
        pytest.param(1000, math.inf, 1 / 990, None, marks=pytest.mark.slow),
    ],
)
def test_phase_type_interarrival_times_match_the_qbd(servers, places, mean, access):
    arrivals = renewal({"type": "coxian", "mean": mean, "cv": 1.8})
    scenario = queue(servers, places, EXPONENTIAL, (arrivals, access), measure=MEASURE)
    ours, theirs = solve(scenario, "arrival_chain"), solve(scenario)
    assert ours.values.keys() == theirs.values.keys()
    assert all(value.reliable or value.value < 1e-280 for value in ours.values.values())
    assert not misses(ours, theirs)


@pytest.mark.parametrize("erlangs", [300, 1000])
def test_constant_interarrival_times_match_takacs_loss_formula(erlangs):
    term = total = mpmath.mpf(1)
    for j in range(1, 1001):
        total += (term := term * (1001 - j) / j * mpmath.expm1(mpmath.mpf(j) / erlangs))
    scenario = queue(1000, 0, EXPONENTIAL, renewal({"type": "deterministic", "mean": 1 / erlangs}))
    loss = solve(scenario).values[Key("call_congestion")]
    assert abs(loss.value - 1 / total) <= loss.error < 1e-8 * loss.value + 1e-290


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        queue(3, math.inf, CONSTANT, mmpp((0.5, 4)), poisson(1), measure={"wait_tail": [0.4, 1.5]}),
        queue(3, 4, EXPONENTIAL, renewal({"type": "weibull", "mean": 0.4, "shape": 0.7})),
    ],
)
def test_the_simulator_agrees(scenario):
    rows = b.validate(scenario, seed=1, arrivals=300_000, confidence=0.9999, jobs=1, rare="off").rows
    assert all(row["exact"] and row["ci_low"] <= row["value"] <= row["ci_high"] for row in rows)


def test_too_large_a_chain_is_refused_with_its_size():
    scenario = queue(50_000, math.inf, CONSTANT, renewal({**erlang(20), "mean": 1 / 49_000}))
    with pytest.raises(b.InputError, match=r"crommelin would need [\d,]+ matrices of 20 by 20 phases"):
        b.solve(scenario, method="crommelin")
