"""A link, simulated event by event until its importance leaves a band."""

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.simulation.rare import experiment as ex
from busyhour.simulation.rare.compiling import compiled
from busyhour.simulation.rare.experiment import LinkArrays

BATCH, ON_ENDS, OFF_ENDS = range(3)


@compiled
def walk_link(
    link: LinkArrays,
    state: Floats,
    band: tuple[float, float],
    until: float,
    most_events: int,
    is_copy: bool,
    tally: Floats,
    rng: np.random.Generator,
) -> int:
    """As `walk_queue`. Each call of a geometric batch is an event, so that a long batch can be split."""
    classes, rates, gains = len(link.bandwidths), link.rates, link.gains
    calls = state[ex.LINK_HEAD :]  # ON by class, then OFF
    scores = calls[2 * classes :]
    now, importance, open_batch = state[ex.NOW], state[ex.IMPORTANCE], int(state[ex.OPEN_BATCH])
    units_on, units_held = int(state[ex.UNITS_ON]), int(state[ex.UNITS_HELD])

    events = 0
    while band[0] <= importance < band[1] and events < most_events:
        free = min(link.capacity - units_on, link.total_capacity - units_held)
        kind, k = BATCH, open_batch
        if open_batch < 0:
            total = 0.0
            for k in range(classes):
                total += (
                    rates[BATCH, k] + calls[k] * rates[ON_ENDS, k] + calls[classes + k] * rates[OFF_ENDS, k]
                )
            then = min(now + rng.standard_exponential() / total, until)
            for k in range(classes):
                tally[k, ex.TIME] += then - now
                if free < link.bandwidths[k]:
                    tally[k, ex.TIME_FULL] += then - now
            now = then
            if now >= until:
                break
            draw, k = rng.random() * total, 0
            while kind <= OFF_ENDS:
                draw -= rates[kind, k] * (1.0 if kind == BATCH else calls[(kind - 1) * classes + k])
                if draw < 0:
                    break
                kind, k = (kind, k + 1) if k + 1 < classes else (kind + 1, 0)
            if kind > OFF_ENDS:
                continue  # rounding carried the draw past the last rate
        events += 1

        width, more_on, more_off, was_open = link.bandwidths[k], 0, 0, open_batch >= 0
        if kind == BATCH:
            size, goes_on = 1, link.batch_goes_on[k]
            if link.batch_tails[k, 1] > 0:
                draw = rng.random()
                while draw < link.batch_tails[k, size]:
                    size += 1
            more_on = size if size * width <= free else free // width
            lost = (size - more_on) / (1 - goes_on)  # with the mean of the rest of a geometric batch
            tally[k, ex.OFFERED] += more_on + lost
            tally[k, ex.LOST] += lost
            open_batch = k if more_on and goes_on > 0 and rng.random() < goes_on else -1
        elif kind == ON_ENDS:
            more_on = -1
            more_off = int(link.off_probability[k] > 0 and rng.random() < link.off_probability[k])
        else:
            tally[k, ex.RETURNS] += 1
            if units_on + width > link.capacity:
                tally[k, ex.RETURNS_BLOCKED] += 1
            else:
                more_on, more_off = 1, -1
        calls[k] += more_on
        calls[classes + k] += more_off
        units_on += width * more_on
        units_held += width * (more_on + more_off)

        more_open = int(open_batch >= 0) - int(was_open)
        importance = -np.inf
        for s in range(len(scores)):
            scores[s] += more_on * gains[0, k, s] + more_off * gains[1, k, s] + more_open * gains[2, k, s]
            importance = max(importance, scores[s])

    state[ex.NOW], state[ex.IMPORTANCE], state[ex.OPEN_BATCH] = now, importance, open_batch
    state[ex.UNITS_ON], state[ex.UNITS_HELD] = units_on, units_held
    return events
