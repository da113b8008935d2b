"""Confidence intervals from independent replications."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from busyhour.model.arrays import Floats
from busyhour.simulation.statistic import Quantile, Statistic, share

_ROUNDING = 1e-11  # relative; keeps an interval open where every replication gives the same estimate
# Two rules of thumb, which the calibration study tests.
_ENOUGH_SEEN = 0.75  # the share of replications that must see an event; with fewer, an interval is sparse
SPARSE_MARGIN = 10  # the factor by which a value must miss a sparse interval to be refuted


class Interval(NamedTuple):
    """NaN stands for an estimate that the run cannot give, and infinity for a missing upper bound."""

    estimate: float
    low: float
    high: float
    sparse: bool = False  # too few replications saw the event for the interval to be trusted

    @property
    def width(self) -> float:
        """The relative half-width."""
        half = (self.high - self.low) / 2
        if math.isnan(self.estimate) or (half and not self.estimate):
            return math.inf
        return half / self.estimate if half else 0.0


def interval(
    statistic: Statistic | Quantile, confidence: float, trials: float, periodic: bool = False
) -> Interval:
    """An estimate from the pooled sums, and an interval from the jackknife over replications.

    Student's interval is laid on the logarithm, or the logit of a share, which absorbs most of the skew.
    `trials` is how many independent opportunities the run had to see an event: seeing none gives the Poisson bound
    -ln(α/2) / trials. The degrees of freedom are cut by the replications' kurtosis, as Satterthwaite would, so the
    interval widens when a few replications carry the estimate. A `periodic` system's replications may all be alike,
    so there the Poisson bound is also the least relative half-width.
    """
    if isinstance(statistic, Quantile):
        return _quantile_interval(statistic, confidence, trials)
    sums, tail = statistic.sums, (1 - confidence) / 2
    replications, pooled = sums.shape[1], sums.sum(axis=1)
    with np.errstate(all="ignore"):
        estimate = float(statistic.formula(pooled))
        left_out = statistic.formula(pooled[:, None] - sums)
    unseen = min(1.0, -math.log(tail) / max(min(trials, statistic.trials), 1e-300))
    if not pooled[0] or not np.isfinite(left_out).all():
        bounded = statistic.is_share and estimate == 0
        return Interval(
            estimate, 0.0, unseen if bounded else 1.0 if statistic.is_share else math.inf, sparse=True
        )
    deviations = left_out - left_out.mean()
    error = math.sqrt((replications - 1) * np.square(deviations).mean()) + _ROUNDING * estimate
    sparse = np.count_nonzero(sums[0]) < _ENOUGH_SEEN * replications
    freedom = _degrees_of_freedom(deviations)
    half = float(stdtrit(freedom, 1 - tail)) * error
    if periodic:
        half = max(half, unseen * (min(estimate, 1 - estimate) if statistic.is_share else estimate))
    most = statistic.ceiling
    if (  # hardly ever seen below its greatest value, so the spread says little
        estimate > most / 2
        and np.count_nonzero(sums[1] - sums[0] / most > _ROUNDING * sums[1]) < _ENOUGH_SEEN * replications
    ):
        return Interval(min(estimate, most), max(0.0, estimate - 2 * half - unseen * most), most, sparse)
    if not statistic.is_share:
        factor = math.exp(min(half / estimate, 200)) if estimate else 1.0
        return Interval(estimate, estimate / factor, estimate * factor, sparse)
    centre, reach = logit(estimate), half / (estimate * (1 - estimate))
    return Interval(estimate, float(expit(centre - reach)), float(expit(centre + reach)), sparse)


def _degrees_of_freedom(deviations: Floats) -> float:
    """Those of the χ² that varies as much as this sample's variance does."""
    count, largest = len(deviations), np.abs(deviations).max()
    if not largest:
        return count - 1
    squares = np.square(deviations / largest)
    excess = max(0.0, float(np.square(squares).mean() / squares.mean() ** 2) - 3)
    return 2 / (2 / (count - 1) + excess / count)


def _quantile_interval(quantile: Quantile, confidence: float, trials: float) -> Interval:
    """Woodruff's interval: the one for the tail at the estimated quantile, read back through the tail."""
    if not quantile.totals.sum():
        return Interval(math.nan, 0.0, math.inf, sparse=True)
    tail, target = quantile.above.sum(axis=0) / quantile.totals.sum(), 1 - quantile.level
    tail = np.minimum.accumulate(tail)  # control variates can leave a bin below 0
    edges, edge = quantile.edges, max(0, int(np.count_nonzero(tail > target)) - 1)
    near = interval(share(quantile.above[:, edge], quantile.totals), confidence, trials)
    if near.high <= target:
        return Interval(0.0, 0.0, 0.0)

    def where_tail_is(height: float) -> float:
        return float(np.interp(-height, -tail, edges)) if height < tail[0] else 0.0

    if not near.low:
        return Interval(where_tail_is(target), 0.0, math.inf, sparse=True)
    low, high = (where_tail_is(target * bound / near.estimate) for bound in (near.high, near.low))
    estimate, after = where_tail_is(target), min(edge + 1, len(tail) - 1)
    steep = tail[edge] - tail[after] > 0.5 * tail[edge]
    if quantile.has_atoms or steep or high - low < 0.1 * (edges[after] - edges[edge]):  # the bins limit it
        below, above = int(np.searchsorted(edges, low, "right")) - 1, int(np.searchsorted(edges, high))
        # An atom at an edge may have been rounded into either bin.
        low, high = edges[min(below, edge)] * (1 - _ROUNDING), edges[max(above, after)] * (1 + _ROUNDING)
    return Interval(estimate, float(low), float(high), near.sparse)
