"""Patience, finite sources and the planners' rows, through each command."""

import math

import numpy as np
import pytest
from scenarios import row_of

import busyhour as b

CENTRE = b.load("example:impatient-callers", set={"streams.calls.arrivals": {"type": "poisson", "rate": 0.1}})
SHOP = "example:machine-repair"


def erlang_a(queue):
    """By the birth-and-death chain, cut far out."""
    present = np.arange(1, 400)
    waiting = np.maximum(present - queue.servers, 0)
    leaving = (present - waiting) / queue.service.mean + waiting / queue.patience.mean
    weights = np.cumprod(queue.arrival_rate / leaving)
    line = weights @ waiting / (1 + weights.sum())
    return {"mean_waiting": line, "abandonment": line / queue.patience.mean / queue.arrival_rate}


@pytest.mark.slow
def test_staffing_meets_an_upper_and_a_lower_bound():
    def agents(*targets):
        return b.size(CENTRE, "servers", targets, set={"servers": 22}).found

    patient = next(n for n in range(1, 99) if erlang_a(CENTRE.replace(servers=n))["abandonment"] <= 0.02)
    assert agents("service_level(20)>=80%", "abandonment<=2%") == patient
    answered = agents("service_level(20)>=99%", "abandonment<=2%")
    levels = [
        b.solve(CENTRE.replace(servers=n)).value("service_level", at=20) for n in (answered - 1, answered)
    ]
    assert levels[0] < 0.99 <= levels[1]


def test_sizing_starts_from_a_system_in_which_nobody_waits():
    assert b.size(SHOP, "servers", "mean_wait<=0.5", set={"servers": 12}).found == 3


@pytest.mark.slow
def test_claims_and_formulas_are_judged_on_the_new_rows():
    claims = [
        {"metric": "abandonment", "value": erlang_a(CENTRE)["abandonment"], "tolerance": 1e-6},
        {"metric": "mean_sojourn", "value": 240, "tolerance": 1e-3},
    ]
    result = b.validate(
        CENTRE.replace(claims=claims), method=erlang_a, seed=1, arrivals=60_000, tolerance=0.3
    )
    assert row_of(result, "abandonment", method="claim")["verdict"] == "agree"
    assert row_of(result, "mean_sojourn", method="claim")["verdict"] == "disagree"
    assert row_of(result, "mean_waiting", method="erlang_a")["verdict"] == "agree"


@pytest.mark.slow
def test_an_audit_finds_where_nobody_gives_up_is_wrong():
    plain, over = CENTRE.replace(measure={}), {"servers": (20, 30)}
    assert b.audit(plain, erlang_a, over=over, seed=1).to_dict()["holds"]
    found = b.audit(plain, lambda queue: {"utilisation": queue.load}, over=over, seed=1).to_dict()
    assert (found["worst"]["metric"], found["worst"]["set"]) == ("utilisation", {"servers": 20})


def test_a_silent_stream_leaves_no_row_undecided():
    streams = [b.Stream(name=name, arrivals=b.Poisson(rate=rate)) for name, rate in (("on", 1), ("off", 0))]
    trunk = b.Queue(servers=1, service=b.Exponential(mean=1), streams=streams)
    b.validate(trunk, seed=1, arrivals=3200, tolerance=0.3).assert_agrees()


def test_a_validated_sweep_starts_at_a_rate_of_zero():
    vary = {"streams.calls.arrivals.rate": [0, 2], "servers": [math.inf]}
    result = b.sweep("example:erlang-b", vary, validate=True, arrivals=320, seed=1, jobs=1)
    assert [point["status"] for point in result.to_dict()["points"]] == ["ok", "ok"]
    assert list(result.to_frame().query("metric == 'mean_busy'")["value"]) == pytest.approx([0, 2])
    assert "nothing to simulate" in b.validate("example:erlang-b", set={"load": 0})._repr_html_()
