"""Methods that solve a scenario by solving a simpler one."""

import dataclasses
from collections.abc import Callable
from typing import Any, cast

from busyhour.analytic.method import Method, S, Solution, SolveOptions
from busyhour.model.features import SILENT_STREAMS
from busyhour.model.systems import Scenario


def seen_through(method: Method[S], reduced: Callable[[S], S | None], **changes: Any) -> Method[S]:
    """The method with `changes`, and otherwise as it sees the `reduced` scenario. None needs no solving."""

    def asking(question: Callable[[S], Any] | None, otherwise: object) -> Any:
        return question and (lambda scenario: question(other) if (other := reduced(scenario)) else otherwise)

    def surrogate(scenario: S) -> Scenario | None:
        return method.surrogate(scenario) if method.surrogate and reduced(scenario) is scenario else None

    seen = {
        "limits": asking(method.limits, None),
        "is_exact": asking(method.is_exact, True),
        "gives_way": asking(method.gives_way, False),
        "seconds": asking(method.seconds, 0.0),
        "surrogate": method.surrogate and surrogate,
    }
    return dataclasses.replace(method, **(seen | changes))


def ignoring_silent_streams(method: Method[S]) -> Method[S]:
    """For a link or a network, where a stream of rate 0 has no rows of its own."""

    def active(scenario: S) -> S:
        return cast(S, scenario.without_silent_streams())

    def solve(scenario: S, options: SolveOptions) -> Solution:
        solution = method.solve(reduced := active(scenario), options)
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

    return seen_through(method, active, solve=solve, handles=method.handles | SILENT_STREAMS)
