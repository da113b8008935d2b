"""Building a queue's chain, solving it, and lengthening it where it was cut off too soon."""

import dataclasses

from busyhour.analytic.markov.birth_death import birth_death_distribution
from busyhour.analytic.markov.phase_type import PhaseForm, phase_order, series
from busyhour.analytic.method import Solution, SolveOptions
from busyhour.analytic.numerics.precision import TINY
from busyhour.analytic.queue import chain, direct, metrics
from busyhour.analytic.queue.cut import is_rare_enough
from busyhour.analytic.queue.size import size_of
from busyhour.model.systems.queue import Queue


def solve_chain(
    queue: Queue, options: SolveOptions, service: PhaseForm | None = None, *, iterate: bool = False
) -> Solution:
    """A chain that is cut off is solved again, twice as long, until its top level is rare enough."""
    size, details, notes = size_of(queue, service.order if service else None), {}, []
    assert size is not None
    while True:
        built = chain.build_chain(queue, service, None if size.unlimited else size.top)
        if iterate:
            from busyhour.analytic.queue.iterative import solve_iteratively

            stationary, details["iterations"] = solve_iteratively(built, options.progress)
        else:
            solver = direct.solve_unlimited if size.unlimited else direct.solve_finite
            stationary = solver(built, options.progress)
        if size.unlimited or not size.top == built.top < queue.top_level:
            break
        full, top = (float(stationary.states[built.first_row[v] :].sum()) for v in (size.servers, size.top))
        share, places = top / (full or 1), size.top - size.servers
        size = dataclasses.replace(size, top=int(min(size.top + places, queue.top_level)))
        if is_rare_enough(queue, share) or (size.iterative_limits() if iterate else size.direct_limits()):
            # The levels left out are fewer than `places` that matter, and their arrivals would delay as many more.
            share *= (places + 1) ** 2
            stationary = stationary._replace(
                error=stationary.error + share,
                resolution=stationary.resolution + share,
                cut=share * full + TINY,
            )
            details["cut_at"] = built.top
            break
    if iterate and stationary.error > 1e-6:
        cycles = details["iterations"]
        notes.append(f"The iteration converged slowly, and stopped after {cycles:,} cycles; see each error.")
    solution = metrics.solution_of(queue, built, stationary)
    return Solution(solution.values, (*solution.notes, *notes), {**solution.details, **details})


def solve_by_iteration(queue: Queue, options: SolveOptions) -> Solution:
    return solve_chain(queue, options, iterate=True)


def solve_birth_death(queue: Queue, options: SolveOptions) -> Solution:
    solution = solve_chain(queue, options, series([1 / queue.common_service.moment(1)], []))
    if phase_order(queue.common_service) == 1:
        return solution
    note = "With these arrivals and no waiting, only the mean of the service time matters."
    return dataclasses.replace(solution, notes=(note, *solution.notes))


def solve_engset(queue: Queue, _: SolveOptions) -> Solution:
    """The births are in erlangs, so that each stream has its own mean service time."""
    built = chain.build_chain(queue, series([1.0], []))
    means = [queue.mean_holding_time(stream) for stream in range(len(queue.streams))]
    loads = means @ built.arrivals.thinned_rates(built.admission)[1:, :-1, 0]
    states = birth_death_distribution(loads / built.busy[1:])[:, None]
    return metrics.solution_of(queue, built, chain.Stationary(states, direct.rounding_error(built)))
