import math

import pytest
from scenarios import markovian

import busyhour as b
from busyhour.validation.options import Options
from busyhour.validation.sizing.trials import Trials

RATE = "streams.calls.arrivals.rate"


def test_fifteen_trunks_carry_8_108_erlangs_at_one_percent():
    data = b.size("example:erlang-b", RATE, "call_congestion<=0.01").to_dict()
    assert data["found"] == pytest.approx(8.108, abs=5e-4)
    assert data["neighbour"]["value"] == pytest.approx(data["found"] + 1e-5, abs=1e-9)
    assert not data["neighbour"]["targets"][0]["met"]


@pytest.mark.parametrize("start", [1, 15, 2000])
def test_the_answer_does_not_depend_on_the_start(start):
    assert b.size(markovian(8, start, 0), "servers", "call_congestion <= 1%").found == 15


def test_an_unstable_file_can_be_sized():
    result = b.size("example:call-centre", "servers", "mean_wait<=100", set={"servers": 3})
    assert result.found == 16
    assert "unstable" in repr(result)


def test_a_target_brings_its_own_row():
    """For M/M/1, P(W > t) = ρ exp(-(1 - ρ) t)."""
    load = b.size(markovian(0.1), RATE, "wait_tail(4)<=0.05").found
    assert load * math.exp(-4 * (1 - load)) == pytest.approx(0.05, rel=1e-4)


@pytest.mark.parametrize(
    ("example", "find", "target"),
    [
        ("overflow-traffic", "service.mean", "freed_partial_moment_1(3)<=0.001"),
        ("on-off-link", "streams.wide.rate", "conditional_calls_on(3)[wide]<=0.3"),
    ],
)
def test_a_target_by_occupancy_is_not_taken_for_zero(example, find, target):
    trials = Trials(b.load(f"example:{example}").to_dict(), find, [target], Options())
    (check,) = trials.checks(trials.start)["targets"]
    assert check["value"] > 0
    assert check["target"].replace(" ", "") == target


def test_the_json_has_the_same_keys_whether_or_not_a_value_is_found():
    found, refused = (
        b.size(markovian(2, 1, 5), "waiting_places", f"call_congestion<={x}") for x in (0.6, 0.1)
    )
    assert (found.found, refused.found) == (1, None)
    assert found.to_dict().keys() == refused.to_dict().keys()


def test_targets_that_pull_in_opposite_ways():
    queue = markovian(0.9, 1, 0)
    assert b.size(queue, "waiting_places", ["call_congestion<=0.05", "mean_wait<=5"]).found == 10
    refused = b.size(queue, "waiting_places", ["call_congestion<=0.05", "mean_wait<=1"])
    assert refused.found is None
    assert "at least 10, and another at most 2" in refused.to_dict()["reason"]


def test_no_buffer_helps_an_overloaded_server():
    result = b.size(markovian(2, 1, 5), "waiting_places", "call_congestion<=0.1")
    assert result.found is None
    assert "it is 0.5" in result.to_dict()["reason"]


@pytest.mark.slow
def test_streams_together_each_or_by_name():
    def trunks(target):
        return b.size(
            "example:trunk-reservation", "servers", target, set={"streams.overflow.access": None}
        ).found

    first, together, each = (trunks(f"call_congestion{stream}<=0.01") for stream in ("[first]", "", "[*]"))
    assert first < together < each == trunks("call_congestion[overflow]<=0.01")


@pytest.mark.slow
def test_a_link_gets_the_least_capacity_despite_ripples():
    wide = b.LinkStream(name="wide", bandwidth=10, rate=2, mean_on=1)
    link = b.Link(capacity=80, streams=[b.LinkStream(name="thin", bandwidth=1, rate=0.5, mean_on=1), wide])
    table = b.sweep(link, {"capacity": range(10, 81)}).to_frame()
    met = table.query("metric == 'call_congestion' and stream == 'thin' and value <= 0.001")
    assert b.size(link, "capacity", "call_congestion[thin]<=0.001").found == met["capacity"].min()


@pytest.mark.parametrize("start", [3, 6, 8, 20])
def test_a_loss_that_does_not_fall_steadily_with_the_servers(start):
    bursts = b.IPP(rate=9, mean_on=1, mean_off=2)
    data = b.Stream(name="data", arrivals=bursts, access=b.Reservation(limit=10))
    queue = markovian(4, start, 4)
    queue = queue.replace(streams=[*queue.streams, data])
    table = (
        b.sweep(queue, {"servers": range(1, 13)})
        .to_frame()
        .query("metric == 'call_congestion' and stream == 'data'")
    )
    assert not table["value"].is_monotonic_decreasing
    for limit in (0.35, 0.39):
        least = table[table["value"] <= limit]["servers"].min()
        assert b.size(queue, "servers", f"call_congestion[data]<={limit}").found == least


@pytest.mark.slow
def test_a_simulation_that_misses_the_target_leads_the_output():
    result = b.size(
        "example:voice-multiplexer",
        "streams.voice.sources",
        "mean_wait<=1",
        method="poisson",
        validate=True,
        seed=1,
        arrivals=5_000_000,
    )
    assert repr(result).startswith("The simulation misses the target")


@pytest.mark.slow
def test_an_approximate_answer_says_so_and_can_be_simulated(tmp_path):
    result = b.size(
        "example:voice-multiplexer",
        "streams.voice.sources",
        "mean_wait<=1",
        validate=True,
        seed=1,
        arrivals=20_000,
    )
    assert "two_scale, which is approximate" in " ".join(repr(result).split())
    assert {"value", "estimate", "verdict"} <= result.to_dict()["rows"][0].keys()


@pytest.mark.parametrize(
    ("find", "target", "cause"),
    [
        ("servers", "loss is small", "must look like"),
        ("servers", "call_congesion<=0.1", "did you mean 'call_congestion'"),
        ("sevrers", "call_congestion<=0.1", "did you mean 'servers'"),
        ("servers", "call_congestion<=2", "did you mean 2%"),
        ("servers", 0.01, "must be text"),
        ("service", "call_congestion<=0.1", "not a single number"),
    ],
)
def test_bad_questions_are_named(find, target, cause):
    with pytest.raises(b.InputError, match=cause):
        b.size("example:erlang-b", find, target)
