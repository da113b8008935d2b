"""The rows of `two_scale` where one chain carries both scales: with a buffer, bit dropping or bursty data."""

import math
from typing import NamedTuple

import numpy as np

from busyhour.analytic.distributions.lattice import longest
from busyhour.analytic.method import LEFT_OUT, MOST_LEVELS, Solution, Value, above_limit
from busyhour.analytic.multiplexer.interpolation import Curve, log_spaced_integers
from busyhour.analytic.multiplexer.on_off import on_off_model
from busyhour.analytic.multiplexer.workload.chain import LEAST_RISE, RARE_JUMP
from busyhour.analytic.multiplexer.workload.environment import (
    MOST_STATES,
    RARE_PEAK,
    environment,
    fewest_states,
)
from busyhour.analytic.multiplexer.workload.model import WorkloadModel, workload_levels
from busyhour.analytic.numerics.quantile import quantile
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Deterministic, Exponential
from busyhour.model.metrics import Key
from busyhour.model.systems.multiplexer import Multiplexer


def limits(line: Multiplexer) -> str | None:
    if any(longest(size, RARE_JUMP) > 5000 * size.moment(1) for size in line.holding_times()):
        return "would need too long a lattice for such uneven packets"
    return above_limit(
        fewest_states(line.sources()), "states for its voice groups and data phases", MOST_STATES
    )


class _Found(NamedTuple):
    """The work that some arrivals find, as a mixture of narrow normal distributions. The first part is no work."""

    lost: float  # their rate
    rates: Floats  # (parts,): of those admitted
    means: Floats
    variances: Floats

    def mean(self, values: Floats) -> float:
        return float(self.rates @ values / self.rates.sum())

    def tails(self, points: Floats) -> Floats:
        from scipy.special import ndtr

        means, spreads = self.means[1:], np.sqrt(self.variances[1:])
        beyond = ndtr((means - points[:, None]) / spreads) / ndtr(means / spreads)
        return np.asarray(beyond @ self.rates[1:] / self.rates.sum())


class _Solved:
    def __init__(self, line: Multiplexer) -> None:
        states = environment(line.sources())
        self.model = model = WorkloadModel(line, states, workload_levels(line, states))
        self.pi, self.admitted = model.probabilities(), 1 - model.full()
        self._later = 1 - np.mean([model.full(model.voice_size * n / 8) for n in (1, 3, 5, 7)], axis=0)
        self._later = np.minimum(self._later, self.admitted)
        self._in_service = np.minimum((1 - model.poisson_share) * model.voice_load, 1)
        self._error = 1e-9 + float(np.abs(self.pi.sum(axis=0) - states.pi).sum())
        # What the environment's rare states, and the end of the grid, leave out.
        self._floor = 10 * RARE_PEAK + float(self.pi[-1] @ self.admitted[-1])
        sizes = [stream.packet_bytes for stream in line.streams]
        bounded = all(isinstance(size, Deterministic) for size in sizes)
        self._longest = (
            line.waiting_places * max(s.moment(1) for s in line.holding_times()) if bounded else math.inf
        )

    def found(self, rates: Floats | float, own: Floats | float = 0.0) -> _Found:
        """For arrivals at `rates` by state, whose own source adds the load `own` (levels, states).

        The chain's level is what a typical voice packet finds. Others also find a uniform part of the packet
        that the fluid stands for, while one is in service: in full if they have no source of their own there.
        """
        model, offered = self.model, self.pi * rates
        behind = offered * self._in_service * (1 - own / model.voice_peak)
        parts = np.array([(offered - behind) * self.admitted, behind * self._later]).sum(axis=2)
        size, variance = self.by_level(model.voice_size), self.by_level(model.bridge_variance())
        variance += (model.levels > 0) * model.widths[:, 0] ** 2 / 6
        means, variances = (
            np.append(model.levels, model.levels + size / 2),
            np.append(variance, variance + size**2 / 12),
        )
        lost = offered * (1 - self.admitted) + behind * (self.admitted - self._later)
        return _Found(max(float(lost.sum()), 0.0), parts.ravel(), means, variances)

    def by_level(self, values: Floats) -> Floats:
        return np.asarray(np.average(values, axis=1, weights=self.pi + 1e-200))

    def value(self, value: float, floor: float = 0.0) -> Value:
        return Value(max(float(value), 0.0), self._error * abs(float(value)) + floor)

    def probability(self, value: float) -> Value:
        return self.value(min(value, 1.0), self._floor)

    def row(self, key: Key, found: _Found) -> Value:
        def tail(time: float) -> Value:
            if time >= self._longest:
                return Value(0.0, 0.0)
            return self.probability(found.tails(np.array([time]))[0])

        mean, step = found.mean(found.means), self.model.levels[1]
        match key.metric:
            case "call_congestion" | "time_congestion":
                return self.probability(found.lost / (found.lost + found.rates.sum()))
            case "mean_wait":
                return self.value(mean, 10 * LEAST_RISE * step)
            case "wait_std":
                spread = math.sqrt(max(found.mean((found.means - mean) ** 2 + found.variances), 1e-300))
                return self.value(spread, min(spread, 10 * LEAST_RISE * step**2 / spread))
            case "wait_probability":
                return self.value(tail(0.0).value, 10 * LEAST_RISE)
            case "wait_tail":
                return tail(key.at or 0.0)
            case "wait_quantile":
                return quantile(tail, key.at or 0.0, mean + step)
        raise NotImplementedError(f"two_scale has no formula for {key.metric}")

    def more_than(self, found: _Found, places: float) -> Floats:
        """P(N > n) from n = 0 until it is negligible: more than n are present if the work exceeds n packets."""
        mean, variance = (np.tile(self.by_level(part), 2) for part in self.model.queued[1:])
        spread = variance / mean**2
        counted = found._replace(
            means=found.means / mean + spread / 2,
            variances=(found.variances + found.means * mean * spread) / mean**2,
        )
        highest = min(places, MOST_LEVELS, math.ceil((counted.means + 8 * np.sqrt(counted.variances)).max()))
        some = np.append(0.0, log_spaced_integers(highest + 1, 1000))
        tails = Curve(some, counted.tails(some))(np.arange(highest + 1.0)) * (np.arange(highest + 1) < places)
        return np.asarray((found.lost + found.rates.sum() * tails) / (found.lost + found.rates.sum()))


def solve(line: Multiplexer) -> Solution:
    solved = _Solved(line)
    model, always = solved.model, solved.found(1.0)
    streams = [solved.found(rates, own) for rates, own in zip(model.rates, model.peaks, strict=True)]
    together = always._replace(
        lost=sum(s.lost for s in streams), rates=np.sum([s.rates for s in streams], axis=0)
    )
    found = dict(zip((None, *line.stream_names), (together, *streams), strict=True))

    weights = solved.pi * solved.admitted * model.rates
    sent = np.array([stream.rates.sum() for stream in streams])
    work = sent * np.average(model.sizes, axis=(1, 2), weights=weights)
    busy = min(float(work.sum()), 1.0)
    rows = {
        Key("time_congestion"): solved.row(Key("time_congestion"), always),
        Key("mean_busy"): solved.value(busy),
        Key("mean_in_system"): solved.value(busy + float(together.rates @ together.means)),
        Key("mean_voice_bytes"): solved.value(
            work[model.is_voice].sum() / sent[model.is_voice].sum() / line.byte_time
        ),
    }
    notes, highest = _cautions(line), 0
    if asked := [int(key.at or 0) for key in line.keys_wanted() if key.about.is_occupancy]:
        for metric, seen in (("occupancy", always), ("arrival_occupancy", together)):
            tails = solved.more_than(seen, line.waiting_places)
            highest = max(highest, int((tails > LEFT_OUT).sum()))
            top = int(min(max(*asked, len(tails)), MOST_LEVELS))
            shares = -np.diff(np.concatenate([[1.0], tails, np.zeros(top + 1)]))[: top + 1]
            rows |= {Key(metric, None, n): solved.probability(share) for n, share in enumerate(shares)}
        if max(highest, *asked) >= MOST_LEVELS:
            notes.append(f"The occupancy stops at {MOST_LEVELS:,} present.")
        if line.overload or len(set(line.holding_times())) > 1:
            notes.append(
                "The occupancy is read from the workload, which is rough with packets of unlike sizes."
            )
    keys = [k for k in line.keys_wanted(min(highest, MOST_LEVELS)) if k in rows or not k.about.is_occupancy]
    values = {key: rows.get(key) or solved.row(key, found[key.stream]) for key in keys}
    return Solution(values, tuple(notes), {"states": len(model.states.pi), "levels": len(model.levels)})


def _cautions(line: Multiplexer) -> list[str]:
    model, notes = on_off_model(line), []
    data, counted = model.data_service, line.overload or line.waiting_places < math.inf
    if counted and data and data.moment(1) > 3 * model.service.moment(1):
        notes.append(
            "Data packets are several times as long as voice packets, so the work in the buffer says little "
            "about the number in it. Losses are rough, above all with bursty data and few places."
        )
    if not all(isinstance(group.stream.silence, Exponential) for group in model.groups):
        notes.append("Silences that are not exponential enter only through the variance of the traffic.")
    return notes
