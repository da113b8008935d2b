"""Chernoff's bounds on the routes by which a line can rise from empty to a rare event.

A route has a last segment of time, in which the line rises to the event. With bit dropping it rises from the
threshold, which an earlier segment must reach. In a segment of length d with services tilted by θ, a packet has the
gain g = log E[exp(θ · service)], and a rise of n packets and x of work has the exponent

    θ (d + x) + g n - log E[exp(g · packets that come)],

summed over the segments, at the tilts that make it largest. The voice sources' term is read from a pilot sample of
their paths, at those gains only for which enough of the paths carry it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from busyhour.model.arrays import Bools, Floats
from busyhour.model.streams import VoiceStream
from busyhour.simulation.multiplexer.rare.paths import draw_paths, talkspurts
from busyhour.simulation.queue.rare.parts import QueueParts
from busyhour.simulation.rare.clocks import CONSTANT
from busyhour.simulation.rare.tilting import martingale, service_grid

# Budgets of time and memory:
PILOT_PATHS, PATHS_FOR_MEANS, TALKSPURTS_AT_ONCE = 16_384, 8192, 1_000_000
GAINS = np.geomspace(1e-4, 8, 150)
MOST_SPREAD = 100.0  # the weights' relative variance, at which the pilot's paths give a mean to about 8%

Voices = Sequence[VoiceStream | None]  # by stream; one with no voice is Poisson


class Tier(NamedTuple):
    """The services at one degree of bit dropping, under a grid of G tilts."""

    tilts: Floats  # (G,) θ
    gains: Floats  # (G,) of a packet from any stream
    stream_gains: Floats  # (G, streams)
    varies: Bools  # (streams,) the size is not fixed
    mean: float

    @classmethod
    def of(cls, parts: QueueParts, tier: int) -> "Tier":
        grid, services = service_grid(parts.services[tier]), parts.stream_services(tier)
        tilts = np.unique(grid.tilt(grid.position(GAINS)))
        mgfs = np.column_stack([martingale(service, tilts)[0] for service in services])
        varies = np.array([list(service.kinds) != [CONSTANT] for service in services])
        mean = 1 / parts.services[tier].tick_rate()
        return cls(tilts, np.log(mgfs @ parts.rates / parts.rates.sum()), np.log(mgfs), varies, mean)

    def tilted_means(self) -> Floats:
        return np.asarray(np.gradient(self.gains, self.tilts))

    def two_sided(self) -> "Tier":
        """A coarser grid that runs below 0 too, where the services are taken as constant."""
        below = -self.tilts[::2][::-2]
        each = np.outer(below * self.mean, np.ones(len(self.varies)))
        gains = np.r_[below * self.mean, self.gains[::2]], np.vstack([each, self.stream_gains[::2]])
        return Tier(np.r_[below, self.tilts[::2]], *gains, self.varies, self.mean)


class Segment(NamedTuple):
    tier: Tier
    packets: float  # n
    work: float = 0.0  # x
    unserved: float = 0.0  # packets still in the line at its end, whose sizes do not matter

    def gains(self, length: float) -> Floats:
        """(G, streams). A packet that is never served has the same gain from any stream."""
        alike = (self.unserved / (self.unserved + length / self.tier.tilted_means()))[:, None]
        return alike * self.tier.gains[:, None] + (1 - alike) * self.tier.stream_gains


class Route(NamedTuple):
    """Each segment's oldest cell and the index of its tilt, the last segment first."""

    exponent: float
    segments: tuple[Segment, ...]
    cells: tuple[int, ...]
    indices: tuple[int, ...]
    is_maximum: bool  # if not, the pilot or the grid ran out, and the true exponent is higher


class Pilot:
    """The streams over cells that end at the ages `edges`."""

    def __init__(self, voices: Voices, rates: Floats, edges: Floats) -> None:
        self.rates, self.edges = rates, edges
        self.poisson_rates = rates * [voice is None for voice in voices]
        self.voices: list[tuple[int, int, Floats]] = []  # the stream, its sources, and counts (paths, edges)
        rng = np.random.default_rng(0)  # it only chooses tilts, so one sample serves every run
        for stream, voice in enumerate(voices):
            if voice:
                blocks = math.ceil(PILOT_PATHS * talkspurts(voice, edges[-1]) / TALKSPURTS_AT_ONCE)
                counts = [
                    draw_paths(voice, edges, 1, PILOT_PATHS // blocks, rng).counts for _ in range(blocks)
                ]
                self.voices.append((stream, voice.sources, np.vstack(counts)))

    def route(self, segments: tuple[Segment, ...], cells: tuple[int, ...]) -> Route:
        gains, terms = [np.zeros((1, len(self.rates)))] * 2, [np.zeros(1)] * 2  # as for no segment
        lengths = np.diff(self.edges[list(cells)], prepend=0.0)
        for i, (segment, length) in enumerate(zip(segments, lengths, strict=True)):
            gains[i] = segment.gains(length)
            terms[i] = segment.tier.tilts * (length + segment.work) + segment.tier.gains * segment.packets
            terms[i] -= length * np.expm1(gains[i]) @ self.poisson_rates
        exponents = np.add.outer(*terms)
        for stream, sources, counts in self.voices:
            packets = np.diff(counts[:, list(cells)], prepend=0.0)
            exponents -= sources * _log_mgf(packets, gains[0][:, stream], gains[1][:, stream])
        last, earlier = map(int, np.unravel_index(exponents.argmax(), exponents.shape))
        is_maximum = bool(last + 1 < len(exponents) and np.isfinite(exponents[last + 1, earlier]))
        indices = (last, earlier)[: len(cells)]
        return Route(float(exponents[last, earlier]), segments, cells, indices, is_maximum)

    def time_to_deviate(self, packets: float) -> float:
        """The first age at which the packets that have come have this standard deviation, if there is one."""
        variances = self.poisson_rates.sum() * self.edges
        variances += sum(sources * counts.var(axis=0) for _, sources, counts in self.voices)
        return float(self.edges[variances >= packets**2].min(initial=np.inf))

    def tilted(self, gains: Floats) -> tuple[Floats, Floats]:
        """The mean packets under `gains` (C, cells, streams), and the weights' relative variances (C,) summed."""
        means = np.outer(np.diff(self.edges, prepend=0.0), self.poisson_rates) * np.exp(gains)
        spreads = np.zeros(len(gains))
        for stream, sources, counts in self.voices:
            packets = np.diff(counts[:PATHS_FOR_MEANS], prepend=0.0)
            weights = softmax(gains[:, :, stream] @ packets.T, axis=1)
            means[:, :, stream] = sources * weights @ packets
            spreads += sources * (len(packets) * np.square(weights).sum(axis=1) - 1)
        return means, spreads


def _log_mgf(packets: Floats, last_gains: Floats, earlier_gains: Floats) -> Floats:
    """log mean exp(gains · packets) (G, G') over paths (n, segments); infinite where few paths carry it."""
    base = packets.max() + 1
    codes, repeats = np.unique(packets @ base ** np.arange(packets.shape[1]), return_counts=True)
    logs = np.outer(last_gains, codes % base), np.outer(earlier_gains, codes // base)
    tops, shares = [table.max(axis=1) for table in logs], repeats / len(packets)
    left, right = (np.exp(np.maximum(t - top[:, None], -150)) for t, top in zip(logs, tops, strict=True))
    mean, square = (left * shares) @ right.T, (left**2 * shares) @ right.T**2
    is_carried = (square < MOST_SPREAD * mean**2) & (mean > 1e-50)
    return np.where(is_carried, np.log(mean) + np.add.outer(*tops), np.inf)
