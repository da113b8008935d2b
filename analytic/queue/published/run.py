"""Running a published algorithm, and measuring its error.

A residual says nothing about a small probability. So the chain is also solved by the default method, and each
value's error is its distance from that reference. The values are always the published algorithm's own.
"""

import math
from collections.abc import Callable

import numpy as np

from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.analytic.numerics.precision import solve_in_digits
from busyhour.analytic.queue.chain import Stationary, build_chain
from busyhour.analytic.queue.exact import quickest_exact
from busyhour.analytic.queue.metrics import solution_of
from busyhour.analytic.queue.published import krieger, tralhao
from busyhour.model.arrays import Floats
from busyhour.model.errors import InputError
from busyhour.model.systems.queue import Queue

STOP_TOLERANCE = 1e-14  # some tens of roundings; Tralhão et al. use 1e-6
_MOST_ITERATIONS = 200_000  # a budget of time
_MOST_UPDATES = 2e9  # another: states times iterations


class PublishedRun:
    """One queue's chain and reference solution, with a method for each family of algorithms."""

    def __init__(self, queue: Queue, options: SolveOptions) -> None:
        if options.stop_tolerance is not None and not 0 < options.stop_tolerance < 1:
            raise InputError(f"must be between 0 and 1, not {options.stop_tolerance:g}", "stop_tolerance")
        if options.relaxation is not None and not 0 < options.relaxation < 2:
            raise InputError(f"must be between 0 and 2, not {options.relaxation:g}", "relaxation")
        self._queue, self._options, self._chain = queue, options, build_chain(queue)
        self._generator = self._chain.generator()
        default = quickest_exact(queue)
        assert default is not None
        self._reference = default.solve(queue, SolveOptions())

    def recursion(self) -> Solution:
        return solve_in_digits(
            lambda arithmetic: self._with_errors(tralhao.recursion(self._chain, arithmetic), 0),
            self._options.digits,
        )

    def refined_recursion(self) -> Solution:
        step, digits = tralhao.meier_step(self._chain), self._options.digits
        solution = solve_in_digits(
            lambda arithmetic: self._iterate(step, tralhao.recursion(self._chain, arithmetic)), digits
        )
        notes = ["Those digits are the recursion's. The iteration does not cancel, and runs in doubles."]
        return Solution(solution.values, (*solution.notes, *(notes if digits else ())), solution.details)

    def meier_iteration(self) -> Solution:
        return self._iterate(tralhao.meier_step(self._chain), self._uniform())

    def block_iteration(self, *, same_blocks: bool) -> Solution:
        relaxation = self._options.relaxation or krieger.default_relaxation(self._chain)
        step = krieger.splitting_step(self._chain, self._generator, relaxation, same_blocks=same_blocks)
        if self._options.aggregation:
            step = krieger.with_aggregation(self._chain, self._generator, step)
        solution = self._iterate(step, self._uniform())
        return Solution(solution.values, solution.notes, {**solution.details, "relaxation": relaxation})

    def _uniform(self) -> Floats:
        states = np.ones((self._chain.first_row[-1], self._chain.arrivals.order))
        return states / states.size

    def _iterate(self, step: Callable[[Floats], Floats], states: Floats) -> Solution:
        """Step until no probability changes by more than the tolerance, which is Tralhão's rule."""
        tolerance = self._options.stop_tolerance or STOP_TOLERANCE
        for count in range(1, min(_MOST_ITERATIONS, int(_MOST_UPDATES / states.size)) + 1):
            last, states = states, step(states)
            change = np.abs(states - last).max()
            if not change > tolerance:
                return self._with_errors(states / states.sum(), count)
            if count % 100 == 0:
                self._options.progress(max(0.0, math.log(change) / math.log(tolerance)), "iterating")
        note = f"The iteration had not reached its tolerance of {tolerance:g} after {count:,} steps."
        return self._with_errors(states / states.sum(), count, note)

    def _with_errors(self, states: Floats, iterations: int, *notes: str) -> Solution:
        reference = self._reference.values
        values, residual = dict.fromkeys(reference, Value(math.nan, math.inf)), None
        if np.isfinite(states).all():
            residual = float(np.abs(states.ravel() @ self._generator).max())
            found = solution_of(self._queue, self._chain, Stationary(states, 0.0)).values
            for key, exact in reference.items():
                if key in found and math.isfinite(value := found[key].value):
                    values[key] = Value(value, abs(value - exact.value) + exact.error)
        else:
            notes += ("The algorithm broke down: it overflowed or divided by zero.",)
        if lost := [key for key, row in reference.items() if row.reliable and not values[key].reliable]:
            notes += (
                f"This algorithm has lost its digits in {len(lost):,} of {len(values):,} rows, first in "
                f"{lost[0]}. Each error is the distance from a solution that does not subtract.",
            )
        details = {"states": states.size, "iterations": iterations, "residual": residual}
        return Solution(values, (*notes, *self._reference.notes), details)
