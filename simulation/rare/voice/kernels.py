"""The compiled loops: laying out talkspurts, and serving a window's packets. Times are ages, before its end."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.rare import experiment as ex
from busyhour.simulation.rare.compiling import compiled
from busyhour.simulation.rare.timers import choose_move, holding_time
from busyhour.simulation.rare.voice.arrays import Line


class Scratch(NamedTuple):
    """Room for the packets of the fullest window."""

    places: NDArray[np.uint32]
    ages: Floats
    streams: NDArray[np.uint8]
    sizes: Floats

    @classmethod
    def holding(cls, packets: int) -> "Scratch":
        room = packets + 1
        return cls(np.empty(room, np.uint32), np.zeros(room), np.empty(room, np.uint8), np.empty(room))


@compiled
def lay_spurts(
    firsts: Floats,
    packets: Ints,
    silences: Floats,
    interval: float,
    edges: Floats,
    starts: Floats,
    bounds: Ints,
    counts: Floats,
) -> bool:
    """Use up talkspurts of `packets` and their `silences` in turn, until each path passes the last edge.

    Path i begins at `firsts[i]`, and takes the spurts from `bounds[i]` to `bounds[i + 1]`, whose ages go in
    `starts`. `counts` (paths, edges) gets its packets up to each edge. False if the spurts ran out.
    """
    spurt, pace = 0, 1 / interval
    for path in range(len(firsts)):
        age, sent, edge = firsts[path], 0, 0
        while age < edges[-1]:
            if spurt == len(packets):
                return False
            starts[spurt] = age
            end = age + packets[spurt] * interval
            while edge < len(edges) and edges[edge] < end:
                counts[path, edge] = sent + max(math.ceil((edges[edge] - age) * pace), 0)
                edge += 1
            sent += packets[spurt]
            age = end + silences[spurt]
            spurt += 1
        for later in range(edge, len(edges)):
            counts[path, later] = sent
        bounds[path + 1] = spurt
    return True


@compiled
def _sort_packets(line: Line, starts: Floats, packets: Ints, streams: Ints, scratch: Scratch) -> int:
    """Put the packets of these spurts in `scratch`, oldest first: into buckets, then by insertion."""
    places, ages, owners, _ = scratch
    total = 0
    for spurt in range(len(starts)):
        total += packets[spurt]
    for bucket in range(total + 1):
        places[bucket] = 0
    scale = total / line.edges[-1]
    for spurt in range(len(starts)):
        interval = line.intervals[streams[spurt]]
        for packet in range(packets[spurt]):
            places[np.uint64(min((starts[spurt] + packet * interval) * scale, total))] += 1
    older = 0
    for bucket in range(total, -1, -1):
        places[bucket], older = older, older + int(places[bucket])
    for spurt in range(len(starts)):
        interval = line.intervals[streams[spurt]]
        for packet in range(packets[spurt]):
            age = starts[spurt] + packet * interval
            own = np.uint64(min(age * scale, total))
            ages[places[own]], owners[places[own]] = age, streams[spurt]
            places[own] += 1
    for packet in range(1, total):
        age, owner, hole = ages[packet], owners[packet], packet
        while hole and ages[hole - 1] < age:
            ages[hole], owners[hole] = ages[hole - 1], owners[hole - 1]
            hole -= 1
        ages[hole], owners[hole] = age, owner
    return total


@compiled
def _draw_sizes(
    line: Line, tilt: int, total: int, scratch: Scratch, brought: Floats, rng: np.random.Generator
) -> None:
    """Draw each packet's service. `brought` (3, cells, streams) sums all packets, those tilted, and their work."""
    kinds, means, variations, _, _, _, first_move, chances, targets, marked = line.sizes
    packet = 0
    for cell in range(len(line.edges) - 1, -1, -1):
        end = line.edges[cell - 1] if cell else -math.inf
        while packet < total and scratch.ages[packet] >= end:
            stream = scratch.streams[packet]
            size = line.fixed_sizes[stream]
            if not size:
                is_tilted = packet < total - line.unserved
                move = choose_move(first_move, chances, line.openings[tilt * is_tilted, cell, stream], rng)
                while not marked[move]:
                    phase = targets[move]
                    size += holding_time(kinds[phase], means[phase], variations[phase], rng)
                    move = choose_move(first_move, chances, phase, rng)
                brought[1, cell, stream] += is_tilted
                brought[2, cell, stream] += is_tilted * size
            brought[0, cell, stream] += 1
            scratch.sizes[packet] = size
            packet += 1


@compiled
def _serve(line: Line, total: int, scratch: Scratch, tally: Floats) -> None:
    """Run the line from empty, and tally what befalls the packets that come while it is watched.

    Those admitted close up in `scratch`, where each size gives way to the age at which its packet has left.
    A service is settled once the packets have come that could cut it.
    """
    _, ages, streams, sizes = scratch
    (youngest, oldest), thresholds = line.watched, line.thresholds
    capacity, lag = int(min(line.capacity, total + 1)), thresholds[-1] if len(thresholds) else 0
    admitted, settled, free = 0, 0, math.inf
    for packet in range(total + lag):
        if packet < total:
            age = ages[packet]
            if admitted >= capacity and sizes[admitted - capacity] < age:
                tally[streams[packet], ex.LOST] += youngest <= age < oldest
                continue
            ages[admitted], streams[admitted], sizes[admitted] = age, streams[packet], sizes[packet]
            admitted += 1
        if settled < admitted - (lag if packet < total else 0):
            came, stream, tier = ages[settled], streams[settled], 0
            start = min(came, free)
            for threshold in thresholds:
                tier += (settled + threshold < admitted) & (ages[min(settled + threshold, total)] >= start)
            size = max(line.cuts[tier, stream, 0], line.cuts[tier, stream, 1] * sizes[settled])
            free = sizes[settled] = start - size
            settled += 1
            if came < oldest:
                tally[stream, ex.FIRST_TAIL] += came >= youngest and came - start > line.wait
    for last in range(admitted - 1, capacity - 2, -1):
        opens = sizes[last - capacity + 1]
        if opens > oldest:
            break
        tally[0, ex.TIME_FULL] += max(0.0, min(ages[last], oldest) - max(opens, youngest))


@compiled
def run_windows(
    line: Line,
    tilts: Ints,
    bounds: Ints,
    starts: Floats,
    packets: Ints,
    streams: Ints,
    scratch: Scratch,
    brought: Floats,
    tallies: Floats,
    rng: np.random.Generator,
) -> None:
    """Window i has the spurts from `bounds[i]` to `bounds[i + 1]`, and the sizes of `tilts[i]`."""
    for window in range(len(tilts)):
        low, high = bounds[window], bounds[window + 1]
        total = _sort_packets(line, starts[low:high], packets[low:high], streams[low:high], scratch)
        _draw_sizes(line, tilts[window], total, scratch, brought[window], rng)
        _serve(line, total, scratch, tallies[window])
