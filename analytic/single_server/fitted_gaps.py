"""One server with renewal arrivals that are not phase-type: only the gaps are replaced."""

from busyhour.analytic.method import Solution, SolveOptions
from busyhour.analytic.numerics.markovian import arrival_order, phase_order
from busyhour.analytic.numerics.phase_fit import PhaseFit, fit_phases
from busyhour.analytic.single_server import solver
from busyhour.model.arrivals import Renewal
from busyhour.model.queue import Queue

_ORDERS = (40, 25, 16, 10, 6, 4, 3, 2, 1)
_QUICK_PHASES = 48  # of all streams together


def fit(queue: Queue) -> tuple[Queue, dict[str, PhaseFit]]:
    """The closest stand-in that is quick to solve, or else the smallest, and each stream's fit."""
    gaps = {
        name: process.interarrival
        for name, process in zip(queue.stream_names, queue.processes(), strict=True)
        if isinstance(process, Renewal) and phase_order(process.interarrival) is None
    }
    for order in _ORDERS:
        fits = {name: fit_phases(gap, order) for name, gap in gaps.items()}
        streams = [
            stream.replace(arrivals=Renewal(interarrival=fits[stream.name].fitted))
            if stream.name in fits
            else stream
            for stream in queue.streams
        ]
        fitted = queue.replace(streams=streams)
        quick = order <= 2 or (arrival_order(fitted.processes()) or 0) <= _QUICK_PHASES
        if quick and not solver.obstacle(fitted):
            break
    return fitted, fits


def obstacle(queue: Queue) -> str | None:
    if arrival_order(queue.processes()) is not None:
        return "has no gaps to fit"
    if not queue.overload and phase_order(queue.service) is not None:
        return "leaves phase-type service to phase_type_fit"
    return solver.obstacle(fit(queue)[0])


def solve(queue: Queue, options: SolveOptions) -> Solution:
    fitted, fits = fit(queue)
    solution = solver.solve_single_server(fitted, options)
    notes = [
        f"The {f.original.type} gaps of {name} were replaced by {f.summary()}." for name, f in fits.items()
    ]
    notes.append("The errors given cover the arithmetic, not the fit.")
    return Solution(solution.figures, (*notes, *solution.notes), solution.details)
