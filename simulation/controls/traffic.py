"""The martingales of the offered traffic, which all systems share.

There is one for each group of streams: its arrivals, less those expected. Phases and talkspurts are summed up in one
whole number, the *outlook*: the work that they are still expected to bring, beyond the average. That is a coordinate
of the state, and its changes less their expectation are one more martingale.
"""

from typing import NamedTuple

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.arrivals import Modulated, Poisson, Renewal
from busyhour.model.distributions import Exponential
from busyhour.model.streams import VoiceStream
from busyhour.model.systems import Scenario, cached_by_scenario
from busyhour.simulation.controls.martingales import Clocks, Jumps, steps_at
from busyhour.simulation.inputs import sources
from busyhour.simulation.inputs.time_base import time_base

# Budgets of time:
_MOST_GROUPS = 4
_MOST_FOLLOWED = 8  # of the streams that are not Poisson, the busiest
_RESOLUTION = 16  # the outlook's greatest step


class _Tables(NamedTuple):
    """For m martingales. A change is a column of 1 + 2m: the outlook's step, the jumps, and the steps of the slopes."""

    by_arrival: Floats  # (m, streams): the jumps
    start: Floats  # a change, before time 0
    by_kind: dict[int, Floats]  # for each stream that is followed, the change for each kind in its blocks


def _outlooks(source: sources.Source) -> Floats:
    """In arrivals: for each phase, the solution u of Q u = mean rate − rates; or for a silent and a talking source."""
    if isinstance(source, Modulated):
        return np.linalg.lstsq(_generator(source), source.mean_rate - source.transitions()[1].sum(axis=1))[0]
    if isinstance(source, VoiceStream):
        return np.array([0, source.mean_talk * (1 - source.activity) / source.packet_interval])
    return np.zeros(1)


def _generator(process: Modulated) -> Floats:
    rates = np.add(*process.transitions())
    return np.asarray(rates - np.diag(rates.sum(axis=1)))


@cached_by_scenario
def _tables(scenario: Scenario) -> _Tables:
    streams, rates, tick = scenario.sources(), scenario.stream_rates(), time_base(scenario).tick
    groups = np.arange(len(streams)) * min(len(streams), _MOST_GROUPS) // len(streams)
    count = groups[-1] + 2  # the last is the outlook's
    jump, slope = 1 + np.arange(count), 1 + count + np.arange(count)
    by_arrival, start, by_kind = np.zeros((len(streams), count)), np.zeros(1 + 2 * count), {}
    others = [
        n for n, s in enumerate(streams) if rates[n] and isinstance(s, Modulated | Renewal | VoiceStream)
    ]
    followed = sorted(others, key=lambda n: -rates[n])[:_MOST_FOLLOWED]
    work = {n: _outlooks(streams[n]) * scenario.mean_holding_time(n) for n in followed}
    unit = max(map(np.ptp, work.values()), default=0) or 1.0
    for n, source in enumerate(streams):
        own, outlooks = groups[n], np.rint(work.get(n, 0) / unit * _RESOLUTION) / _RESOLUTION
        if isinstance(source, Poisson) and rates[n]:
            by_arrival[n, own] = 1
            start[slope[own]] += source.rate * tick
        elif n in work and isinstance(source, Renewal):  # the change for a gap of one tick
            by_arrival[n, own] = 1
            by_kind[n] = np.zeros((1, len(start)))
            by_kind[n][0, jump[own]] = -source.mean_rate * tick
        elif n in work and isinstance(source, Modulated):
            by_arrival[n, own] = 1
            phases = np.zeros((len(outlooks), len(start)))
            phases[:, 0] = phases[:, jump[-1]] = outlooks
            phases[:, slope[own]] = source.transitions()[1].sum(axis=1) * tick
            phases[:, slope[-1]] = _generator(source) @ outlooks * tick
            by_kind[n] = np.vstack([*(phases - left for left in phases), phases])
        elif n in work and isinstance(source, VoiceStream):
            by_arrival[n, -1] = outlooks[1] * source.pause_probability
            by_kind[n] = spurts = np.zeros((4, len(start)))
            spurts[[sources.FIRST_PACKET, sources.TALKS, sources.LAST_PACKET], 0] = 1, 1, -1
            spurts[sources.LAST_PACKET, jump[-1]] = -1
            if isinstance(source.silence, Exponential):  # no other has a rate of ending
                spurts[sources.TALKS, jump[-1]] = 1
                spurts[[sources.FALLS_SILENT, sources.TALKS], slope[-1]] = np.array([1, -1]) * tick
                spurts[:, slope[-1]] /= source.silence.moment(1)
            spurts *= outlooks[1]
    used = by_arrival.any(axis=0) | (np.arange(count) == count - 1) & any(map(np.ptp, work.values()))
    kept = np.concatenate([[True], used, used])
    by_kind = {n: np.ascontiguousarray(table.T[kept]) for n, table in by_kind.items()}
    return _Tables(by_arrival.T[used], start[kept, None], by_kind)


class Traffic:
    """It hears each block that a source draws, ahead of the engine, and keeps the changes until they are due."""

    def __init__(self, scenario: Scenario) -> None:
        self._tables = _tables(scenario)
        self._total = self._tables.start  # of the changes so far
        self._ahead = {n: (np.empty(0), np.empty((len(self._total), 0))) for n in self._tables.by_kind}
        self._last_arrivals = {
            n: np.empty(0) for n, s in enumerate(scenario.sources()) if isinstance(s, Renewal)
        }

    def hear(self, stream: int, block: sources.Block) -> None:
        if stream not in self._ahead:
            return
        table = self._tables.by_kind[stream]
        if stream in self._last_arrivals:  # an arrival draws the gap to the next
            times = np.concatenate([self._last_arrivals[stream], block.times])
            self._last_arrivals[stream] = times[-1:]
            new = times[:-1], np.diff(times) * table
        else:
            new = block.change_times, table.take(block.changes, axis=1)
        self._ahead[stream] = _in_order([self._ahead[stream], new])

    def during(
        self, edges: Floats, shift: float, arrival_steps: Ints, streams: Ints
    ) -> tuple[Ints, list[list[Jumps | Clocks]]]:
        """The outlook at the start of each step of a path, and each martingale as a sum of parts.

        The arrivals came `shift` sooner than their sources drew them.
        """
        due = [(np.empty(0), self._total[:, :0])]
        for stream, (moments, changes) in self._ahead.items():
            first, last = np.searchsorted(moments, edges[[0, -1]] + shift, side="right")
            self._total = self._total + changes[:, :first].sum(axis=1, keepdims=True)
            due.append((moments[first:last] - shift, changes[:, first:last]))
            self._ahead[stream] = moments[last:], changes[:, last:]
        moments, changes = _in_order(due)
        totals, count = np.hstack([self._total, changes]).cumsum(axis=1), len(self._tables.by_arrival)
        self._total, steps = totals[:, -1:], steps_at(edges, moments)
        # How many steps of the path start with each of the totals.
        lasts = np.diff(np.concatenate([[-1], steps, [len(edges) - 2]]))
        # A slope that changes within a step is made good for the rest of that step.
        jumps = changes[1 : 1 + count] - changes[1 + count :] * (edges[steps + 1] - moments)
        martingales = []
        for by_arrival, sizes, slopes in zip(
            self._tables.by_arrival, jumps, totals[1 + count :], strict=True
        ):
            parts: list[Jumps | Clocks] = [Jumps(steps, sizes)]
            if slopes.any():
                parts.append(Clocks(slopes.repeat(lasts), np.zeros(len(edges) - 1, bool), 1.0))
            if by_arrival.any():
                parts.append(Jumps(arrival_steps, by_arrival.take(streams)))
            martingales.append(parts)
        outlooks = np.rint(totals[0] * _RESOLUTION).astype(np.int64)
        return outlooks.repeat(lasts) if changes[0].any() else outlooks[:1], martingales


def _in_order(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    times, changes = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    if (times[1:] >= times[:-1]).all():
        return times, changes
    order = np.argsort(times, kind="stable")
    return times[order], changes.take(order, axis=1)
