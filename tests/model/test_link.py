import numpy as np
import pytest
from circuit_cases import calls, fixed, link, poisson, sources, two_moment

import busyhour as b
from busyhour.model.io.scenario_file import from_table


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rate": None}, "streams.a.rate: is missing"),
        ({"arrivals": poisson(1)}, "streams.a.arrivals: stands in place of `rate`"),
        ({"rate": 0}, "streams.a.rate: must be above 0 in at least one stream"),
        ({"reservation": 4}, "streams.a.reservation: must be at most 3"),
        (
            {"rate": None, "arrivals": sources(3, 1), "batch": fixed(2)},
            "streams.a.batch: cannot come from finite",
        ),
    ],
)
def test_a_class_that_makes_no_sense_is_named(keys, message):
    with pytest.raises(b.InputError, match=message):
        link(5, calls(2, 1) | keys)


def test_poisson_arrivals_are_a_rate():
    by_rate = link(5, calls(2, 1.5))
    assert by_rate.streams[0].rate == 1.5
    assert b.solve(link(5, calls(2, poisson(1.5)))).rows == b.solve(by_rate).rows


@pytest.mark.slow
@pytest.mark.parametrize("nothing", [0, poisson(0)])
def test_a_class_of_rate_zero_changes_no_row(nothing):
    silent = link(5, calls(2, 1.5), calls(1, nothing), occupancy=True)
    solved = b.solve(silent, method="all")
    assert solved.rows == b.solve(link(5, calls(2, 1.5), occupancy=True), method="all").rows
    assert "nothing arrives in them: b" in " ".join(silent.notes())
    b.validate(silent, seed=1, arrivals=3200, tolerance=0.3).assert_agrees()


def test_the_load_is_what_would_be_on_with_no_limit():
    classes = calls(2, sources(6, 0.9), off=2, pause=0.3), calls(1, sources(4, 1), on=3)
    scaled = from_table(link(16, *classes).to_dict(), {"load": 0.4})
    assert b.solve(scaled).value("mean_bandwidth_on") == pytest.approx(0.4 * 16)
    mixed = link(16, *classes, calls(3, 1), calls(1, two_moment(2, 2)))
    assert from_table(mixed.to_dict(), {"load": 1.5}).load == pytest.approx(1.5)


def test_size_finds_the_least_reservation_that_protects_the_wide_calls():
    scenario = link(20, calls(1, 10), calls(5, 1))
    losses = [
        b.solve(scenario, set={"streams.a.reservation": kept}).value("call_congestion", "b")
        for kept in (2, 3)
    ]
    targets = [f"call_congestion[b]<={sum(losses) / 2}", "call_congestion[a]<=0.5"]
    assert b.size(scenario, "streams.a.reservation", targets).found == 3
    assert b.size(scenario, "streams.a.reservation", "call_congestion[b]<=0.9").found == 0


@pytest.mark.slow
def test_a_trace_of_calls_that_take_two_units_is_a_queue_of_half_as_many_trunks(tmp_path):
    rng = np.random.default_rng(1)
    np.savetxt(tmp_path / "gaps.txt", rng.exponential(1, 1000) * np.tile(np.repeat([0.2, 0.8], 10), 50))
    trace = {"type": "trace", "file": str(tmp_path / "gaps.txt"), "kind": "gaps", "phases": 1}
    trunks = b.Queue(servers=3, service=b.Exponential(mean=1), streams=[{"arrivals": trace}])
    options = {"seed": 1, "precision": 0.1, "confidence": 0.999, "engine": "simpy"}
    queued, linked = (
        {row["metric"]: row for row in b.validate(each, **options).rows}
        for each in (trunks, link(6, calls(2, trace)))
    )
    linked["mean_in_system"] = linked["mean_calls_on"]
    for metric in ("time_congestion", "call_congestion", "mean_in_system"):
        ours, theirs = linked[metric], queued[metric]
        assert ours["value"] == pytest.approx(theirs["value"]) and not ours["exact"]
        assert ours["record_low"] < theirs["record_high"] and theirs["record_low"] < ours["record_high"]
        assert ours["record_high"] < 1.5 * ours["record_low"]
