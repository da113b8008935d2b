"""Exponential tilts of services with lognormal and uniform parts.

A lognormal time X has no transform at any θ > 0, so its density is tilted by exp(θ · min(X, cap)).
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp

from busyhour.model.arrays import Bools, Floats
from busyhour.simulation.rare.clocks import Clock
from busyhour.simulation.rare.experiment import CONSTANT, LOGNORMAL, UNIFORM, Envelopes, PhaseTable
from busyhour.simulation.rare.tilting import LARGEST_EXPONENT, martingales, source_tilts, strongest_tilt
from busyhour.simulation.rare.twisting import Twist, matching_decay, twist_clock

NO_TILT = Envelopes(0.0, 0.0, np.zeros((0, 0, 0)))

BINS = 1024
REACH = 9.0  # normal scores that are drawn; what lies beyond is lost in rounding
FURTHEST = 50.0  # score that is followed, however far off the cap is
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANELS = 64


def score_of(time: float, mean: Floats | float, variation: Floats | float) -> Floats:
    """The normal score of a lognormal time with this mean and squared coefficient of variation."""
    spread = np.log1p(variation)
    return np.asarray((np.log(time / mean) + spread / 2) / np.sqrt(spread))


def time_of(scores: Floats, mean: float, variation: float) -> Floats:
    spread = math.log1p(variation)
    return np.asarray(mean * np.exp(math.sqrt(spread) * scores - spread / 2))


def log_chance_beyond(service: Clock, cap: float) -> float:
    """Of a service's being lognormal and longer than `cap`."""
    long = service.kinds == LOGNORMAL
    logs = np.log(service.after_tick()[long]) + log_ndtr(-score_of(cap, *service.parameters[long].T))
    return float(np.logaddexp.reduce(logs, initial=-math.inf))


def needs_stand_in(clock: Clock) -> Bools:
    return np.isin(clock.kinds, (LOGNORMAL, UNIFORM))


def stand_in(clock: Clock, tilt: float, cap: float) -> Clock:
    """`clock`, with each lognormal or uniform time replaced by the constant that has its transform at `tilt`."""
    kinds, parameters = clock.kinds.copy(), clock.parameters.copy()
    for phase in np.flatnonzero(needs_stand_in(clock)):
        mean, variation = parameters[phase]
        if tilt and kinds[phase] == LOGNORMAL:
            mean = _lognormal_log_transform(mean, variation, tilt, cap) / tilt
        elif tilt:
            width = 2 * tilt * mean * math.sqrt(3 * variation)
            mean += (width / 2 + math.log(-math.expm1(-width) / width)) / tilt
        kinds[phase], parameters[phase] = CONSTANT, (mean, 0.0)
    return replace(clock, kinds=kinds, parameters=parameters)


def capped_twist(clock: Clock, tilt: float, cap: float) -> Twist:
    """Lognormal and uniform phases keep their parameters; the walk tilts them as it draws."""
    twist = twist_clock(stand_in(clock, tilt, cap), tilt)
    kept = needs_stand_in(clock)[:, None]
    parameters = np.where(kept, clock.parameters, twist.clock.parameters)
    return twist._replace(clock=replace(twist.clock, kinds=clock.kinds, parameters=parameters))


class Balance:
    """Sources and the service of each. The line grows under the θ for which their k sum to `servers` · θ."""

    def __init__(self, sources: Sequence[Clock], services: Sequence[Clock], servers: int) -> None:
        self.sources, self.services, self.servers = sources, services, servers
        self.source_tilts = [source_tilts(clock) for clock in sources]
        self.strongest = min(strongest_tilt(stand_in(clock, 0.0, 0.0)) for clock in services)

    def decays(self, tilt: float, cap: float) -> Floats:
        """For each source, about the k at which an arrival gains what its service does under `tilt`."""
        decays = np.full(len(self.sources), math.inf)
        for stream, (service, table) in enumerate(zip(self.services, self.source_tilts, strict=True)):
            clock = stand_in(service, tilt, cap)
            if tilt < self.strongest and tilt * clock.means.max() < LARGEST_EXPONENT:
                gain = np.log(martingales(clock, np.array([tilt]))[0])
                decays[stream] = table.strength(table.place_of(gain))[0]
        return decays

    def too_strong(self, tilt: float, cap: float) -> bool:
        return bool(self.decays(tilt, cap).sum() >= self.servers * tilt)

    def rough_root(self, cap: float) -> float | None:
        low, high = 1e-10 * self.strongest, self.strongest
        for _ in range(20):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self.too_strong(middle, cap) else (middle, high)
        return low if 1e-9 * self.strongest < low < 0.999 * self.strongest else None

    def exact_root(self, cap: float) -> tuple[float, list[float]] | None:
        """θ, and each source's k."""

        def decays(tilt: float) -> list[float]:
            return [
                matching_decay(source, stand_in(service, tilt, cap), tilt, table.strengths)
                for source, service, table in zip(self.sources, self.services, self.source_tilts, strict=True)
            ]

        if not (near := self.rough_root(cap)):
            return None
        try:
            bounds = 0.9 * near, min(1.05 * near, (near + self.strongest) / 2)
            tilt = brentq(lambda s: sum(decays(s)) / (self.servers * s) - 1, *bounds, xtol=1e-300, rtol=1e-13)
        except ValueError:  # no change of sign: the root is beyond what doubles resolve
            return None
        return tilt, decays(tilt)


def _lognormal_log_transform(mean: float, variation: float, tilt: float, cap: float) -> float:
    """log E[exp(θ · min(X, cap))]. The excess over 1 is integrated, since its error counts at every step."""
    top = min(float(score_of(cap, mean, variation)), FURTHEST)
    cap = float(time_of(np.array(top), mean, variation))
    # The panels narrow towards the cap, where the integrand can rise steeply.
    edges = top - (max(top, 0.0) + REACH) * np.linspace(1, 0, _PANELS + 1) ** 2
    halves = np.diff(edges)[:, None] / 2
    scores = edges[:-1, None] + halves * (1 + _NODES)
    exponents = tilt * np.r_[time_of(scores, mean, variation).ravel(), cap]
    masses = np.r_[
        (np.log(halves * _WEIGHTS / math.sqrt(2 * math.pi)) - scores**2 / 2).ravel(), log_ndtr(-top)
    ]
    return float(np.logaddexp(0.0, logsumexp(masses + exponents + np.log(-np.expm1(-exponents)))))


def envelopes(phases: PhaseTable, tilt: float, cap: float) -> Envelopes:
    bins = np.zeros((len(phases.kinds), BINS, 4))
    for phase in np.flatnonzero(phases.kinds == LOGNORMAL):
        law = phases.means[phase], phases.variations[phase]
        top = min(max(float(score_of(cap, *law)), 0.0), FURTHEST)
        scores = np.linspace(-REACH, math.hypot(top, REACH), BINS + 1)
        nearest = np.clip(0.0, scores[:-1], scores[1:])
        ceilings = tilt * np.minimum(time_of(scores[1:], *law), cap) - nearest**2 / 2
        sums = np.cumsum(np.exp(ceilings - ceilings.max()))
        guide = np.searchsorted(sums / sums[-1], np.arange(BINS) / BINS, side="right")
        bins[phase] = np.column_stack([scores[:-1], ceilings, sums / sums[-1], guide])
    return Envelopes(tilt, cap, bins)
