"""Paths of one voice source, by age. Its packets are a renewal process, which is its own time reversal."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from busyhour.model.arrays import Floats, Ints
from busyhour.model.streams import VoiceStream
from busyhour.simulation.inputs.sources import first_packets
from busyhour.simulation.rare.compiling import compiled

_LATTICE_STEPS = 7**0.5, 3**0.5, (1 + 5**0.5) / 2, 2**0.5  # far from fractions, and from each other


class Paths(NamedTuple):
    """Path i has the talkspurts from `bounds[i]` to `bounds[i + 1]`. Its last may run past the window."""

    bounds: Ints
    starts: Floats  # ages
    packets: Ints
    counts: Floats  # (paths, edges) of packets up to each age


def talkspurts(voice: VoiceStream, span: float) -> float:
    """The mean number of one source's talkspurts that touch a span of time."""
    return voice.activity * (1 + span / voice.mean_talk)


def draw_paths(voice: VoiceStream, edges: Floats, pools: int, size: int, rng: Generator) -> Paths:
    """Independent pools of `size` paths. Those of a pool start evenly spread, by a randomly shifted lattice."""
    number, steps = pools * size, iter(_LATTICE_STEPS)

    def spread(_: int) -> Floats:
        points = np.add.outer(rng.random(pools), next(steps) * np.arange(size)).ravel()
        return np.asarray(points - np.floor(points))

    scale = -1 / math.log1p(-voice.pause_probability) if voice.pause_probability < 1 else 0.0
    firsts = first_packets(voice, rng, number, spread), 1 + (-scale * np.log1p(-spread(number))).astype(int)
    packets, silences = np.zeros(0, dtype=int), np.zeros(0)
    more = math.ceil(1.05 * number * talkspurts(voice, edges[-1])) + 50
    counts = np.empty((number, len(edges)))
    while True:  # the draws so far are kept: starting afresh would favour paths with few talkspurts
        packets = np.r_[packets, 1 + (scale * rng.standard_exponential(more)).astype(int)]
        silences = np.r_[silences, voice.silence.sample(rng, more)]
        paths = Paths(np.zeros(number + 1, int), np.empty(len(packets)), packets, counts)
        if _lay_out(paths, firsts, silences, float(voice.packet_interval), edges):
            return paths


@compiled
def _lay_out(
    paths: Paths, firsts: tuple[Floats, Ints], silences: Floats, interval: float, edges: Floats
) -> bool:
    """Use up talkspurts until each path, from its first one, passes the last edge. False if they ran out."""
    (bounds, starts, packets, counts), spurt, pace = paths, 0, 1 / interval
    for path in range(len(counts)):
        age, sent, edge = firsts[0][path], 0, 0
        while age < edges[-1]:
            if spurt == len(packets):
                return False
            if not sent:
                packets[spurt] = firsts[1][path]
            starts[spurt], end = age, age + packets[spurt] * interval
            while edge < len(edges) and edges[edge] < end:
                counts[path, edge] = sent + max(math.ceil((edges[edge] - age) * pace), 0)
                edge += 1
            age, sent, spurt = end + silences[spurt], sent + packets[spurt], spurt + 1
        for later in range(edge, len(edges)):
            counts[path, later] = sent
        bounds[path + 1] = spurt
    return True
