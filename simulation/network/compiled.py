"""The compiled engine, which matches `simpy_model.py` event for event.

A call or its copy is a visit to some groups, which are listed in a run of `members`. With R routes, visit r is to the
trunks of route r, visit R + r to its links' infinite groups, and visit 2R + l to that of link l alone.

Thousands of visits may be under way, and a heap of them all would take most of the time. So their ends wait in a
calendar of equal buckets, and each bucket goes into the heap when the clock reaches it.
"""

from typing import Any

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.systems.network import Network
from busyhour.simulation.heap import pop, push
from busyhour.simulation.network.events import HANDLES, LOST, Calls, Log, routing
from busyhour.simulation.rare.compiling import compiled


class CompiledNetwork:
    handles = HANDLES

    def __init__(self, system: Network, seeds: np.random.SeedSequence) -> None:
        first_route, first_hop, links, limits = routing(system)
        count, hops = len(system.links), len(links)
        first_member = np.concatenate([first_hop, hops + first_hop[1:], 2 * hops + 1 + np.arange(count)])
        members = np.concatenate([links, count + links, count + np.arange(count)])
        # Numba tests every signed index for a count from the end.
        self.rules = first_route, first_member.astype(np.uint32), members.astype(np.uint32), limits
        self.most_routes, self.longest = int(np.diff(first_route).max()), int(np.diff(first_hop).max())
        self.sizes, self.since = np.zeros(2 * count, dtype=np.int64), np.zeros(2 * count)
        self.ends, self.visits = (
            np.empty(0),
            np.empty(0, dtype=np.uint32),
        )  # under way, in order of their start
        self.in_progress = 0

    def run(self, calls: Calls) -> Log:
        count, begun = len(calls.times), len(self.ends)
        room = begun + count * (self.most_routes + 1)
        ends, visits = np.empty(room), np.empty(room, dtype=np.uint32)
        ends[:begun], visits[:begun] = self.ends, self.visits
        stays = 2 * count * (self.most_routes + 2 * self.longest) + begun * self.longest + len(self.sizes)
        log = Log._make(
            [np.empty(size, dtype=np.int32) for size in (count, room)]
            + [np.empty(2 * count + begun + 1, dtype=kind) for kind in (float, np.int32)]
            + [np.empty(stays, dtype=kind) for kind in (np.int32, np.int32, float)]
        )
        log.change_times[0], log.in_progress[0] = self.since[0], self.in_progress
        marks = (np.full(size, -1, dtype=np.int32) for size in (count + 2, len(self.sizes)))
        scratch = *marks, *np.empty((3, room + 1), dtype=np.int32), np.empty(room + 1)
        arguments: Any = *self.rules, self.sizes, self.since, ends, visits, begun, *scratch, *calls, *log
        begun, refusals, changes, stays = _run(*arguments)
        under_way = np.flatnonzero(ends[:begun] > calls.times[-1])
        self.ends, self.visits, self.in_progress = (
            ends[under_way],
            visits[under_way],
            log.in_progress[changes - 1],
        )
        lengths = (count, refusals, changes, changes, stays, stays, stays)
        return Log._make(column[:length] for column, length in zip(log, lengths, strict=True))


# fmt: off
@compiled
def _run(
    first_route: Ints, first_member: Ints, members: Ints, limits: Ints,
    sizes: Ints, since: Floats, ends: Floats, visits: Ints, begun: int,
    heads: Ints, last_refused: Ints, following: Ints, due: Ints, heap: Ints, heap_times: Floats,
    times: Floats, streams: Ints, holds: Floats, fresh_holds: Floats,
    choices: Ints, refusals: Ints, change_times: Floats, in_progress: Ints,
    logged_groups: Ints, logged_sizes: Ints, stays: Floats,
) -> tuple[int, int, int, int]:
    # fmt: on
    """An entry is a place in `ends` and `visits`. Each bucket is a linked list of entries."""
    routes, start, buckets = first_route[-1], since[0], len(times)
    scale = buckets / max(times[-1] - start, 1e-200)
    call, refused, changes, logged, filed, opened, pending = 0, 0, 1, 0, 0, -1, 0
    while True:
        now, count = times[min(call, len(times) - 1)], 0
        for entry in range(filed, begun):
            bucket = int(min((ends[entry] - start) * scale, buckets + 1))
            if bucket > opened:
                following[entry], heads[bucket] = heads[bucket], entry
            else:
                pending = push(heap_times, heap, pending, ends[entry], entry)
        filed = begun
        while opened < int((now - start) * scale):
            opened += 1
            entry = heads[opened]
            while entry >= 0:
                pending, entry = push(heap_times, heap, pending, ends[entry], entry), following[entry]
        if pending > 0 and heap_times[0] <= now:
            now, step = heap_times[0], -1
            while pending > 0 and heap_times[0] == now:
                place = count  # in SimPy, visits that end together do so in the order of their start
                while place > 0 and due[place - 1] > heap[0]:
                    due[place], place = due[place - 1], place - 1
                due[place], count = heap[0], count + 1
                pending = pop(heap_times, heap, pending)
        elif call < len(times):
            step, first, choices[call] = 1, first_route[streams[call]], LOST
            for route in range(first, first_route[streams[call] + 1]):
                blocking = link = 0
                for hop in range(first_member[route], first_member[route + 1]):
                    if sizes[members[hop]] >= limits[hop]:
                        blocking, link = blocking + 1, members[hop]
                if blocking == 0:
                    visits[begun], visits[begun + 1], begun = routes + route, route, begun + 2
                    choices[call] = route - first
                    break
                if blocking == 1 and last_refused[link] != call:
                    visits[begun], begun = 2 * routes + link, begun + 1
                    refusals[refused], refused, last_refused[link] = link, refused + 1, call
            for entry in range(filed, begun):
                ends[entry] = now + (holds[call] if visits[entry] < routes else fresh_holds[call])
                due[count], count = entry, count + 1
            call += 1
        else:
            break
        for index in range(count):
            visit = visits[due[index]]
            if visit < routes:
                change_times[changes], in_progress[changes] = now, in_progress[changes - 1] + step
                changes += 1
            for member in range(first_member[visit], first_member[visit + 1]):
                group = members[member]
                logged_groups[logged], logged_sizes[logged], stays[logged] = group, sizes[group], now - since[group]
                sizes[group], since[group], logged = sizes[group] + step, now, logged + 1
    for group in range(len(sizes)):
        logged_groups[logged], logged_sizes[logged], stays[logged] = group, sizes[group], now - since[group]
        since[group], logged = now, logged + 1
    return begun, refused, changes, logged
