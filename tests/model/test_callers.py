"""Patience, finite sources, unlimited servers, open-ended access, and the rows that planners ask for."""

import math

import pytest

import busyhour as b
from busyhour.model.errors import UnstableError
from busyhour.model.features import features
from busyhour.model.io.scenario_file import from_table
from busyhour.model.metrics import Key

MINUTE = {"type": "exponential", "mean": 1}
PLANNED = {"service_level": [1], "sojourn_tail": [2], "metrics": ["utilisation", "mean_sojourn"]}


def poisson(rate, **keys):
    return {"arrivals": {"type": "poisson", "rate": rate}, **keys}


def finite(sources, rate, **keys):
    return {"arrivals": {"type": "finite_sources", "sources": sources, "rate": rate}, **keys}


def queue(*streams, **keys):
    named = [{"name": f"s{n}", **stream} for n, stream in enumerate(streams or [poisson(1)], 1)]
    table = {"system": "queue", "servers": 2, "waiting_places": "inf", "service": MINUTE, "streams": named}
    return from_table(table | keys)


def metrics_of(scenario):
    return {key.metric for key in scenario.keys_wanted()}


@pytest.mark.parametrize(
    ("streams", "keys", "message"),
    [
        ([], {"patience": MINUTE, "waiting_places": 0}, "patience: nobody can wait, since `waiting_places`"),
        ([], {"patience": MINUTE, "servers": "inf"}, "patience: nobody can wait, since `servers`"),
        ([finite(2.5, 1)], {}, "streams.s1.arrivals.sources: must be a whole number"),
        ([poisson(-1)], {}, "streams.s1.arrivals.rate: .* 0 or more"),
        ([], {"measure": {"service_level": [-1]}}, "measure.service_level.1: .* 0 or more"),
        ([], {"measure": {"metrics": ["utilization"]}}, "measure.metrics.1: .* did you mean 'utilisation'"),
        ([], {"servers": "-inf"}, "servers: must be a whole number"),
        ([poisson(1, access=[])], {}, "streams.s1.access: must have at least one"),
        ([], {"claims": [{"metric": "abandonment", "value": 0.1}]}, "claims.1.metric: .* needs `patience`"),
        ([], {"servers": "inf", "load": 0.5}, "load: .* servers are unlimited"),
        ([poisson(0)], {"load": 0.5}, "load: .* rate is 0"),
        ([finite(3, 1)], {"load": 1.5}, "load: must be below 1.5"),
        ([poisson(3)], {}, "unstable: .* `patience`"),
    ],
)
def test_bad_input_names_its_key(streams, keys, message):
    with pytest.raises(b.InputError, match=message):
        queue(*streams, **keys)


def test_stability_is_that_of_the_traffic_which_a_long_queue_admits():
    assert queue(poisson(30), patience=MINUTE).top_level == math.inf
    assert queue(poisson(3, access=[1, 0.6])).saturated_load() == pytest.approx(1.8)
    assert queue(poisson(1.9), finite(50, 9)).saturated_load() == 1.9
    bursts = {"type": "ipp", "rate": 8, "mean_on": 1, "mean_off": 1}
    assert queue({"arrivals": bursts, "access": [[1, 1], [0.25, 1]]}).saturated_load() == pytest.approx(1)
    with pytest.raises(UnstableError):
        queue(poisson(4, access=[1, 0.5]))
    assert queue(poisson(4, access=[1, 0.5]), load=1.5).load == 1.5


@pytest.mark.parametrize(
    ("streams", "top"),
    [
        ([finite(5, 9), finite(2, 9)], 7),
        ([finite(5, 9), poisson(9, access={"type": "reservation", "limit": 3})], 8),
        ([poisson(9, access=[1, 1, 0.5, 0])], 3),
        ([poisson(9, access=[1, 0, 1])], 1),
        ([poisson(1, access=[1, 0]), poisson(1, access=[1, 1, 0.5])], math.inf),
    ],
)
def test_the_most_that_can_be_present(streams, top):
    assert queue(*streams).top_level == top


def test_the_load_of_finite_sources_is_what_unlimited_servers_would_carry():
    assert queue(finite(12, 0.5)).offered_load == pytest.approx(4)
    mixed = queue(finite(12, 0.5), poisson(0.5), load=0.9)
    assert mixed.load == pytest.approx(0.9, rel=1e-12)
    assert mixed.streams[0].arrivals.rate == pytest.approx(mixed.streams[1].arrivals.rate)


def test_which_rows_exist():
    assert {"abandonment", "mean_served_wait"} <= metrics_of(queue(patience=MINUTE))
    always = {"mean_in_system", "mean_busy", "service_level", "sojourn_tail", "mean_sojourn"}
    unlimited = queue(servers="inf", measure=PLANNED)
    assert metrics_of(unlimited) == always
    assert "utilisation is left out" in unlimited.notes()[0]
    losses = {"time_congestion", "call_congestion", "utilisation"}
    assert metrics_of(queue(waiting_places=0, measure=PLANNED)) == always | losses
    assert "call_congestion" in metrics_of(queue(poisson(1, access=[1, 0.5])))
    assert "mean_wait" not in metrics_of(queue(finite(2, 1)))
    assert b.Measure().with_row(Key("utilisation")).metrics == ("utilisation",)


def test_patience_keeps_a_wait_finite_under_a_heavy_tail():
    heavy = {"servers": 1, "service": {"type": "pareto", "shape": 1.5, "mean": 0.5}}
    assert "mean_wait" not in metrics_of(queue(**heavy))
    assert {"mean_wait", "wait_std"} <= metrics_of(queue(**heavy, patience=MINUTE))


def test_extreme_values_are_features_and_survive_a_file():
    extreme = queue(poisson(0), poisson(1, access=[1, 0.5]), servers="inf")
    assert {"servers=inf", "streams.arrivals.rate=0", "streams.access=open_ended"} <= features(extreme).keys()
    assert from_table(extreme.to_dict()) == extreme
