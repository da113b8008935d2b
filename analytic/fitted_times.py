"""Methods that replace the times that are not phase-type by Coxian fits, and solve that system exactly."""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from busyhour.analytic.markov.phase_fit import PhaseFit, fit_phases
from busyhour.analytic.markov.phase_type import phase_order
from busyhour.analytic.method import Method, Solution, SolveOptions
from busyhour.model.arrivals import Renewal
from busyhour.model.distributions import Distribution, families
from busyhour.model.systems import Scenario
from busyhour.model.systems.overflow import Overflow
from busyhour.model.systems.queue import Queue

S = TypeVar("S", Queue, Overflow)
# Interarrival times by the name of their stream, and the service time under None.
Times: TypeAlias = Mapping[str | None, Distribution]


def interarrival_times(system: Scenario) -> Times:
    named = zip(system.stream_names, system.sources(), strict=True)
    return {name: process.interarrival for name, process in named if isinstance(process, Renewal)}


def interarrivals_to_fit(system: Queue | Overflow) -> Times:
    return {name: time for name, time in interarrival_times(system).items() if phase_order(time) is None}


def infinite_variance(times: Times) -> str | None:
    """A reason to refuse, for any method that fits these times."""
    for name, time in times.items():
        if time.moment(2) == math.inf:
            return f"cannot fit the {_label(name, time)}, whose variance is infinite"
    return None


@dataclass(frozen=True)
class Fitting(Generic[S]):
    """The `times` get the first of `orders`, as their most phases, at which the result `is_quick`; or the last."""

    times: Callable[[S], Times]
    orders: Sequence[int]
    is_quick: Callable[[S, int], bool]
    fitted_limits: Callable[[S], str | None]  # of the exact solver, which is given the fitted system
    solve_fitted: Callable[[S, SolveOptions], Solution]
    own_limits: Callable[[S], str | None] = lambda _: None

    def method(self, name: str, summary: str, handles: Set[str]) -> Method[S]:
        return Method(
            name, summary, self._limits, lambda _: False, self._solve, handles, surrogate=self._surrogate
        )

    def _fit(self, system: S) -> tuple[S, dict[str | None, PhaseFit]]:
        times = self.times(system)
        for order in self.orders:
            fits = {name: fit_phases(time, order) for name, time in times.items()}
            streams = [
                s.replace(arrivals=Renewal(interarrival=fits[s.name].fitted)) if s.name in fits else s
                for s in system.streams
            ]
            fitted = system.replace(
                service=fits[None].fitted if None in fits else system.service, streams=streams
            )
            if self.is_quick(fitted, order):
                break
        return fitted, fits

    def _surrogate(self, system: S) -> S:
        return self._fit(system)[0]

    def _limits(self, system: S) -> str | None:
        if reason := self.own_limits(system):
            return reason
        if not (times := self.times(system)):
            return "has nothing to fit"
        return infinite_variance(times) or self.fitted_limits(self._surrogate(system))

    def _solve(self, system: S, options: SolveOptions) -> Solution:
        fitted, fits = self._fit(system)
        return _noting_fits(system, self.solve_fitted(fitted, options), fits)


def _noting_fits(
    system: Queue | Overflow, solution: Solution, fits: Mapping[str | None, PhaseFit]
) -> Solution:
    notes = [f"The {_label(n, fit.original)} was replaced by {fit.summary()}." for n, fit in fits.items()]
    parts = [family for fit in fits.values() for _, family in fit.original.components()]
    if any(isinstance(family, families.Lognormal | families.Continuous) for family in parts):
        notes.append(
            "No fit has a lognormal's tail, or any other that is not exponential, so rare losses and long "
            "waits can be off by many orders."
        )
    values = solution.values
    is_unlimited = isinstance(system, Queue) and system.top_level == math.inf
    if is_unlimited and system.holding_times()[0].moment(3) == math.inf:
        values = {key: value for key, value in values.items() if key.about.service_moment < 3}
        notes.append("The std dev of wait is left out: it needs the service time's third moment.")
    return Solution(values, (*notes, *solution.notes), solution.details)


def _label(name: str | None, time: Distribution) -> str:
    return f"{'service time' if name is None else f'time between arrivals of {name}'} ({time.type})"
