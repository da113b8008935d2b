"""The statistics of a record beside those of the MMPP fitted to it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from busyhour.analytic.fit.fitting import Fit
from busyhour.analytic.fit.predictions import Predictions
from busyhour.model.arrays import Floats

LAGS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200)
TAIL_POINTS = 30


class Statistic(NamedTuple):
    metric: str
    at: float | None
    data: float
    fit: float


def compare(fit: Fit) -> Iterator[Statistic]:
    record, predicted, scales = fit.record, Predictions(fit.process), fit.dispersion.scales
    yield Statistic("mean_rate", None, record.mean_rate, fit.process.mean_rate)
    yield from _curve("dispersion", scales, fit.dispersion.index, predicted.dispersion(scales))
    if record.times is not None:
        gaps = np.diff(record.times)
        yield Statistic("gap_squared_cv", None, gaps.var() / gaps.mean() ** 2, predicted.gap_squared_cv())
        lags, measured = _correlations(gaps)
        yield from _curve("gap_correlation", lags, measured, predicted.gap_correlation(lags))
        lengths = np.geomspace(gaps.mean() / 30, np.sort(gaps)[-1 - min(5, len(gaps) // 20)], TAIL_POINTS)
        beyond = [float((gaps > length).mean()) for length in lengths]
        yield from _curve("gap_tail", lengths, beyond, predicted.gap_tail(lengths))
    elif record.counts is not None and record.interval is not None:
        lags, measured = _correlations(record.counts.astype(float))
        yield from _curve(
            "count_correlation", lags, measured, predicted.count_correlation(record.interval, lags)
        )
        levels = np.unique(np.linspace(record.counts.min(), record.counts.max(), TAIL_POINTS).astype(int))[
            :-1
        ]
        beyond = [float((record.counts > level).mean()) for level in levels]
        if (tail := predicted.count_tail(record.interval, levels)) is not None:
            yield from _curve("count_tail", levels.tolist(), beyond, tail)


def _curve(metric: str, *columns: Iterable[float]) -> Iterator[Statistic]:
    return (Statistic(metric, *row) for row in zip(*columns, strict=True))


def _correlations(values: Floats) -> tuple[list[int], list[float]]:
    centred = values - values.mean()
    power = float(centred @ centred)
    lags = [lag for lag in LAGS if lag <= len(values) / 10 and power > 1e-12 * values @ values]
    return lags, [float(centred[lag:] @ centred[:-lag]) / power for lag in lags]
