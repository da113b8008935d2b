"""The methods for one server, which the table for a queue includes."""

from busyhour.analytic.method import Method, Solution, SolveOptions
from busyhour.model.queue import Queue


def _solve(queue: Queue, options: SolveOptions) -> Solution:
    from busyhour.analytic.single_server.solver import solve_single_server

    return solve_single_server(queue, options)


def _obstacle(queue: Queue) -> str | None:
    from busyhour.analytic.single_server.solver import obstacle

    return obstacle(queue)


METHODS: tuple[Method[Queue], ...] = (
    Method("single_server", "The MAP/G/1 queue.", _obstacle, lambda queue: True, _solve),
)
