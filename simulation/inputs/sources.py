"""One stream's arrival times in ticks, as an endless run of NumPy blocks. Every source starts in its steady state."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.arrivals import FiniteSources, Modulated, Poisson, Process, Renewal
from busyhour.model.distributions import choose
from busyhour.model.streams import VoiceStream
from busyhour.model.trace import Record
from busyhour.simulation.inputs.finite_sources import DRAWS
from busyhour.simulation.inputs.time_base import TimeBase
from busyhour.simulation.loops import quickest

BLOCK = 65_536  # arrivals: enough to hide Python's overhead, and few enough to stay in the processor's cache
TRACE_LEAD_IN = 10  # a replay warms up on the last tenth of its trace

Source: TypeAlias = Process | VoiceStream | Record
# The kinds of change in a voice source. It falls silent one packet interval after a talkspurt's last packet.
FIRST_PACKET, LAST_PACKET, FALLS_SILENT, TALKS = range(4)


class Block(NamedTuple):
    times: Floats
    phases: Ints  # that the stream was in just before each arrival; a trace's place, or a candidate's draw
    # For control variates: the changes in the source, in any order. All up to the last arrival have been told.
    change_times: Floats = np.empty(0)
    # Their kinds. With m phases, m i + j is a move from i to j, and m² + j a start in j.
    changes: Ints = np.empty(0, np.int64)


def arrival_blocks(
    source: Source,
    base: TimeBase,
    rng: np.random.Generator,
    lead_in: bool = True,
    largest: int = BLOCK,
) -> Iterator[Block]:
    """Some may hold no arrival."""
    sizes = block_sizes(largest)
    if isinstance(source, Modulated):
        return _modulated(source, base, rng, sizes)
    if isinstance(source, Record):
        return _replay(source, base, rng, lead_in)
    if isinstance(source, VoiceStream):
        return _voice_packets(source, base, rng)
    if isinstance(source, FiniteSources):
        candidates = _times(Poisson.model_construct(rate=source.sources * source.rate), base, rng, sizes)
        return (Block(times, rng.integers(0, DRAWS, len(times), dtype=np.int32)) for times in candidates)
    return (Block(times, np.zeros(len(times), dtype=np.int32)) for times in _times(source, base, rng, sizes))


def block_sizes(largest: int = BLOCK) -> Iterator[int]:
    """Small at first, so that a short replication draws little that it does not use."""
    growing = (min(largest, BLOCK >> halvings) for halvings in range(7, 0, -1))
    return itertools.chain(growing, itertools.repeat(largest))


def _times(
    source: Source, base: TimeBase, rng: np.random.Generator, sizes: Iterator[int]
) -> Iterator[Floats]:
    match source:
        case Poisson(rate=rate):
            mean = 1 / (rate * base.tick)
            return _from_interarrival_times(rng.standard_exponential(size) * mean for size in sizes)
        case Renewal(interarrival=interarrival):
            first = base.moments(interarrival.sample_residual(rng, 1), BLOCK / source.mean_rate)
            later = (base.ticks(interarrival.sample(rng, size)) for size in sizes)
            return _from_interarrival_times(itertools.chain([first], later))
    raise TypeError(f"{type(source).__name__} has no times of its own to draw")


def pooled_blocks(rates: Floats, base: TimeBase, rng: np.random.Generator) -> Iterator[Block]:
    """Poisson streams as one, whose arrivals are dealt out at random. `phases` holds each one's place in `rates`."""
    for times in _times(Poisson(rate=rates.sum()), base, rng, block_sizes()):
        places = np.repeat(np.arange(len(rates)), rng.multinomial(len(times), rates / rates.sum()))
        yield Block(times, rng.permutation(places))


def _from_interarrival_times(blocks: Iterator[Floats]) -> Iterator[Floats]:
    clock = 0.0
    for times in blocks:
        clock = quickest(_accumulate)(times, clock)
        yield times


def _accumulate(gaps: Floats, clock: float) -> float:
    """In place. Compiled, this is three times as quick as NumPy's cumulative sum."""
    for place in range(len(gaps)):
        gaps[place] = clock = clock + gaps[place]
    return clock


def _replay(record: Record, base: TimeBase, rng: np.random.Generator, lead_in: bool) -> Iterator[Block]:
    """The whole trace over and over, after its last tenth if there is a `lead_in`."""
    times, places = record.replayed(rng)
    times, duration = (base.moments(np.asarray(each), record.duration) for each in (times, record.duration))
    start = len(times) - len(times) // TRACE_LEAD_IN if lead_in else 0
    offset = -times[start - 1] if lead_in else 0.0
    clock = 0.0
    while True:
        for first in range(start, len(times), BLOCK):
            block = np.maximum(times[first : first + BLOCK] + offset, clock)  # rounding at the seam
            clock = block[-1]
            yield Block(block, places[first : first + BLOCK].astype(np.int32))
        start, offset = 0, offset + duration


def _walk_phases(
    bounds: Floats, mean_stays: Floats, exponentials: Floats, uniforms: Floats, phase: int, clock: float
) -> tuple[Floats, Ints, Floats, Ints, int, float]:
    """Follow the phases for one transition a draw; return the fields of a `Block`, and where it ends.

    Row i of `bounds` (m, 2m) cuts the unit interval into the moves from phase i to each phase: first those
    with an arrival, then those without.
    """
    count = len(bounds)
    times, change_times = np.empty(len(uniforms)), np.empty(len(uniforms))
    phases, changes = np.empty(len(uniforms), dtype=np.int32), np.empty(len(uniforms), dtype=np.int64)
    arrived = changed = 0
    for step in range(len(uniforms)):
        clock += exponentials[step] * mean_stays[phase]
        move = 0
        while bounds[phase, move] <= uniforms[step]:
            move += 1
        times[arrived], phases[arrived] = clock, phase
        arrived += move < count
        if move != phase:
            target = move if move < count else move - count
            change_times[changed], changes[changed] = clock, count * phase + target
            changed, phase = changed + 1, target
    return times[:arrived], phases[:arrived], change_times[:changed], changes[:changed], phase, clock


def _modulated(
    process: Modulated, base: TimeBase, rng: np.random.Generator, sizes: Iterator[int]
) -> Iterator[Block]:
    d0_off, d1 = process.transitions()
    rates = np.hstack([d1, d0_off]).cumsum(axis=1)
    bounds, mean_stays = rates / rates[:, -1:], 1 / (rates[:, -1] * base.tick)
    phase, clock = int(choose(process.phase_shares(), rng, 1)[0]), 0.0
    walk = quickest(_walk_phases)
    yield Block(np.empty(0), np.empty(0, np.int32), np.zeros(1), np.array([len(d1) ** 2 + phase]))
    for size in sizes:
        draws = rng.standard_exponential(size), rng.random(size)
        times, phases, change_times, changes, phase, clock = walk(bounds, mean_stays, *draws, phase, clock)
        yield Block(times, phases, change_times, changes)


def first_packets(
    voice: VoiceStream, rng: np.random.Generator, count: int, uniform: Callable[[int], Floats] | None = None
) -> Floats:
    """The times to the next packet of `count` sources in their steady state. `uniform` may stratify them."""
    uniform = uniform or rng.random
    pausing = uniform(count) < voice.pause_probability
    if_talking = voice.packet_interval * uniform(count) + pausing * voice.silence.sample(rng, count)
    if_silent = voice.silence.sample_residual(rng, count)
    return np.where(uniform(count) < voice.activity, if_talking, if_silent)


def _voice_packets(voice: VoiceStream, base: TimeBase, rng: np.random.Generator) -> Iterator[Block]:
    """Every packet of every source, a window of time at once."""
    count, end = voice.sources, 0.0
    next_packet = base.moments(first_packets(voice, rng, count), BLOCK * voice.packet_interval)
    yield Block(np.empty(0), np.empty(0, np.int32), next_packet.copy(), np.full(count, FIRST_PACKET))
    for size in block_sizes():
        window = max(size, count) / voice.mean_rate
        end += window / base.tick
        spurts_each = 1 + int(window / (voice.mean_talk + voice.silence.moment(1)))
        packets, pauses = [np.empty(0)], [np.empty((0, 3))]
        while len(due := np.flatnonzero(next_packet < end)):
            sent, paused, next_packet[due] = _talk_until(end, voice, base, next_packet[due], spurts_each, rng)
            packets.append(sent)
            pauses.append(paused)
        times, change_times = np.sort(np.concatenate(packets)), np.concatenate(pauses).ravel()
        changes = np.tile([LAST_PACKET, FALLS_SILENT, TALKS], len(change_times) // 3)
        yield Block(times, np.zeros(len(times), dtype=np.int32), change_times, changes)


def _talk_until(
    end: float, voice: VoiceStream, base: TimeBase, first: Floats, spurts: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The packets before `end` of up to `spurts` talkspurts for each source, the pauses, and each one's next packet.

    A talkspurt is a geometric number of packets, so one that `end` cuts can be drawn afresh later. Each whole one has
    a pause: the times of its last packet, of the silence, and of the packet after that.
    """
    interval, shape = float(base.ticks(voice.packet_interval)), (len(first), spurts)
    lengths = rng.geometric(voice.pause_probability, shape)
    cycles = lengths * interval + base.ticks(voice.silence.sample(rng, lengths.size)).reshape(shape)
    edges = np.column_stack([first, cycles]).cumsum(axis=1)
    starts = edges[:, :-1]
    counts = np.clip(np.ceil((end - starts) / interval), 0, lengths).astype(np.int64)
    resumes = np.where(counts < lengths, starts + counts * interval, edges[:, 1:])
    last_begun = (starts < end).sum(axis=1) - 1
    whole = counts == lengths
    last = np.minimum(starts[whole] + (lengths[whole] - 1) * interval, end)
    pauses, counts = np.column_stack([last, last + interval, resumes[whole]]), counts.ravel()
    place_in_spurt = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    sent = np.repeat(starts.ravel(), counts) + place_in_spurt * interval
    return np.minimum(sent, end), pauses, resumes[np.arange(len(first)), last_begun]
