import functools
import json
import signal
import subprocess
import sys
import time

import pytest
from scenarios import markovian

import busyhour as b
from busyhour.validation.sweeps.grid import points_of

RATE = "streams.calls.arrivals.rate"


def test_values_come_as_lists_and_ranges():
    assert points_of({"a": "1,inf", "b": "0:1:3"})[2:4] == [{"a": 1, "b": 1.0}, {"a": "inf", "b": 0.0}]
    assert [point["a"] for point in points_of({"a": "1:100:3:log"})] == [1, 10, 100]
    assert points_of({"a": "[1, 2], [3, 4]"}) == [{"a": [1, 2]}, {"a": [3, 4]}]
    with pytest.raises(b.InputError, match="LOW:HIGH:COUNT"):
        points_of({"a": "1:5"})


def test_a_point_that_is_unstable_or_invalid_is_a_marked_row():
    table = b.sweep(markovian(0.5), {RATE: [0.5, 1.5, -1, 0.8]}).to_frame()
    assert list(table.groupby(RATE, sort=False)["status"].first()) == ["ok", "unstable", "failed", "ok"]
    assert list(table[table["metric"] == "mean_wait"]["value"]) == pytest.approx([1, 4])


@pytest.mark.parametrize(
    "options", [{"vary": {"sevrers": [1, 2]}}, {"vary": {"servers": [1]}, "method": "best"}]
)
def test_a_fault_of_the_whole_sweep_is_an_error(options, tmp_path):
    with pytest.raises(b.InputError):
        b.sweep(markovian(0.5), out=tmp_path / "folder", **options)
    assert not list(tmp_path.iterdir())


def test_a_changed_scenario_or_option_never_reuses_points(tmp_path):
    def resumed(scenario, **options):
        return b.sweep(scenario, {"servers": [1, 2, 3]}, out=tmp_path, **options).to_dict()["resumed"]

    assert [resumed(markovian(0.5, 1, 3)), resumed(markovian(0.5, 1, 3)), resumed(markovian(0.6, 1, 3))] == [
        0,
        3,
        0,
    ]
    assert resumed(markovian(0.5, 1, 3), method="meier_iteration") == 0
    for point in (tmp_path / "points").iterdir():
        point.write_text("{ cut off")
    assert resumed(markovian(0.5, 1, 3)) == 0


def test_a_saved_result_is_not_taken_for_the_record_of_a_sweep(tmp_path):
    (tmp_path / "sweep.json").write_text(text := '{"schema": 1, "command": "sweep", "seed": 1}')
    with pytest.raises(b.InputError, match="choose another folder"):
        b.sweep(markovian(0.5), {"servers": [1]}, out=tmp_path)
    assert (tmp_path / "sweep.json").read_text() == text


def test_the_result_of_an_unstable_file_opens_again(tmp_path):
    result = b.sweep(markovian(0.5), {"servers": [4]}, set={RATE: 3, "waiting_places": float("inf")})
    (tmp_path / "result.json").write_text(json.dumps(result.to_dict()))
    assert b.load(tmp_path / "result.json", set={"servers": 4}) == markovian(3, 4)


@pytest.mark.slow
def test_the_warnings_of_a_fit_are_shown(tmp_path):
    (log := tmp_path / "log.txt").write_text("\n".join(str(n**1.1) for n in range(10)))
    queue = markovian(1, 1, 0).replace(streams=[b.Stream(arrivals=b.Trace(file=log))])
    assert repr(b.sweep(queue, {"servers": [1, 2]})).count("Too little data") == 1


@pytest.mark.slow
def test_methods_are_held_against_the_best_reference(tmp_path):
    vary = {"streams.calls.arrivals.rates.1": [80, 160], "servers": [100, 160]}
    result = b.sweep("example:geometric-group", vary, method="tralhao_recursion")
    loss = result.to_frame().query("metric == 'call_congestion'")
    assert set(loss["reference_method"]) == {"level_reduction"}
    assert loss["reference_error"].abs().max() > 1e-3
    result.to_html(tmp_path / "sweep.html")
    assert "correct digits in its worst row, against level_reduction" in (tmp_path / "sweep.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_sweep_stopped_halfway_resumes_to_the_same_table(blow, tmp_path):
    command = [sys.executable, "-m", "busyhour", "sweep", "example:erlang-b", "--vary", "servers=5:12:8"]
    command += ["--validate", "--arrivals", "10000", "--json", "--jobs", "1", "--out", str(tmp_path)]
    listen = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=listen) as process:
        while len(list(tmp_path.glob("points/*.json"))) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(blow)
        output = process.communicate()[0]
    if blow == signal.SIGINT:
        assert process.returncode == 130
        assert json.loads(output)["points"][0]["rows"]
    options = {"vary": {"servers": "5:12:8"}, "validate": True, "arrivals": 10_000}
    resumed = b.sweep("example:erlang-b", out=tmp_path, **options).to_dict()
    assert 2 <= resumed["resumed"] < 8
    fresh = b.sweep("example:erlang-b", seed=resumed["seed"], engine="compiled", jobs=1, **options)
    assert resumed["points"] == fresh.to_dict()["points"]
