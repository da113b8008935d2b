"""Compiled draws of the tilted lognormal and uniform times of `capped_tilts`."""

import math

import numpy as np

from busyhour.simulation.rare.compiling import compiled
from busyhour.simulation.rare.experiment import CEILING, EDGE, END, GUIDE, UNIFORM, Envelopes


@compiled
def tilted_time(
    envelopes: Envelopes, phase: int, kind: int, mean: float, variation: float, rng: np.random.Generator
) -> float:
    """`mean` and `variation` are those without the tilt."""
    tilt, cap, bins = envelopes
    if kind == UNIFORM:
        half = mean * math.sqrt(3 * variation)
        return mean + half + math.log1p(rng.random() * math.expm1(-2 * half * tilt)) / tilt
    spread, width = math.log1p(variation), bins[phase, 1, EDGE] - bins[phase, 0, EDGE]
    while True:
        draw = rng.random()
        at = int(bins[phase, int(draw * bins.shape[1]), GUIDE])
        while bins[phase, at, END] <= draw:
            at += 1
        score = bins[phase, at, EDGE] + rng.random() * width
        time = mean * math.exp(math.sqrt(spread) * score - spread / 2)
        if rng.standard_exponential() >= bins[phase, at, CEILING] - tilt * min(time, cap) + score**2 / 2:
            return time
