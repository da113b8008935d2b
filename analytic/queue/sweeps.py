"""The two passes over a large chain that its iterative solution repeats. Neither forms the generator.

Both take the servers' `transitions` as (pointers, sources, rates, pattern, first_row). The first three are a CSR
matrix, whose row 3 (pattern[v] + h) + s lists the transitions into configuration h of level v from level
v - 1 + s, by the source's place in its level. Levels with a queue all share one pattern, unless callers give up.
"""

import numpy as np

from busyhour.analytic.numerics.kernel import Kernel
from busyhour.model.arrays import Floats, Ints

Transitions = tuple[Ints, Ints, Floats, Ints, Ints]


@Kernel
def gauss_seidel(
    transitions: Transitions,
    leaving: Floats,
    d0: Floats,
    d1: Floats,
    ratios: Floats,
    levels: Ints,
    states: Floats,
) -> None:
    """Balance the flows of each row of `states` (rows, m) in turn, through the `levels` given.

    Each level is scaled by its own probability, and `ratios` are P(v + 1) / P(v). The servers leave a
    configuration at the rate `leaving`; `d0` and `d1` are `Chain.arrival_blocks`. A row's m phases are solved
    together by GTH elimination, so their speed does not matter. Rows with equal `leaving` reuse the factors.
    """
    pointers, sources, rates, pattern, first_row = transitions
    order, top = states.shape[1], len(ratios)
    inflow, exits, pivots = np.empty(order), np.empty(order), np.empty(order)
    factors = np.empty((order, order))
    for level in levels:
        here, lower, upper = first_row[level], first_row[max(level - 1, 0)], first_row[level + 1]
        joining = d1[level - 1] / ratios[level - 1] if level else np.zeros((order, order))
        falling = ratios[level] if level < top else 0.0
        factored = -1.0
        for place in range(upper - here):
            kind = pattern[level] + place
            if leaving[kind] != factored:
                factored = leaving[kind]
                for i in range(order):
                    exits[i] = factored
                    for j in range(order):
                        exits[i] += d1[level, i, j]
                        factors[i, j] = d0[level, i, j]
                for k in range(order):
                    outflow = exits[k]
                    for j in range(k + 1, order):
                        outflow += factors[k, j]
                    pivots[k] = 1 / outflow
                    for i in range(k + 1, order):
                        factor = factors[i, k] * pivots[k]
                        if factor != 0:
                            exits[i] += factor * exits[k]
                            for j in range(k + 1, order):
                                factors[i, j] += factor * factors[k, j]
            for i in range(order):
                inflow[i] = 0.0
            for i in range(order):
                below = same = above = 0.0
                for entry in range(pointers[3 * kind], pointers[3 * kind + 1]):
                    below += rates[entry] * states[lower + sources[entry], i]
                for entry in range(pointers[3 * kind + 1], pointers[3 * kind + 2]):
                    same += rates[entry] * states[here + sources[entry], i]
                if level < top:
                    for entry in range(pointers[3 * kind + 2], pointers[3 * kind + 3]):
                        above += rates[entry] * states[upper + sources[entry], i]
                inflow[i] += same + falling * above
                for j in range(order):
                    inflow[j] += below * joining[i, j]
            for k in range(order):
                for j in range(k + 1, order):
                    inflow[j] += inflow[k] * pivots[k] * factors[k, j]
            for k in range(order - 1, -1, -1):
                for i in range(k + 1, order):
                    inflow[k] += inflow[i] * factors[i, k]
                inflow[k] *= pivots[k]
                states[here + place, k] = inflow[k]


@Kernel
def class_flows(transitions: Transitions, classes: Ints, conditional: Floats, flows: Floats) -> None:
    """Add to `flows` (3, levels, classes, classes, m) the servers' transitions up, within and down.

    They are counted from class to class, by the level that they leave. `classes` gives each configuration's
    class, and `conditional` (rows, m) each state's probability given its level, class and arrival phase.
    """
    pointers, sources, rates, pattern, first_row = transitions
    top = len(pattern) - 1
    for level in range(top + 1):
        for side in range(1 if level == 0 else 0, 2 if level == top else 3):
            origin = level - 1 + side
            start, kinds, into = first_row[origin], pattern[origin], flows[side, origin]
            for kind in range(pattern[level], pattern[level] + first_row[level + 1] - first_row[level]):
                for entry in range(pointers[3 * kind + side], pointers[3 * kind + side + 1]):
                    source = sources[entry]
                    old, new = classes[kinds + source], classes[kind]
                    for i in range(conditional.shape[1]):
                        into[old, new, i] += rates[entry] * conditional[start + source, i]
