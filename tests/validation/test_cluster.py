"""Against real schedulers and workers on loopback: in this process where that will do, since it is quicker."""

import json
import pickle
import subprocess
import sys
import time

import pytest
from traced import swept_losses, write_calls

import busyhour as b

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path, workers):
    record = tmp_path / "scheduler.json"

    def start(role, *arguments):
        command = [sys.executable, "-m", "dask", role, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(record), *arguments]
        return subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--port", "0")]
    processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(workers)]
    try:
        for _ in range(1200):
            if record.exists() and record.read_text().rstrip().endswith("}"):
                break
            time.sleep(0.05)
        address = json.loads(record.read_text())["address"]
        with distributed.Client(address, timeout=2, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=90)
            yield client, processes[0], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def client():
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **where) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


LONG = {"seed": 1, "arrivals": 10_000, "engine": "simpy"}


def once_a_quarter_is_done(act):
    left = [act]
    return lambda done, activity: done >= 0.25 and left and left.pop()()


@pytest.mark.parametrize("workers", [2])
def test_losing_a_worker_changes_no_number_and_losing_the_scheduler_keeps_the_points(cluster, tmp_path):
    client, scheduler, workers = cluster
    address, kill_one = client.scheduler.address, once_a_quarter_is_done(workers[0].kill)
    on_cluster = b.simulate("example:bursty-trunks", scheduler=address, progress=kill_one, **LONG)
    assert workers[0].wait(10) != 0
    assert on_cluster.rows == b.simulate("example:bursty-trunks", jobs=1, **LONG).rows

    sweep = {"vary": {"servers": "4:11:8"}, "validate": True, "seed": 1, "arrivals": 1000}
    kill, out = once_a_quarter_is_done(scheduler.kill), tmp_path / "out"
    with pytest.raises(RuntimeError, match=f"the Dask scheduler at {address} has stopped"):
        b.sweep("example:bursty-trunks", scheduler=address, progress=kill, out=out, **sweep)
    resumed, fresh = (b.sweep("example:bursty-trunks", jobs=1, out=o, **sweep).to_dict() for o in (out, None))
    assert 2 <= resumed["resumed"] < 8
    assert resumed["points"] == fresh["points"]


@pytest.mark.parametrize("workers", [1])
def test_workers_need_no_trace_file_but_do_need_the_same_busyhour(cluster, tmp_path, monkeypatch):
    client, address = cluster[0], cluster[0].scheduler.address
    write_calls(tmp_path, rate=1)  # in the workers' folder
    monkeypatch.chdir(write_calls(tmp_path / "mine", rate=6))
    assert swept_losses(scheduler=address) == swept_losses(jobs=1)

    def become(version):
        b.__version__ = version

    both = rf"has busyhour 0\.0\.7, but this is {b.__version__}"
    change = once_a_quarter_is_done(lambda: client.run(become, "0.0.7"))
    with pytest.raises(RuntimeError, match=f"joined the run {both}"):
        b.simulate("example:erlang-b", scheduler=address, progress=change, **LONG)
    with pytest.raises(b.InputError, match=both):
        b.sweep("example:erlang-b", {"servers": [1]}, scheduler=address, out="out")
    assert not (tmp_path / "mine" / "out").exists()


def test_losing_the_last_worker_keeps_the_replications(client, monkeypatch):
    monkeypatch.setattr("busyhour.simulation.output_analysis.cluster._NEXT_WORKER_SECONDS", 0)
    leave = once_a_quarter_is_done(lambda: client.cluster.scale(0))
    with pytest.raises(b.RunError, match="the last Dask worker is gone") as caught:
        b.simulate("example:erlang-b", scheduler=client.scheduler.address, progress=leave, **LONG)
    assert 8 <= caught.value.result.to_dict()["replications"] < 32


def test_a_client_serves_as_scheduler_and_stays_open(client):
    short = {"seed": 1, "arrivals": 2000}
    there = b.simulate("example:erlang-b", scheduler=client, **short)
    assert pickle.loads(pickle.dumps(there)).rows == b.simulate("example:erlang-b", **short).rows
    assert client.submit(abs, -1).result() == 1
    client.close()
    for unfit, cause in ((client, "that is open"), (8786, "an address or a distributed.Client")):
        with pytest.raises(b.InputError, match=cause):
            b.simulate("example:erlang-b", scheduler=unfit)


def test_a_task_on_a_worker_starts_no_processes(client, monkeypatch):
    monkeypatch.setattr("loky.get_reusable_executor", None)
    monkeypatch.setattr("busyhour.simulation.output_analysis.running._EVENTS_WORTH_PROCESSES", {"simpy": 0})
    options = {"validate": True, "arrivals": 2000, "jobs": 2, "engine": "simpy"}
    ours = b.sweep("example:erlang-b", {"servers": [9]}, scheduler=client.scheduler.address, **options)
    users = client.submit(lambda: b.sweep("example:erlang-b", {"servers": [9, 10]}, **options)).result()
    assert {point["status"] for result in (ours, users) for point in result.to_dict()["points"]} == {"ok"}
