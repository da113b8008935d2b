"""`moment_closure` against exact chains, closed forms and the simulator."""

import math

import numpy as np
import pytest
from queue_cases import EXPONENTIAL, erlang, mmpp, poisson, queue, random_queue, solve
from scipy import integrate

import busyhour as b
from busyhour.analytic.distributions.survival import survival
from busyhour.analytic.queue.closure import solver
from busyhour.analytic.queue.closure.chain import BreakdownError
from busyhour.model.metrics import Key

NAME = "moment_closure"
CONSTANT = {"type": "deterministic", "mean": 1.0}
LOGNORMAL = {"type": "lognormal", "mean": 1.0, "cv": 1.5}
COXIAN = {"type": "coxian", "mean": 1.0, "cv": 2.0}
WAITS = {"wait_tail": [0.2], "wait_quantile": [0.95]}


def figures(scenario, method=NAME):
    return {key: row.value for key, row in solve(scenario, method).values.items()}


def assert_near(found, truth, tolerance):
    """Within that in means and probabilities, and five times that in the shape of the wait."""
    for key, value in truth.items():
        is_shape = key.metric in ("wait_tail", "wait_quantile")
        allowed = pytest.approx(value, rel=tolerance * (5 if is_shape else 1), abs=1e-4 if key.at else 0)
        assert found[key] == allowed, key


@pytest.mark.parametrize(
    "scenario",
    [
        queue(40, 40, COXIAN, mmpp((20, 35)), measure=WAITS),
        queue(30, 30, erlang(2), mmpp((8, 15))),  # a loss of 1e-17
        queue(12, math.inf, erlang(3), mmpp((9, 14)), measure=WAITS | {"occupancy": True}),
        queue(5, math.inf, COXIAN, poisson(4.999), measure={"wait_tail": [1e4]}),
        queue(1, math.inf, LOGNORMAL, poisson(0.7)),
        queue(1, 8, CONSTANT, mmpp((0.5, 2))),
        queue(10, 5, {**erlang(3), "mean": 1e-9}, mmpp((5e9, 9e9), (1e9, 1e9))),
        *(random_queue(seed, most_servers=8, most_places=6) for seed in range(3)),
    ],
)
def test_it_is_close_to_the_exact_chain(scenario):
    found, truth = figures(scenario), figures(scenario, None)
    assert truth != found
    assert_near(found, {key: value for key, value in truth.items() if value > 1e-6 or not key.at}, 0.03)


def test_poisson_loss_depends_on_the_mean_alone():
    scenario = queue(200, 0, LOGNORMAL, poisson(190))
    assert_near(figures(scenario), figures(scenario, "birth_death"), 1e-6)


def test_a_renewal_stream_keeps_its_shape():
    """GI/M/1, whose probability of waiting is the root of x = E[exp(-(1 - x) gap)]."""
    scenario = queue(
        1, math.inf, EXPONENTIAL, {"type": "renewal", "interarrival": {"type": "gamma", "mean": 2, "cv": 2}}
    )
    root = 0.0
    for _ in range(500):
        root = (1 + 8 * (1 - root)) ** -0.25
    assert figures(scenario)[Key("mean_wait")] == pytest.approx(root / (1 - root), rel=0.01)


@pytest.mark.slow
def test_many_streams_keep_their_own_losses():
    streams = [
        b.Stream(name=f"s{n}", arrivals=b.IPP(rate=2 + n, mean_on=0.2 * 1.7**n, mean_off=0.5 * 1.6**n))
        for n in range(7)
    ]
    streams[0] = streams[0].replace(access=b.Reservation(limit=18))
    scenario = b.Queue(servers=20, service=b.Exponential(mean=1), streams=streams)
    assert solve(scenario, NAME).details["arrival_order"] <= 32
    assert_near(figures(scenario), figures(scenario, "level_reduction"), 0.04)


def test_own_services_under_reservation_match_their_chain():
    """The chain of the calls present of each stream, written out."""
    servers, limit, rates, means = 14, 11, (4.5, 0.9), (1.0, 5.0)
    states = [(i, j) for i in range(limit + 1) for j in range(servers + 1 - i)]
    generator = np.zeros((len(states), len(states)))
    for row, (i, j) in enumerate(states):
        moves = {(i + 1, j): rates[0] * (i + j < limit), (i, j + 1): rates[1] * (i + j < servers)}
        for target, rate in (moves | {(i - 1, j): i / means[0], (i, j - 1): j / means[1]}).items():
            if rate:
                generator[row, [states.index(target), row]] += rate, -rate
    generator[:, 0] = 1
    shares, present = np.linalg.inv(generator)[0], np.sum(states, axis=1)
    first = b.Stream(name="a", arrivals=poisson(rates[0]), access=b.Reservation(limit=limit))
    second = b.Stream(name="b", arrivals=poisson(rates[1]), service=b.Exponential(mean=means[1]))
    found = figures(b.Queue(servers=servers, service=EXPONENTIAL, streams=[first, second]), None)
    assert found[Key("call_congestion", "a")] == pytest.approx(shares[present >= limit].sum(), rel=0.01)
    assert found[Key("call_congestion", "b")] == pytest.approx(shares[present == servers].sum(), rel=0.01)


@pytest.mark.parametrize(("servers", "rate"), [(10, 8.0), (10, 13.0), (60, 65.0)])
def test_constant_patience_has_the_density_of_the_offered_wait(servers, rate):
    """In M/M/n+G it is proportional to exp(λ H(t) - n μ t)."""
    patience, soon = 0.4, 0.1
    scenario = queue(
        servers,
        math.inf,
        EXPONENTIAL,
        poisson(rate),
        patience={**CONSTANT, "mean": patience},
        measure={"service_level": [soon]},
    )

    def weight(low, high, power=0):
        return (
            rate
            * integrate.quad(lambda t: t**power * math.exp(rate * min(t, patience) - servers * t), low, high)[
                0
            ]
        )

    free = sum(
        rate ** (k - servers + 1) * math.factorial(servers - 1) / math.factorial(k) for k in range(servers)
    )
    served, lost = free + weight(0, patience), weight(patience, 20)
    truth = {
        Key("abandonment"): lost / (served + lost),
        Key("mean_served_wait"): weight(0, patience, 1) / served,
        Key("service_level", None, soon): (free + weight(0, soon)) / (served + lost),
    }
    assert_near(figures(scenario), truth, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("servers", "places"), [(2, math.inf), (30, 10)])
def test_impatient_bursty_callers_agree_with_the_simulator(servers, places):
    scenario = queue(
        servers,
        places,
        CONSTANT,
        mmpp((0.9 * servers, 1.5 * servers)),
        patience={**LOGNORMAL, "cv": 0.5},
        measure={"service_level": [0.05]},
    )
    found = figures(scenario)
    for row in b.simulate(scenario, seed=1, arrivals=400_000, confidence=0.999, rare="off", jobs=1).rows:
        assert row["ci_low"] / 1.05 < found[Key(row["metric"], None, row["at"])] < row["ci_high"] * 1.05, row


def test_finite_sources_with_any_service_get_engset_s_formula():
    def engset(sources):
        weights = [math.comb(sources, k) * 0.2**k for k in range(9)]
        return weights[-1] / sum(weights)

    found = figures(queue(8, 0, LOGNORMAL, {"type": "finite_sources", "sources": 30, "rate": 0.2}))
    assert_near(found, {Key("time_congestion"): engset(30), Key("call_congestion"): engset(29)}, 1e-6)


def test_one_repairman_with_constant_service_gets_takacs_s_formula():
    sources, rate = 6, 0.15
    products = np.cumprod([1, *np.expm1(rate * np.arange(1, sources))])
    idle = 1 / (1 + sources * rate * sum(math.comb(sources - 1, k) * p for k, p in enumerate(products)))
    found = figures(
        queue(1, math.inf, CONSTANT, {"type": "finite_sources", "sources": sources, "rate": rate})
    )
    assert found[Key("mean_busy")] == pytest.approx(1 - idle, rel=1e-4)


def test_a_breakdown_leads_to_lower_orders_and_a_note(monkeypatch):
    def fragile(chain, progress, solve=solver.solve):
        if chain.servers.width > 1:
            raise BreakdownError
        return solve(chain, progress)

    monkeypatch.setattr(solver, "solve", fragile)
    solution = solve(queue(5, 2, CONSTANT, poisson(4)), NAME)
    assert solution.details["service_order"] == 1
    assert "rough fit" in solution.notes[0]


def test_an_infinite_variance_is_refused():
    with pytest.raises(b.InputError, match="variance is infinite"):
        solve(queue(3, 3, {"type": "pareto", "shape": 1.8, "mean": 1}, poisson(1)), NAME)


@pytest.mark.parametrize(
    "time",
    [
        b.Uniform(low=1, high=3),
        b.Geometric(mean=3),
        b.Gamma(mean=2, cv=1.5),
        b.Lognormal(mean=2, cv=0.5),
        b.Weibull(mean=2, shape=0.7),
        b.Coxian(mean=2, cv=2),
        b.Mixture(parts=[b.Deterministic(mean=1), b.Erlang(stages=3, mean=2)], probabilities=[0.3, 0.7]),
    ],
)
def test_survival_functions_match_samples(time):
    times, samples = np.array([0.5, 1.5, 2.5, 6.5]), time.sample(np.random.default_rng(1), 100_000)
    assert survival(time, times) == pytest.approx((samples[:, None] > times).mean(axis=0), abs=0.007)


def test_a_claim_on_a_rare_low_level_gets_that_level():
    scenario = queue(
        120, 120, EXPONENTIAL, poisson(110), claims=[{"metric": "occupancy", "at": 30, "value": 0.1}]
    )
    key = Key("occupancy", None, 30)
    assert figures(scenario)[key] == pytest.approx(figures(scenario, "birth_death")[key], rel=1e-6, abs=0)
