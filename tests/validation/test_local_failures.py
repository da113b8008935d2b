"""Workers on this machine: what they read, and what is left when they die or memory runs out."""

import json
import multiprocessing
import os
import signal
import sys

import pytest
from traced import swept_losses, write_calls
from typer.testing import CliRunner

import busyhour as b
from busyhour.cli.program import app
from busyhour.simulation.output_analysis import design
from busyhour.simulation.output_analysis.time_scales import longest_relaxation
from busyhour.simulation.output_analysis.workers import Workers
from busyhour.validation.sweeps import point


@pytest.mark.slow
def test_reused_workers_read_the_trace_of_each_sweep(tmp_path, monkeypatch):
    losses = []
    for rate in (1, 6):
        monkeypatch.chdir(write_calls(tmp_path / str(rate), rate))
        losses.append(swept_losses(jobs=2))
        assert losses[-1] == swept_losses(jobs=1)
    assert losses[0] != losses[1]


@pytest.mark.slow
def test_reused_workers_tell_apart_traces_with_the_same_times(tmp_path, monkeypatch):
    def mean_hold(_):
        stream = {"arrivals": b.Trace(file="calls.csv", column="time")}
        queue = b.Queue(servers=1, streams=[stream | {"service": {"type": "trace", "column": "hold"}}])
        return queue.holding_times()[0].moment(1)

    for hold in (1, 2):
        monkeypatch.chdir(write_calls(tmp_path / str(hold), 1, hold))
        assert {mean for _, mean in Workers(2).run([mean_hold] * 4, "processes")} == {hold}


@pytest.mark.slow
def test_reused_workers_have_the_surroundings_of_each_call(tmp_path, monkeypatch):
    def look(_):
        return os.path.realpath("."), os.environ.get("TARIFF"), sys.path[0], Workers(2).jobs

    for tariff in ("day", "night"):
        (folder := tmp_path.resolve() / tariff).mkdir()
        monkeypatch.chdir(folder)
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setenv("TARIFF", tariff)
        seen = dict(Workers(2).run([look] * 4, "processes"))
        assert set(seen.values()) == {(str(folder), tariff, str(folder), 1)}


@pytest.mark.slow
def test_nothing_is_remembered_of_another_trace_of_the_same_name(tmp_path, monkeypatch):
    found = []
    for rate in (10, 60):
        monkeypatch.chdir(write_calls(tmp_path / str(rate), rate))
        streams = [b.Stream(arrivals=b.Trace(file="calls.csv", column="time"))]
        found.append(longest_relaxation(b.Queue(servers=9, service=b.Exponential(mean=1), streams=streams)))
    assert found[1].arrivals == pytest.approx(6 * found[0].arrivals)


@pytest.mark.slow
def test_a_killed_worker_ends_a_sweep_which_then_resumes(tmp_path):
    def kill_one(done, activity):
        if done == 2 / 16:
            os.kill(multiprocessing.active_children()[0].pid, signal.SIGKILL)

    options = {"vary": {"servers": "1:16:16"}, "validate": True, "arrivals": 2000, "out": tmp_path}
    with pytest.raises(RuntimeError, match="a worker process was killed") as caught:
        b.sweep("example:erlang-b", jobs=2, progress=kill_one, **options)
    finished = [each["status"] for each in caught.value.result.to_dict()["points"]].count("ok")
    assert 2 <= finished < 16
    assert b.sweep("example:erlang-b", jobs=1, **options).to_dict()["resumed"] == finished


def test_a_user_s_simulator_keeps_its_replications_too():
    def progress(done, activity):
        if done >= 0.5:
            raise MemoryError

    def simulator(seed):
        return {"mean_busy": 7.9 + seed % 100 / 1000}

    with pytest.raises(b.RunError, match="memory ran out") as caught:
        b.validate("example:erlang-b", simulator=simulator, replications=20, progress=progress, seed=1)
    assert caught.value.result.to_dict()["replications"] == 10


def exhaust_memory(monkeypatch, module, name, at_call):
    real, calls = getattr(module, name), []

    def hungry(*arguments):
        calls.append(None)
        return bytearray(2**62) if len(calls) == at_call else real(*arguments)

    monkeypatch.setattr(module, name, hungry)


def cut_short(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json", "--jobs", "1"])
    assert result.exit_code == 4
    assert result.stderr.startswith("busyhour: memory ran out") and result.stderr.count("\n") == 1
    return result.stdout and json.loads(result.stdout)


@pytest.mark.parametrize(
    "command", [["validate"], ["size", "--validate", "--find", "servers", "--target", "call_congestion<=0.1"]]
)
def test_a_run_out_of_memory_gives_the_replications_that_finished(command, monkeypatch, tmp_path):
    exhaust_memory(monkeypatch, design.Schedule, "run", at_call=9)
    data = cut_short(*command, "example:erlang-b", "--arrivals", 3200, "--csv", tmp_path / "rows.csv")
    assert (data["replications"], data["interrupted"]) == (8, True)
    assert (tmp_path / "rows.csv").exists()


def test_a_run_out_of_memory_at_once_gives_only_the_message(monkeypatch):
    exhaust_memory(monkeypatch, design.Schedule, "run", at_call=1)
    assert not cut_short("simulate", "example:erlang-b", "--arrivals", 3200)


def test_a_point_out_of_memory_does_not_cost_the_others(monkeypatch):
    exhaust_memory(monkeypatch, point, "solve_with", at_call=2)
    data = cut_short("sweep", "example:erlang-b", "--vary", "servers=1,2,3")
    assert [each["status"] for each in data["points"]] == ["ok", "unfinished", "ok"]
