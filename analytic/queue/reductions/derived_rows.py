"""Service levels, sojourn times, the queue length and the utilisation, from the rows that every method gives.

A method is asked only for losses, waits and the number present, and with patience for the service level.
"""

import dataclasses

from busyhour.analytic.method import Method, Solution, SolveOptions
from busyhour.analytic.queue.reductions.little import Rows, where_possible
from busyhour.analytic.queue.reductions.rows import without_claims
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue

_GOALS = {True: 1e-7, False: 1e-3}  # the relative error of a sojourn's tail, for exact methods and for others


def with_derived_rows(method: Method[Queue]) -> Method[Queue]:
    def solve(queue: Queue, options: SolveOptions) -> Solution:
        if (plain := _plain(queue)) is queue:
            return method.solve(queue, options)
        solution = method.solve(plain, options)
        keys = [key for key in queue.keys_wanted() if _is_derived(queue, key)]
        wanted = set(queue.keys_wanted())
        values = {key: row for key, row in solution.values.items() if key in wanted or key.about.is_occupancy}
        tails = [key for key in keys if key.about.of == "sojourn" and key.at is not None]
        if tails and not queue.overload:
            from busyhour.analytic.queue.reductions.sojourn import SojournRows

            rows, goal = SojournRows(plain, solution), _GOALS[method.is_exact(queue)]
            values |= rows.sojourns(tails, lambda other: method.solve(other, options), goal)
        values |= where_possible(Rows(plain, solution).value, [key for key in keys if key not in tails])
        silent = [
            name for name, rate in zip(queue.stream_names, queue.stream_rates(), strict=True) if not rate
        ]
        missing = dict.fromkeys(
            k.about.in_general for k in keys if k not in values and k.stream not in silent
        )
        if not missing:
            return dataclasses.replace(solution, values=values)
        cause = (
            "under overload control, a service depends on its wait"
            if queue.overload
            else "they need rows that the method does not give"
        )
        return Solution(
            values,
            (*solution.notes, f"Rows of {', '.join(missing)} are left out: {cause}."),
            solution.details,
        )

    return dataclasses.replace(method, limits=lambda queue: method.limits(_plain(queue)), solve=solve)


def _is_derived(queue: Queue, key: Key) -> bool:
    if key.metric == "service_level":
        return not queue.patience
    return key.about.of == "sojourn" or key.about.measure == "metrics"


def _plain(queue: Queue) -> Queue:
    """The queue that the method sees."""
    asked = queue.measure
    if not (
        asked.metrics or asked.sojourn_tail or asked.sojourn_quantile or asked.service_level or queue.claims
    ):
        return queue
    plain = without_claims(queue)
    measure = plain.measure.replace(metrics=(), sojourn_tail=(), sojourn_quantile=())
    if not queue.patience:
        measure = measure.replace(
            service_level=(), wait_tail=[*dict.fromkeys([*measure.wait_tail, *measure.service_level])]
        )
    return plain.replace(measure=measure)
