"""The key `load`."""

import pytest

import busyhour
from busyhour.model.errors import UnstableError
from busyhour.model.io.examples import example_paths

ERLANG = "example:erlang-b"
RATE = "streams.calls.arrivals.rate"


@pytest.mark.parametrize("name", example_paths())
def test_every_stream_is_scaled_alike(name):
    before, after = (busyhour.load(f"example:{name}", set=given) for given in (None, {"load": 0.37}))
    assert after.load == pytest.approx(0.37, rel=1e-12)
    assert after.stream_rates() == pytest.approx([r * 0.37 / before.load for r in before.stream_rates()])
    assert [t.moment(2) for t in after.holding_times()] == [t.moment(2) for t in before.holding_times()]


@pytest.mark.parametrize(
    "arrivals",
    [
        busyhour.IPP(rate=3, mean_on=1, mean_off=2),
        busyhour.MAP(d0=[[-3, 1], [0.5, -1.5]], d1=[[0.5, 1.5], [1, 0]]),
        busyhour.Renewal(interarrival=busyhour.Lognormal(mean=2, cv=3)),
        busyhour.TwoMoment(mean=3, peakedness=2),
    ],
)
def test_each_kind_of_arrivals(arrivals):
    queue = busyhour.load(ERLANG, set={"streams.calls.arrivals": arrivals, "service.mean": 3, "load": 0.6})
    assert queue.arrival_rate == pytest.approx(3)


def test_a_links_load_is_the_share_that_it_would_carry_with_no_loss():
    roomy = {"capacity": 4000, "fictitious_capacity": 4000, "load": 0.05}
    assert busyhour.solve("example:on-off-link", set=roomy).value("mean_bandwidth_on") == pytest.approx(200)


def test_it_comes_after_the_other_keys_wherever_they_are_given():
    assert busyhour.load(ERLANG, set={"load": 0.5, "servers": 30}).streams[0].arrivals.rate == 15
    points = busyhour.sweep(ERLANG, {"servers": [1, 2]}, set={"load": 0.5}).to_frame()
    assert list(points.query("metric == 'call_congestion'")["value"]) == pytest.approx([1 / 3, 1 / 5])
    by_load, by_rate = (busyhour.size(ERLANG, key, "call_congestion<=1%").found for key in ("load", RATE))
    assert 15 * by_load == pytest.approx(by_rate, rel=1e-5)


@pytest.mark.slow
def test_a_trace_played_faster_loses_what_it_would_with_longer_calls():
    example = "example:call-records"
    settings = {"load": 1.5 * busyhour.load(example).load}, {"streams.calls.service.scale": 1.5}
    for run, method in ((busyhour.solve, None), (busyhour.simulate, "record")):
        faster, longer = (run(example, set=s).value("call_congestion", method=method) for s in settings)
        assert faster == pytest.approx(longer, rel=1e-4)


def test_a_misspelling_is_recognised():
    with pytest.raises(busyhour.InputError, match="laod: unknown key; did you mean 'load'"):
        busyhour.load(ERLANG, set={"laod": 0.5})


def test_stability_is_judged_at_the_new_load():
    assert busyhour.load("example:call-centre", set={"servers": 1, "load": 0.9}).load == pytest.approx(0.9)
    with pytest.raises(UnstableError):
        busyhour.load("example:call-centre", set={"load": 1})


@pytest.mark.parametrize(
    ("name", "load", "message"),
    [
        ("erlang-b", -1, "0 or more"),
        ("voice-multiplexer", 0, "above 0"),
        ("erlang-b", "x", "a number"),
    ],
)
def test_what_cannot_be_scaled_is_refused(name, load, message):
    with pytest.raises(busyhour.InputError, match=f"load: .*{message}"):
        busyhour.load(f"example:{name}", set={"load": load})


def test_a_process_can_switch_faster_too():
    mmpp = busyhour.MMPP(rates=[3, 0], generator=[[-1, 1], [0.5, -0.5]])
    for process in (mmpp, busyhour.IPP(rate=3, mean_on=1, mean_off=2)):
        d0_off, d1 = process.faster(2, switching=4).transitions()
        assert (d0_off.tolist(), d1.tolist()) == ([[0, 4], [2, 0]], [[6, 0], [0, 0]])


def test_a_squared_cv_is_not_taken_for_a_misspelt_cv():
    with pytest.raises(busyhour.InputError, match="scv: unknown key; give its square root as 'cv'"):
        busyhour.Lognormal(mean=1, scv=4)


def test_a_call_log_in_place_of_a_scenario_is_pointed_to_one(tmp_path):
    (log := tmp_path / "calls.csv").write_text("start,duration\n0,1\n")
    with pytest.raises(busyhour.InputError, match="is no scenario; `busyhour example call-records`"):
        busyhour.load(log)
