"""Simulators on M/M/10/10 at 8 erlangs and on the 120 voice sources. Ours run whole, through the public API."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np
from timing import Line, best_of, ratio, require_match, speed

import busyhour

SERVERS, RATE = 10, 8.0


@numba.njit
def plain_loss_loop(arrivals: int, rng: np.random.Generator) -> float:
    """The loss alone: each call takes the first free trunk. On ten trunks this is no slower than a heap."""
    free_at, now, lost = np.zeros(SERVERS), 0.0, 0
    for _ in range(arrivals):
        now += rng.standard_exponential() / RATE
        for trunk in range(SERVERS):
            if free_at[trunk] <= now:
                free_at[trunk] = now + rng.standard_exponential()
                break
        else:
            lost += 1
    return lost / arrivals


@numba.njit
def plain_voice_loop(packets: int) -> float:
    """The mean wait alone: a heap of each source's next packet, and Lindley's recursion."""
    due = np.sort(np.random.random(120) * 1000)  # noqa: NPY002
    free_at = total = 0.0
    for _ in range(packets):
        now = due[0]
        total += max(free_at - now, 0.0)
        free_at = max(free_at, now) + 1 / 3
        later = now + 16 + (np.random.exponential(650.0) if np.random.random() < 16 / 352 else 0.0)  # noqa: NPY002
        hole, child = 0, 1
        while child < 120:
            child += child + 1 < 120 and due[child + 1] < due[child]
            if due[child] >= later:
                break
            due[hole], hole, child = due[child], child, 2 * child + 1
        due[hole] = later
    return total / packets


def _ours(
    scenario: busyhour.Queue | busyhour.Multiplexer, metric: str, engine: str, arrivals: int, **more: str
) -> float:
    return busyhour.simulate(scenario, seed=1, arrivals=arrivals, engine=engine, jobs=1, **more).value(metric)


def _trunks() -> busyhour.Queue:
    return busyhour.load("example:erlang-b", set={"servers": SERVERS, "measure.occupancy": True})


def compare() -> Iterator[Line]:
    from peer_simulators import textbook_simpy, with_cimba, with_ciw

    trunks = _trunks()
    loss = busyhour.solve(trunks).value("call_congestion")
    rates = {}
    for name, work, arrivals in (
        ("simpy", partial(_ours, trunks, "call_congestion", "simpy"), 500_000),
        ("compiled", partial(_ours, trunks, "call_congestion", "compiled"), 40_000_000),
        ("textbook SimPy", textbook_simpy, 200_000),
        ("Ciw", with_ciw, 100_000),
        ("cimba", with_cimba, 10_000_000),
    ):
        seconds, answer = best_of(partial(work, arrivals))
        require_match(name, answer, loss, 25 / arrivals**0.5)  # about five standard errors
        rates[name] = arrivals / seconds
    for engine, peer in (
        ("simpy", "textbook SimPy"),
        ("simpy", "Ciw"),
        ("compiled", "textbook SimPy"),
        ("compiled", "cimba"),
    ):
        ours, theirs = rates[engine], rates[peer]
        yield f"M/M/10/10, `--engine {engine}`", speed(ours), f"{peer}: {speed(theirs)}", ratio(ours / theirs)


def _against_loop(
    work: str, ours: Callable[[int], float], loop: Callable[[int], float], arrivals: int, tolerance: float
) -> Line:
    """By CPU time, and in turns, since a shared machine's speed drifts."""
    turns = [
        [best_of(partial(each, arrivals), 1, time.process_time) for each in (ours, loop)] for _ in range(3)
    ]
    (our_seconds, our_answer), (loop_seconds, loop_answer) = map(min, zip(*turns, strict=True))
    require_match("the plain loop", loop_answer, our_answer, tolerance)
    against = f"a plain Numba loop: {speed(arrivals / loop_seconds)}"
    return work, speed(arrivals / our_seconds), against, ratio(loop_seconds / our_seconds)


def plain_loops() -> Iterator[Line]:
    loss_loop, voice = (
        partial(plain_loss_loop, rng=np.random.default_rng(1)),
        busyhour.load("example:voice-multiplexer"),
    )
    for controls in ("off", "auto"):
        ours = partial(_ours, _trunks(), "call_congestion", "compiled", control_variates=controls)
        yield _against_loop(f"M/M/10/10, `--control-variates {controls}`", ours, loss_loop, 40_000_000, 0.005)
        ours = partial(_ours, voice, "mean_wait", "compiled", control_variates=controls)
        yield _against_loop(f"120 voice sources, `{controls}`", ours, plain_voice_loop, 50_000_000, 0.15)
