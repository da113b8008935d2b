"""A replication's control variates: each martingale, integrated against each of a few smooth functions of the state."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from busyhour.model.arrays import Floats, Ints
from busyhour.model.systems import Scenario, cached_by_scenario
from busyhour.simulation.controls.traffic import Traffic
from busyhour.simulation.systems import spec_of
from busyhour.simulation.tally import Tallies, Tally

# Rules of thumb.
_BANDS_TO_A_KNOT = 8  # steps in a function that is smooth leave variance behind
_MOVE = 3.0  # the weight of a batch's move, which makes the regression's ridge slight beside it
_paths_for = cached_by_scenario(lambda scenario: spec_of(scenario).paths(scenario))


class Axis(NamedTuple):
    """One coordinate of the state. Its values are put in bands, on which the functions are constant."""

    low: int
    bands: Ints  # of the values from `low` up; the first and the last band take in all beyond them
    functions: Floats  # (bands, k)


def axes_from(survey: Tally, most_regressors: int) -> list[Axis]:
    """From a run with seeds of its own, which had no axes.

    A function of the state is a product of one for each coordinate. The first coordinate gets about twice as many as
    any other, and all that they cannot use.
    """
    seen = Tallies([survey])
    visits = [seen.histogram(name) for name in survey.spans if name.startswith("coordinate")]
    sizes = [np.count_nonzero(counts) for _, counts in visits]
    each = most_regressors / (1 + len(survey.spans["martingales"].sums))
    fair = round((each / 2) ** (1 / max(1, sum(size > 1 for size in sizes))))
    knots = [max(1, min(size, fair)) for size in sizes[1:]]
    knots.insert(0, max(1, int(each / math.prod(knots))))
    return [_axis(int(values[0]), counts[0], n) for (values, counts), n in zip(visits, knots, strict=True)]


def _axis(low: int, counts: Floats, knots: int) -> Axis:
    """Bands are even on the logit of the distribution function, so they reach as far into its tails as the survey did.

    The functions are 1 and some ramps, which span the broken lines with evenly spaced knots.
    """
    scores = logit((counts.cumsum() - counts / 2) / counts.sum())
    evenly = np.rint((scores - scores[0]) / (np.ptp(scores) or 1) * _BANDS_TO_A_KNOT * (knots - 1))
    used, bands = np.unique(np.maximum.accumulate(evenly * (counts > 0)), return_inverse=True)
    last = min(knots, len(used)) - 1
    return Axis(low, bands, np.clip(np.linspace(0, last, len(used))[:, None] - np.arange(-1, last), 0, 1))


class Recorder:
    """It tallies "controls", and how far each function "moved". With no `axes`, it surveys the states instead.

    `integrate` is that of `martingales.py`, compiled or not.
    """

    def __init__(self, scenario: Scenario, axes: Sequence[Axis], integrate: Callable[..., None]) -> None:
        self.traffic, self._path_of = Traffic(scenario), _paths_for(scenario)
        self._axes, self._integrate = axes, integrate

    def collect(self, tally: Tally, calls: Any, log: Any, shift: float) -> None:
        edges, state, own = self._path_of(calls, log)
        moments, outlook, offered = self.traffic.between(
            edges[0], edges[-1], shift, calls.times, calls.streams
        )
        by_column = [offered, *([martingales] for martingales in own)]
        if not self._axes:
            for number, values in enumerate([*state, outlook]):
                tally.count(f"coordinate {number}", values)
            tally.add("martingales", np.zeros(sum(parts[0].jumps.shape[1] for parts in by_column)))
            return
        shape = [len(axis.functions) for axis in self._axes]
        offsets = [
            (bands * math.prod(shape[number + 1 :])).take(values - low, mode="clip")
            for number, ((low, bands, _), values) in enumerate(
                zip(self._axes, [*state, outlook], strict=True)
            )
        ]
        edges, cells = _overlaid(edges, sum(offsets[1:-1], offsets[0]), moments, offsets[-1])
        columns = [np.zeros((math.prod(shape), parts[0].jumps.shape[1])) for parts in by_column]
        for sums, parts in zip(columns, by_column, strict=True):
            for part in parts:
                self._integrate(edges, cells, *part, sums)
        moved = np.zeros((math.prod(shape), 1))
        np.add.at(moved[:, 0], cells[[0, -1]], [-_MOVE, _MOVE])
        controls = np.hstack([moved, *columns]).reshape(*shape, -1)
        for axis in self._axes:
            controls = np.tensordot(controls, axis.functions, (0, 0))
        tally.add("moved", controls[0].ravel())
        tally.add("controls", controls[1:].ravel())


def _overlaid(edges: Floats, cells: Ints, moments: Floats, added: Ints) -> tuple[Floats, Ints]:
    """The sum of two step functions. The second has the values `added` (n + 1,), and changes at `moments` (n,)."""
    if not len(moments):
        return edges, cells + added[0] if added[0] else cells
    places = np.searchsorted(edges, moments).clip(1, len(cells))
    cells = np.insert(cells, places, cells[places - 1])
    cells += np.repeat(added, np.diff(places + np.arange(len(places)), prepend=0, append=len(cells)))
    return np.insert(edges, places, moments), cells
