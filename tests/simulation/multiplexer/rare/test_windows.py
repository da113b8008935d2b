"""A line of voice sources: tilted windows, and the splitting that takes over where they do not apply."""

import math
from dataclasses import replace

import numpy as np
import pytest
from rare_runs import (
    assert_close,
    assert_matches_a_plain_run,
    assert_row,
    plain_run,
    plan_of,
    rare_keys,
    ratio,
    relative_error,
    replications,
    simulated,
    use_only,
)

from busyhour import Multiplexer, load
from busyhour.simulation.multiplexer.rare import estimators, mixture, windows
from busyhour.simulation.multiplexer.rare.line import Packets, serve
from busyhour.simulation.queue.rare.parts import FIRST_TAIL, LOST, TIME_FULL
from busyhour.simulation.rare.estimator import make_plans

pytestmark = pytest.mark.slow

DATA = {"arrivals": {"type": "poisson", "rate": 0.5}, "packet_bytes": {"type": "geometric", "mean": 50}}


def line(sources, *data, waits=(), talk=48, silence=90, **more):
    voice = {
        "sources": sources,
        "packet_interval": 16,
        "mean_talk": talk,
        "silence": {"type": "exponential", "mean": silence},
        "packet_bytes": {"type": "deterministic", "mean": 64},
    }
    table = {"line_kbps": 1536, "streams": [voice, *data], "measure": {"wait_tail": list(waits)}}
    return Multiplexer(**table | more)


def periodic_tail(others, wait, period):
    """P(W > wait) in N·D/D/1, with times in services."""
    return sum(
        math.comb(others, n)
        * ((n - wait) / period) ** n
        * (1 - (n - wait) / period) ** (others - n)
        * (period - others + wait)
        / (period - n + wait)
        for n in range(math.floor(wait) + 1, others + 1)
    )


def test_sources_that_never_pause_match_the_periodic_queue():
    scenario = line(30, waits=[3, 4.5], talk=1e12)
    rows = simulated(scenario, 800_000)
    for key in rare_keys(scenario):
        assert_row(rows[key], "importance_sampling", periodic_tail(29, 3 * key.at, 48))


def test_pools_too_small_to_trust_have_a_diagnostic_but_no_bias():
    plan = plan_of(line(30, waits=[2], talk=1e12), 3000)
    sums = np.concatenate([replications(plan, seed) for seed in range(20)])
    assert "too few paths" in plan.diagnostics(sums)[0]
    assert_close(*ratio(sums[:, 0]), periodic_tail(29, 6, 48))


def test_long_windows_make_up_what_short_ones_miss(monkeypatch):
    scenario, found = load("example:voice-and-data"), []
    monkeypatch.setattr(windows, "LONG_SHARE", 0.7)
    for margin in (0.25, 1.4):
        monkeypatch.setattr(mixture, "SHORT_MARGIN", margin)
        (plan,), _ = make_plans(scenario, rare_keys(scenario)[:1], [replace(estimators.WINDOWS)], 100_000)
        found.append(ratio(replications(plan)[:, 0]))
        if margin < 1:
            alone = replace(plan.experiment, terms=plan.experiment.terms[:1])
            assert ratio(replications(plan._replace(experiment=alone))[:, 0])[0] < found[0][0] / 2
    (corrected, error), (truth, other) = found
    assert abs(math.log(corrected / truth)) < 4 * math.hypot(error, other) < 1


LONG_PACKETS = {
    "arrivals": {"type": "poisson", "rate": 0.03},
    "packet_bytes": {"type": "coxian", "mean": 500, "cv": 2},
}


@pytest.mark.parametrize(
    "scenario",
    [line(16, waits=[30], line_kbps=288), line(60, LONG_PACKETS, waiting_places=100, line_kbps=2000)],
    ids=["many talk", "one long packet"],
)
def test_windows_match_splitting(scenario, monkeypatch):
    row = simulated(scenario, 400_000)[rare_keys(scenario)[0]]
    use_only(estimators.ESTIMATORS[-1], Multiplexer, monkeypatch)
    split, error = ratio(replications(plan_of(scenario, 200_000))[:, 0])
    assert row["estimator"] == "importance_sampling"
    assert split < 1e-4
    assert_close(row["estimate"], math.hypot(relative_error(row), error), split)


@pytest.mark.parametrize(
    "scenario",
    [
        line(50, DATA, waits=[2.2]),
        line(80, DATA, waiting_places=6, overload=[{"above": 3, "voice_bytes": 48}]),
    ],
    ids=["waits", "loss with bit dropping"],
)
def test_windows_match_plain_runs(scenario, monkeypatch):
    monkeypatch.setattr(mixture, "LEAST_EXPONENT", 1.0)  # lets it take events that a plain run can see
    copy = replace(estimators.WINDOWS)  # a copy shares no cache
    # So far outside its range the replications vary too much for the rows of `simulate` to use them.
    (plan,), _ = make_plans(scenario, rare_keys(scenario), [copy], 100_000)
    plain = plain_run(scenario)
    for key, pairs in zip(plan.keys, replications(plan).transpose(1, 0, 2), strict=True):
        estimate, error = ratio(pairs)
        error = math.hypot(error, relative_error(plain[key]))
        assert abs(math.log(estimate / plain[key]["estimate"])) < 4 * error < 2


@pytest.mark.parametrize(
    "more", [{"waiting_places": 5}, {"measure": {"wait_tail": [12]}}], ids=["loss", "waits"]
)
def test_splitting_matches_plain_runs(more, monkeypatch):
    use_only(estimators.ESTIMATORS[-1], Multiplexer, monkeypatch)
    voice = line(12).streams[0].replace(silence={"type": "gamma", "mean": 90, "cv": 0.8})
    data = {**DATA, "arrivals": {"type": "poisson", "rate": 0.05}}
    assert_matches_a_plain_run(
        Multiplexer(line_kbps=256, streams=[voice, data], **more), "splitting", 1_200_000
    )


@pytest.mark.parametrize(
    "scenario",
    [
        line(100, waits=[1]),
        line(3, waits=[2000], line_kbps=64),
        line(20, {**DATA, "packet_bytes": {"type": "lognormal", "mean": 50, "cv": 1}}, waiting_places=30),
        line(20, {**DATA, "arrivals": {"type": "ipp", "rate": 1, "mean_on": 5, "mean_off": 5}}, waits=[9]),
        line(20, LONG_PACKETS, waits=[150], overload=[{"above": 10, "voice_bytes": 48}]),
    ],
    ids=["common", "few sources", "lognormal sizes", "bursty data", "long packets below a threshold"],
)
def test_other_lines_are_left_to_splitting(scenario):
    assert plan_of(scenario, 10_000).technique == "splitting"


def event_by_event(ages, sizes, capacity, wait, observed):
    """Losses, long waits and time full, where a packet that starts with over 2 present takes 0.5."""
    waiting, ends, counts = [], math.inf, np.zeros(3)
    for age, size in [*zip(ages, sizes, strict=True), (-math.inf, 0)]:
        while waiting and ends >= age:
            del waiting[0]
            if waiting:
                counts[1] += observed[0] <= waiting[0][0] < observed[1] and waiting[0][0] - ends > wait
                ends -= 0.5 if len(waiting) > 2 else waiting[0][1]
        if len(waiting) == capacity:
            counts[0] += observed[0] <= age < observed[1]
            continue
        ends = ends if waiting else age - size
        waiting.append((age, size))
        counts[2] += (len(waiting) == capacity) * max(0, min(age, observed[1]) - max(ends, observed[0]))
    return counts


@pytest.mark.parametrize("capacity", [3, 5, math.inf])
def test_the_line_is_served_as_an_event_loop_serves_it(capacity):
    scenario, rng = line(30, waits=[3], talk=1e12), np.random.default_rng(1)
    arrays = (
        plan_of(scenario, 1000)
        .experiment.terms[0]
        .line._replace(
            observed=(5.0, 60.0),
            capacity=float(capacity),
            wait=1.2,
            thresholds=np.array([2]),
            cuts=np.array([[0], [0.5]]),
        )
    )
    ages, sizes = -np.sort(-100 * rng.random(150)), rng.exponential(size=150)
    room = Packets(np.zeros(151, np.uint32), np.append(ages, 0), np.zeros(151, np.uint8), np.append(sizes, 0))
    serve(arrays, 150, room, tally := np.zeros((1, FIRST_TAIL + 1)))
    wanted = event_by_event(ages, sizes, capacity, 1.2, (5, 60))
    assert wanted[1] > 0
    assert tally[0, [LOST, FIRST_TAIL, TIME_FULL]] == pytest.approx(wanted)
