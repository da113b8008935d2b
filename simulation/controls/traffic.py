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
from busyhour.simulation.controls.martingales import Martingales, groups_of
from busyhour.simulation.inputs import sources
from busyhour.simulation.inputs.time_base import time_base

_MOST_FOLLOWED = 8  # a budget of time: of the streams that are not Poisson, the busiest
_RESOLUTION = 16  # the outlook's greatest step


class _Tables(NamedTuple):
    """For m martingales. A change is a row of 1 + 2m: the outlook's step, the jumps, and the steps of the slopes."""

    by_arrival: Floats  # (streams, m): the jumps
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
    groups = groups_of(len(streams))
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
    by_kind = {n: np.ascontiguousarray(table[:, kept]) for n, table in by_kind.items()}
    return _Tables(np.ascontiguousarray(by_arrival[:, used]), start[kept], by_kind)


class Traffic:
    """It hears each block that a source draws, ahead of the engine, and keeps the changes until they are due."""

    def __init__(self, scenario: Scenario) -> None:
        self._tables = _tables(scenario)
        self._total = self._tables.start  # of the changes so far
        self._ahead = {n: (np.empty(0), np.empty((0, len(self._total)))) for n in self._tables.by_kind}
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
            new = times[:-1], np.diff(times)[:, None] * table
        else:
            new = block.change_times, table.take(block.changes, axis=0)
        self._ahead[stream] = _in_order([self._ahead[stream], new])

    def between(
        self, start: float, end: float, shift: float, times: Floats, streams: Ints
    ) -> tuple[Floats, Ints, list[Martingales]]:
        """When the outlook changes (n,), its values (n + 1,), and the parts that add up to the martingales.

        `times` and `streams` are of the arrivals, which came `shift` sooner than their sources drew them.
        """
        due = [(np.array([np.inf]), np.zeros((1, len(self._total))))]  # carries the slopes on to the end
        for stream, (moments, changes) in self._ahead.items():
            first, last = np.searchsorted(moments, [start + shift, end + shift], side="right")
            self._total = self._total + changes[:first].sum(axis=0)
            due.append((moments[first:last] - shift, changes[first:last]))
            self._ahead[stream] = moments[last:], changes[last:]
        moments, changes = _in_order(due)
        moments[-1], count = end, self._tables.by_arrival.shape[1]
        before = self._total + changes.cumsum(axis=0) - changes
        self._total = before[-1]
        jumps, slopes = map(np.ascontiguousarray, (changes[:, 1 : 1 + count], before[:, 1 + count :]))
        arrivals = Martingales(times, self._tables.by_arrival.take(streams, axis=0))
        steps = np.flatnonzero(changes[:, 0])
        outlook = np.rint(before[np.append(steps, -1), 0] * _RESOLUTION).astype(np.int64)
        return moments[steps], outlook, [arrivals, Martingales(moments, jumps, slopes)]


def _in_order(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    times, changes = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    return times[order], changes.take(order, axis=0)
