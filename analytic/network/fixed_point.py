"""What the fixed points of a network share: the iteration from two starts, its verdict, and the rows."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.analytic.numerics.anderson import Anderson
from busyhour.model.arrays import Floats
from busyhour.model.metrics import Key
from busyhour.model.systems import Network

TINY = 1e-100  # stands for 0 in logarithms and divisors
_RESOLVED = 1e-80  # smaller figures may owe something to `TINY`
# In the largest change of the unknowns, which are logarithms. These are heuristics.
_NEAR = 0.1  # from here on, steps are extrapolated; sooner, they could leave the start's basin of attraction
_SAME = 0.02  # two solutions this close are one


class Figures(NamedTuple):
    """`lost` (streams,) in erlangs, `occupancy` (links, levels), and the rest (links,) of what each is offered."""

    lost: Floats
    occupancy: Floats
    offered: Floats
    refused: Floats
    peakedness: Floats


class Equations(Protocol):
    """x = step(x), for a vector of logarithms. `figures` gives those of the last step."""

    tolerance: float
    most_steps: int

    def start(self, congested: bool) -> Floats: ...
    def step(self, x: Floats) -> Floats: ...
    def figures(self) -> Figures: ...


def occupancies(rates: Floats) -> Floats:
    """Each link's birth-and-death distribution (links, n + 1), if it admits `rates` (links, n) erlangs."""
    with np.errstate(divide="ignore"):
        logs = np.pad(np.log(rates / np.arange(1, rates.shape[1] + 1)).cumsum(axis=1), ((0, 0), (1, 0)))
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def iterate(equations: Equations, congested: bool, known: Floats | None = None) -> tuple[Floats, int, bool]:
    """The last point, the steps taken, and whether it converged, or came to a `known` solution.

    Substitution is damped whenever it turns back. Near the end, Anderson's method takes over while it helps.
    """
    x, damping, least = equations.start(congested), 1.0, math.inf
    anderson, last = Anderson(len(x), 8), np.zeros(len(x))
    for steps in range(1, equations.most_steps + 1):
        change = equations.step(x) - x
        size = np.abs(change).max()
        if size < equations.tolerance or (known is not None and np.abs(x + change - known).max() < _SAME):
            return x + change, steps, True
        if size < min(_NEAR, 2 * least):
            x, least = anderson.propose(x + damping * change, change), min(least, size)
        else:
            anderson.forget()
            turned = change @ last < -0.5 * (last @ last)
            damping = damping / 2 if turned else min(1.0, damping * 1.2)
            x = x + damping * change
        last = change
    return x, steps, False


def solve(network: Network, equations: Equations, options: SolveOptions, notes: list[str]) -> Solution:
    """The solution reached from an empty network. Its errors are infinite unless a congested one leads there too."""
    x, steps, converged = iterate(equations, False)
    before = _rows(network, equations.figures())
    equations.step(x)
    rows = _rows(network, equations.figures())
    options.progress(0.5, "starting from a congested network")
    other, more_steps, other_converged = iterate(equations, True, x)
    details: dict[str, Any] = {"iterations": steps + more_steps, "converged": converged and other_converged}
    if not details["converged"]:
        start = "a congested" if converged else "an empty"
        notes.append(
            f"The fixed point did not converge in {equations.most_steps:,} steps from {start} network. "
            "Simulate this network instead."
        )
    elif np.abs(other - x).max() > _SAME:
        both = {"empty": rows, "congested": _rows(network, equations.figures())}
        details["solutions"] = [_summary(start, found) for start, found in both.items()]
        low, high = (found["call_congestion"] for found in details["solutions"])
        notes.append(
            f"The fixed point has several solutions: the loss is {low:.3g} from an empty network, which the rows "
            f"show, and {high:.3g} from a congested one. The real network may spend long spells near each. Trunk "
            "reservation can remove the congested one."
        )
    is_sure = details["converged"] and "solutions" not in details
    # An estimate: the steps to come add up to ten times the last, or to the tolerance.
    errors = {key: 10 * abs(v - before[key]) + equations.tolerance * v + _RESOLVED for key, v in rows.items()}
    values = {key: Value(v, errors[key] if is_sure else math.inf) for key, v in rows.items()}
    return Solution(values, tuple(notes), details)


def _summary(start: str, rows: dict[Key, float]) -> dict[str, Any]:
    listed = [key.to_dict() | {"value": value} for key, value in rows.items()]
    return {"start": start, "call_congestion": rows[Key("call_congestion")], "rows": listed}


def _rows(network: Network, found: Figures) -> dict[Key, float]:
    erlangs = np.multiply(network.stream_rates(), network.service.moment(1))
    losses = {None: found.lost.sum() / erlangs.sum()} | dict(
        zip(network.stream_names, found.lost / erlangs, strict=True)
    )
    places = {name: place for place, name in enumerate(network.link_names)}
    by_link = {
        "mean_busy": found.occupancy @ np.arange(found.occupancy.shape[1]),
        "time_congestion": found.occupancy[range(len(places)), [link.capacity for link in network.links]],
        "link_loss": found.refused / (found.offered + 1e-300),
        "offered_mean": found.offered,
        "offered_peakedness": found.peakedness,
    }

    def row(key: Key) -> float:
        if key.link is None:
            return float(losses[key.stream])
        place = places[key.link]
        return float(by_link[key.metric][place] if key.at is None else found.occupancy[place, int(key.at)])

    return {key: row(key) for key in network.keys_wanted()}
