"""Signs that an MMPP is the wrong model for a record. Each must be both significant and large.

The significance level and all the thresholds of size are conventions, listed in docs/methods/fitting.md.
"""

import numpy as np
from scipy.special import fdtrc

from busyhour.analytic.fit.dispersion import Dispersion, mmpp_dispersion
from busyhour.analytic.fit.matching import Misfit
from busyhour.analytic.fit.moments import two_phase_curve
from busyhour.model.arrays import Floats
from busyhour.model.arrivals import MMPP
from busyhour.model.io.wording import counted, option_text
from busyhour.model.time_units import HOUR
from busyhour.model.trace import Record
from busyhour.model.trace.daily import busy_hour, by_day

SIGNIFICANCE = 1e-3  # of each test
STANDARD_ERRORS = 4.0
FEWEST_ARRIVALS = 1000
FEWEST_INTERVALS = 100
FEWEST_VISITS = 25
FAR_OUT = 1.5


def diagnose(
    record: Record, dispersion: Dispersion, process: MMPP, best: Misfit | None
) -> tuple[str | None, list[str]]:
    """Why no MMPP will do, if so, and the lesser findings. `best` is the least misfit found for a given queue."""
    cycle, trend = _daily_cycle(record) or _other_cycle(record), _trend(record)
    growth, smooth = None if cycle or trend else _growing(record, dispersion), _smooth(record, dispersion)
    # Smoothness on one scale may mean nothing to a given queue, and then the misfit is small.
    objection = cycle or trend or (_far_out(best, smooth) if best else smooth)
    findings = [cycle, trend, growth, smooth, _too_little(record, process)]  # the gravest first
    return objection, [finding for finding in findings if finding and finding not in (objection or "")]


def _far_out(best: Misfit, smooth: str | None) -> str | None:
    if 1 / FAR_OUT < best.ratio < FAR_OUT:
        return None
    return f"The nearest one found has {best.ratio:.2g} times the trace's bursts at this load. {smooth or ''}".strip()


def _time(length: float, record: Record) -> str:
    return f"{length:.3g} {record.unit or 'time units'}"


def _too_little(record: Record, process: MMPP) -> str | None:
    if record.size < FEWEST_ARRIVALS:
        return f"Too little data: {record.size:,} arrivals cannot show how bursty the traffic is."
    if record.counts is not None and len(record.counts) < FEWEST_INTERVALS:
        return f"Too little data: {counted(len(record.counts), 'interval')} cannot show how bursty the traffic is."
    visits = record.duration * process.phase_shares() * process.transitions()[0].sum(axis=1)
    if len(visits) == 1 or visits.min() >= FEWEST_VISITS:
        return None
    return (
        f"Too little data: the trace holds about {counted(max(1, visits.min()), 'visit')} to phase "
        f"{visits.argmin() + 1}, so how long and how often it lasts is poorly known."
    )


def _smooth(record: Record, dispersion: Dispersion) -> str | None:
    """An MMPP's index of dispersion is 1 or more at every scale. Its estimate's cube root is about normal."""
    index = dispersion.index
    clear = (3 * (np.cbrt(index) - 1) < -STANDARD_ERRORS * dispersion.error) & (index < 0.9)
    if not clear.any():
        return None
    at = int(np.where(clear, index, np.inf).argmin())
    return (
        f"Smoother than Poisson: the index of dispersion is {index[at]:.2f} over "
        f"{_time(dispersion.scales[at], record)}, and no MMPP goes below 1. The fit is burstier than the "
        f"traffic at that scale{'; renewal arrivals may suit it better' if index[-1] < 1 else ''}."
    )


def _daily_cycle(record: Record) -> str | None:
    """Do hours differ by more than they vary from day to day? A two-way analysis of variance of the rates.

    Neighbouring hours are correlated, so the degrees of freedom are cut by Huynh and Feldt's factor.
    """
    if record.calendar is None:
        return None
    arrivals, observed = by_day(record, HOUR)
    seen = observed * record.calendar.unit_seconds > HOUR / 2
    hours = seen.sum(axis=0) > 0.6 * seen.sum(axis=0).max()
    seen = seen[:, hours]
    if hours.sum() < 2 or (days := seen.sum() / hours.sum()) < 2:
        return None
    rates = np.divide(arrivals[:, hours], observed[:, hours], out=np.zeros(seen.shape), where=seen)
    profile = rates.sum(axis=0) / seen.sum(axis=0)
    residuals = (rates - profile) * seen
    residuals -= seen * (residuals.sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]
    scatter = residuals.T @ residuals + 1e-12 * record.mean_rate**2 * np.eye(len(profile))
    freedom = np.trace(scatter) ** 2 / (scatter**2).sum()
    if days > 2.5:
        freedom = np.clip((days * freedom - 2) / max(days - 1 - freedom, 0.5), 1, len(profile) - 1)
    ratio = days * (days - 1) * len(profile) * profile.var() / np.trace(scatter)
    if np.ptp(profile) < 0.2 * profile.mean() or fdtrc(freedom, freedom * (days - 1), ratio) > SIGNIFICANCE:
        return None
    return (
        f"A daily cycle: the hourly rate runs from {profile.min():.3g} to {profile.max():.3g}. An MMPP puts "
        f"its peaks at random times.{_busy_hour_advice(record)}"
    )


def _busy_hour_advice(record: Record) -> str:
    hour = busy_hour(record)
    if hour is None or hour.rate < 1.1 * record.mean_rate:
        return ""
    return f" To fit the busy hour alone, {hour.window}, set {option_text('window')} to busy_hour."


def _binned(record: Record, most: int) -> tuple[Floats, float]:
    """Counts in at most `most` equal bins that split no interval, and the length of a bin."""
    if record.counts is None or record.interval is None:
        bins, width = most, record.duration / most
    else:
        merged = -(-len(record.counts) // most)
        bins, width = len(record.counts) // merged, merged * record.interval
    return np.diff(record.arrived_before(np.arange(bins + 1, dtype=float) * width)), width


def _other_cycle(record: Record) -> str | None:
    """A line in the periodogram. An MMPP's spectrum falls, so a frequency is judged by those just below it."""
    counts, width = _binned(record, 2**14)
    spectrum = np.abs(np.fft.rfft(counts - counts.mean())) ** 2
    # A period of under ten arrivals is a clock's, not a rate's.
    cycles = np.arange(5, min(len(spectrum), record.size // 10))
    if not len(cycles):
        return None
    below = np.minimum(cycles - 2, 40)
    totals = np.cumsum(spectrum)
    level = np.maximum((totals[cycles - 2] - totals[cycles - 2 - below]) / below, counts.sum())
    minus_log_p = below * np.log1p(spectrum[cycles] / level / below)
    amplitude = 2 * np.sqrt(spectrum[cycles]) / counts.sum()
    # The levels of the tests at all frequencies add up to about SIGNIFICANCE.
    amplitude[minus_log_p < np.log(cycles**2 / (4 * SIGNIFICANCE))] = 0
    if amplitude.max() < 0.1:
        return None
    period = len(counts) * width / cycles[amplitude.argmax()]
    return (
        f"A cycle: the rate swings by {amplitude.max():.0%} with a period near {_time(period, record)}. An MMPP "
        "puts its peaks at random times; fit the peak period alone."
    )


def _trend(record: Record) -> str | None:
    """An F test of the slope through 16 counts, whose variance is taken as at least Poisson's."""
    counts, _ = _binned(record, 16)
    if len(counts) < 8:
        return None
    place = np.linspace(-0.5, 0.5, len(counts))
    change = counts @ place / (place @ place)
    scatter = max(((counts - counts.mean() - change * place) ** 2).sum() / (len(counts) - 2), counts.mean())
    p_value = fdtrc(1, len(counts) - 2, change**2 * (place @ place) / scatter) if change else 1.0
    if abs(change) <= 0.1 * counts.mean() or p_value > SIGNIFICANCE:
        return None
    return (
        f"A trend: from start to end the rate {'rises' if change > 0 else 'falls'} by "
        f"{abs(change) / counts.mean():.0%} of its mean. An MMPP has no trend; fit a part that is steady."
    )


def _growing(record: Record, dispersion: Dispersion) -> str | None:
    """An MMPP's index of dispersion levels off. Under long-range dependence it follows a power of time."""
    index, scales = dispersion.index, dispersion.scales
    if len(index) < 7:
        return None
    late, earlier = index[-1] / index[-4], index[-4] / index[-7]
    significant = np.log(index[-1] / index[-5]) > 3 * dispersion.error[-1]
    if late < 1.6 or earlier < 1.6 or not significant:
        return None
    _, switching, passes = two_phase_curve(dispersion)
    if passes and switching * scales[-1] > 2:  # it has begun to level off, just as two phases would
        return None
    return (
        f"Dispersion keeps growing, so the fit may understate long queues. The index is {index[-4]:.3g} over "
        f"{_time(scales[-4], record)} and {index[-1]:.3g} over {_time(scales[-1], record)}, as with a drifting rate or "
        "long-range dependence." + _busy_hour_advice(record)
    )


def missed(record: Record, dispersion: Dispersion, process: MMPP) -> list[str]:
    fitted = mmpp_dispersion(process, dispersion.scales)
    miss = np.abs(np.log(np.maximum(dispersion.index, 1) / fitted))
    miss[miss < np.maximum(STANDARD_ERRORS * dispersion.error, np.log(1.3))] = 0
    if not miss.any():
        return []
    at = int(miss.argmax())
    return [
        f"The fit misses the dispersion: over {_time(dispersion.scales[at], record)} its index is "
        f"{fitted[at]:.3g}, and the trace's is {dispersion.index[at]:.3g}. Try another "
        f"{option_text('method')} or more {option_text('phases')}, and validate a scenario with the trace to "
        "see what the difference does to your system."
    ]
