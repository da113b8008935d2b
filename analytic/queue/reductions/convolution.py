"""The tail of W + S for an independent service time S, where P(W > t) can be had only for a list of times.

That tail T is interpolated on panels, and P(W + S > t) = T(t) + (1 − T(0)) P(S > t) − ∫₀ᵗ P(S > t − w) T'(w) dw.
An error in T on a panel counts with the probability that t − S falls in it, which also says which panels to divide.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from busyhour.analytic.distributions.survival import gauss_rule, smooth_edges, steps_passed_over, survival
from busyhour.analytic.method import Value
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Distribution

_POINTS = chebyshev.chebpts2(11)  # they include the ends, so the interpolant is continuous
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1)).T
_ROUNDING = 1e-12  # relative, of the quadrature


def times_needed(edges: Floats) -> Floats:
    """Where T is needed, (panels, points)."""
    return np.asarray(np.outer(edges[:-1], 1 - _POINTS) + np.outer(edges[1:], 1 + _POINTS)) / 2


class Sojourn:
    """`tails` holds T at `times_needed(edges)`. Beyond the last edge, T is only known not to rise."""

    def __init__(self, edges: Floats, tails: Sequence[Value], service: Distribution) -> None:
        self._edges, self._service, self._breaks = edges, service, smooth_edges(service)
        values, errors = np.array(tails).T.reshape(2, len(edges) - 1, -1)
        self._steps = steps_passed_over(service)
        self._first, self._last = values[0, 0], values[-1, -1]
        # A tail that keeps its digits is nearer a polynomial in its logarithm.
        self._in_logs = (values > 100 * errors).all(axis=1)
        given = np.where(self._in_logs[:, None], np.log(np.maximum(values, 1e-320)), values)
        self._series = given @ _TO_COEFFICIENTS
        self._slopes = chebyshev.chebder(self._series, axis=1) * 2 / np.diff(edges)[:, None]
        # Each panel's errors, as a share of T where that is interpolated in logarithms.
        self._noise = 3 * (errors / np.where(self._in_logs[:, None], values, 1)).max(axis=1)
        self._misfit = 3 * np.abs(self._series[:, -2:]).sum(axis=1)

    def _interpolated(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """T, −T' and what `_misfit` is a share of, at times up to the last edge."""
        panel = np.searchsorted(self._edges[1:-1], times, side="right")
        across = 2 * (times - self._edges[panel]) / np.diff(self._edges)[panel] - 1
        series, slope = (
            chebyshev.chebval(across, np.moveaxis(c[panel], -1, 0), tensor=False)
            for c in (self._series, self._slopes)
        )
        scale = np.exp(series, where=self._in_logs[panel], out=np.ones(times.shape))
        return np.where(self._in_logs[panel], scale, series), np.asarray(-slope * scale), scale

    def tail(self, time: float) -> tuple[Value, Floats]:
        """P(W + S > `time`), and the part of its error that more points could remove, by panel and beyond them."""
        end = min(time, self._edges[-1])
        cuts = np.unique(np.concatenate([self._edges, time - self._breaks]).clip(0, end))
        waits, weights = gauss_rule(cuts)
        tails, _, scales = self._interpolated(cuts)
        # P(S > t − w) just before each cut: each S = t − w then counts in the piece that begins at w.
        longer = survival(self._service, time - cuts)
        value = (1 - self._first) * longer[0] + tails[-1] * (longer[-1] if time > end else 1)
        value += (weights * self._interpolated(waits)[1] * survival(self._service, time - waits)).sum()
        panel = np.searchsorted(self._edges[1:-1], cuts, side="right")
        felt = np.bincount(
            panel, np.diff(longer, append=longer[-1] if time > end else 1) * scales, len(self._noise)
        )
        misfit = np.append(felt * self._misfit, self._last * (1 - longer[-1]) * (time > end))
        error = felt @ self._noise + misfit.sum() + self._steps + _ROUNDING * value + 1e-300 * (value > 0)
        removable = misfit * np.append(self._misfit > self._noise, True)
        return Value(min(max(float(value), 0.0), 1.0), float(error)), removable
