"""The functions of the state against which martingales are integrated, chosen from a survey of where the state goes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.tally import Tallies, Tally

# Rules of thumb.
_BANDS_TO_A_KNOT = 8  # steps in a function that is smooth leave variance behind
_REACH, _EVEN_BANDS = 3, 96  # for powers: times as far as the survey went, in so many bands


class Axis(NamedTuple):
    """One coordinate of the state. Its values are put in bands, on which the functions are constant."""

    low: int
    bands: Ints  # of the values from `low` up; the first and the last band take in all beyond them
    functions: Floats  # (bands, k)
    powers: int = 0  # how many of them, at the end, grow without bound


def axes_from(survey: Tally, most_regressors: int, top: float) -> list[Axis]:
    """From a `Surveyor`'s tally, on seeds of its own. `top` is the first coordinate's limit.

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
