"""A link's rows from the chains on its real and its fictitious level, iterated side by side."""

import itertools
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence

import numpy as np

from busyhour.analytic.link.classes import grid_of
from busyhour.analytic.link.closure.independent import NEGLIGIBLE
from busyhour.analytic.link.closure.iteration import Iterate, iterates
from busyhour.analytic.link.closure.levels import Levels
from busyhour.analytic.link.closure.plan import plan_for
from busyhour.analytic.link.closure.traffic import Traffic, reach
from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.model.metrics import Key
from busyhour.model.systems.link import Link

MOST_ITERATIONS = 100
_TOLERANCE = 2e-4  # for a row's relative change over three iterations
_RARE = 1e-6  # the rows of rarer levels do not hold up the iteration
_FAR_APART = 10  # a ratio of mean periods, beyond which errors above 10% were seen
_BALANCED = 1e-3  # a residual above this is no solution, however still the rows are


def solve(link: Link, options: SolveOptions) -> Solution:
    plan, wanted = plan_for(link), list(link.keys_wanted())
    keys = [key for key in wanted if key.about.measure != "off_occupancy"]
    found = []
    for number, classes in enumerate(plan.views):
        options.progress(number / len(plan.views), "iterating")
        found.append(_solve_view(link, keys, classes, plan.capacities))
    views, steps, residuals = zip(*found, strict=True)
    rows = {
        key: _combined([view[key] for view in views]) for key in keys if all(key in view for view in views)
    }
    # The two links' parts of a congestion come from different chains, and can add up to more than 1.
    rows |= {
        k: Value(1.0, v.error + v.value - 1)
        for k, v in rows.items()
        if k.about.kind == "probability" and v.value > 1
    }
    rows |= {key: Value(0.0, 0.0) for key in keys if link.rules_out(key)}
    iterations, residual = max(steps), float(np.max(residuals))
    notes, times = list(plan.notes), [time.moment(1) for time in link.holding_times()]
    if max(times) > _FAR_APART * min(times):
        notes.append("The mean periods lie far apart, where this closure is weakest; check it by simulation.")
    if not residual <= _BALANCED:
        notes.append(
            f"The iteration did not converge in {iterations} steps. `busyhour simulate` can run this link."
        )
    elif not all(row.reliable for row in rows.values()):
        notes.append("The rows that are not reliable are too rare for this method, or had not converged.")
    if len(rows) < len(keys):
        notes.append("The conditional calls are left out at levels that are all but never reached.")
    if len(keys) < len(wanted):
        notes.append("The rows of `off_occupancy` are left out: this method has no chain on the units OFF.")
    return Solution(rows, tuple(notes), {"iterations": iterations, "residual": residual})


def _combined(rows: Sequence[Value]) -> Value:
    """The first view's value, times the factor by which each other view's phases change it."""
    values, errors = np.array(rows).T
    if not values.all():
        return Value(0.0, float((values + errors).max()))
    value = float(values[0] * np.prod(values[1:] / values[0]))
    return Value(value, value * float((errors / values).max()))


def _solve_view(
    link: Link, keys: Sequence[Key], classes: Sequence[Traffic], capacities: tuple[int, int]
) -> tuple[dict[Key, Value], int, float]:
    """The rows, whose errors are their last changes; the iterations; and the residual."""
    chains, by_level = [], any(key.at is not None for key in keys)
    if any(c.pausing for c in classes) and reach(classes, fictitious=True) > capacities[1]:
        chains.append(Levels(classes, capacities, fictitious=True))
        if chains[0].levels[-1] + classes[-1].bandwidth <= capacities[1]:
            chains.clear()  # the fictitious link never fills
    if not chains or chains[0].is_coupled or by_level:
        chains.append(Levels(classes, capacities, fictitious=False))
    runs, unit = [iterates(chain) for chain in chains], grid_of(link).unit
    states, history = [next(run) for run in runs], deque[list[float]](maxlen=3)
    for iteration in itertools.count(1):
        rows = _rows(chains, states, unit, by_level)
        given = [key for key in keys if key in rows or key.metric == "occupancy"]
        history.append([rows.get(key, 0.0) for key in given])
        values, errors = np.array(history[-1]), np.ptp(history, axis=0)
        matters = [key.at is None or rows.get(Key("occupancy", None, key.at), 0) > _RARE for key in given]
        is_still = len(history) == 3 and (errors <= _TOLERANCE * values + NEGLIGIBLE)[matters].all()
        residual = float(np.max([state.residual for state in states]))
        if (is_still and residual < _BALANCED) or iteration == MOST_ITERATIONS or not np.isfinite(residual):
            break
        states = [
            state if state.residual < 1e-9 else next(run) for state, run in zip(states, runs, strict=True)
        ]
    below, above = np.max(list(map(_left_out, chains, states)), axis=0)
    errors += values * (below + above + 1e-12)
    errors += above * np.array([key.about.kind == "probability" for key in given])
    errors += below * np.array([key.metric == "occupancy" for key in given])
    errors += 0 if residual <= _BALANCED else np.inf
    return dict(zip(given, map(Value, values.tolist(), errors.tolist()), strict=True)), iteration, residual


def _left_out(chain: Levels, state: Iterate) -> tuple[float, float]:
    """Generous estimates of the probability below the levels listed, and above them."""
    widest, p = chain.classes[-1].bandwidth, state.probabilities * chain.is_real
    low, high = chain.levels[[0, -1]]
    below = p @ (chain.level < low + widest) if low else 0
    above = p @ (chain.level > high - widest) if high + widest <= chain.capacity else 0
    return 100 * below, 100 * (above + NEGLIGIBLE)


def _rows(chains: Sequence[Levels], states: Sequence[Iterate], unit: int, by_level: bool) -> dict[Key, float]:
    """Congestion adds up over the two links, unless the fictitious alone decides. The first gives the means."""
    rows: dict[Key, float] = defaultdict(float)
    for chain, state in zip(chains, states, strict=True):
        if chain is chains[0] or chains[0].is_coupled:
            for key, value in _congestion(chain, state):
                rows[key] += value
        p, level, calls = (x[chain.is_real] for x in (state.probabilities, chain.level, state.means))
        occupancy = np.bincount(level, p)
        levels = np.flatnonzero(occupancy).tolist() if by_level and not chain.fictitious else []
        rows |= {Key("occupancy", None, j * unit): occupancy[j] for j in levels}
        for (k, side), column in zip(chain.variables.T, calls.T, strict=True):
            c, where, weights = chain.classes[k], ("on", "off")[side], np.bincount(level, p * column)
            if chain is chains[0]:
                rows[Key(f"mean_calls_{where}", c.name)] = weights.sum()
                rows[Key(f"mean_bandwidth_{where}")] += weights.sum() * c.bandwidth * unit
            if side and not chain.fictitious:
                blocked = weights[chain.capacity - c.bandwidth + 1 :]
                rows[Key("burst_blocking", c.name)] = blocked.sum() / weights.sum()
            for j in levels:
                rows[Key(f"conditional_calls_{where}", c.name, j * unit)] = weights[j] / occupancy[j]
    return dict(rows)


def _congestion(chain: Levels, state: Iterate) -> Iterator[tuple[Key, float]]:
    """This link's part. What both links refuse counts on the fictitious, as it must where calls ON fill that too."""
    moves, nodes = chain.moves, np.flatnonzero(chain.is_real)
    counts = chain.fictitious | (chain.level[chain.source] + moves.needs <= chain.other_capacity)
    lost, offered = (np.bincount(moves.owner, state.flows * x) for x in (moves.lost * counts, moves.offered))
    for k, c in enumerate(chain.classes):
        level = chain.level[nodes]
        refused = 1.0 * (level + (c.bandwidth if chain.fictitious else c.headroom) > chain.capacity)
        if chain.is_coupled and not chain.fictitious:
            refused *= state.room.at_least(c.bandwidth, nodes)[0]
            refused *= level + c.bandwidth <= chain.other_capacity
        yield Key("time_congestion", c.name), float(state.probabilities[nodes] @ refused)
        yield Key("call_congestion", c.name), lost[k] / offered[k]
