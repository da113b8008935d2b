"""Exact exponential changes of measure, for importance sampling. See `tilting` for the martingale."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from busyhour.model.arrays import Floats
from busyhour.simulation.rare.clocks import Clock
from busyhour.simulation.rare.experiment import CONSTANT, EXPONENTIAL, GEOMETRIC, LOGNORMAL, UNIFORM
from busyhour.simulation.rare.tilting import log_transforms, martingales, service_tilts, source_tilts

TOLERANCE = 1e-9  # on the sums of the tilted chances, which are 1 if the martingale is one


class Twist(NamedTuple):
    """A clock under a tilt, with log z, and log r (P,) on entering a phase."""

    clock: Clock
    tilt: float
    gain: float
    values: Floats

    def opening(self, initial: Floats) -> Floats:
        """The tilted chances (P,) of a service's first phase."""
        return np.asarray(initial * np.exp(self.values + self.gain))


def is_simple(clock: Clock) -> bool:
    """Are all phases exponential or constant, so that a phase under way is as easily tilted as a new one?"""
    return bool(np.isin(clock.kinds, (EXPONENTIAL, CONSTANT)).all())


def balanced_twists(
    sources: Sequence[Clock], services: Sequence[Clock], servers: int
) -> tuple[list[Twist], list[Twist]] | None:
    """Each source and its service under the tilts at which a queue with all servers busy grows.

    Services are tilted by s and each source by the -k that gives the same gain for a customer, and s is the
    positive root of sum(k) = servers · s. None if there is none, or if a tilted time is of no kind we have.
    """
    if any(np.isin(clock.kinds, (UNIFORM, LOGNORMAL)).any() for clock in (*sources, *services)):
        return None
    up, down = [source_tilts(clock) for clock in sources], [service_tilts(clock) for clock in services]

    def decays(tilt: float) -> list[float]:
        return [
            matching_decay(source, service, tilt, table.strengths)
            for source, service, table in zip(sources, services, up, strict=True)
        ]

    # The grids show where to look.
    grid = min((table.strengths for table in down), key=lambda strengths: strengths[-1])
    rough = sum(
        rise.strength(
            rise.place_of(np.exp(np.interp(np.log(grid), np.log(fall.strengths), np.log(fall.gains))))
        )
        for rise, fall in zip(up, down, strict=True)
    )
    near = int(np.flatnonzero(rough < servers * grid).max(initial=0))
    if near < 60:
        return None
    try:
        low, high = grid[near - 50], grid[min(near + 5, len(grid) - 1)]
        tilt = brentq(lambda s: sum(decays(s)) / (servers * s) - 1, low, high, xtol=1e-300, rtol=1e-13)
    except ValueError:  # no change of sign: the root is beyond what doubles resolve
        return None
    arriving = [twist_clock(clock, -decay) for clock, decay in zip(sources, decays(tilt), strict=True)]
    serving = [twist_clock(clock, tilt) for clock in services]
    sums = np.concatenate([(t.clock.silent + t.clock.marked).sum(axis=1) for t in (*arriving, *serving)])
    return (arriving, serving) if abs(sums - 1).max() < TOLERANCE else None


def _gain(clock: Clock, tilt: float) -> float:
    return -math.log(martingales(clock, np.array([tilt]))[0][0])


def matching_decay(source: Clock, service: Clock, tilt: float, grid: Floats) -> float:
    """The k, within `grid`, at which an arrival gains what its service does under `tilt`."""
    gain = -_gain(service, tilt)

    def miss(log_decay: float) -> float:
        return _gain(source, -math.exp(log_decay)) / gain - 1

    return math.exp(brentq(miss, math.log(grid[0]), math.log(grid[-1]), xtol=1e-14))


def twist_clock(clock: Clock, tilt: float) -> Twist:
    (radius,), (worth,) = martingales(clock, np.array([tilt]))
    change = np.exp(log_transforms(clock, np.array([tilt]))).T * worth / worth[:, None]
    means, variations = clock.parameters.T.copy()
    stepped = clock.kinds == GEOMETRIC  # here the variation is the chance of one more step
    steps = means[stepped] * (1 - variations[stepped])
    means /= np.where(stepped, 1.0, 1 - tilt * means * variations)
    variations[stepped] *= np.exp(tilt * steps)
    means[stepped] = steps / (1 - variations[stepped])
    parameters = np.column_stack([means, variations])
    tilted = Clock(clock.kinds, parameters, change * clock.silent, change * clock.marked / radius)
    return Twist(tilted, tilt, -math.log(radius), np.log(worth))
