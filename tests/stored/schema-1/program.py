"""A planner's program, written for busyhour 0.1.0 with all that its reference pages promise. Never adapt it.

It works in the current folder. `written/`, beside it, holds what that release left there, less the reports and inputs.
"""

import contextlib
import io
import json
import math
import runpy
import shlex
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl

import busyhour as b

# Keyword arguments and flags that several functions and commands share.
SOLVING = {
    "method": ["block_sor"],
    "stop_tolerance": 1e-10,
    "relaxation": 0.9,
    "aggregation": True,
    "digits": None,
}
RUNNING = {
    "seed": 1,
    "arrivals": 640,
    "precision": None,
    "max_seconds": None,
    "confidence": 0.9,
    "rare": "off",
}
RUNNING |= {"surrogate": False, "engine": "simpy", "jobs": 1, "scheduler": None}
PHRASES = []
READING = {"set": {"streams.calls.arrivals.rate": 1.5}, "encoding": "cp1250"}
READING |= {"progress": lambda share, phrase: PHRASES.append(f"{share:.0%} {phrase}")}
SOLVE = "--method block_sor --stop-tolerance 1e-10 --relaxation 0.9 --aggregation"
RUN = "--seed 1 --confidence 90% --rare off --engine simpy --jobs 1"
READ = "trunks.toml --encoding cp1250 --set streams.calls.arrivals.rate=1.5"
UNTIL = "--seed 1 --precision 30% --max-seconds 600 --engine compiled --jobs 1"


def keep(name, result):
    assert str(result) and result._repr_html_() and len(result.to_frame())
    Path(f"{name}.json").write_text(json.dumps(result.to_dict(), allow_nan=False), encoding="utf-8")
    return result


def publish(name, result):
    result.to_csv(f"{name}.csv")
    return keep(name, result)


def shell(line, status=0):
    """What `python -m busyhour` prints."""
    before, sys.argv = sys.argv, ["busyhour", *shlex.split(line)]
    try:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            runpy.run_module("busyhour", run_name="__main__")
    except SystemExit as end:
        assert (end.code or 0) == status, line
    else:
        assert status == 0, line
    finally:
        sys.argv = before
    return printed.getvalue()


def same_in_the_shell(result, line):
    is_strict_failure = "--strict" in line and set(result.to_frame()["verdict"]) != {"agree"}
    printed = json.loads(shell(f"{line} --json --csv shell.csv --report shell.html", int(is_strict_failure)))
    for key in ("command", "rows", "points", "found", "arrivals"):
        assert printed.get(key) == result.to_dict().get(key), (line, key)
    for file in map(Path, ("shell.csv", "shell.html")):
        assert file.stat().st_size
        file.unlink()


def trunk_group():
    """Each command on a file from a Polish desk, from Python and from the shell."""
    text = shell("example erlang-b").replace("Poisson calls", "Łódź").replace("servers = 15", "servers = 3")
    Path("trunks.toml").write_text(text, encoding="cp1250")
    trunks = b.load("trunks.toml", set=READING["set"], encoding="cp1250")
    assert isinstance(trunks, b.Queue) and trunks.title.startswith("Łódź")
    assert (trunks.servers, trunks.waiting_places, trunks.streams[0].arrivals.rate) == (3, 0, 1.5)

    solved = publish("solve", b.solve(scenario="trunks.toml", **READING, **SOLVING))
    assert isinstance(solved, b.Result) and solved.rows == solved.to_dict()["rows"]
    solved.to_html(Path("solve.html"))
    same_in_the_shell(solved, f"solve {READ} {SOLVE}")
    simulated = publish("simulate", b.simulate("trunks.toml", **READING, **RUNNING))
    same_in_the_shell(simulated, f"simulate {READ} {RUN} --arrivals 640")
    assert PHRASES

    both = READING | SOLVING | RUNNING | {"tolerance": 0.5}
    flags = f"{READ} {SOLVE} {RUN} --arrivals 640 --tolerance 50% --strict"
    same_in_the_shell(publish("validate", b.validate("trunks.toml", **both)), f"validate {flags}")
    swept = publish(
        "sweep", b.sweep("trunks.toml", vary={"servers": [2, 3]}, validate=True, out="swept", **both)
    )
    same_in_the_shell(swept, f"sweep {flags} --vary servers=2:3:2 --validate --out swept")
    sized = publish(
        "size", b.size("trunks.toml", find="servers", target=["call_congestion<=0.2"], validate=True, **both)
    )
    assert sized.found == 3
    same_in_the_shell(sized, f"size {flags} --find servers --target call_congestion<=0.2 --validate")

    for command in (
        "simulate",
        "validate",
        "sweep --vary servers=2 --validate",
        "size --find servers --target call_congestion<=0.2 --validate",
    ):
        assert json.loads(shell(f"{command} {READ} {UNTIL} --surrogate --json"))
        assert "--scheduler" in shell(f"{command} --help")
    for command in (
        "solve",
        f"validate {RUN} --arrivals 640",
        "sweep --vary servers=2",
        "size --find servers --target call_congestion<=0.2",
    ):
        assert "tralhao_recursion" in shell(f"{command} {READ} --method tralhao_recursion --digits 30 --json")
    keep(
        "rough",
        b.simulate(trunks, seed=1, precision=0.3, max_seconds=600, rare="auto", engine="compiled", jobs=1),
    )
    keep("digits", b.solve(trunks, method="tralhao_recursion", digits=30))
    points = [{"waiting_places": math.inf, "servers": servers} for servers in (1, 2)]
    assert [point["status"] for point in keep("unstable", b.sweep(trunks, points)).to_dict()["points"]] == [
        "unstable",
        "ok",
    ]
    assert b.size(trunks, "streams.calls.arrivals.rate", "call_congestion<=1%").to_dict()["least"] is False

    claim = b.Claim(metric="call_congestion", stream=None, at=None, value=0.9, tolerance=0.01, decimals=1)
    judged = keep("claim", b.validate(trunks.replace(claims=[claim]), **RUNNING))
    assert [row["verdict"] for row in judged.rows if row["method"] == "claim"] == ["disagree"]
    shell(f"validate claim.json {RUN} --arrivals 640", status=1)
    shell("solve claim.json --set servers=-1", status=2)
    try:
        b.load(file="claim.json", set={"servers": -1})
    except b.InputError as error:
        assert (
            isinstance(error, ValueError)
            and (error.file, error.key) == ("claim.json", "servers")
            and error.cause
        )
    else:
        raise AssertionError("a group of -1 trunks was taken")


def what_if_holding_times_differ():
    times = [
        b.Exponential(rate=1),
        b.Deterministic(mean=1),
        b.Erlang(stages=2, mean=1),
        b.Gamma(mean=1, cv=0.8),
        b.Lognormal(mean=1, cv=0.8),
        b.Hyperexponential(probabilities=[0.5, 0.5], rates=[2, 2 / 3]),
        b.Coxian(mean=1, cv=1.5),
        b.Coxian(rates=[2, 1], proceed=[0.5]),
        b.PhaseType(initial=[1, 0], generator=[[-2, 2], [0, -2]]),
        b.Geometric(mean=1, step=0.5),
        b.Uniform(low=0.5, high=1.5),
        b.Discrete(values=[0.5, 1.5], probabilities=[0.5, 0.5]),
    ]
    mixed = b.Mixture(parts=times, probabilities=[1 / len(times)] * len(times))
    queue = b.Queue(
        servers=1, waiting_places=math.inf, service=mixed, streams=[b.Stream(arrivals=b.Poisson(rate=0.5))]
    )
    keep("holding-times", b.solve(queue))
    shorter = b.Overload(above=1, service=b.Deterministic(mean=0.5))
    keep("overload", b.solve(queue.replace(service=times[2], waiting_places=3, overload=[shorter])))


def other_systems():
    bursts = b.MMPP(rates=[0.2, 1], generator=[[-0.5, 0.5], [2, -2]])
    streams = [
        b.Stream(name="bursts", arrivals=bursts, access=[[1, 1], [1, 0.8], [0.5, 0]]),
        b.Stream(name="on-off", arrivals=b.IPP(rate=1, mean_on=1, mean_off=3), access=b.Reservation(limit=2)),
        b.Stream(
            name="map",
            arrivals=b.MAP(d0=[[-1, 0.5], [0, -0.5]], d1=[[0.2, 0.3], [0.4, 0.1]]),
            access=b.GeometricAccess(c=0.5),
        ),
        b.Stream(
            name="smooth", arrivals=b.Renewal(interarrival=b.Erlang(stages=2, mean=4)), access=[1, 1, 0.5]
        ),
    ]
    hold = b.Exponential(mean=1)
    waits = b.Measure(wait_tail=[0.5], wait_quantile=[0.95], occupancy=True)
    queue = b.Queue(
        title="Help desk",
        time_unit="min",
        servers=2,
        waiting_places=1,
        service=hold,
        streams=streams,
        measure=waits,
    )
    keep("queue", b.solve(queue))

    peaked = b.Stream(arrivals=b.TwoMoment(mean=2, peakedness=1.5))
    moments = b.Measure(factorial_moments=[3], partial_moments=[1])
    keep("overflow", b.solve(b.Overflow(servers=1, service=hold, streams=[peaked], measure=moments)))

    batches = [b.FixedBatch(size=2), b.GeometricBatch(mean=1.5), b.TableBatch(probabilities=[0.5, 0.5])]
    calls = [
        b.LinkStream(name=batch.type, bandwidth=1, rate=0.2, mean_on=1, batch=batch) for batch in batches
    ]
    pausing = b.LinkStream(name="video", bandwidth=2, rate=0.1, mean_on=1, mean_off=2, off_probability=0.5)
    keep("link", b.solve(b.Link(capacity=2, fictitious_capacity=3, streams=[*calls, pausing])))
    keep(
        "conditional",
        b.solve(b.Link(capacity=2, streams=[pausing], measure=b.Measure(conditional_calls=True))),
    )

    packet = b.Deterministic(mean=64)
    voice = b.VoiceStream(
        name="voice",
        sources=20,
        packet_interval=16,
        mean_talk=352,
        silence=b.Exponential(mean=650),
        packet_bytes=packet,
    )
    data = b.DataStream(name="data", arrivals=b.Poisson(rate=0.1), packet_bytes=packet)
    line = b.Multiplexer(
        line_kbps=384,
        waiting_places=8,
        streams=[voice, data],
        fit=b.FitTimes(t1=400, t2=600),
        overload=[b.BitDropping(above=4, voice_bytes=48)],
    )
    keep("multiplexer", b.solve(line, method=["heffes_lucantoni", "poisson"]))
    assert line.to_dict()["overload"] == [{"above": 4, "voice_bytes": 48}]


def measurements():
    """A day's counts in a workbook, and gaps in a text file."""
    random = np.random.RandomState(1)  # whose numbers NumPy never changes
    busy = np.cumsum(random.rand(240) < 0.2) % 2
    book = openpyxl.Workbook()
    book.active.title = "March"
    book.active.append(["start", "calls"])
    for minute, count in enumerate(random.poisson(4 + 12 * busy)):
        book.active.append(
            [f"{datetime(2025, 3, 4, 8) + timedelta(minutes=minute):%d/%m/%Y %H:%M}", int(count)]
        )
    book.save("counts.xlsx")
    options = {
        "kind": "counts",
        "column": "calls",
        "time_column": 1,
        "interval": 60,
        "method": "moments",
        "phases": 2,
        "window": "08:00-11:30",
        "longest_gap": 3600,
        "time_unit": "min",
        "file_unit": "s",
        "time_zone": "UTC",
        "sheet": "March",
    }
    fitted = publish(
        "fit", b.fit(trace="counts.xlsx", day_first=True, progress=READING["progress"], **options)
    )
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    same_in_the_shell(fitted, f"fit counts.xlsx {flags} --day-first")
    assert shell(f"fit counts.xlsx {flags} --month-first --json")
    assert list(fitted.warnings) == fitted.to_dict()["warnings"]
    group = b.Queue(
        servers=12,
        time_unit="min",
        service=b.Exponential(mean=1),
        streams=[b.Stream(arrivals=fitted.arrivals)],
    )
    trace = b.Trace(file="counts.xlsx", day_first=True, decimal=None, encoding=None, **options)
    traced = keep("traced", b.solve(group.replace(streams=[b.Stream(arrivals=trace)])))
    assert math.isclose(traced.rows[0]["value"], b.solve(group).rows[0]["value"])

    gaps = "".join(f"{gap:.5f}\n" for gap in random.exponential(0.5, 400))
    Path("gaps.txt").write_text("odstęp\n" + gaps.replace(".", ","), encoding="cp1250")
    fitted = keep("likelihood", b.fit("gaps.txt", kind="gaps", phases=1, decimal="comma", encoding="cp1250"))
    printed = shell("fit gaps.txt --kind gaps --phases 1 --decimal comma --encoding cp1250 --json")
    assert json.loads(printed)["arrivals"] == fitted.arrivals.to_dict()


def reading_matter():
    assert "erlang-b" in shell("example") and json.loads(shell("schema"))
    Path("studies.json").write_text(shell("study --json"), encoding="utf-8")
    found = b.study(
        name="burstiness",
        quick=True,
        out="studied",
        seed=1,
        jobs=1,
        scheduler=None,
        progress=READING["progress"],
    )
    same_in_the_shell(publish("study", found), "study burstiness --quick --out studied --seed 1 --jobs 1")
    assert "--scheduler" in shell("study --help")


trunk_group()
what_if_holding_times_differ()
other_systems()
measurements()
reading_matter()
