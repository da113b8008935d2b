"""The compiled service of one window's packets. Times are ages, before the end of the window."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.queue.rare.parts import FIRST_TAIL, LOST, TIME_FULL
from busyhour.simulation.rare.clocks import PhaseTable
from busyhour.simulation.rare.compiling import compiled, inlined
from busyhour.simulation.rare.draws import choose_move, phase_time


class Line(NamedTuple):
    """A line with S streams, over a window cut into A cells by age, with packet sizes under each of C tilts."""

    edges: Floats  # (A,) rising: the age at which each cell ends
    observed: tuple[float, float]  # the ages between which it is tallied
    late_start: float  # the age from which it is run from empty a second time, or 0
    intervals: Floats  # (S,) between the packets of a talkspurt
    capacity: float
    wait: float  # whose tail is tallied
    sizes: PhaseTable  # as service times
    size_rows: Ints  # (C, A, S) the row of that table that starts a size
    unserved: int  # so many of the last packets keep the first tilt, which is none
    fixed_sizes: Floats  # (S,) 0 where they vary
    thresholds: Ints  # (tiers - 1,) of bit dropping, rising, and below the capacity
    cuts: Floats  # (tiers, S) the size in that tier if it is fixed, as a cut one is; or 0


class Talkspurts(NamedTuple):
    """A Poisson stream's packets in one cell are a talkspurt, which is scattered over the cell's width."""

    windows: Ints
    starts: Floats
    widths: Floats
    packets: Ints
    streams: Ints


class Packets(NamedTuple):
    """Room for those of the fullest window, and one more."""

    buckets: NDArray[np.uint32]
    ages: Floats
    streams: NDArray[np.uint8]
    sizes: Floats


@compiled
def run_windows(
    line: Line,
    tilts: Ints,
    spurts: Talkspurts,
    rooms: tuple[Packets, Packets],
    sums: tuple[Floats, Floats],
    rng: Generator,
) -> None:
    """`spurts` are in order of their windows, and window i has the sizes of `tilts[i]`, and row i of `sums`."""
    (brought, tallies), (room, spare), spurt = sums, rooms, 0
    for window in range(len(tilts)):
        total = young = 0
        while spurt < len(spurts.windows) and spurts.windows[spurt] == window:
            start, width, stream = spurts.starts[spurt], spurts.widths[spurt], spurts.streams[spurt]
            for packet in range(spurts.packets[spurt]):
                spare.ages[total] = start + (
                    width * rng.random() if width else packet * line.intervals[stream]
                )
                spare.streams[total], total = stream, total + 1
            spurt += 1
        _sort_packets(spare, total, total / line.edges[-1], room)
        _draw_sizes(line, tilts[window], total, room, brought[window], rng)
        for packet in range(total if line.late_start else 0):
            if room.ages[packet] < line.late_start:
                spare.ages[young], spare.streams[young] = room.ages[packet], room.streams[packet]
                spare.sizes[young], young = room.sizes[packet], young + 1
        serve(line, total, room, tallies[window, 0])
        serve(line, young, spare, tallies[window, 1])


@inlined
def _sort_packets(unsorted: Packets, total: int, scale: float, room: Packets) -> None:
    """Put the packets in `room`, oldest first: a bucket sort, finished by insertion."""
    buckets, ages, owners, _ = room
    for bucket in range(total + 1):
        buckets[bucket] = 0
    for packet in range(total):
        unsorted.buckets[packet] = min(int(unsorted.ages[packet] * scale), total)
        buckets[unsorted.buckets[packet]] += 1
    older = 0
    for bucket in range(total, -1, -1):
        buckets[bucket], older = older, older + int(buckets[bucket])
    for packet in range(total):
        own = unsorted.buckets[packet]
        ages[buckets[own]], owners[buckets[own]] = unsorted.ages[packet], unsorted.streams[packet]
        buckets[own] += 1
    for packet in range(1, total):
        age, owner, hole = ages[packet], owners[packet], packet
        while hole and ages[hole - 1] < age:
            ages[hole], owners[hole] = ages[hole - 1], owners[hole - 1]
            hole -= 1
        ages[hole], owners[hole] = age, owner


@inlined
def _draw_sizes(line: Line, tilt: int, total: int, room: Packets, brought: Floats, rng: Generator) -> None:
    """Draw each packet's service. `brought` (3, A, S) sums all packets, those of tilted size, and their work."""
    phases, cell = line.sizes, len(line.edges) - 1
    for packet in range(total):
        while cell and room.ages[packet] < line.edges[cell - 1]:
            cell -= 1
        stream = room.streams[packet]
        size = line.fixed_sizes[stream]
        if not size:
            is_tilted = packet < total - line.unserved
            move = choose_move(phases, line.size_rows[tilt * is_tilted, cell, stream], rng)
            while not phases.ticks[move]:
                size += phase_time(phases, phases.targets[move], rng)
                move = choose_move(phases, phases.targets[move], rng)
            brought[1, cell, stream] += is_tilted
            brought[2, cell, stream] += is_tilted * size
        brought[0, cell, stream] += 1
        room.sizes[packet] = size


@compiled
def serve(line: Line, total: int, room: Packets, tally: Floats) -> None:
    """Run the line from empty by Lindley's recursion, and tally the packets that come while it is observed.

    Those admitted close up in `room`, where each size gives way to the age at which its packet has left.
    A service is settled once the packets have come that could cut it.
    """
    (_, ages, streams, sizes), (youngest, oldest), thresholds = room, line.observed, line.thresholds
    capacity, lag = int(min(line.capacity, total + 1)), thresholds[-1] if len(thresholds) else 0
    admitted, settled, free = 0, 0, math.inf
    for packet in range(total + lag):
        if packet < total:
            age = ages[packet]
            if admitted >= capacity and sizes[admitted - capacity] < age:
                tally[streams[packet], LOST] += youngest <= age < oldest
                continue
            ages[admitted], streams[admitted], sizes[admitted] = age, streams[packet], sizes[packet]
            admitted += 1
        if settled < admitted - (lag if packet < total else 0):
            came, stream, tier = ages[settled], streams[settled], 0
            start = min(came, free)
            for threshold in thresholds:
                if settled + threshold >= admitted or ages[settled + threshold] < start:
                    break
                tier += 1
            cut = line.cuts[tier, stream]
            free = sizes[settled] = start - max(cut, (cut == 0) * sizes[settled])
            settled += 1
            if came < oldest:
                tally[stream, FIRST_TAIL] += came >= youngest and came - start > line.wait
    for last in range(admitted - 1, capacity - 2, -1):
        opens = sizes[last - capacity + 1]
        if opens > oldest:
            break
        tally[0, TIME_FULL] += max(0.0, min(ages[last], oldest) - max(opens, youngest))
