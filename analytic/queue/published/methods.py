"""The papers' own algorithms as methods. They run only when named."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from busyhour.analytic.method import Method, Solution, SolveOptions, above_limit
from busyhour.analytic.queue.exact import CHAIN_FEATURES, markovian_size
from busyhour.model.systems.queue import Queue

if TYPE_CHECKING:
    from busyhour.analytic.queue.published.run import PublishedRun

# Budgets of time and memory.
_MOST_STATES = 100_000
_MOST_ARRIVAL_PHASES = 64
_WIDEST = 5000


def _published(
    name: str,
    summary: str,
    algorithm: "Callable[[PublishedRun], Solution]",
    *,
    exponential: bool = True,
    takes_digits: bool = False,
) -> Method[Queue]:
    def limits(queue: Queue) -> str | None:
        size = markovian_size(queue, unlimited=False)
        if isinstance(size, str):
            return size
        if queue.stays_empty():
            return "has no levels to work through, as no arrival is ever admitted"
        if exponential and size.service_phases > 1:
            return "needs exponential service"
        return (
            size.limits(_MOST_STATES)
            or above_limit(size.arrival_phases, "arrival phases", _MOST_ARRIVAL_PHASES)
            or above_limit(size.widest, "states to a level", _WIDEST)
        )

    def solve(queue: Queue, options: SolveOptions) -> Solution:
        from busyhour.analytic.queue.published.run import PublishedRun

        with np.errstate(all="ignore"):  # these algorithms can overflow, and a note then says so
            return algorithm(PublishedRun(queue, options))

    return Method(
        name,
        summary,
        limits,
        lambda _: True,
        solve,
        CHAIN_FEATURES,
        by_default=False,
        takes_digits=takes_digits,
    )


PUBLISHED_METHODS: tuple[Method[Queue], ...] = (
    _published(
        "tralhao_recursion",
        "Tralhão, Craveirinha and Cardoso's recursion over the levels, for exponential service. It is exact "
        "in theory, but it subtracts, and can lose every digit.",
        lambda run: run.recursion(),
        takes_digits=True,
    ),
    _published(
        "tralhao_refined",
        "Tralhão, Craveirinha and Cardoso's recursion, improved by Meier's iteration until no probability "
        "changes by more than the tolerance.",
        lambda run: run.refined_recursion(),
        takes_digits=True,
    ),
    _published(
        "meier_iteration",
        "Meier's iteration for exponential service, from equal probabilities until none changes by more than "
        "the tolerance. Probabilities below the tolerance may be far off.",
        lambda run: run.meier_iteration(),
    ),
    _published(
        "block_sor",
        "Krieger and Wagner's block Gauss-Seidel or SOR iteration over the levels, until no probability "
        "changes by more than the tolerance.",
        lambda run: run.block_iteration(same_blocks=False),
        exponential=False,
    ),
    _published(
        "r_regular_splitting",
        "Krieger and Wagner's R-regular splitting, a block iteration in which all levels with every server "
        "busy share one diagonal block.",
        lambda run: run.block_iteration(same_blocks=True),
        exponential=False,
    ),
)
