"""The two passes over a large chain that its iterative solution repeats. Neither forms the generator.

States (rows, m) are stored by configuration and then by level. A configuration with all servers busy so has a line
of adjacent rows, one for each length of the queue, and one transition of the servers acts on the whole line.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from busyhour.analytic.numerics.kernel import Kernel
from busyhour.model.arrays import Floats, Ints


class Lines(NamedTuple):
    """The servers' transitions as a CSR matrix, whose row 3 h + s lists those into h from s - 1 levels up.

    A start (s = 0) reaches only a line's first row, and a departure (s = 2) any but the top level's.
    """

    pointers: Ints
    sources: Ints  # the row that leads to the line's first
    rates: Floats
    first: Ints  # each configuration's first row, and the end of the last
    busy: Ints  # and the level of that row


@Kernel
def gauss_seidel(
    lines: Lines,
    stays: tuple[Floats, Ints],
    scaled: tuple[Floats, Floats, Floats],
    route: Ints,
    states: Floats,
    unrolled: tuple[int, ...],
    strip: tuple[int, int],
) -> None:
    """Balance the flows of each row of `states` (rows * m,) in turn, up the line of each configuration in `route`.

    Only the levels in range(*`strip`) change. `stays` is a table (n, m, m) of the mean time in each of a row's
    phases by the phase at entry, and each row's place in it; so the speed of the phases does not matter. Each level
    v is scaled by its own probability, and `scaled` holds the arrivals (m, m) from below times P(v - 1) / P(v),
    then P(v + 1) / P(v), then the rate of abandonment from above. `unrolled` is empty, or has m entries to compile
    the loops for that m alone. Indices are unsigned, since the check for negative ones stops vectorisation.
    """
    pointers, sources, rates, first, busy = lines
    (times, slots), (joining, ratios, abandonment) = stays, scaled
    order = len(unrolled) or joining.shape[1]
    sums = np.zeros((3, len(ratios) * order))
    for line in route:
        skipped = max(strip[0] - busy[line], 0)
        start, end, lowest = first[line] + skipped, first[line + 1], busy[line] + skipped
        length = min(end - start, strip[1] - lowest)
        if length <= 0:
            continue
        for side in range(1 if skipped else 0, 3):
            size = uint64(order * min(length if side else 1, len(ratios) - lowest - side + 1))
            for i in range(size):
                sums[side, i] = 0.0
            for entry in range(pointers[3 * line + side], pointers[3 * line + side + 1]):
                source, rate = uint64((sources[entry] + skipped) * order), rates[entry]
                for i in range(size):
                    sums[side, i] += rate * states[source + i]
        for place in range(length):
            level, row = uint64(lowest + place), (start + place) * order
            slot = slots[uint64(start + place)]
            for j in range(order):
                above = sums[2, uint64(place * order + j)]
                if start + place + 1 < end:
                    above += abandonment[level] * states[uint64(row + order + j)]
                inflow = sums[1, uint64(place * order + j)] + ratios[level] * above
                for i in range(order):
                    below = states[uint64(row - order + i)] if place + skipped else sums[0, i]
                    inflow += below * joining[level, i, j]
                for k in range(order):
                    time = inflow * times[slot, j, k]
                    states[uint64(row + k)] = states[uint64(row + k)] + time if j else time


@Kernel
def class_flows(lines: Lines, classes: Ints, conditional: Floats, order: int, flows: Floats) -> None:
    """Add to `flows` (3, classes, classes, levels * m) the servers' transitions up, within and down.

    They are counted from class to class, by the level that they leave. `classes` gives each row's class, and
    `conditional` (rows * m,) each state's probability given its level, class and arrival phase.
    """
    pointers, sources, rates, first, busy = lines
    for line in range(len(busy)):
        for side in range(3):
            start, new = (busy[line] + side - 1) * order, classes[first[line]]
            size = min(order * (first[line + 1] - first[line] if side else 1), flows.shape[3] - start)
            for entry in range(pointers[3 * line + side], pointers[3 * line + side + 1]):
                source, rate, old = uint64(sources[entry] * order), rates[entry], classes[sources[entry]]
                for i in range(uint64(size)):
                    flows[side, old, new, uint64(start) + i] += rate * conditional[source + i]
