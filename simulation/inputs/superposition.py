"""Superposition: each stream runs on its own random numbers, and their arrivals are merged in time."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.arrivals import Poisson
from busyhour.model.systems import Scenario, cached_by_scenario, records_of
from busyhour.simulation.inputs.sampling import generator
from busyhour.simulation.inputs.sources import BLOCK, Block, arrival_blocks, pooled_blocks
from busyhour.simulation.inputs.time_base import time_base

# Budgets of time and memory. Beyond this many streams, a visit to each costs more than its arrivals do.
_MANY = 32
_EACH_IN_A_MERGE, _BLOCK_OF_MANY = 256, 4096
_stream_rates = cached_by_scenario(lambda scenario: scenario.stream_rates())


class Arrivals(NamedTuple):
    times: Floats  # in the ticks of the scenario's `time_base`, as are all times in calls and logs
    streams: Ints
    phases: Ints


def _joined(parts: list[Arrivals]) -> Arrivals:
    return parts[0] if len(parts) == 1 else Arrivals._make(map(np.concatenate, zip(*parts, strict=True)))


class Superposition:
    """All of a scenario's arrivals in order of time; at equal times, in the order of their streams.

    Many Poisson streams are pooled into one. Many of other kinds draw small blocks, and are merged in long windows.
    """

    def __init__(
        self,
        scenario: Scenario,
        seeds: np.random.SeedSequence,
        lead_in: bool = True,
        listener: Callable[[int, Block], None] = lambda stream, block: None,
    ) -> None:
        records, base = records_of(scenario), time_base(scenario)
        lead_in = lead_in and len(records) == 1  # it would put several traces out of step
        names, all_rates = scenario.stream_names, _stream_rates(scenario)
        sources = {index: source for index, source in enumerate(scenario.sources()) if all_rates[index]}
        poisson = [index for index, source in sources.items() if isinstance(source, Poisson)]
        self._pooled = np.array(poisson if len(poisson) > _MANY else [], dtype=np.int32)
        rates = np.array([sources.pop(index).mean_rate for index in self._pooled.tolist()])
        many, self._indices = len(sources) > _MANY, list(sources)
        largest = _BLOCK_OF_MANY if many else BLOCK

        def blocks_of(index: int) -> Iterator[Block]:
            source = records.get(names[index], sources[index])
            for block in arrival_blocks(source, base, generator(seeds, index), lead_in, largest):
                listener(index, block)
                if len(block.times):
                    yield block

        self._streams = [blocks_of(index) for index in sources]
        if len(rates):
            self._streams.append(pooled_blocks(rates, base, generator(seeds, poisson[0])))
        self._window = _EACH_IN_A_MERGE * len(sources) / sum(all_rates) / base.tick if many else 0.0
        self._horizon = 0.0
        self.time_saved = 0.0  # by an opening overload; every later arrival comes this much sooner
        self._ahead = [next(stream) for stream in self._streams]
        self._merged = self._merge()

    def take(self, most: int, before: float = math.inf) -> Arrivals:
        """The next `most` arrivals, or as many of them as come `before` that moment."""
        parts = [self._merged] if len(self._merged.times) else [self._merge()]
        wanted = most - len(parts[0].times)
        while wanted > 0 and self._horizon < before:
            parts.append(self._merge())
            wanted -= len(parts[-1].times)
        self._merged = _joined(parts)
        most = min(most, int(np.searchsorted(self._merged.times, before)))
        taken = Arrivals._make(column[:most] for column in self._merged)
        self._merged = Arrivals._make(column[most:] for column in self._merged)
        return taken._replace(times=taken.times - self.time_saved) if self.time_saved else taken

    def _merge(self) -> Arrivals:
        """Everything up to the end of the block that ends first, or of the window if that is later."""
        horizon = self._horizon = max(min(b.times[-1] for b in self._ahead), self._horizon + self._window)
        parts = []
        for index, (times, phases, *_) in enumerate(self._ahead):
            while times[-1] < horizon:
                parts.append(self._labelled(index, times, phases))
                times, phases, *_ = next(self._streams[index])
            cut = int(np.searchsorted(times, horizon, side="right"))
            parts.append(self._labelled(index, times[:cut], phases[:cut]))
            used_up = cut == len(times)
            self._ahead[index] = next(self._streams[index]) if used_up else Block(times[cut:], phases[cut:])
        if len(parts) == 1:
            return parts[0]
        merged = _joined(parts)
        order = np.argsort(merged.times, kind="stable")
        return Arrivals._make(column[order] for column in merged)

    def _labelled(self, index: int, times: Floats, phases: Ints) -> Arrivals:
        if index == len(self._indices):
            return Arrivals(times, self._pooled[phases], np.zeros(len(times), dtype=np.int32))
        return Arrivals(times, np.full(len(times), self._indices[index], dtype=np.int32), phases)
