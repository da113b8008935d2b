"""Several streams, some of whose gaps are not phase-type: the Markov chain of a system fitted to them."""

from busyhour.analytic.method import Solution, SolveOptions
from busyhour.analytic.numerics.markovian import arrival_order, phase_order
from busyhour.analytic.numerics.phase_fit import PhaseFit, fit_phases
from busyhour.analytic.overflow import markov_chain
from busyhour.model.arrivals import Renewal
from busyhour.model.overflow import Overflow

_PHASES_TRIED = (40, 28, 20, 14, 10, 7, 5, 4, 3, 2, 1)  # for each fitted stream
_MOST_ENTRIES = 2_000_000  # levels times phases squared: a few seconds' work


def fit(group: Overflow) -> tuple[Overflow, dict[str, PhaseFit]]:
    """The system with Coxian gaps in place of the others, of as many phases as stay quick; and the fits."""
    unfitted = {
        stream.name: process.interarrival
        for stream, process in zip(group.streams, group.processes(), strict=True)
        if isinstance(process, Renewal) and phase_order(process.interarrival) is None
    }
    for most in _PHASES_TRIED:
        fits = {name: fit_phases(gaps, most) for name, gaps in unfitted.items()}
        streams = [
            stream.replace(arrivals=Renewal(interarrival=fits[stream.name].fitted))
            if stream.name in fits
            else stream
            for stream in group.streams
        ]
        fitted = group.replace(streams=streams)
        if (group.servers + 1) * (arrival_order(fitted.processes()) or 0) ** 2 <= _MOST_ENTRIES:
            break
    return fitted, fits


def solve(group: Overflow, options: SolveOptions) -> Solution:
    fitted, fits = fit(group)
    solution = markov_chain.solve(fitted, options)
    notes = [f"The gaps of {name} were replaced by {found.summary()}." for name, found in fits.items()]
    notes.append("The errors given are numerical only; they leave out the effect of the fit.")
    return Solution(solution.figures, (*notes, *solution.notes), solution.details)
