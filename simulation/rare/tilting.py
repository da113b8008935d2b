"""How a clock behaves on the likeliest path to congestion: under an exponential tilt.

With T the diagonal of E[exp(t · holding time)], and S and A the silent and marked moves, a tilt t has one z and
one positive vector r with T (S + z A) r = r. Then z^ticks · exp(t · time) · r(phase) is a martingale, so log r
says what a phase is worth beside a tick. Sources have t < 0, and services t > 0.
"""

from dataclasses import dataclass

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.simulation.rare.clocks import Clock
from busyhour.simulation.rare.experiment import CONSTANT, GEOMETRIC

GRID = 320
LARGEST_EXPONENT = 60.0


@dataclass(frozen=True)
class Tilts:
    """A clock under G tilts of growing strength, to be read between the points of that grid."""

    strengths: Floats  # (G,) |t|
    gains: Floats  # (G,) |log z|
    values: Floats  # (G, P) log r, part-way through the phase; a service that has ended is worth 0
    shares: Floats  # (G, P) of time in each phase, under the tilt
    periods: Floats  # (G,) the mean time between ticks, under the tilt

    def place_of(self, gains: Floats) -> Floats:
        """Where on the grid these gains lie."""
        return np.interp(np.log(np.maximum(gains, 1e-300)), np.log(self.gains), np.arange(GRID))

    def strength(self, places: Floats) -> Floats:
        return np.exp(read(np.log(self.strengths), places))

    def gain(self, places: Floats) -> Floats:
        return np.exp(read(np.log(self.gains), places))


def read(table: Floats, places: Floats) -> Floats:
    """Rows of `table` (G, ...) at fractional `places` (n,)."""
    below = np.minimum(places.astype(int), len(table) - 2)
    part = (places - below).reshape(-1, *[1] * (table.ndim - 1))
    return np.asarray(table[below] * (1 - part) + table[below + 1] * part)


def source_tilts(clock: Clock) -> Tilts:
    return _tilts(clock, -clock.tick_rate() * np.geomspace(1e-8, 1e6, GRID))


def service_tilts(clock: Clock) -> Tilts:
    """The grid crowds towards 0, and towards the tilt at which the service's transform ends."""
    return _tilts(clock, strongest_tilt(clock) * -np.expm1(-np.geomspace(1e-8, 14, GRID)))


def strongest_tilt(clock: Clock) -> float:
    """The rate at which the tail of the time between ticks decays, or a large rate where it has no tail."""
    low, high = 0.0, LARGEST_EXPONENT / clock.means.max()
    for _ in range(50):
        middle = (low + high) / 2
        growth = np.exp(log_transforms(clock, np.array([middle])))[0]
        ends = np.isfinite(growth).all() and abs(np.linalg.eigvals(growth[:, None] * clock.silent)).max() < 1
        low, high = (middle, high) if ends else (low, middle)
    return low


def log_transforms(clock: Clock, tilts: Floats) -> Floats:
    """log E[exp(t X)] (G, P); a uniform or lognormal X is taken for the gamma with its two moments."""
    scaled = tilts[:, None] * clock.means
    variation = np.maximum(clock.parameters[:, 1], 1e-12)
    stop = np.maximum(1 - variation, 1e-12)  # of a geometric time, at each step
    with np.errstate(all="ignore"):
        gamma = -np.log1p(-scaled * variation) / variation
        geometric = -np.log1p(np.expm1(-scaled * stop) / stop)
    logs = np.where(clock.kinds == CONSTANT, scaled, np.where(clock.kinds == GEOMETRIC, geometric, gamma))
    logs = np.where(np.isnan(logs) | (logs > 2 * LARGEST_EXPONENT), np.inf, logs)
    return np.asarray(np.maximum(logs, -LARGEST_EXPONENT))


def martingales(clock: Clock, tilts: Floats) -> tuple[Floats, Floats]:
    """1 / z (G,), and r (G, P) on entering a phase, scaled so that z·r averages 1 after a tick."""
    growth = np.exp(log_transforms(clock, tilts))[:, :, None]
    until_tick = np.linalg.solve(np.eye(len(clock.kinds)) - growth * clock.silent, growth * clock.marked)
    radius, right = _perron(np.asarray(until_tick, dtype=float))
    return radius, right * (radius / (right @ clock.after_tick()))[:, None]


def _tilts(clock: Clock, tilts: Floats) -> Tilts:
    logs = log_transforms(clock, tilts)
    radius, right = martingales(clock, tilts)
    left = martingales(clock.reversed(), tilts)[1] * clock.visit_rates() / np.exp(logs)
    holds = np.maximum((logs - log_transforms(clock, tilts * (1 - 1e-7))) / (1e-7 * tilts[:, None]), 0.0)
    visits = left * right
    times = visits * (holds + 1e-12 * clock.means)
    ticks = (left * np.exp(logs) * (right @ clock.marked.T)).sum(axis=1) / radius
    # A revealed timer is valued with half of its mean left; the walk adds the tilt times the difference.
    values = np.log(right) + clock.revealed * (tilts[:, None] * clock.means / 2 - logs)
    gains = np.maximum.accumulate(np.maximum(abs(np.log(radius)), 1e-300))
    return Tilts(abs(tilts), gains, values, times / times.sum(axis=1)[:, None], times.sum(axis=1) / ticks)


def _perron(matrices: Floats) -> tuple[Floats, Floats]:
    """The largest eigenvalue (G,) of each non-negative matrix (G, P, P), and its positive vector (G, P)."""
    roots, vectors = np.linalg.eig(matrices)
    each, largest = np.arange(len(matrices)), roots.real.argmax(axis=1)
    return np.maximum(roots.real[each, largest], 1e-200), np.maximum(abs(vectors[each, :, largest]), 1e-30)
