"""Which arrival phases the closure can afford to follow. It needs no SciPy, since the choice of method asks it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from busyhour.analytic.fitted_times import infinite_variance, interarrival_times
from busyhour.analytic.link.classes import batch_tails, grid_of, listed_sizes
from busyhour.analytic.link.closure.traffic import Traffic, reach
from busyhour.analytic.markov.arrivals import superpose
from busyhour.analytic.markov.phase_fit import fit_phases
from busyhour.analytic.markov.phase_type import phase_order
from busyhour.analytic.method import above_limit
from busyhour.analytic.numerics.precision import DOUBLES
from busyhour.model.arrivals import FiniteSources, Poisson, Renewal, phase_count
from busyhour.model.systems.link import Link

# In multiplications for each iteration. Ten iterations at the first figure take two or three seconds.
_QUICK_WORK, _MOST_WORK = 4e9, 5 * 10**10
_MOST_PHASES, _MOST_SIZES = 200, 10_000  # of one class


class Plan(NamedTuple):
    """Each of the `views` is one link to solve: all the classes, narrowest first.

    Where there are several, no class has phases in the first, and a few classes have theirs in each of the others.
    """

    views: list[list[Traffic]]
    capacities: tuple[int, int]
    notes: list[str]

    def work(self) -> float:
        return sum(_work(classes, self.capacities) for classes in self.views)


def limits(link: Link) -> str | None:
    for stream, source in zip(link.streams, link.sources(), strict=True):
        if link.batch_moves == "together" and stream.off_probability and stream.batch.largest_size > 1:
            return f"does not handle `batch_moves` for {stream.name}, whose batches go OFF together"
        sizes = listed_sizes(stream.batch, link.total_capacity // stream.bandwidth)
        if reason := above_limit(phase_count(source), f"phases for {stream.name}", _MOST_PHASES):
            return reason
        if reason := above_limit(sizes, f"batch sizes for {stream.name}", _MOST_SIZES):
            return reason
    if reason := infinite_variance(interarrival_times(link)):
        return reason
    return above_limit(plan_for(link).work(), "operations for each iteration", _MOST_WORK)


def plan_for(link: Link) -> Plan:
    """The first that is quick: all phases at once, with fits of falling order, and then a few classes at a time."""
    grid, plans = grid_of(link), []
    capacities = grid.capacity, grid.total_capacity
    for order in (32, 16, 8):
        classes, notes = _classes(link, order)
        plans.append(Plan([classes], capacities, notes))
        if plans[-1].work() <= _QUICK_WORK:
            return plans[-1]
    plain = {c: c.without_phases() for c in classes if c.phases > 1}
    notes = [*notes, "The phases were too many to follow at once, so the classes' were followed in turn."]
    for count in range(2, len(plain) + 1):
        groups = [[], *(list(plain)[first::count] for first in range(count))]
        views = [[c if c in group else plain.get(c, c) for c in classes] for group in groups]
        plans.append(Plan(views, capacities, notes))
        if plans[-1].work() <= _QUICK_WORK:
            break
    return min(plans, key=Plan.work)


def _classes(link: Link, most_phases: int) -> tuple[list[Traffic], list[str]]:
    grid, classes, notes = grid_of(link), [], []
    for stream, source, tail in zip(link.streams, link.sources(), batch_tails(link, DOUBLES), strict=True):
        slope = 0.0
        if isinstance(finite := stream.arrivals, FiniteSources):
            source, slope = Poisson(rate=finite.sources * finite.rate), -1 / finite.sources
        if isinstance(source, Renewal) and (phase_order(source.interarrival) or math.inf) > most_phases:
            fit = fit_phases(source.interarrival, most_phases)
            notes.append(f"The time between arrivals of {stream.name} was replaced by {fit.summary()}.")
            source = Renewal(interarrival=fit.fitted)
        process, bandwidth = superpose([source]), stream.bandwidth // grid.unit
        headroom = bandwidth + grid.capacity - (link.capacity - stream.reservation) // grid.unit
        pause, ending = stream.off_probability, 1 / stream.mean_on
        returning = 1 / stream.mean_off if pause and stream.mean_off else ending
        rates = (1 - pause) * ending, pause * ending, returning
        classes.append(
            Traffic(stream.name, bandwidth, headroom, process.d0_off, process.d1, slope, tail, *rates)
        )
    return sorted(classes, key=lambda c: c.bandwidth), notes


def _work(classes: Sequence[Traffic], capacities: tuple[int, int]) -> float:
    """A banded factorisation, the moves' means at 2,000 multiplications' time each, and the first convolution."""
    phases, count = math.prod(float(c.phases) for c in classes), len(classes)
    pausing = sum(c.pausing > 0 for c in classes)
    stages = 1 + sum(len(c.batch_steps) - 1 for c in classes)
    tops = [min(capacities[side], reach(classes, bool(side))) for side in range(1 + (pausing > 0))]
    band, moves = phases * classes[-1].bandwidth, (4 * count + stages) * (count + pausing)
    return sum(top * phases * (2 * stages * band**2 + 2000 * moves + count**2 * top / band) for top in tops)
