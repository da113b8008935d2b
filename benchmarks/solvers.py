"""Solvers against LINE's native Python ones, and the largest cases alone."""

import contextlib
import io
from collections.abc import Iterator
from functools import partial

import numpy as np
from timing import Line, best_of, duration, in_fresh_process, ratio, require_match

import busyhour as b
from busyhour.analytic.solving import best_method

_PHASES = np.array([[-0.5, 0.5], [2.0, -2.0]])


def _queue(servers: int, capacity: float, service: object, rates: list[float]) -> b.Queue:
    streams = [b.Stream(arrivals=b.MMPP(rates=rates, generator=_PHASES))]
    return b.Queue(servers=servers, waiting_places=capacity - servers, service=service, streams=streams)


def _line_chain() -> float:
    import line_solver as line

    model = line.Network("loss")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    queue = line.Queue(model, "queue", line.SchedStrategy.FCFS)
    calls = line.OpenClass(model, "calls")
    source.setArrival(calls, line.MMPP2(7, 18, 0.5, 2))
    queue.setService(calls, line.Erlang(5, 5))
    queue.setNumberOfServers(10)
    queue.setCapacity(20)
    model.link(line.Network.serialRouting(source, queue, sink))
    with contextlib.redirect_stdout(io.StringIO()):
        throughput = line.SolverCTMC(model, cutoff=20, force=True).getAvgTput()
    return 1 - float(np.ravel(throughput)[1]) / 9.2


def _against_line(work: str, ours: float, theirs: float, function: str) -> Line:
    return work, duration(ours), f"LINE `{function}`: {duration(theirs)}", ratio(theirs / ours)


def compare() -> Iterator[Line]:
    import line_solver
    from line_solver.api.lossn.manjunath import lossn_manjunath
    from line_solver.api.qsys.mmapgk1 import qsys_mmapgk1

    ours, result = best_of(partial(b.solve, _queue(10, 20, b.Erlang(stages=5, mean=1), [7, 18])), 5)
    theirs, loss = best_of(_line_chain, 1)
    require_match("LINE's chain", loss, result.value("call_congestion"), 1e-5)
    yield _against_line("MMPP/E5/10/20, 26,026 states", ours, theirs, "SolverCTMC")

    widths = np.array([1, 5, 20])
    loads = 10_000 / 3 / widths
    classes = [
        b.LinkStream(name=str(w), bandwidth=w, rate=a, mean_on=1) for w, a in zip(widths, loads, strict=True)
    ]
    ours, result = best_of(partial(b.solve, b.Link(capacity=10_000, streams=classes)), 50)
    theirs, answer = best_of(partial(lossn_manjunath, loads, widths[None], np.array([10_000])))
    require_match("LINE's loss network", answer[1][2], result.value("call_congestion", "20"), 1e-6)
    yield _against_line("Kaufman-Roberts, 10,000 units", ours, theirs, "lossn_manjunath")

    points, d1 = [0.5, 1.0, 2.0, 5.0, 50.0], np.diag([0.5, 2.0])
    buffer = _queue(1, np.inf, b.Deterministic(mean=1), [0.5, 2]).replace(measure=b.Measure(wait_tail=points))
    ours, result = best_of(partial(b.solve, buffer), 50)
    work = partial(qsys_mmapgk1, [_PHASES - d1, d1, d1], [line_solver.Det(1.0)], points)
    theirs, answer = best_of(work, 50)
    require_match("LINE's mean wait", np.ravel(answer.meanWaitingTime)[0], result.value("mean_wait"), 1e-6)
    require_match("LINE's tail", 1 - np.ravel(answer.waitCDF)[3], result.value("wait_tail", at=5), 1e-2)
    yield _against_line("MMPP/D/1, mean and five tails", ours, theirs, "qsys_mmapgk1")

    for trunks in (10_000, 1_000_000):
        changes = {"servers": trunks, "streams.calls.arrivals.mean": trunks, "measure": {}}
        seconds, _ = best_of(partial(b.solve, b.load("example:overflow-traffic", set=changes)), 50)
        yield f"overflow and freed peakedness, {trunks:,} trunks", duration(seconds), "", ""


def _cycle(onward: float, again: float) -> b.PhaseType:
    """Five like phases with a mean of 1. Each leads to the next, and the last to the first, by these chances."""
    generator = onward * np.eye(5, k=1) + again * np.eye(5, k=-4) - np.eye(5)
    return b.PhaseType(initial=np.eye(5)[0], generator=generator * np.linalg.inv(-generator)[0].sum())


def large() -> Iterator[Line]:
    """Krieger and Wagner's Table 1 at a load of 0.95, each in a process of its own that may use every core."""
    cases: list[tuple[int, int, str, object]] = [
        (servers, capacity, f"E{stages}", b.Erlang(stages=stages, mean=1))
        for servers, capacity, stages in ((5, 10, 5), (5, 10, 10), (10, 10, 5), (10, 10, 10), (20, 200, 5))
    ]
    cases += [(20, 200, "(E5, repeated by a chance of 1/2)", _cycle(1, 1 / 2))]
    cases += [(20, 200, "(ring of 5, left from each by a chance of 1/3)", _cycle(2 / 3, 2 / 3))]
    for servers, capacity, name, service in cases:
        queue = _queue(servers, capacity, service, [0.75 * servers, 1.75 * servers])
        method = best_method(queue, however_long=True).name  # the default gives way to an approximation
        seconds, mebibytes, printed = in_fresh_process(
            "import os, time; [os.environ.pop(name) for name in list(os.environ) if 'NUM_THREADS' in name]\n"
            f"import busyhour; queue = busyhour.Queue(**{queue.to_dict()})\n"
            f"data = busyhour.solve(queue, method={method!r}).to_dict(); loss = data['rows'][1]\n"
            "print(data['methods'][0]['states'], loss['error'] / loss['value'], time.process_time())"
        )
        states, error, cpu = printed.split()
        work = f"MMPP/{name}/{servers}/{capacity}, {int(states):,} states, loss to {float(error):.0e}"
        yield work, f"{duration(seconds)}, {duration(float(cpu))} of CPU, {mebibytes:.0f} MiB", "", ""
