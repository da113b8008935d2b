"""A few tilts that between them cover all the likely ways to an event."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.simulation.rare.voice.bounds import Pilot, Way

MOST_TILTS = 48
UNTILTED = 0.04  # of the windows; this bounds every weight
APART = 1.0  # the distance between neighbouring tilts near the cheapest way
LONGEST_WATCH = 0.25  # of the last stretch
SHORTEST_WATCH = 1.5  # times 1 / θ
WATCHED_RISE = 0.8  # of the logarithm of the weights


@dataclass(frozen=True)
class Mixture:
    """C tilts over A cells and S streams. The first is no tilt."""

    edges: Floats  # (A,)
    chances: Floats  # (C,)
    gains: Floats  # (C, A, S) of a packet
    size_tilts: Floats  # (C, A, S)
    watch: float  # how long the end of the window is tallied
    spread: float  # the relative variance of the weights of a source's paths, summed over the sources


def cover(pilot: Pilot, ways: Sequence[Way], span: float) -> Mixture:
    """`ways` come cheapest first, and reach back no further than `span`."""
    profiles = np.zeros((len(ways), len(pilot.edges), len(pilot.rates)))
    for profile, way in zip(profiles, ways, strict=True):
        for stretch, cell, place in reversed(list(zip(way.stretches, way.cells, way.places, strict=True))):
            profile[: cell + 1] = max(stretch.tier.gains[place], 0.0)
    rough = pilot.tilted(profiles)[0].sum(axis=2)
    tables = np.stack(list(map(_with_sizes, ways, profiles, rough)), axis=1)
    gains, size_tilts, served_tilts, size_gains, sizes = tables
    packets, spreads = pilot.tilted(gains)
    excess = np.array([way.cost - ways[0].cost for way in ways])
    kept = _far_apart(
        np.hstack([gains - size_gains, served_tilts]), np.hstack([packets, packets * sizes]), excess
    )

    chances = np.exp(-excess[kept] / 2)  # flatter than the bounds, which are rough
    chances /= chances.sum()
    watch = 1 / float(chances @ [1 / _watch(ways[index], pilot.edges, rough[index]) for index in kept])
    both = np.stack([gains[kept], size_tilts[kept]])
    changes = np.diff(both, axis=2, append=0.0).any(axis=(0, 1, 3))
    gains, size_tilts = np.pad(both[:, :, changes], ((0, 0), (1, 0), (0, 1), (0, 0)))
    return Mixture(
        edges=np.r_[pilot.edges[changes], span + watch],
        chances=np.r_[UNTILTED, (1 - UNTILTED) * chances],
        gains=gains,
        size_tilts=size_tilts,
        watch=watch,
        spread=max(1.0, float(chances**2 @ spreads[kept] / (chances @ chances))),
    )


def _far_apart(tilts: Floats, means: Floats, excess: Floats) -> list[int]:
    """The ways that differ from all those kept before them, and the more so the dearer they are.

    Two tilts of one law are apart by (difference of tilts) · (difference of tilted means), which is the symmetric
    Kullback-Leibler distance.
    """
    apart = APART
    while True:
        kept: list[int] = []
        for index in range(len(excess)):
            distances = ((tilts[kept] - tilts[index]) * (means[kept] - means[index])).sum(axis=(1, 2))
            if distances.min(initial=math.inf) > apart * (1 + excess[index] / 2):
                kept.append(index)
        if len(kept) <= MOST_TILTS:
            return kept
        apart *= 1.3


def _watch(way: Way, edges: Floats, packets: Floats) -> float:
    """A longer watch sees more packets, but those early in it meet the event far less often than the last."""
    tier, place = way.stretches[0].tier, way.places[0]
    served = edges / tier.tilted_means[place]
    rise = np.maximum.accumulate(tier.gains[place] * (np.cumsum(packets) - served))
    risen = np.interp(WATCHED_RISE, np.r_[0.0, np.maximum(rise, 0.0)], np.r_[0.0, edges])
    return float(max(min(risen, LONGEST_WATCH * edges[way.cells[0]]), SHORTEST_WATCH / tier.tilts[place]))


def _with_sizes(way: Way, profile: Floats, packets: Floats) -> Floats:
    """Tables (5, cells, streams) for a way whose arrivals have the gains `profile`, and bring `packets` (cells,).

    They are the gains by stream; the tilt of a size, which is that of the stretch that serves it; and for those
    that get served, that tilt again, its gain, and the mean size.
    """
    tables = np.zeros((5, *profile.shape))
    behind = np.cumsum(packets) - packets / 2  # how many come later
    served_before = packets[: way.cells[0] + 1].sum() + way.stretches[-1].packets
    serving = (behind > served_before) * (len(way.cells) - 1)
    tables[0], tables[4] = profile, way.stretches[0].tier.stream_means[0]
    for number, (stretch, place) in enumerate(zip(way.stretches, way.places, strict=True)):
        tier = stretch.tier
        here = (serving == number) & (np.arange(len(profile)) <= way.cells[-1]) & (tier.tilts[place] > 0)
        served = here & (behind > way.stretches[0].unserved)
        tables[0, served] += tier.stream_gains[place] - tier.gains[place]
        tables[1, here] = tables[2, served] = tier.tilts[place] * tier.varies
        tables[3, served] = tier.stream_gains[place] * tier.varies
        tables[4, served] = tier.stream_means[place]
    return tables
