"""Queues whose service or gaps are not phase-type, solved with phase-type stand-ins."""

from typing import TYPE_CHECKING

from busyhour.analytic.method import Method, Solution, SolveOptions
from busyhour.analytic.numerics.markovian import phase_order
from busyhour.analytic.queue.exact import NO_OVERLOAD, quickest_exact
from busyhour.analytic.queue.size import Size, iterative_seconds, size_of
from busyhour.model.arrivals import Renewal
from busyhour.model.distributions import Distribution, Gamma
from busyhour.model.queue import Queue

if TYPE_CHECKING:
    from busyhour.analytic.numerics.phase_fit import PhaseFit

_ORDERS = (50, 40, 32, 25, 20, 16, 13, 10, 8, 7, 6, 5, 4, 3, 2, 1)
_SECONDS = 2  # for more phases
_SECONDS_FOR_VARIANCE = 20  # for two or three, without which even the variance may be far off


def _unfitted(queue: Queue) -> dict[str | None, Distribution]:
    """What is not phase-type: gaps by the name of their stream, and the service under None."""
    times: dict[str | None, Distribution] = {None: queue.service}
    for name, process in zip(queue.stream_names, queue.processes(), strict=True):
        if isinstance(process, Renewal):
            times[name] = process.interarrival
    # A gamma time is phase-type only by the accident of a whole shape, which should not get it refused.
    return {
        name: time
        for name, time in times.items()
        if phase_order(time) is None or (isinstance(time, Gamma) and not quickest_exact(queue))
    }


def _fit(queue: Queue) -> "tuple[Queue, Size, dict[str | None, PhaseFit]]":
    """The closest stand-in that is quick to solve, or else the smallest."""
    from busyhour.analytic.numerics.phase_fit import fit_phases

    for order in _ORDERS:
        fits = {name: fit_phases(time, order) for name, time in _unfitted(queue).items()}
        streams = [
            stream.replace(arrivals=Renewal(interarrival=fits[stream.name].fitted))
            if stream.name in fits
            else stream
            for stream in queue.streams
        ]
        fitted = queue.replace(service=fits[None].fitted if None in fits else queue.service, streams=streams)
        size = size_of(fitted)
        assert size is not None
        allowed = _SECONDS if order > 3 else _SECONDS_FOR_VARIANCE
        if iterative_seconds(fitted, size) < allowed or (
            not size.direct_obstacle() and size.direct_cost()[0] < allowed
        ):
            break
    assert size is not None
    return fitted, size, fits


def _obstacle(queue: Queue) -> str | None:
    if queue.overload:
        return NO_OVERLOAD
    if not _unfitted(queue):
        return "has nothing to fit"
    fitted, size, _ = _fit(queue)
    return None if quickest_exact(fitted) else size.direct_obstacle()


def _solve(queue: Queue, options: SolveOptions) -> Solution:
    fitted, _, fits = _fit(queue)
    method = quickest_exact(fitted)
    assert method is not None
    solution = method.solve(fitted, options)
    notes = [
        f"The {'service time' if name is None else f'gap between arrivals of {name}'} "
        f"({fit.original.type}) was replaced by {fit.summary()}."
        for name, fit in fits.items()
    ]
    notes.append("The errors given are numerical only; they leave out the effect of the fit.")
    return Solution(
        solution.figures, (*notes, *solution.notes), {**solution.details, "solved_by": method.name}
    )


PHASE_TYPE_FIT: Method[Queue] = Method(
    "phase_type_fit",
    "Replaces service times and gaps that are not phase-type by Coxian ones with the same first three "
    "moments, as far as the size of the chain allows, and solves that queue exactly.",
    _obstacle,
    lambda queue: False,
    _solve,
    surrogate=lambda queue: _fit(queue)[0],
)
