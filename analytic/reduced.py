"""Methods that solve a scenario by solving a simpler one."""

import dataclasses
from collections.abc import Callable
from typing import Any, cast

from busyhour.analytic.method import Method, S, Solution, SolveOptions
from busyhour.model.features import SILENT_STREAMS


def seen_through(method: Method[S], reduced: Callable[[S], S | None], **changes: Any) -> Method[S]:
    """The method as it sees the `reduced` scenario. None stands for one that needs no solving."""

    def seeing(question: Callable[[S], Any] | None, otherwise: object) -> Any:
        return question and (lambda scenario: question(other) if (other := reduced(scenario)) else otherwise)

    return dataclasses.replace(
        method,
        limits=seeing(method.limits, None),
        is_exact=seeing(method.is_exact, True),
        surrogate=method.surrogate
        and (lambda q: method.surrogate(q) if method.surrogate and reduced(q) is q else None),
        is_slow=seeing(method.is_slow, False),
        seconds=seeing(method.seconds, 0.0),
        **changes,
    )


def ignoring_silent_streams(method: Method[S]) -> Method[S]:
    """For a loss system, in which such a stream has no rows of its own to give."""

    def heard(scenario: S) -> S:
        return cast(S, scenario.without_silent_streams())

    def solve(scenario: S, options: SolveOptions) -> Solution:
        solution = method.solve(reduced := heard(scenario), options)
        if reduced is scenario or len(reduced.streams) > 1:
            return solution
        # A lone stream's rows may not name it.
        own = {
            key: key._replace(stream=None)
            for key in scenario.keys_wanted()
            if key.stream == reduced.stream_names[0]
        }
        named = {key: solution.values[whole] for key, whole in own.items() if whole in solution.values}
        return dataclasses.replace(solution, values={**solution.values, **named})

    return seen_through(method, heard, solve=solve, handles=method.handles | SILENT_STREAMS)
