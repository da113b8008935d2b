"""CPU time for an interval of a given width, against release 0.1.0. It needs a git clone, to take that release from.

A run of t CPU seconds with a relative half-width w costs t w², which is the time that a width of 1 would take. Each
release runs in a process of its own, and they take turns.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean, mean

from timing import Line, duration, ratio, require_match

import busyhour as b

RELEASE, SEEDS = "6510406", 5
METRICS = {"call_congestion": "loss", "mean_wait": "mean wait", "wait_tail": "tails"}


def systems() -> dict[str, tuple[b.Queue | b.Link | b.Multiplexer, int]]:
    """Each with its run length."""

    def queue(servers, places, service, quiet, busy, *waits):
        streams = [b.Stream(arrivals=b.MMPP(rates=[quiet, busy], generator=[[-0.5, 0.5], [2, -2]]))]
        measure = b.Measure(wait_tail=waits)
        return b.Queue(
            servers=servers, waiting_places=places, service=service, streams=streams, measure=measure
        )

    return {
        "a call centre, MMPP/E2/20": (b.load("example:call-centre"), 15_000_000),
        "20 trunks, Coxian calls": (queue(20, 0, b.Coxian(mean=1, cv=2), 10, 24), 15_000_000),
        "MMPP/D/1": (queue(1, float("inf"), b.Deterministic(mean=1), 0.5, 2, 5, 15), 15_000_000),
        "a link with ON-OFF batches": (b.load("example:on-off-link"), 600_000),
        "120 voice sources": (b.load("example:voice-multiplexer"), 40_000_000),
    }


def serve() -> None:
    """Answer each line, a system and a seed, with the CPU time and the rows."""
    for line in sys.stdin:
        name, seed = json.loads(line)
        scenario, arrivals = systems()[name]
        start = time.process_time()
        options = {
            "arrivals": arrivals if seed else arrivals // 100,
            "engine": "compiled",
            "rare": "off",
            "jobs": 1,
        }
        rows = b.simulate(scenario, seed=seed, **options).rows
        print(
            json.dumps([time.process_time() - start, [r for r in rows if r["metric"] in METRICS]]), flush=True
        )


def _install_release(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "-C", Path(__file__).parents[1], "archive", RELEASE])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "source", filter="data")
    install = ["install", "-q", "--no-deps", "--target", folder / "site", folder / "source"]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return folder / "site"


def _ask(server: subprocess.Popen, name: str, seed: int) -> tuple[float, list[dict]]:
    print(json.dumps([name, seed]), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def _costs(runs: list[tuple[float, list[dict]]]) -> dict[str, float]:
    """CPU seconds for ±1% on each kind of row; the geometric mean where a kind has several."""
    by_kind: dict[str, list[float]] = {}
    for same in zip(*(rows for _, rows in runs), strict=True):
        variance = mean(((r["ci_high"] - r["ci_low"]) / (2 * r["estimate"]) / 0.01) ** 2 for r in same)
        by_kind.setdefault(METRICS[same[0]["metric"]], []).append(
            min(seconds for seconds, _ in runs) * variance
        )
    return {kind: geometric_mean(costs) for kind, costs in by_kind.items()}


def compare() -> Iterator[Line]:
    gains, pipes = [], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as folder:
        released = os.environ | {"PYTHONPATH": str(_install_release(Path(folder)))}
        command = [sys.executable, __file__]
        with (
            subprocess.Popen(command, **pipes) as ours,
            subprocess.Popen(command, env=released, **pipes) as theirs,
        ):
            for name in systems():
                _, *turns = ([_ask(each, name, seed) for each in (ours, theirs)] for seed in range(SEEDS + 1))
                for new, old in zip(turns[0][0][1], turns[0][1][1], strict=True):
                    require_match(
                        name, new["estimate"], old["estimate"], 2 * (old["ci_high"] / old["ci_low"] - 1)
                    )
                now, then = (_costs(list(runs)) for runs in zip(*turns, strict=True))
                for kind, cost in now.items():
                    yield (
                        f"±1% on {name}: {kind}",
                        duration(cost),
                        f"0.1.0: {duration(then[kind])}",
                        ratio(then[kind] / cost),
                    )
                gains.append(geometric_mean(then[kind] / cost for kind, cost in now.items()))
    yield "the geometric mean of the five", "", "", ratio(geometric_mean(gains))


if __name__ == "__main__":
    serve()
