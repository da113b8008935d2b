"""Patience, finite sources and the planners' rows, against birth-and-death theory and paths worked by hand."""

import math

import numpy as np
import pytest
from scenarios import row_of

import busyhour as b
from busyhour.simulation.replication import Replication, check_engines
from busyhour.simulation.tally import Tallies, Tally

SEEDS = np.random.SeedSequence(5)
UNIT = b.Exponential(mean=1)
SLOTS = b.Discrete(values=[0, 0.1, 0.3], probabilities=[0.2, 0.4, 0.4])
ALL_THREE = ["mean_sojourn", "mean_waiting", "utilisation"]


def queue(*arrivals, access=None, **keys):
    streams = [b.Stream(name=f"s{n}", arrivals=each, access=access) for n, each in enumerate(arrivals, 1)]
    return b.Queue(**{"servers": 2, "waiting_places": math.inf, "service": UNIT, "streams": streams} | keys)


def finite(sources, rate):
    return b.FiniteSources(sources=sources, rate=rate)


def poisson(rate):
    return b.Poisson(rate=rate)


def birth_death(births, deaths):
    """The stationary probabilities of levels 0 to len(births)."""
    logs = np.concatenate([[0], np.cumsum(np.log(births) - np.log(deaths))])
    return np.exp(logs - np.logaddexp.reduce(logs))


def assert_covers(scenario, truths, arrivals=400_000):
    result = b.simulate(scenario, seed=1, arrivals=arrivals, confidence=0.9999, jobs=1)
    for metric, truth in truths.items():
        row = next(row for row in result.rows if row["metric"] == metric)
        assert row["ci_low"] <= truth <= row["ci_high"] <= row["ci_low"] + 0.25 * truth, row


IN_STEP = b.Renewal(interarrival=b.Discrete(values=[0, 0.1], probabilities=[0.4, 0.6]))
SCENARIOS = {
    "patience": queue(poisson(2), poisson(1), patience=b.Lognormal(mean=2, cv=2), waiting_places=6),
    "ties": queue(IN_STEP, service=SLOTS, patience=SLOTS, waiting_places=3),
    "ties under overload control": queue(
        IN_STEP, servers=1, service=SLOTS, patience=SLOTS, overload=[{"above": 2, "service": SLOTS.scaled(2)}]
    ),
    "paced": queue(finite(9, 1), finite(3, 4), poisson(0), service=SLOTS.scaled(9), patience=UNIT),
    "thinned": queue(finite(4, 1), poisson(1), waiting_places=3),
    "balking": queue(poisson(3), access=[1, 0.9, 0.5]),
    "unlimited servers": queue(finite(30, 1), servers=math.inf),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_engines_agree_across_blocks_and_as_the_system_empties(name):
    assert check_engines(SCENARIOS[name], SEEDS, 1000) >= 1000
    tallies = []
    for engine in ("simpy", "compiled"):
        run, tally = Replication(SCENARIOS[name], SEEDS, engine), Tally()
        run.block = 7
        run.run_out(20, tally)
        tallies.append({name: span.sums.tolist() for name, span in tally.spans.items()})
    assert tallies[0] == tallies[1]


@pytest.mark.parametrize("patience", [0.2, 0.3])
def test_a_server_that_frees_as_patience_ends_serves_the_caller(patience):
    """Calls come every 0.1 and last 0.2, so every other one is served, at its last moment."""
    regular = queue(
        b.Renewal(interarrival=b.Deterministic(mean=0.1)),
        servers=1,
        service=b.Deterministic(mean=0.2),
        patience=b.Deterministic(mean=patience),
        measure={"service_level": [patience], "wait_tail": [patience]},
    )
    result = b.simulate(regular, seed=1, arrivals=2560)
    assert result.value("mean_served_wait") == pytest.approx(patience)
    assert result.value("abandonment") == pytest.approx(0.5, abs=0.01)
    assert result.value("service_level", at=patience) + result.value("abandonment") == pytest.approx(1)
    assert row_of(result, "wait_tail", at=patience)["estimate"] == 0


@pytest.mark.slow
def test_impatient_finite_sources_in_limited_room():
    present = np.arange(6)
    busy, calling = np.minimum(present, 2), (8 - present) * 0.5
    p = birth_death(calling[:-1], (busy + (present - busy) / 2)[1:])
    truths = {
        "time_congestion": p[-1],
        "call_congestion": (p * calling)[-1] / (p @ calling),
        "abandonment": p @ (present - busy) / 2 / (p @ calling),
        "mean_wait": p @ (present - busy) / (p @ calling - (p * calling)[-1]),
        "service_level": (p * calling)[:2].sum() / (p @ calling),
        "mean_waiting": p @ (present - busy),
        "utilisation": p @ busy / 2,
    }
    keys = {"patience": b.Exponential(mean=2), "measure": {"service_level": [0], "metrics": ALL_THREE}}
    assert_covers(queue(finite(8, 0.5), waiting_places=3, **keys), truths)
    assert_covers(queue(finite(6, 0.5), finite(2, 0.5), waiting_places=3, **keys), truths)


@pytest.mark.slow
def test_finite_sources_beside_a_poisson_stream():
    present = np.arange(4)
    weights = np.outer([math.comb(5, n) * 0.5**n for n in present], [1 / math.factorial(n) for n in present])
    total = np.add.outer(present, present)
    full = weights[total == 3].sum() / weights[total <= 3].sum()
    assert_covers(queue(finite(5, 0.5), poisson(1), servers=3, waiting_places=0), {"time_congestion": full})


@pytest.mark.slow
def test_an_overloaded_repair_shop_wastes_no_candidates():
    shop = queue(finite(500, 1), measure={"metrics": ["mean_sojourn"]})
    assert sum(len(calls.times) for calls, _ in Replication(shop, SEEDS, "compiled").logs(5000)) == 5000
    assert_covers(shop, {"mean_in_system": 498, "mean_sojourn": 249})


@pytest.mark.slow
def test_sojourns_balking_and_unlimited_servers():
    measure = {"sojourn_tail": [3], "sojourn_quantile": [0.9], "metrics": ["mean_sojourn"]}
    truths = {"mean_sojourn": 2, "sojourn_tail": math.exp(-1.5), "sojourn_quantile": 2 * math.log(10)}
    assert_covers(queue(poisson(0.5), poisson(0), servers=1, measure=measure), truths)
    assert_covers(queue(poisson(2), servers=1, access=[1, 0.25]), {"call_congestion": 0.6})
    unlimited = queue(poisson(7), servers=math.inf, service=b.Exponential(mean=2), measure=measure)
    assert_covers(unlimited, truths | {"mean_in_system": 14})


def test_rows_that_cannot_be_observed_do_not_hold_up_a_run():
    few = queue(finite(2, 1), poisson(0), waiting_places=0, measure={"metrics": ["mean_waiting"]})
    result = b.simulate(few, seed=1, arrivals=3200)
    assert row_of(result, "mean_waiting")["ci_high"] == 0
    assert row_of(result, "call_congestion", "s1")["ci_high"] == 0
    assert "rate is 0" in row_of(result, "call_congestion", "s2")["note"]
    with pytest.raises(b.InputError, match="nothing to simulate"):
        b.simulate(queue(poisson(0)))


@pytest.mark.slow
def test_a_replay_with_patience(tmp_path):
    """Of each three calls, the second waits its whole patience and is served, and the third gives up."""
    times = (np.arange(0, 2000, 10)[:, None] + [0, 1, 2]).ravel()
    np.savetxt(tmp_path / "calls.txt", times)
    keys = {"servers": 1, "service": b.Deterministic(mean=3), "patience": b.Deterministic(mean=2)}
    trace = b.Trace(file=str(tmp_path / "calls.txt"), kind="times", ties="keep")
    result = b.simulate(queue(trace, **keys), seed=1, engine="compiled")
    assert row_of(result, "abandonment")["record"] == pytest.approx(1 / 3, abs=0.002)
    assert row_of(result, "mean_served_wait")["record"] == pytest.approx(1, abs=0.01)
    beside = Replication(queue(trace, finite(3, 5), **keys), SEEDS, "simpy")
    tally = beside.advance(round(beside.collector.system.arrival_rate * 500))
    assert Tallies([tally]).whole("level") * beside.base.tick == pytest.approx(500, rel=0.05)


@pytest.mark.slow
def test_a_run_that_never_saw_an_idle_server_does_not_refute_one():
    scenario = queue(b.Poisson(rate=8), servers=4, patience=b.Deterministic(mean=4))
    result = b.validate(scenario, arrivals=10_000, seed=1, jobs=1, engine="simpy")
    (row,) = (row for row in result.rows if row["metric"] == "mean_busy")
    assert row["estimate"] == pytest.approx(4, rel=1e-12)
    assert row["ci_low"] < row["value"] < 4 - 1e-9
    assert row["verdict"] != "disagree"
