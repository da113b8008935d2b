"""From a record to an MMPP, by any method, with the warnings that go with it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from busyhour.analytic.fit import matching
from busyhour.analytic.fit.diagnostics import FEWEST_ARRIVALS, diagnose, missed
from busyhour.analytic.fit.dispersion import Dispersion, measure_dispersion
from busyhour.analytic.fit.excess import Excess, measure_excess
from busyhour.analytic.fit.likelihood import Parameters
from busyhour.analytic.fit.maximising import MOST_PHASES_TRIED, candidates
from busyhour.analytic.fit.moments import fit_moments
from busyhour.analytic.fit.observations import Counts, InterarrivalTimes, Observations
from busyhour.model.arrivals import MMPP
from busyhour.model.errors import InputError
from busyhour.model.io.wording import counted, option_text
from busyhour.model.phases import reachable
from busyhour.model.progress import Progress, ignore_progress
from busyhour.model.trace import Record, Trace, TraceOptions

COARSE_TICK = 0.5  # mean interarrival times: a chosen border between rounded times and counts
NEGLIGIBLE_EVENTS = 1e-3  # chosen: a rate that would give fewer in the whole record is written as 0
LONGEST_CALL = 1.5  # means: on four traces, counting calls alone understated losses, and 3 overstated them
EXCESS_PHASES = 4  # five and six predicted queues no better
# Chosen: likelihood's fit stays where its misfit is this small, or where matching the excess would leave this
# share of it, with a queue in view and without. True MMPPs leave 0.8 or more.
SMALL_MISFIT, WORTH_CHANGING, WORTH_CHANGING_BLIND = 0.2, 0.7, 0.5


class Focus(NamedTuple):
    """The queue that a fit is for."""

    load: float  # on the capacity that other streams leave
    service_time: float
    sizes: str | int | None = None  # the column of each arrival's own work, by which it then counts
    one_server: bool = True


class Fit(NamedTuple):
    process: MMPP  # with the record's mean rate, and its busiest phase first
    method: str
    objection: str | None  # why no MMPP will do
    warnings: tuple[str, ...]
    dispersion: Dispersion
    record: Record  # as it was fitted, without ties
    details: dict[str, Any]  # JSON values


def fitted_mmpp(trace: Trace, focus: Focus) -> Fit:
    """The MMPP that stands for a trace. The same trace and queue always give the same fit."""
    if speed := trace.speed:
        fit = fitted_mmpp(trace.replace(speed=None), focus._replace(service_time=focus.service_time * speed))
        return fit._replace(process=fit.process.faster(speed, speed))
    # Nearby loads share a fit, so that a search or a sweep makes few.
    service_time = 2 ** round(math.log2(focus.service_time * trace.mean_rate)) / trace.mean_rate
    focus = focus._replace(load=matching.nearest_load(focus.load), service_time=service_time)
    return _fitted(trace, trace.record(), focus)


@lru_cache(maxsize=32)
def _fitted(trace: Trace, record: Record, focus: Focus) -> Fit:
    def target() -> matching.Target:
        excess = _excess_of(trace, record, focus.sizes, focus.one_server)
        return matching.Target(excess, focus.load, focus.service_time * record.mean_rate)

    return _for_queues(_first_fit_of(trace, record), trace, target)


@lru_cache(maxsize=8)
def _first_fit_of(trace: Trace, record: Record) -> Fit:
    return _first_fit(record, trace, ignore_progress)


@lru_cache(maxsize=8)
def _excess_of(trace: Trace, record: Record, column: str | int | None, one_server: bool) -> Excess:
    sizes = None if column is None else trace.values(column)
    if sizes is not None and not one_server:  # however long a call is, it holds only one of them
        sizes = np.minimum(sizes, LONGEST_CALL * sizes.mean())
    return measure_excess(_first_fit_of(trace, record).record, sizes)


def fit_record(record: Record, options: TraceOptions, progress: Progress | None = None) -> Fit:
    first = _first_fit(record, options, progress or ignore_progress)
    return _for_queues(first, options, lambda: matching.Target(measure_excess(first.record), None, None))


def _first_fit(record: Record, options: TraceOptions, progress: Progress) -> Fit:
    """By moments or by likelihood. Where the excess is asked for, a Poisson process holds the place."""
    record = _without_ties(record)
    dispersion, method = measure_dispersion(record), options.method or "likelihood"
    details: dict[str, Any]
    if method == "moments":
        if options.phases not in (None, 2):
            raise InputError(f"the moments method fits two phases, not {options.phases}", "phases")
        process, scale, warnings = fit_moments(record.mean_rate, dispersion)
        details = {"t1": scale, "t2": scale}
    elif method == "excess":
        process, details, warnings = MMPP(rates=[record.mean_rate], generator=[[0.0]]), {}, []
    else:
        process, details, warnings = _by_likelihood(record, options.phases, progress)
    return Fit(
        process, method, None, (*missed(record, dispersion, process), *warnings), dispersion, record, details
    )


def _for_queues(fit: Fit, options: TraceOptions, target: Callable[[], matching.Target]) -> Fit:
    """Add the diagnostics, after matching the excess where the options allow it. Only then is that measured."""
    asked, best = options.method == "excess", None
    if options.phases != 1 and (asked or (not options.method and fit.record.size >= FEWEST_ARRIVALS)):
        fit, best = _matched(fit, target(), options.phases or EXCESS_PHASES, asked)
    objection, findings = diagnose(fit.record, fit.dispersion, fit.process, best)
    return fit._replace(objection=objection, warnings=(*findings, *fit.warnings))


def _matched(
    fit: Fit, target: matching.Target, phases: int, asked: bool
) -> tuple[Fit, matching.Misfit | None]:
    """The fit to the excess if that was `asked` for or pays; and the least misfit found, if it is for a queue."""
    record, process = fit.record, fit.process
    misfit = target.judge(Parameters(np.array(process.rates), process.transitions()[0]), record.mean_rate)
    if not (asked or misfit.size > SMALL_MISFIT):
        return fit, misfit if target.load else None
    point = target.fit(phases)
    best = target.judge(point)
    if asked or best.size < misfit.size * (WORTH_CHANGING if target.load else WORTH_CHANGING_BLIND):
        process = _process(point, 1 / record.mean_rate, record.size, record.mean_rate)
        fit = fit._replace(process=process, method="excess", warnings=())
    return fit, best if target.load else None


def _without_ties(record: Record) -> Record:
    """An interarrival time of 0 makes the likelihood unbounded. Times on a coarse clock are counts for each
    tick, and are fitted as such; on a finer one they are spread within their tick."""
    if record.times is None or not record.tick:
        return record
    if record.tick * record.mean_rate < COARSE_TICK:
        return replace(record, times=record.arrival_times(np.random.default_rng(0)), tick=0.0)
    ticks = np.cumsum(np.round(np.diff(record.times, prepend=0.0) / record.tick).astype(np.int64))
    counts = np.bincount(ticks, minlength=round(record.duration / record.tick))
    return replace(record, times=None, counts=counts, interval=record.duration / len(counts), tick=0.0)


def _by_likelihood(
    record: Record, phases: int | None, progress: Progress
) -> tuple[MMPP, dict[str, Any], list[str]]:
    data: Observations
    if record.counts is not None and record.interval:
        data = Counts(record.counts, record.interval)
    else:
        data = InterarrivalTimes(np.asarray(record.times))
    size = len(data.sequence)
    if phases and phases > 1 and size < 3 * phases**2:
        cause = f"{phases} phases have {phases**2} parameters, too many for {counted(size, 'observation')}"
        raise InputError(cause, "phases")
    found = candidates(data, phases or (1 if size < 12 else None), progress)
    if isinstance(data, InterarrivalTimes):  # densities, in the record's unit of time
        shift = size * math.log(data.time_unit)
        found = [one._replace(log_likelihood=one.log_likelihood - shift) for one in found]
    best = found[-1] if phases else min(found, key=lambda one: one.bic(size))
    warnings, option = [], option_text("phases")
    if not phases and best.phases == MOST_PHASES_TRIED:
        warnings.append(f"BIC was still falling at {best.phases} phases, the most tried; {option} fits more.")
    if not best.converged:
        warnings.append(f"The likelihood was still rising slowly when the search ended; try fewer {option}.")
    if isinstance(data, Counts) and data.kept < 1:
        warnings.append(
            f"The counts are large, so the likelihood is that of a random {data.kept:.3g} of the arrivals "
            f"and may miss small changes of rate. To use them all, set {option_text('method')} to moments."
        )
    table = [{"phases": c.phases, "log_likelihood": c.log_likelihood, "bic": c.bic(size)} for c in found]
    return _process(best.point, data.time_unit, size, record.mean_rate), {"candidates": table}, warnings


def _process(best: Parameters, time_unit: float, observations: int, mean_rate: float) -> MMPP:
    """In the record's units. The rates are scaled to its mean rate, as queues are sensitive to the load."""
    least = NEGLIGIBLE_EVENTS / observations
    pruned = Parameters(*(np.where(values < least, 0.0, values) for values in best))
    first = np.arange(len(best.rates)) == 0
    connected = reachable(pruned.switching, first).all() and reachable(pruned.switching.T, first).all()
    point = pruned if connected and pruned.rates.any() else best
    order = np.argsort(-point.rates)
    rates = point.rates * mean_rate / (point.pi @ point.rates)
    generator = point.generator[np.ix_(order, order)] / time_unit
    return MMPP(rates=rates[order].tolist(), generator=generator.tolist())
