"""A replication's control variates: each martingale, integrated against each of a few smooth functions of the state."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from busyhour.model.arrays import Floats, Ints
from busyhour.model.features import unhandled
from busyhour.model.systems import Scenario, cached_by_scenario
from busyhour.simulation.controls.traffic import Traffic
from busyhour.simulation.systems import spec_of
from busyhour.simulation.tally import Tallies, Tally

# Rules of thumb.
_BANDS_TO_A_KNOT = 8  # steps in a function that is smooth leave variance behind
_REACH, _EVEN_BANDS = 3, 96  # for powers: times as far as the survey went, in so many bands
_MOVE = 3.0  # the weight of a batch's move, which makes the regression's ridge slight beside it
FUNCTIONS = ("ramps", "powers")
_paths_for = cached_by_scenario(lambda scenario: spec_of(scenario).paths(scenario))


def has_controls(scenario: Scenario) -> bool:
    """A feature that changed a rate unknown to the martingales would bias every estimate."""
    return not unhandled(scenario, spec_of(scenario).paths.handles)


class Axis(NamedTuple):
    """One coordinate of the state. Its values are put in bands, on which the functions are constant."""

    low: int
    bands: Ints  # of the values from `low` up; the first and the last band take in all beyond them
    functions: Floats  # (bands, k)
    powers: int = 0  # how many of them, at the end, grow without bound


def axes_from(survey: Tally, most_regressors: int, top: float) -> list[Axis]:
    """From a run with seeds of its own, which had no axes. `top` is the first coordinate's limit.

    A function of the state is a product of one for each coordinate. The first coordinate gets about twice as many as
    any other, and all that they cannot use.
    """
    seen = Tallies([survey])
    visits = [seen.histogram(name) for name in survey.spans if name.startswith("coordinate")]
    sizes = [int(np.count_nonzero(counts)) for _, counts in visits]
    each = most_regressors / (1 + len(survey.spans["martingales"].sums))
    fair = round((each / 2) ** (1 / max(1, sum(size > 1 for size in sizes))))
    knots = [max(1, min(size, fair)) for size in sizes[1:]]
    knots.insert(0, max(1, int(each / math.prod(knots))))
    axes = [_axis(int(values[0]), counts[0], n) for (values, counts), n in zip(visits, knots, strict=True)]
    return [_with_powers(axes[0], visits[0][1][0], top), *axes[1:]]


def _axis(low: int, counts: Floats, knots: int) -> Axis:
    """Bands are even on the logit of the distribution function, so they reach as far into its tails as the survey did.

    The functions are 1 and some ramps, which span the broken lines with evenly spaced knots.
    """
    scores = logit((counts.cumsum() - counts / 2) / counts.sum())
    evenly = np.rint((scores - scores[0]) / (np.ptp(scores) or 1) * _BANDS_TO_A_KNOT * (knots - 1))
    used, bands = np.unique(np.maximum.accumulate(evenly * (counts > 0)), return_inverse=True)
    last = min(knots, len(used)) - 1
    return Axis(low, bands, np.clip(np.linspace(0, last, len(used))[:, None] - np.arange(-1, last), 0, 1))


def _with_powers(axis: Axis, counts: Floats, top: float) -> Axis:
    """Add the excess over the median, and its square, if the coordinate can go further than the survey saw.

    A long queue adds to the mean wait and its square as polynomials do. Lines that stay flat up there would leave a
    variance that comes from a few long queues, and a run that had none would look too sure.
    """
    median = int(np.searchsorted(counts.cumsum(), counts.sum() / 2))
    if axis.low + len(counts) > top or median == len(counts) - 1:
        return axis
    values = np.arange(int(min(_REACH * len(counts), top - axis.low + 1)))
    finer = axis.bands.take(values, mode="clip") + values * _EVEN_BANDS // len(values)
    _, firsts, bands = np.unique(finer, return_index=True, return_inverse=True)
    unit = max(1.0, np.average(values[: len(counts) - median], weights=counts[median:]))
    excess = np.maximum(np.bincount(bands, values) / np.bincount(bands) - median, 0) / unit
    ramps = axis.functions[axis.bands.take(firsts, mode="clip")]
    return Axis(axis.low, bands, np.column_stack([ramps, excess, excess**2]), powers=2)


class Recorder:
    """It tallies the controls, and how far each function moved. With no `axes`, it surveys the states instead."""

    def __init__(self, scenario: Scenario, axes: Sequence[Axis]) -> None:
        self.traffic, self._path_of = Traffic(scenario), _paths_for(scenario)
        self._axes = axes

    def collect(self, tally: Tally, calls: Any, log: Any, shift: float) -> None:
        edges, state, arrival_steps, own = self._path_of(calls, log)
        outlooks, lengths, offered = self.traffic.during(
            edges, shift, calls.times, arrival_steps, calls.streams
        )
        martingales = [*offered, *([martingale] for martingale in own)]
        if not self._axes:
            for number, values in enumerate([*state, outlooks]):
                tally.count(f"coordinate {number}", values)
            tally.add("martingales", np.zeros(len(martingales)))
            return
        shape = [len(axis.functions) for axis in self._axes]
        cells, *others, by_outlook = (
            (axis.bands * math.prod(shape[number + 1 :])).take(
                values - axis.low if axis.low else values, mode="clip"
            )
            for number, (axis, values) in enumerate(zip(self._axes, [*state, outlooks], strict=True))
        )
        for offsets in [*others, by_outlook.repeat(lengths)] if by_outlook.any() else others:
            cells += offsets
        sums = np.zeros((1 + len(martingales), math.prod(shape)))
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
