"""A network's description: what it refuses, its rows, and its links by name."""

import pytest

import busyhour as b
from busyhour.model.io.scenario_file import from_table
from busyhour.model.metrics import Key

TANDEM = b.Network(
    service=b.Exponential(mean=2),
    links=[
        b.NetworkLink(name="AB", capacity=4),
        b.NetworkLink(name="AT", capacity=5, reservation=1),
        b.NetworkLink(name="T.B", capacity=3),
    ],
    streams=[
        b.NetworkStream(name="ab", arrivals=b.Poisson(rate=2), routes=[["AB"], ["AT", "T.B"]]),
        b.NetworkStream(name="at", arrivals=b.Poisson(rate=1), routes=[["AT"]]),
    ],
)


def changed(settings):
    return from_table(TANDEM.to_dict(), settings)


def claim(**keys):
    return {"claims": [{"value": 0.5, **keys}]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"streams.ab.routes": [["AB"], ["AX"]]}, "streams.ab.routes.2: there is no link 'AX'"),
        ({"streams.ab.routes": [["AB"], []]}, "streams.ab.routes.2: is an empty route"),
        ({"streams.ab.routes": []}, "streams.ab.routes: must have at least one entry"),
        ({"streams.ab.routes": ["AB", "AT"]}, "streams.ab.routes: each route is a list"),
        ({"streams.ab.routes": [["AB", "AT", "AT"]]}, "streams.ab.routes.1: names the link 'AT' twice"),
        ({"links.AT.reservation": 6}, "links.AT.reservation: 6 is above the capacity, 5"),
        ({"streams.ab.arrivals.rate": 0, "streams.at.arrivals.rate": 0}, "above 0 in at least one stream"),
        ({"links.AT.name": "AB"}, "two links are named 'AB'"),
        ({"streams.at.name": "ab"}, "two streams are named 'ab'"),
        ({"links.XY.capacity": 1}, "there is no entry 'XY'; choose from AB, AT, T.B"),
        (claim(metric="link_loss"), "claims.1.link: link_loss is given for each link"),
        (claim(metric="link_loss", link="XY"), "claims.1.link: there is no link 'XY'"),
        (claim(metric="call_congestion", link="AB"), "call_congestion is not given for links"),
        (claim(metric="occupancy", link="AB", at=6), "occupancy has no row"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(b.InputError, match=message):
        changed(settings)


def test_a_link_is_reached_by_name_and_load_counts_first_routes():
    assert changed({"links.T.B.capacity": 9}).links[2].capacity == 9
    assert TANDEM.load == 6 / 12
    assert changed({"streams.at.routes": [["AT", "T.B"]]}).load == 8 / 12
    assert changed({"load": 1}).stream_rates() == [4, 2]


def test_each_links_occupancy_runs_to_its_own_capacity():
    keys = changed({"measure.occupancy": True}).keys_wanted()
    assert [key.at for key in keys if (key.metric, key.link) == ("occupancy", "T.B")] == [0, 1, 2, 3]
    assert keys[:2] == [Key("call_congestion"), Key("call_congestion", "ab")]


@pytest.mark.parametrize(
    "settings",
    [
        {"streams.ab.routes": [["AB"]]},
        {"streams.ab.routes": [["AB"], ["AB", "T.B"]]},
        {"links.AT.reservation": 5},
    ],
)
def test_a_link_that_is_offered_nothing_has_no_rows(settings):
    network = changed(settings)
    assert {key.link for key in network.keys_wanted()} == {None, "AB", "AT"}
    assert network.notes() == ["These links have no rows, as no call is offered to them: T.B."]


@pytest.mark.parametrize("method", ["markov_chain", "pair_approximation", "erlang_fixed_point"])
def test_a_stream_of_rate_zero_changes_no_row(method):
    silent = b.solve(changed({"streams.ab.arrivals.rate": 0}), method=method)
    assert {row["stream"] for row in silent.rows} == {None, "at"}
    assert silent.value("call_congestion", "at") == pytest.approx(4 / 109)  # Erlang B: 2 erlangs, 5 trunks


@pytest.mark.slow
def test_a_link_that_can_never_fill_leaves_no_row_undecided():
    network = changed({"links.T.B.capacity": 6})  # behind the 4 trunks of AT that the route may take
    keys = [key for key in network.keys_wanted() if network.rules_out(key)]
    assert keys == [Key("time_congestion", link="T.B"), Key("link_loss", link="T.B")]
    b.validate(network, method="markov_chain", seed=1, arrivals=6400, tolerance=0.5).assert_agrees()
