"""Patience, finite sources, limiting cases and the planners' rows, against independent calculations."""

import math
from collections import defaultdict

import mpmath
import numpy as np
import pytest
from queue_cases import EXPONENTIAL, disguised_exponential, erlang, misses, mmpp, poisson, queue, solve
from scipy.linalg import expm, null_space

import busyhour as b
from busyhour.model.metrics import Key

PLANNING = {
    "wait_tail": [0.4],
    "wait_quantile": [0.95],
    "service_level": [0, 0.3],
    "sojourn_tail": [0.5, 3],
    "sojourn_quantile": [0.9],
    "metrics": ["mean_sojourn", "mean_waiting", "utilisation"],
}


def exponential(mean):
    return {"type": "exponential", "mean": mean}


def constant(mean):
    return {"type": "deterministic", "mean": mean}


def sources(count, rate):
    return {"type": "finite_sources", "sources": count, "rate": rate}


def check(solution, truth, slack=1e-12):
    """Each row is within its own error of the truth, and that error is small."""
    for key, value in truth.items():
        row = solution.values[Key(*key) if isinstance(key, tuple) else Key(key)]
        assert abs(row.value - value) <= row.error + slack * abs(value), (key, row, value)
        assert row.error <= 1e-5 * value + 1e-280, (key, row)


def stationary(start, moves):
    """Of the chain whose transitions `moves` lists, over the states that it can reach."""
    states, rates = [start], defaultdict(float)
    for state in states:
        for other, rate in moves(state):
            if rate and other not in states:
                states.append(other)
            rates[state, other] += rate
    generator = np.array([[rates[one, other] for other in states] for one in states])
    weights = null_space((generator - np.diag(generator.sum(axis=1))).T)[:, 0]
    return dict(zip(states, weights / weights.sum(), strict=True))


def test_groups_of_sources_that_wait_and_give_up_match_the_chain_of_the_whole_line():
    counts, rates, servers, room, hazard = {"a": 2, "b": 3}, {"a": 1.5, "b": 0.4, "c": 0.7}, 2, 4, 0.8

    def calling(line, name):
        return rates[name] * (counts[name] - line.count(name) if name in counts else 1)

    def moves(line):
        yield from ((line + name, calling(line, name)) for name in rates if len(line) < room)
        yield from ((line[:i] + line[i + 1 :], 1 if i < servers else hazard) for i in range(len(line)))

    states, truth = stationary("", moves), {}
    for name in rates:
        offered = sum(p * calling(line, name) for line, p in states.items())
        lost = sum(p * calling(line, name) for line, p in states.items() if len(line) == room)
        waiting = sum(p * line[servers:].count(name) for line, p in states.items())
        truth |= {
            ("call_congestion", name): lost / offered,
            ("abandonment", name): hazard * waiting / offered,
        }
        truth["mean_wait", name] = waiting / (offered - lost)
    truth["mean_waiting"] = sum(p * len(line[servers:]) for line, p in states.items())
    truth["time_congestion"] = sum(p for line, p in states.items() if len(line) == room)
    streams = sources(2, 1.5), sources(3, 0.4), poisson(0.7)
    measure = {"metrics": ["mean_waiting"]}
    check(solve(queue(2, 2, EXPONENTIAL, *streams, patience=exponential(1 / hazard), measure=measure)), truth)


def test_groups_with_their_own_services_match_the_sum_over_their_numbers():
    weights = {
        (i, j): math.comb(7, i) * 0.6**i * math.comb(4, j) * 1.5**j for i in range(6) for j in range(6 - i)
    }
    calls = {state: w * np.array([(7 - state[0]) * 0.3, (4 - state[1]) * 3]) for state, w in weights.items()}
    offered, lost = sum(calls.values()), sum(rates for state, rates in calls.items() if sum(state) == 5)
    streams = [
        b.Stream(name="a", arrivals=sources(7, 0.3), service=constant(2)),
        b.Stream(name="b", arrivals=sources(4, 3), service=exponential(0.5)),
    ]
    scenario = b.Queue(servers=5, streams=streams, measure={"metrics": ["mean_sojourn"], "sojourn_tail": [1]})
    shares = (offered - lost) / (offered - lost).sum()
    truth = {
        "call_congestion": lost.sum() / offered.sum(),
        ("call_congestion", "b"): lost[1] / offered[1],
        "mean_sojourn": shares @ [2, 0.5],
        ("sojourn_tail", None, 1): shares @ [1, math.exp(-2)],
    }
    check(solve(scenario), truth)


def test_thousands_of_sources_in_two_equal_groups_match_engsets_formula():
    def full(count):
        term = total = mpmath.mpf(1)
        for busy in range(1, 801):
            total += (term := term * (count + 1 - busy) / busy * 0.25)
        return float(term / total)

    truth = {"time_congestion": full(3000), "call_congestion": full(2999)}
    check(solve(queue(800, 0, {"type": "lognormal", "mean": 1, "cv": 2}, sources(3000, 0.25))), truth)
    check(solve(queue(800, 0, EXPONENTIAL, sources(1000, 0.25), sources(2000, 0.25))), truth)


@pytest.mark.parametrize(
    "method", ["level_reduction", pytest.param("iterative_aggregation", marks=pytest.mark.slow)]
)
def test_phase_type_service_with_patience_matches_a_tagged_callers_chain(method):
    """One server with two stages. A state is (present, stage, arrival phase)."""

    def serving(present, stage):
        yield ((present, 1) if stage == 0 else (present - 1, 0)), 2.0 * (present > 0)
        yield (present - 1, stage), 0.5 * max(present - 1, 0)

    def moves(state):
        present, stage, phase = state
        yield from (((*other, phase), rate) for other, rate in serving(present, stage))
        yield (present, stage, 1 - phase), (0.5, 2.0)[phase]
        yield (present + 1, stage, phase), (0.5, 4.0)[phase] * (present < 4)

    seen = np.zeros((5, 2))
    for (present, stage, phase), p in stationary((0, 0, 0), moves).items():
        seen[present, stage] += p * (0.5, 4.0)[phase] / 1.2
    ahead = np.zeros(
        (8, 8)
    )  # by the number ahead and the stage; state 0 is service, and state 1 has given up
    for state in range(2, 8):
        for (present, stage), rate in serving(*divmod(state, 2)):
            ahead[state, 2 * present + stage] += rate
        ahead[state, 1] += 0.5
    ahead -= np.diag(ahead.sum(axis=1))
    start, admitted, times = seen[:4].ravel(), seen[:4].sum(), np.linalg.inv(-ahead[2:, 2:])
    fates = start @ expm(500 * ahead)
    mean, square = (start[2:] @ m.sum(axis=1) / admitted for m in (times, 2 * times @ times))
    staying = np.zeros((8, 8))  # the same, then two stages of service
    staying[2:, 2:], staying[2:, 0], staying[:2, :2] = ahead[2:, 2:], ahead[2:, 0], [[-2, 2], [0, -2]]
    truth = {
        "abandonment": fates[1],
        "mean_wait": mean,
        "wait_std": math.sqrt(square - mean**2),
        "mean_served_wait": start[2:] @ times @ times @ ahead[2:, 0] / fates[0],
        ("service_level", None, 0.3): (start @ expm(0.3 * ahead))[0],
        ("wait_tail", None, 0.4): (start @ expm(0.4 * ahead))[2:].sum() / admitted,
        ("sojourn_tail", None, 3): start @ expm(3 * staying) @ [1, 1, *times @ ahead[2:, 0]] / fates[0],
    }
    check(
        solve(queue(1, 3, erlang(2), mmpp((0.5, 4)), patience=exponential(2), measure=PLANNING), method),
        truth,
    )


def test_the_offered_wait_and_the_phase_type_wait_agree_with_unlimited_room():
    streams = mmpp((1, 9)), (poisson(1), [1, 1, 1, 0.5])
    measure = {**PLANNING, "sojourn_tail": [], "sojourn_quantile": [], "occupancy": True}
    plain, disguised = (
        solve(queue(3, math.inf, service, *streams, patience=exponential(1.5), measure=measure))
        for service in (EXPONENTIAL, disguised_exponential(2))
    )
    assert all(row.reliable for row in plain.values.values())
    assert not misses(plain, disguised)


@pytest.mark.parametrize(
    ("servers", "rate", "patience", "staying", "waited"),
    [
        (5, 4.5, constant(0.7), lambda x: x < 0.7, lambda x: min(x, 0.7)),
        (
            3,
            6,
            erlang(2),
            lambda x: (1 + 2 * x) * mpmath.exp(-2 * x),
            lambda x: 1 - (1 + x) * mpmath.exp(-2 * x),
        ),
        (10_000, 12_000, exponential(2), lambda x: mpmath.exp(-x / 2), lambda x: 2 - 2 * mpmath.exp(-x / 2)),
    ],
)
@pytest.mark.slow
def test_general_patience_matches_baccelli_and_hebuternes_integrals(servers, rate, patience, staying, waited):
    def integral(weight, low=0, high=40 if servers < 9 else 0.7):
        cuts = [x for x in (*np.arange(0, 0.7, 0.02 if servers > 9 else 1), 0.7, 2, 6) if low < x < high]
        return mpmath.quad(
            lambda x: weight(x) * rate * mpmath.exp(rate * waited(x) - servers * x),
            [low, *cuts, high],
            method="gauss-legendre",
            maxdegree=3 if servers > 9 else 6,
        )

    free = mpmath.mpf(1)  # 1 / Erlang's B for one server fewer
    for count in range(1, servers):
        free = 1 + free * count / rate
    total = free + integral(lambda x: 1)
    truth = {
        "abandonment": integral(lambda x: 1 - staying(x)) / total,
        "mean_wait": integral(waited) / total,
        ("service_level", None, 0.3): (free + integral(staying, high=0.3)) / total,
        ("wait_tail", None, 0.4): staying(0.4) * integral(lambda x: 1, low=0.4) / total,
    }
    measure = {"service_level": [0.3], "wait_tail": [0.4]}
    solution = solve(queue(servers, math.inf, EXPONENTIAL, poisson(rate), patience=patience, measure=measure))
    check(solution, {key: float(value) for key, value in truth.items()}, slack=1e-10)


def test_a_cut_that_is_too_low_counts_in_the_error(monkeypatch):
    scenario = queue(2, math.inf, erlang(2), poisson(3), patience=exponential(4), measure=PLANNING)
    truth = solve(scenario)
    monkeypatch.setattr("busyhour.analytic.queue.size.first_cut", lambda _: 4)
    monkeypatch.setattr("busyhour.analytic.queue.solver.is_rare_enough", lambda _, share: share < 1e-3)
    short = solve(scenario)
    assert 4 < short.details["cut_at"] < truth.details["cut_at"]
    assert abs(short.values[Key("mean_wait")].value / truth.values[Key("mean_wait")].value - 1) > 1e-6
    assert not misses(short, truth)


@pytest.mark.parametrize("method", ["birth_death", "embedded_chain"])
def test_the_sojourn_in_m_m_1_is_exponential(method):
    measure = {**PLANNING, "sojourn_tail": [0.5, 200]}
    truth = {
        "mean_sojourn": 5,
        "mean_waiting": 3.2,
        "utilisation": 0.8,
        ("service_level", None, 0.3): 1 - 0.8 * math.exp(-0.06),
        ("sojourn_tail", None, 0.5): math.exp(-0.1),
        ("sojourn_tail", None, 200): math.exp(-40),
        ("sojourn_quantile", None, 0.9): 5 * math.log(10),
    }
    check(solve(queue(1, math.inf, EXPONENTIAL, poisson(0.8), measure=measure), method), truth)


def test_a_constant_service_shifts_the_wait():
    measure = {
        "wait_tail": [1, 1.3],
        "wait_quantile": [0.9],
        "sojourn_tail": [0.5, 2, 2.3],
        "sojourn_quantile": [0.9],
    }
    solution = solve(queue(2, math.inf, constant(1), poisson(1.6), measure=measure))
    truth = {
        ("sojourn_tail", None, 1 + t): solution.values[Key("wait_tail", None, t)].value for t in (1, 1.3)
    }
    truth["sojourn_quantile", None, 0.9] = 1 + solution.values[Key("wait_quantile", None, 0.9)].value
    check(solution, {**truth, ("sojourn_tail", None, 0.5): 1})


def test_overload_control_leaves_only_the_mean_sojourn():
    overload = [{"above": 2, "service": constant(0.3)}]
    solution = solve(queue(1, math.inf, constant(1), poisson(0.9), overload=overload, measure=PLANNING))
    check(solution, {"mean_sojourn": solution.values[Key("mean_in_system")].value / 0.9})
    assert "P(sojourn > t), p-th percentile of sojourn are left out: under overload" in solution.notes[-1]


def test_balking_with_unlimited_room():
    weights = [1, 3, 3 * 1.5 * 0.8, *(3.6 * 0.45**k for k in range(1, 60))]
    admitted = sum(w * [1, 0.8, 0.3][min(v, 2)] for v, w in enumerate(weights)) / sum(weights)
    for arrivals in (
        poisson(3),
        {"type": "renewal", "interarrival": {"type": "weibull", "mean": 1 / 3, "shape": 1}},
    ):
        check(
            solve(queue(2, math.inf, EXPONENTIAL, (arrivals, [1, 0.8, 0.3]))),
            {"call_congestion": 1 - admitted},
        )


def test_unlimited_servers():
    lognormal = {"type": "lognormal", "mean": 2, "cv": 2}
    solution = solve(queue(math.inf, 0, lognormal, poisson(3), measure={**PLANNING, "occupancy": True}))
    median = 2 / math.sqrt(5)
    longer = math.erfc(math.log(3 / median) / math.sqrt(2 * math.log(5))) / 2
    check(
        solution,
        {("occupancy", None, 2): 18 * math.exp(-6), "mean_busy": 6, ("sojourn_tail", None, 3): longer},
    )
    check(solve(queue(math.inf, 0, lognormal, mmpp((1, 6)), sources(3, 0.5))), {"mean_in_system": 4 + 1.5})
    # The weights are 1, and then 2 · 2^v / v!.
    balking = solve(queue(math.inf, 0, EXPONENTIAL, (poisson(4), [1, 0.5])))
    check(balking, {"mean_busy": 4 * math.e**2 / (2 * math.e**2 - 1)})


def test_a_stream_of_rate_0_changes_nothing():
    alone = solve(queue(1, 2, constant(1), (poisson(0.9), {"type": "reservation", "limit": 2})))
    beside = solve(queue(1, 2, constant(1), (poisson(0.9), {"type": "reservation", "limit": 2}), poisson(0)))
    assert beside.values[Key("mean_wait", "a")] == alone.values[Key("mean_wait")]
    assert beside.values[Key("time_congestion")].value == 0
    assert Key("mean_wait", "b") not in beside.values
    empty = solve(queue(2, 3, EXPONENTIAL, poisson(0), measure=PLANNING))
    check(empty, {"mean_wait": 0, ("service_level", None, 0): 1, ("sojourn_tail", None, 3): math.exp(-3)})


def test_finite_sources_without_a_product_form_are_refused():
    with pytest.raises(b.InputError, match="takes only Poisson streams beside finite sources"):
        b.solve(queue(2, 2, EXPONENTIAL, sources(5, 1), mmpp((1, 2))), method="level_reduction")


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        queue(
            3,
            math.inf,
            erlang(2),
            mmpp((1, 7)),
            (poisson(1), [1, 1, 0.5]),
            patience=exponential(1),
            measure=PLANNING,
        ),
        queue(
            2,
            math.inf,
            EXPONENTIAL,
            sources(6, 0.4),
            poisson(1),
            patience={"type": "weibull", "mean": 1, "shape": 2},
            measure=PLANNING,
        ),
    ],
)
def test_the_simulator_agrees(scenario):
    rows = b.validate(scenario, seed=1, arrivals=300_000, confidence=0.99999, jobs=1, rare="off").rows
    assert all(row["exact"] and row["ci_low"] <= row["value"] <= row["ci_high"] for row in rows)
