"""The index of dispersion of counts, variance over mean, measured over a ladder of time scales."""

from dataclasses import dataclass

import numpy as np

from busyhour.model.arrays import Floats, Ints

FEWEST_WINDOWS = 20
OVERLAP = 4  # windows start this many times in their own length
MOST_BINS = 2**23


@dataclass(frozen=True, eq=False)
class Dispersion:
    """For each of the `scales`, which double: the `index`, its relative standard `error`, and the count's
    `third` central moment. The error is what independent windows would give, judged by their fourth moment.
    """

    scales: Floats
    index: Floats
    error: Floats
    third: Floats


def bin_times(times: Floats, duration: float) -> tuple[Ints, float]:
    """Counts in intervals of about half a mean gap, and that interval."""
    bins = min(2 * len(times), MOST_BINS)
    return np.bincount((times * (bins / duration)).astype(np.int64), minlength=bins)[:bins], duration / bins


def measure_dispersion(counts: Ints, interval: float) -> Dispersion:
    totals = np.concatenate([[0], np.cumsum(counts)])
    rows = []
    width = 1
    while (windows := len(counts) / width) >= FEWEST_WINDOWS:
        stride, mean = max(1, width // OVERLAP), totals[-1] / windows
        excess = (totals[width::stride] - totals[:-width:stride]) - mean
        squares = excess * excess
        variance = max(float(squares.mean()), 1e-12 * mean)
        kurtosis = float(squares @ squares) / len(squares) / variance**2
        error = np.sqrt(max(kurtosis - 1, 2 + 1 / mean) / windows)
        unbiased = variance * windows / (windows - 1)
        rows.append((width * interval, unbiased / mean, error, float(squares @ excess) / len(squares)))
        width *= 2
    return Dispersion(*np.array(rows).reshape(-1, 4).T)
