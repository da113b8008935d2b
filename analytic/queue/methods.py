"""The methods that solve a `queue`, best first."""

import math

from busyhour.analytic.method import Method, Solution, SolveOptions
from busyhour.analytic.numerics.markovian import series
from busyhour.analytic.queue.size import size_of
from busyhour.model.queue import Queue


def _solve(queue: Queue, options: SolveOptions) -> Solution:
    from busyhour.analytic.queue import chain, direct, figures

    insensitive = queue.top_level <= queue.servers and size_of(queue, 1).arrival_phases == 1
    built = chain.build_chain(queue, series([1 / queue.service.moment(1)], []) if insensitive else None)
    solver = direct.solve_finite if queue.top_level < math.inf else direct.solve_unlimited
    return figures.describe(queue, built, solver(built, options.progress))


METHODS = (Method("level_reduction", "", lambda queue: None, lambda queue: True, _solve),)
