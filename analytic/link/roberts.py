"""Roberts's approximation for trunk reservation: the Kaufman-Roberts recursion, without a class above its limit."""

from busyhour.analytic.link.classes import batch_tails, grid_of, loads
from busyhour.analytic.link.recursion import conditional_calls, occupancy_weights
from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.analytic.numerics.precision import DOUBLES, UNIT_ROUNDOFF, rounded
from busyhour.model.metrics import Key
from busyhour.model.systems.link import Link


def solve(link: Link, options: SolveOptions) -> Solution:
    """j g(j) = Σ b_k y_k(j), where y_k(j) = a_k g(j - b_k) for j ≤ C - r_k, and 0 above."""
    grid = grid_of(link)
    ceilings = [(link.capacity - stream.reservation) // grid.unit for stream in link.streams]
    erlangs, tails = [loads(stream, DOUBLES)[0] for stream in link.streams], batch_tails(link, DOUBLES)
    weights, calls = occupancy_weights(grid.capacity, grid.bandwidths, erlangs, tails, DOUBLES, ceilings)
    total = weights.sum()
    occupancy = (weights / total).values()
    conditional, means = conditional_calls(calls, weights).values(), (calls / total).values().sum(axis=1)

    def value(key: Key) -> float:
        k, level = link.stream_names.index(key.stream) if key.stream else 0, int(key.at or 0) // grid.unit
        match key.metric:
            case "occupancy":
                return float(occupancy[level])
            case "conditional_calls_on":
                return float(conditional[k, level])
            case "mean_calls_on":
                return float(means[k])
            case "mean_bandwidth_on":
                return float(means @ grid.bandwidths * grid.unit)
        return float(occupancy[ceilings[k] - grid.bandwidths[k] + 1 :].sum())  # either congestion

    roundings = 2 * UNIT_ROUNDOFF * (grid.capacity + 4) * (11 + len(tails))
    rows = {key: rounded(x := value(key), x * roundings) for key in link.keys_wanted()}
    for key in (key for key in rows if key.metric == "conditional_calls_on"):
        if not calls.mantissa[link.stream_names.index(key.stream or ""), int(key.at or 0) // grid.unit]:
            rows[key] = Value(0.0, 0.0)  # no underflow: the class has no calls there
    note = "The recursion takes a class to have no calls once the link is fuller than its reservation allows."
    return Solution(rows, (note,) if any(stream.reservation for stream in link.streams) else ())
