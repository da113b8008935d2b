"""Streams with services of their own."""

import math

import pytest
from scenarios import BURSTS

import busyhour as b

LONG, SHORT = b.Exponential(mean=2), b.Deterministic(mean=0.5)


def two(first, servers, places, second=SHORT):
    streams = [
        b.Stream(name="long", arrivals=first, service=LONG),
        b.Stream(name="short", arrivals=b.Poisson(rate=0.4)),
    ]
    return b.Queue(servers=servers, waiting_places=places, service=second, streams=streams)


def test_poisson_streams_get_erlang_s_and_pollaczek_s_formulas():
    loss, delay = (b.solve(two(b.Poisson(rate=0.3), *room)) for room in ((2, 0), (1, math.inf)))
    assert loss.value("call_congestion", "short") == pytest.approx(0.32 / 2.12)
    assert delay.value("mean_wait", "long") == pytest.approx((0.3 * 8 + 0.4 * 0.25) / (2 * 0.2))
    assert all(row["exact"] for row in loss.rows + delay.rows)


def test_equal_services_are_the_queue_s_own():
    own = two(BURSTS, 5, 2, LONG)
    assert b.solve(own).rows == b.solve(own, set={"streams.long.service": None}).rows


def test_two_moment_traffic_is_in_erlangs_of_its_own_service():
    assert two(b.TwoMoment(mean=3, peakedness=2), 9, 0).saturated_load() == pytest.approx(3.2)


@pytest.mark.slow
@pytest.mark.parametrize(("places", "metric"), [(0, "call_congestion"), (math.inf, "mean_wait")])
def test_bursty_streams_are_approximate_and_say_so(places, metric):
    queue = two(BURSTS, 6, places, b.Exponential(mean=0.5))
    method = "matrix_geometric" if places else "level_reduction"
    assert b.solve(queue).rows[0]["method"] == "moment_closure"
    result = b.validate(queue, method=method, seed=1, arrivals=1_000_000, tolerance=0.2, rare="off")
    assert {(row["exact"], row["verdict"]) for row in result.rows if row["metric"] == metric} == {
        (False, "agree")
    }
    assert "one mixture" in str(result)
    if not places:
        long, short = (result.value(metric, name) for name in ("long", "short"))
        assert result.value(metric) == pytest.approx((2 * long + 0.4 * short) / 2.4)
