"""Superposition: each stream runs on its own random numbers, and their arrivals are merged in time."""

import math
from typing import NamedTuple

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.systems import Scenario, records_of
from busyhour.simulation.inputs.sampling import generator
from busyhour.simulation.inputs.sources import Block, PhaseWalk, arrival_blocks
from busyhour.simulation.inputs.time_base import time_base


class Arrivals(NamedTuple):
    times: Floats  # in the ticks of the scenario's `time_base`, as are all times in calls and logs
    streams: Ints
    phases: Ints


class Superposition:
    """All of a scenario's arrivals in order of time; at equal times, in the order of their streams."""

    def __init__(
        self, scenario: Scenario, seeds: np.random.SeedSequence, walk: PhaseWalk, lead_in: bool = True
    ) -> None:
        records, base = records_of(scenario), time_base(scenario)
        lead_in = lead_in and len(records) == 1  # it would put several traces out of step
        streams = zip(scenario.stream_names, scenario.sources(), scenario.stream_rates(), strict=True)
        self._streams = {
            index: arrival_blocks(records.get(name, source), base, generator(seeds, index), walk, lead_in)
            for index, (name, source, rate) in enumerate(streams)
            if rate
        }
        self._ahead = {index: next(stream) for index, stream in self._streams.items()}
        self._merged = self._merge()

    def take(self, most: int, before: float = math.inf) -> Arrivals:
        """The next arrivals: at most `most`, and at least one if any is left `before` that moment."""
        if not len(self._merged.times):
            self._merged = self._merge()
        most = min(most, int(np.searchsorted(self._merged.times, before)))
        taken = Arrivals._make(column[:most] for column in self._merged)
        self._merged = Arrivals._make(column[most:] for column in self._merged)
        return taken

    def _merge(self) -> Arrivals:
        """Everything up to the end of the block that ends first."""
        horizon = min(block.times[-1] for block in self._ahead.values())
        parts = []
        for index, (times, phases) in self._ahead.items():
            cut = int(np.searchsorted(times, horizon, side="right"))
            parts.append(Arrivals(times[:cut], np.full(cut, index, dtype=np.int32), phases[:cut]))
            used_up = cut == len(times)
            self._ahead[index] = next(self._streams[index]) if used_up else Block(times[cut:], phases[cut:])
        if len(parts) == 1:
            return parts[0]
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return Arrivals._make(column[order] for column in columns)
