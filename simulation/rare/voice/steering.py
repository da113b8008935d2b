"""The window that a rare event on a line needs, and the tilts that cover the likely ways to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.model.multiplexer import VoiceStream
from busyhour.simulation.rare.voice.bounds import Pilot, Stretch, Way

LEAST_COST = 6.0  # below it the event is common enough for one long run to do better
NEGLIGIBLE = 10.0  # of cost above the cheapest way's
SETTLED_WITHIN = 3.0  # of cost above it, where the best tilt must have been found
FIRST_SPAN = 12.0  # times the talkers' memory, which is long enough to show the ways through talkspurts
CELL_GROWTH = 1.1
COARSE = 3  # cells between the last stretches tried, where each has many earlier ones
MOST_PACKETS = 2_000_000  # in a window
MOST_TILTS = 40
UNTILTED = 0.04  # of the windows; this bounds every weight
LEAD = 12.0  # times the time to stray across the thresholds, after which a line below them has forgotten its start
LONGEST_WATCH = 0.25  # of the last stretch
WATCHED_RISE = 2.0  # of the logarithm of the weights


@dataclass(frozen=True)
class Steering:
    """C tilts over A cells and S streams. The first is no tilt."""

    edges: Floats  # (A,)
    chances: Floats  # (C,)
    gains: Floats  # (C, A, S) of a packet
    size_tilts: Floats  # (C, A, S)
    watch: float  # how long the end of the window is tallied
    spread: float  # the relative variance of the weights of a source's paths, summed over the sources


def steer(
    voices: Sequence[VoiceStream | None], rates: Floats, last: Stretch, earlier: Sequence[Stretch]
) -> Steering | None:
    """None where the event is common, a few sources make it, or the window would be too long.

    Each of `earlier` must be climbed before `last`. The dearest of them steers.
    """
    memory = max(
        max(v.packet_interval, min(v.mean_talk, v.silence.moment(2) / v.silence.moment(1)))
        for v in voices
        if v
    )
    span, shortest = FIRST_SPAN * max(memory, last.tier.mean), last.tier.mean / 4
    while span * rates.sum() < 4 * MOST_PACKETS:
        cells = np.arange(math.log(span / shortest, CELL_GROWTH))
        pilot = Pilot(voices, rates, shortest * CELL_GROWTH**cells)
        alone = [pilot.way((last,), (cell,)) for cell in range(len(cells))]
        if not earlier and _cheapest(alone) < LEAST_COST:
            return None
        if found := _likely_ways(pilot, alone, earlier):
            ways, window = found
            is_settled = all(way.is_settled for way in ways if way.cost < ways[0].cost + SETTLED_WITHIN)
            suits = is_settled and ways[0].cost >= LEAST_COST and window * rates.sum() <= MOST_PACKETS
            return _cover(pilot, ways, window) if suits else None
        span *= 4
    return None


def _likely_ways(
    pilot: Pilot, alone: list[Way], earlier: Sequence[Stretch]
) -> tuple[list[Way], float] | None:
    """The ways that matter, cheapest first, and a window that holds them. None if the pilot is too short."""
    lead = LEAD * pilot.time_to_stray(max(first.packets for first in earlier)) if earlier else 0.0
    if alone[-1].cost < max(alone[-5].cost, _cheapest(alone) + NEGLIGIBLE) or lead == math.inf:
        return None
    ways = max((_after(pilot, first, alone, lead) for first in earlier), key=_cheapest, default=alone)
    most = _cheapest(ways) + NEGLIGIBLE
    ways = sorted((way for way in ways if way.cost < most), key=lambda way: way.cost)
    beyond = max(way.cells[0] for way in ways) + (COARSE if earlier else 1)
    return (ways, pilot.edges[beyond] + lead) if beyond < len(alone) else None


def _cheapest(ways: Sequence[Way]) -> float:
    return min(way.cost for way in ways)


def _after(pilot: Pilot, first: Stretch, alone: Sequence[Way], longest: float) -> list[Way]:
    """Ways with `first` before the last stretch. None is cheaper than its last stretch alone."""
    ways: list[Way] = []
    for way in sorted(alone[:-1:COARSE], key=lambda way: way.cost):
        if ways and way.cost > _cheapest(ways) + NEGLIGIBLE:
            break
        (cell,) = way.cells
        older = sorted({min(cell + step, len(alone) - 1) for step in (1, 2, *range(4, len(alone), 4))})
        ways += [
            pilot.way((*way.stretches, first), (cell, other))
            for other in older
            if other == cell + 1 or pilot.edges[other] - pilot.edges[cell] < longest
        ]
    return ways


def _cover(pilot: Pilot, ways: Sequence[Way], span: float) -> Steering:
    """Keep the ways, cheapest first, that differ from those kept by their symmetric Kullback-Leibler distance."""
    profiles = np.zeros((len(ways), len(pilot.edges)))
    for profile, way in zip(profiles, ways, strict=True):
        for stretch, cell, place in reversed(list(zip(way.stretches, way.cells, way.places, strict=True))):
            profile[: cell + 1] = max(stretch.tier.gains[place], 0.0)
    means, spreads = pilot.tilted(profiles)
    kept: list[int] = []
    excess = np.array([way.cost - ways[0].cost for way in ways])
    for index in range(len(ways)):
        distances = ((profiles[kept] - profiles[index]) * (means[kept] - means[index])).sum(axis=1)
        if len(kept) < MOST_TILTS and distances.min(initial=math.inf) > 2 + excess[index]:
            kept.append(index)

    chances = np.exp(-excess[kept] / 2)  # flatter than the bounds, which are rough
    chances /= chances.sum()
    gains = np.zeros((1 + len(kept), len(pilot.edges), len(pilot.rates)))
    size_tilts = np.zeros(gains.shape)
    for row, index in enumerate(kept, 1):
        gains[row], size_tilts[row] = _with_sizes(ways[index], profiles[index], means[index])
    watch = 1 / float(chances @ [1 / _watch(ways[index], pilot.edges, means[index]) for index in kept])

    both = np.stack([gains, size_tilts])
    changes = np.diff(both, axis=2, append=0.0).any(axis=(0, 1, 3))
    gains, size_tilts = np.pad(both[:, :, changes], ((0, 0), (0, 0), (0, 1), (0, 0)))
    return Steering(
        edges=np.r_[pilot.edges[changes], span + watch],
        chances=np.r_[UNTILTED, (1 - UNTILTED) * chances],
        gains=gains,
        size_tilts=size_tilts,
        watch=watch,
        spread=float(chances**2 @ spreads[kept] / (chances @ chances)),
    )


def _watch(way: Way, edges: Floats, packets: Floats) -> float:
    """A longer watch sees more packets, but those early in it meet the event far less often than the last."""
    tier, place = way.stretches[0].tier, way.places[0]
    served = edges / tier.tilted_means[place]
    rise = np.maximum.accumulate(tier.gains[place] * (np.cumsum(packets) - served))
    risen = np.interp(WATCHED_RISE, np.r_[0.0, np.maximum(rise, 0.0)], np.r_[0.0, edges])
    return float(min(risen, LONGEST_WATCH * edges[way.cells[0]]))


def _with_sizes(way: Way, profile: Floats, packets: Floats) -> tuple[Floats, Floats]:
    """Gains and size tilts (cells, streams). A size is tilted as the stretch is in which it is served."""
    last = way.stretches[0]
    behind = np.cumsum(packets) - packets / 2  # how many come later
    gains = np.outer(profile, np.ones(len(last.tier.varies)))
    size_tilts = np.zeros(gains.shape)
    served_before = packets[: way.cells[0] + 1].sum() + way.stretches[-1].packets
    serving = (behind > served_before) * (len(way.cells) - 1)
    for number, (stretch, place) in enumerate(zip(way.stretches, way.places, strict=True)):
        tier = stretch.tier
        here = (serving == number) & (np.arange(len(profile)) <= way.cells[-1]) & (tier.tilts[place] > 0)
        gains[here & (behind > last.unserved)] += tier.stream_gains[place] - tier.gains[place]
        size_tilts[here] = tier.tilts[place] * tier.varies
    return gains, size_tilts
