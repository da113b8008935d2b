"""The compiled engine, which matches `simpy_model.py` event for event."""

import numpy as np
from numba import njit

from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.compiling import jit
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.simulation.heap import Heap, pop, push
from busyhour.simulation.inputs.finite_sources import has_finite_sources, idle_share, is_call, is_paced
from busyhour.simulation.queue.events import SIMULATED, Calls, Log, admission_of, with_room
from busyhour.simulation.queue.recursion import Recursion, has_recursion

_idle_share, _is_call = (njit(inline="always")(function) for function in (idle_share, is_call))
_NO_LIMIT = 2**62


class CompiledQueue:
    handles = SIMULATED

    def __init__(self, system: WaitingSystem, seeds: np.random.SeedSequence) -> None:
        self._engine = Recursion(system) if has_recursion(system) else _EventLoop(system)

    def run(self, calls: Calls) -> Log:
        return self._engine.run(calls)


class _EventLoop:
    def __init__(self, system: WaitingSystem) -> None:
        self.servers, self.impatient = int(min(system.server_count, _NO_LIMIT)), bool(system.patience_time)
        self.rules = (self.servers, np.array(system.thresholds, dtype=np.int64), *admission_of(system))
        self.sources = np.array(system.source_counts(), dtype=float) if has_finite_sources(system) else None
        self.paced_streams = np.flatnonzero(np.multiply(system.stream_rates(), is_paced(system)))
        self.busy_sources = np.zeros(len(system.stream_names), dtype=np.int64)
        self.now = self.candidates_clock = 0.0
        self.departures = Heap()
        # By waiting call: when it came, its stream, its patience, and its services.
        self.line: list[np.ndarray] = [
            np.empty(0),
            np.empty(0, np.int32),
            np.empty(0),
            np.empty((0, len(system.thresholds) + 1)),
        ]

    def run(self, calls: Calls) -> Log:
        waiting, count, heap = len(self.line[0]), len(calls.times), self.departures
        heap.reserve(min(self.servers, count + waiting))
        line = [with_room(column, count) for column in self.line]
        most_changes, most_starts = 2 * count + waiting + heap.size + 2, count + waiting
        by_call = (
            np.ones(count, dtype=np.bool_),
            np.empty(count, dtype=np.int64),
            np.zeros(count, dtype=np.bool_),
        )
        path = np.empty(most_changes), np.empty(most_changes, dtype=np.int64)
        starts = [np.empty(most_starts, dtype=kind) for kind in (float, np.int32, float, float)]
        gone = np.zeros(most_starts, dtype=np.bool_) if self.impatient else None
        sources = self.sources, self.paced_streams, self.busy_sources, self.candidates_clock
        state = (self.now, heap.times, heap.tags, heap.size, *line, gone, waiting)
        ran = _run(*self.rules, *sources, *state, *calls, *by_call, *path, *starts)
        heap.size, started, front, joined, changes = ran
        self.now = float(path[0][changes - 1])
        self.candidates_clock = float(calls.times[-1]) if count else self.candidates_clock
        staying = slice(front, joined) if gone is None else front + np.flatnonzero(~gone[front:joined])
        self.line = [column[staying] for column in line]
        abandoned = (column[:0] if gone is None else column.compress(gone) for column in line[1:3])
        return Log._make([*by_call, *(x[:changes] for x in path), *(x[:started] for x in starts), *abandoned])


# fmt: off
@jit
def _run(
    servers: int, thresholds: Ints, limits: Floats, refusal: Floats,
    sources: Floats | None, paced_streams: Ints, busy_sources: Ints, clock: float,
    now: float, ends: Floats, tags: Ints, busy: int,
    line_times: Floats, line_streams: Ints, line_patiences: Floats, line_services: Floats,
    gone: Bools | None, joined: int,
    times: Floats, streams: Ints, phases: Ints, uniforms: Floats, patiences: Floats, services: Floats,
    called: Bools, found: Ints, admitted: Bools, change_times: Floats, levels: Ints,
    start_times: Floats, start_streams: Ints, waits: Floats, start_services: Floats,
) -> tuple[int, int, int, int, int]:
    # fmt: on
    """One event a turn. The line is the calls from `front` to `joined` that are not `gone`, having given up.

    `sources` and `gone` are None without finite sources or patience, and Numba then leaves out their branches.
    """
    started, front, call, changes = 0, 0, 0, 1
    present, last = busy + joined, np.inf
    change_times[0], levels[0] = now, present
    room = 0 if gone is None else len(line_times) + 1  # for a heap of places in the line, by when patience ends
    deadlines, places, watched = np.empty(room), np.empty(room, dtype=np.int64), 0
    if gone is not None:
        for place in range(joined):
            watched = push(deadlines, places, watched, line_times[place] + line_patiences[place], place)
    pace, left, timed = 1.0, 0.0, -1  # `left` is on the candidates' clock, until call number `timed`
    while True:
        due = times[call] if call < len(times) else last
        if sources is not None and len(paced_streams) and call < len(times):
            if timed < call:
                left, clock, timed = times[call] - clock, times[call], call
            pace = 0.0
            for stream in paced_streams:
                pace = max(pace, _idle_share(sources[stream], busy_sources[stream]))
            due = now + left / pace if pace else np.inf
        since, deadline = now, np.inf
        if gone is not None:
            while watched and places[0] < front:  # served in time
                watched = pop(deadlines, places, watched)
            deadline = deadlines[0] if watched else np.inf
        if busy > 0 and ends[0] <= min(due, deadline):
            now, stream, change = ends[0], tags[0], -1
            busy = pop(ends, tags, busy)
        elif gone is not None and watched and deadline <= due:
            now, stream, change = deadline, line_streams[places[0]], -1
            gone[places[0]] = True
            watched = pop(deadlines, places, watched)
        elif call == len(times):
            break
        else:
            now, last, stream, change = due, due, streams[call], 1
            found[call] = present
            enters = present < limits[stream]
            if sources is not None:
                called[call] = _is_call(phases[call], _idle_share(sources[stream], busy_sources[stream]), pace)
                enters = enters and called[call]
            if enters and refusal.size:
                level, phase = min(present, refusal.shape[1] - 1), min(phases[call], refusal.shape[2] - 1)
                enters = uniforms[call] >= refusal[stream, level, phase]
            admitted[call] = enters
            call += 1
            if not enters:
                continue
            line_times[joined], line_streams[joined] = now, stream
            for tier in range(services.shape[1]):
                line_services[joined, tier] = services[call - 1, tier]
            if gone is not None and busy == servers:
                line_patiences[joined] = patiences[call - 1]
                watched = push(deadlines, places, watched, now + patiences[call - 1], joined)
            joined += 1
        present += change
        change_times[changes], levels[changes] = now, present
        changes += 1
        if sources is not None:
            busy_sources[stream] += change
            left = max(0.0, left - (now - since) * pace)
        if gone is not None:
            while front < joined and gone[front]:
                front += 1
        if front < joined and busy < servers:
            tier = 0
            while tier < len(thresholds) and present > thresholds[tier]:
                tier += 1
            service = line_services[front, tier]
            start_streams[started], start_services[started] = line_streams[front], service
            start_times[started], waits[started] = now, now - line_times[front]
            busy = push(ends, tags, busy, now + service, line_streams[front])
            started += 1
            front += 1
    change_times[changes], levels[changes] = now, present
    return busy, started, front, joined, changes + 1
