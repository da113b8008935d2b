"""What a record did and what it needs, held to a few lines of replay in whole seconds."""

import datetime
import heapq
import math
import pickle

import numpy as np
import pytest
from scenarios import row_of

import busyhour as b

OPENING = datetime.datetime(2025, 3, 4, 8)


def replay(calls, servers, places=0):
    """The share lost, and the waits of the others. A call that ends makes room for one that arrives then."""
    free, present, waits = [0] * servers, [], []
    for time, duration in calls:
        present = [end for end in present if end > time]
        if len(present) < servers + places:
            start = max(time, free[0])
            heapq.heapreplace(free, start + duration)
            present.append(start + duration)
            waits.append(start - time)
    return 1 - len(waits) / len(calls), np.array(waits)


def made_up(count=300, seed=1, start=0):
    """Whole seconds, so that many calls end just as another arrives. Some take no time."""
    rng = np.random.default_rng(seed)
    times = start + np.cumsum(rng.poisson(rng.choice([1, 5], count // 20).repeat(20)))
    return list(zip(times.tolist(), rng.integers(0, 20, count).tolist(), strict=True))


def stream(folder, calls, name="calls", service=None, ties="keep"):
    file = folder / f"{name}.csv"
    rows = (
        f"{OPENING + datetime.timedelta(seconds=t)},{d},{datetime.timedelta(seconds=d)}" for t, d in calls
    )
    file.write_text("\n".join(["start,seconds,clock", *rows]))
    arrivals = b.Trace(file=file, column="start", ties=ties, phases=1)
    return b.Stream(name=name, arrivals=arrivals, service=service or b.TraceColumn(column="clock"))


def queue(*streams, servers=3, **more):
    return b.Queue(servers=servers, streams=streams, time_unit="min", **more)


@pytest.mark.parametrize("engine", ["simpy", pytest.param("compiled", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("places", "column"),
    [(0, {"column": "clock"}), (2, {"column": 2, "unit": "s"}), (math.inf, {"column": 2, "scale": 1 / 60})],
)
def test_the_record_is_that_of_an_independent_replay(tmp_path, engine, places, column):
    calls = [*made_up(), *[(2000, 19)] * 9]  # the last still wait when the record ends
    scenario = queue(stream(tmp_path, calls, service=b.TraceColumn(**column)), waiting_places=places)
    result = b.simulate(scenario, engine=engine)
    lost, waits = replay(calls, 3, places)
    wanted = {"call_congestion": lost} if places < math.inf else {}
    if places:
        wanted |= {"wait_probability": (waits > 0).mean(), "mean_wait": waits.mean() / 60}
    for metric, value in wanted.items():
        row = row_of(result, metric)
        assert row["record_low"] == row["record"] == row["record_high"] == pytest.approx(value, rel=1e-12)
        assert row["record"] == result.value(metric, method="record")
    assert result.to_dict()["replays"] == 1


def test_time_counts_from_the_first_arrival_to_the_end_of_the_record(tmp_path):
    scenario = queue(stream(tmp_path, [(0, 5), (10, 5), (20, 100)]), servers=1)
    assert b.simulate(scenario).value("time_congestion", method="record") == pytest.approx(20 / 30)


@pytest.mark.slow
def test_a_multiplexer_takes_each_packet_s_own_length(tmp_path):
    calls = made_up()
    np.savetxt(tmp_path / "packets.txt", calls, "%d")
    arrivals = b.Trace(file=tmp_path / "packets.txt", column=1, kind="times", ties="keep", phases=1)
    packets = b.DataStream(arrivals=arrivals, packet_bytes=b.TraceColumn(column=2, scale=10))
    row = row_of(b.validate(b.Multiplexer(line_kbps=400, streams=[packets])), "mean_wait")
    assert row["record"] == pytest.approx(replay([(5 * t, d) for t, d in calls], 1, math.inf)[1].mean() / 5)
    assert row["exact"] is False


@pytest.mark.slow
def test_dated_traces_are_played_side_by_side(tmp_path):
    night = 24 * 3600
    first = made_up(100) + made_up(100, 2, night)
    second = made_up(100, 3, 77) + made_up(100, 4, night + 130)
    result = b.simulate(queue(stream(tmp_path, first, "a"), stream(tmp_path, second, "b"), servers=5))
    merged = sorted(first + second, key=lambda call: call[0])
    assert row_of(result, "call_congestion")["record"] == pytest.approx(replay(merged, 5)[0], rel=1e-12)
    assert "side by side" in str(result)
    later = stream(tmp_path, made_up(100, 3, 9 * night), "b")
    assert "own start" in " ".join(b.simulate(queue(stream(tmp_path, first, "a"), later)).to_dict()["notes"])


def test_streams_from_one_undated_file_keep_their_places(tmp_path):
    calls, file = made_up(100), tmp_path / "log.txt"
    np.savetxt(file, [(t, d, number > 30 and number % 2) for number, (t, d) in enumerate(calls)], "%d")
    traces = [b.Trace(file=file, column=1, kind="times", ties="keep", where={3: kind}) for kind in (0, 1)]
    streams = [b.Stream(name=n, arrivals=t, service=b.TraceColumn(column=2)) for n, t in enumerate(traces)]
    in_order = [call for _, call in sorted(enumerate(calls), key=lambda c: (c[1][0], c[0] > 30 and c[0] % 2))]
    assert row_of(b.simulate(queue(*streams)), "call_congestion")["record"] == pytest.approx(
        replay(in_order, 3)[0]
    )


@pytest.mark.slow
def test_one_server_is_found_for_a_record_that_never_needs_two(tmp_path):
    calm = queue(stream(tmp_path, [(0, 5), (10, 5), (25, 1)]))
    assert b.size(calm, "servers", "call_congestion<=1%").found == 1


@pytest.mark.slow
def test_durations_follow_their_calls_when_ties_are_spread(tmp_path):
    """The long call shuts out the later one, and half the time the one that is tied with it."""
    calls = [(time + lag, length) for time in range(0, 6000, 60) for lag, length in ((0, 30), (0, 0), (1, 0))]
    scenario = queue(stream(tmp_path, calls, ties="spread"), servers=1)
    row = row_of(b.simulate(scenario, seed=1, confidence=0.9999), "call_congestion")
    assert row["record_low"] < (1 + 1 / 2) / 3 < row["record_high"] < 1.1 * row["record_low"]


@pytest.mark.slow
def test_the_record_is_averaged_over_random_services(tmp_path):
    """Calls a second apart on one trunk: each but the first finds it busy with probability exp(-1/2)."""
    evenly = stream(tmp_path, [(t, 0) for t in range(50)], service=b.Exponential(mean=2 / 60))
    result = b.simulate(queue(evenly, servers=1), seed=1, confidence=0.9999)
    row = row_of(result, "call_congestion")
    assert row["record_low"] < 49 / 50 * math.exp(-0.5) < row["record_high"] < 1.06 * row["record_low"]
    assert "over the service times" in " ".join(result.to_dict()["notes"])


def test_a_model_is_judged_against_the_record(tmp_path):
    scenario = queue(stream(tmp_path, made_up()), servers=8)
    result = b.validate(scenario)
    loss = row_of(result, "call_congestion")
    assert loss["record_error"] == pytest.approx(loss["value"] / loss["record"] - 1)
    assert loss["verdict"] == "off"
    assert "another such day" in str(result)
    ample = b.validate(scenario.replace(servers=30))
    assert [row_of(ample, m)["verdict"] for m in ("call_congestion", "mean_busy")] == [
        "inconclusive",
        "agree",
    ]


@pytest.mark.slow
def test_sizing_finds_what_the_record_needs(tmp_path):
    calls, heard = made_up(), []
    scenario = queue(stream(tmp_path, calls))
    result = b.size(scenario, "servers", "call_congestion<=1%", progress=lambda *said: heard.append(said))
    assert result.found == next(n for n in range(1, 99) if replay(calls, n)[0] <= 0.01)
    fitted, erlang = result.to_dict()["beside"]
    assert fitted["found"] == b.size(scenario, "servers", "call_congestion<=1%", method="birth_death").found
    load, loss, servers = scenario.saturated_load(), 1.0, 0
    while loss > 0.01:
        servers += 1
        loss = load * loss / (servers + load * loss)
    assert erlang["found"] == servers < result.found
    assert erlang["record"]["targets"][0]["value"] == pytest.approx(replay(calls, servers)[0])
    assert any("replaying" in activity for _, activity in heard)
    said = " ".join(str(result).split())
    assert said.count("erlangs") == 1 and said.index("erlangs") < said.index("no margin")
    pickle.loads(pickle.dumps(result)).to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "On the record and by each model" in page
    assert page.count(result.to_dict()["warnings"][0][:15]) == 1


@pytest.mark.slow
def test_sizing_for_waits_starts_from_an_unstable_file_and_outlives_its_model(tmp_path):
    calls = made_up()
    scenario = queue(stream(tmp_path, calls), servers=9, waiting_places=math.inf)
    changes = {"servers": 1, "streams.calls.arrivals.phases": 20}  # too many to fit
    result = b.size(scenario, "servers", "mean_wait<=0.01", set=changes)
    assert result.found == next(n for n in range(1, 99) if replay(calls, n, math.inf)[1].mean() <= 0.6)
    assert "too many" in result.to_dict()["beside"][0]["reason"]
    assert "No answer (fitted model)" in str(result)


@pytest.mark.parametrize("servers", [4, 30, 400])
@pytest.mark.slow
def test_the_solver_fits_the_column_and_says_how(tmp_path, servers):
    scenario = queue(stream(tmp_path, made_up()), servers=servers, waiting_places=math.inf)
    result = b.solve(scenario)
    assert result.value("mean_busy") == pytest.approx(scenario.saturated_load())
    assert "gamma distribution with their mean" in " ".join(result.to_dict()["notes"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"streams.calls.service.column": "length"}, r"streams\.calls\.service\.column.*length"),
        ({"streams.calls.arrivals": {"type": "poisson", "rate": 1}}, "only if the stream's `arrivals`"),
        ({"service": {"type": "trace", "column": 2}}, "belongs to its stream"),
        ({"streams.calls.service": None}, "service: is missing, and calls has none"),
    ],
)
def test_a_column_that_cannot_serve_is_refused(tmp_path, changes, words):
    with pytest.raises(b.InputError, match=words):
        b.solve(queue(stream(tmp_path, made_up())), set=changes)
