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
from busyhour.simulation.controls.martingales import Jumps, Part, Slopes, steps_at
from busyhour.simulation.inputs import sources
from busyhour.simulation.inputs.time_base import time_base

# Budgets of time and memory:
_MOST_GROUPS = 4  # of neighbouring streams, whose arrivals share a martingale
_MOST_FOLLOWED = 8  # of the streams that are not Poisson, the busiest
_LEAST_SHARE = 1e-4  # of the arrivals: the changes before a rarer stream's next arrival could fill the memory
_RESOLUTION = 16  # the outlook's greatest step

# The fields of a change in one stream: the outlook's step, and the jump and the change of slope of two martingales.
_STEP, _ARRIVALS_JUMP, _OUTLOOK_JUMP, _ARRIVALS_SLOPE, _OUTLOOK_SLOPE = range(5)
_AT_START, _AT_ARRIVAL = -2, -1  # two more kinds of change, after those in a source's blocks


def _outlooks(source: sources.Source) -> Floats:
    """In arrivals: for each phase, the solution u of Q u = mean rate − rates; or for a silent and a talking source."""
    if isinstance(source, Modulated):
        shortfalls = source.mean_rate - source.transitions()[1].sum(axis=1)
        return np.asarray(np.linalg.lstsq(_generator(source), shortfalls)[0])
    if isinstance(source, VoiceStream):
        return np.array([0, source.mean_talk * (1 - source.activity) / source.packet_interval])
    return np.zeros(1)


def _generator(process: Modulated) -> Floats:
    rates = np.add(*process.transitions())
    return np.asarray(rates - np.diag(rates.sum(axis=1)))


def _changes(source: sources.Source, outlooks: Floats, tick: float) -> Floats:
    """By kind of change (kinds + 2, 5). Any values would do for `outlooks`; good ones only cut more variance."""
    if isinstance(source, Modulated):
        rates, drifts = source.transitions()[1].sum(axis=1), _generator(source) @ outlooks
        phases = np.column_stack([outlooks, 0 * rates, outlooks, rates * tick, drifts * tick])
        table = np.vstack([*(phases - left for left in phases), phases, np.zeros((2, 5))])
        table[_AT_ARRIVAL, _ARRIVALS_JUMP] = 1
        return table
    table = np.zeros((6, 5))
    if isinstance(source, Poisson):
        table[_AT_START, _ARRIVALS_SLOPE], table[_AT_ARRIVAL, _ARRIVALS_JUMP] = source.rate * tick, 1
    elif isinstance(source, Renewal):  # a gap that is drawn; `Traffic` scales this by 1 − gap / mean
        table[0, _ARRIVALS_JUMP] = 1
    elif isinstance(source, VoiceStream):
        table[[sources.FIRST_PACKET, sources.TALKS, sources.LAST_PACKET], _STEP] = 1, 1, -1
        table[[_AT_ARRIVAL, sources.LAST_PACKET], _OUTLOOK_JUMP] = source.pause_probability, -1
        if isinstance(source.silence, Exponential):  # no other silence ends at a constant rate
            rate = tick / source.silence.moment(1)
            table[sources.TALKS, _OUTLOOK_JUMP] = 1
            table[[sources.FALLS_SILENT, sources.TALKS], _OUTLOOK_SLOPE] = rate, -rate
        table *= outlooks[1]
    return table


class _Tables(NamedTuple):
    """For m martingales. A change is a column of 1 + 2m: the outlook's step, the jumps, and the changes of slope."""

    start: Floats  # (1 + 2m, 1)
    by_arrival: Floats  # (m, streams): the jumps
    by_kind: dict[int, Floats]  # for each stream that is followed
    mean_gaps: dict[int, float]  # of those that are renewal processes, in ticks


@cached_by_scenario
def _tables(scenario: Scenario) -> _Tables:
    streams, rates, tick = scenario.sources(), scenario.stream_rates(), time_base(scenario).tick
    others = [n for n, source in enumerate(streams) if isinstance(source, Modulated | Renewal | VoiceStream)]
    least = _LEAST_SHARE * sum(rates)
    followed = sorted((n for n in others if rates[n] > least), key=lambda n: -rates[n])[:_MOST_FOLLOWED]
    work = {n: _outlooks(streams[n]) * scenario.mean_holding_time(n) for n in followed}
    unit = max(map(np.ptp, work.values()), default=0) or 1.0
    groups = min(len(streams), _MOST_GROUPS)
    count, tables = groups + 1, {}  # the last martingale is the outlook's
    for n, source in enumerate(streams):
        tables[n] = np.zeros((1 + 2 * count, 2))
        if n in work or (isinstance(source, Poisson) and rates[n]):
            own = _changes(source, np.rint(work.get(n, 0) / unit * _RESOLUTION) / _RESOLUTION, tick).T
            tables[n], jump = np.zeros((1 + 2 * count, own.shape[1])), 1 + n * groups // len(streams)
            tables[n][[0, jump, count, jump + count, 2 * count]] = own
    used = np.hstack([*tables.values()])[1 : 1 + count].any(axis=1)
    tables = {n: table[np.concatenate([[True], used, used])] for n, table in tables.items()}
    return _Tables(
        np.sum([table[:, [_AT_START]] for table in tables.values()], axis=0),
        np.column_stack([table[1 : 1 + used.sum(), _AT_ARRIVAL] for table in tables.values()]),
        {n: tables[n] for n in followed},
        {n: 1 / (rates[n] * tick) for n in followed if isinstance(streams[n], Renewal)},
    )


class Traffic:
    """It hears each block that a source draws, ahead of the engine, and keeps the changes until they are due."""

    def __init__(self, scenario: Scenario) -> None:
        self._tables = _tables(scenario)
        self._total = self._tables.start  # of the changes so far
        self._ahead = {n: (np.empty(0), np.empty((len(self._total), 0))) for n in self._tables.by_kind}
        self._last_arrivals = dict.fromkeys(self._tables.mean_gaps, np.empty(0))
        self._has_ties = time_base(scenario).slotted

    def hear(self, stream: int, block: sources.Block) -> None:
        if stream not in self._ahead:
            return
        table = self._tables.by_kind[stream]
        if stream in self._last_arrivals:  # an arrival draws the gap to the next
            times = np.concatenate([self._last_arrivals[stream], block.times])
            self._last_arrivals[stream] = times[-1:]
            new = times[:-1], (1 - np.diff(times) / self._tables.mean_gaps[stream]) * table[:, :1]
        else:
            new = block.change_times, table.take(block.changes, axis=1)
        self._ahead[stream] = _in_order([self._ahead[stream], new])

    def during(
        self, edges: Floats, shift: float, times: Floats, arrival_steps: Ints, streams: Ints
    ) -> tuple[Ints, Ints, list[list[Part]]]:
        """The outlooks, how many steps of a path start with each, and each martingale as a sum of parts.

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
        if self._has_ties:  # a pause must fall in its packet's step, which follows any departure then
            calls = steps_at(np.append(-np.inf, times), moments)
            steps = np.maximum.accumulate(np.where(times[calls] == moments, arrival_steps[calls], steps))
        lasts = np.append(steps, len(edges) - 2)  # the last step that starts with each of the totals
        # A slope that changes within a step is made good for the rest of that step.
        jumps = changes[1 : 1 + count] - changes[1 + count :] * (edges[steps + 1] - moments)
        martingales = []
        for by_arrival, sizes, slopes in zip(
            self._tables.by_arrival, jumps, totals[1 + count :], strict=True
        ):
            parts: list[Part] = [Jumps(steps, sizes)]
            if slopes.any():
                parts.append(Slopes(lasts, slopes))
            if by_arrival.any():
                parts.append(Jumps(arrival_steps, by_arrival.take(streams, mode="clip")))
            martingales.append(parts)
        outlooks = np.rint(totals[0] * _RESOLUTION).astype(np.int64)
        return outlooks, np.diff(lasts, prepend=-1), martingales


def _in_order(parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    times, changes = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    if (times[1:] >= times[:-1]).all():
        return times, changes
    order = np.argsort(times)
    return times[order], changes.take(order, axis=1)
