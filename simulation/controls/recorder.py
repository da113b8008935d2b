"""A replication's control variates: each martingale, integrated against each of a few smooth functions of the state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.features import unhandled
from busyhour.model.systems import Scenario, cached_by_scenario
from busyhour.simulation.controls.axes import Axis
from busyhour.simulation.controls.martingales import Part
from busyhour.simulation.controls.traffic import Traffic
from busyhour.simulation.systems import spec_of
from busyhour.simulation.tally import Tally

# A rule of thumb: the weight of a batch's move, which makes the regression's ridge slight beside it.
_MOVE = 3.0
FUNCTIONS = ("ramps", "powers")
_paths_for = cached_by_scenario(lambda scenario: spec_of(scenario).paths(scenario))


def has_controls(scenario: Scenario) -> bool:
    """A feature that changed a rate unknown to the martingales would bias every estimate."""
    return not unhandled(scenario, spec_of(scenario).paths.handles)


class _Stretch(NamedTuple):
    """One log. The outlook is the last coordinate, and each of its values holds for `lengths` steps."""

    edges: Floats
    coordinates: Sequence[Ints]
    lengths: Ints
    martingales: Sequence[Sequence[Part]]


class Observer(ABC):
    """It follows one replication, as the martingales see it."""

    def __init__(self, scenario: Scenario) -> None:
        self.traffic, self._path_of = Traffic(scenario), _paths_for(scenario)

    def collect(self, tally: Tally, calls: Any, log: Any, shift: float) -> None:
        edges, state, arrival_steps, own = self._path_of(calls, log)
        outlooks, lengths, offered = self.traffic.during(
            edges, shift, calls.times, arrival_steps, calls.streams
        )
        self._add(tally, _Stretch(edges, [*state, outlooks], lengths, [*offered, *([part] for part in own)]))

    @abstractmethod
    def _add(self, tally: Tally, stretch: _Stretch) -> None: ...


class Surveyor(Observer):
    """It tallies the values of each coordinate, and how many martingales there are."""

    def _add(self, tally: Tally, stretch: _Stretch) -> None:
        for number, values in enumerate(stretch.coordinates):
            tally.count(f"coordinate {number}", values)
        tally.add("martingales", np.zeros(len(stretch.martingales)))


class Recorder(Observer):
    """It tallies the controls, and how far each function moved."""

    def __init__(self, scenario: Scenario, axes: Sequence[Axis]) -> None:
        super().__init__(scenario)
        self._axes, self._shape = axes, [len(axis.functions) for axis in axes]
        self._offsets = [axis.bands * math.prod(self._shape[n + 1 :]) for n, axis in enumerate(axes)]

    def _add(self, tally: Tally, stretch: _Stretch) -> None:
        edges, coordinates, lengths, martingales = stretch
        cells, *others, by_outlook = (
            offsets.take(values - axis.low if axis.low else values, mode="clip")
            for axis, offsets, values in zip(self._axes, self._offsets, coordinates, strict=True)
        )
        for offsets in [*others, by_outlook.repeat(lengths)] if by_outlook.any() else others:
            cells += offsets
        sums = np.zeros((1 + len(martingales), math.prod(self._shape)))
        np.add.at(sums[0], cells[[0, -1]], [-_MOVE, _MOVE])
        for row, parts in zip(sums[1:], martingales, strict=True):
            for part in parts:
                part.add_to(row, edges, cells)
        for axis in self._axes:  # each product moves that axis to the end
            sums = sums.reshape(len(sums), len(axis.functions), -1).transpose(0, 2, 1) @ axis.functions
        first = self._axes[0]
        by_first = sums.reshape(len(sums), first.functions.shape[1], -1)
        for kind, own_sums in zip(
            FUNCTIONS, np.split(by_first, [by_first.shape[1] - first.powers], axis=1), strict=True
        ):
            tally.add(f"moves of {kind}", own_sums[0].ravel())
            tally.add(f"controls of {kind}", own_sums[1:].ravel())
