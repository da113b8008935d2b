"""A queue, simulated event by event until its importance leaves a band.

Clocks in memoryless phases are only counted, and race by their rates; the others have timers. Those who wait
are kept in a ring of rows (stream, arrival time, score) when their order or their waits matter.
"""

import math

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.simulation.rare import experiment as ex
from busyhour.simulation.rare.compiling import compiled, inlined
from busyhour.simulation.rare.experiment import QueueArrays
from busyhour.simulation.rare.timers import choose_move, holding_time, place, redrawn, remove_first


@inlined
def _look_up(table: Floats, axes: Floats, present: int, clocks: Floats) -> float:
    """Between two rows of the table, in the nearest column."""
    across = 0.5
    for phase in range(len(axes) - 1):
        across += axes[1 + phase] * clocks[phase]
    down = min(axes[0] * present, len(table) - 1.0)
    row, column = min(int(down), len(table) - 2), min(int(across), table.shape[1] - 1)
    return float(table[row, column] + (down - row) * (table[row + 1, column] - table[row, column]))


@compiled
def walk_queue(
    queue: QueueArrays,
    state: Floats,
    band: tuple[float, float],
    until: float,
    most_events: int,
    is_copy: bool,
    tally: Floats,
    rng: np.random.Generator,
) -> int:
    """Advance `state` while its importance is in `band`, up to the time `until`; return the events made."""
    kinds, means, variations, rates, hidden, streams, first_move, chances, targets, marked = queue.phases
    size, top, ring = len(kinds), len(queue.offsets) - 1, queue.line_length
    clocks, dues = state[ex.QUEUE_HEAD :], state[ex.QUEUE_HEAD + size :]
    heap = state[ex.QUEUE_HEAD + 2 * size :]
    line = heap[3 * queue.most_timers :]
    now, importance, best = state[ex.NOW], state[ex.IMPORTANCE], state[ex.BEST_SCORE]
    present, timers, front = int(state[ex.PRESENT]), int(state[ex.TIMERS]), int(state[ex.FRONT])
    started, scoring = state[ex.STARTED], len(queue.tail_points) > 0

    for row in range(timers if is_copy else 0):
        due, phase, start = heap[3 * row], int(heap[3 * row + 1]), heap[3 * row + 2]
        if hidden[phase]:
            due = start + redrawn(
                kinds[phase], means[phase], variations[phase], now - start, due - start, rng
            )
        place(heap, row, due, phase, start)

    events = 0
    while band[0] <= importance < band[1] and events < most_events:
        total = 0.0
        for phase in range(size):
            total += clocks[phase] * rates[phase]
        then = now + rng.standard_exponential() / total if total > 0 else math.inf
        timed = timers > 0 and heap[0] <= then
        then = min(heap[0] if timed else then, until)
        tally[0, ex.TIME] += then - now
        if present == queue.capacity:
            tally[0, ex.TIME_FULL] += then - now
        now = then
        if now >= until:
            break
        events += 1

        if timed:
            phase = int(heap[1])
            timers -= 1
            remove_first(heap, timers)
            dues[phase] -= now
        else:
            draw, phase = rng.random() * total, 0
            while (draw := draw - clocks[phase] * rates[phase]) >= 0 and phase < size - 1:
                phase += 1
            if clocks[phase] * rates[phase] == 0:
                continue  # rounding carried the draw past the last phase
        clocks[phase] -= 1
        move = choose_move(first_move, chances, phase, rng)
        stream, following, serving, joined = streams[phase], targets[move], -1, False

        if marked[move] and stream >= 0:
            refusal = queue.refusal[min(present, top), phase]
            tally[stream, ex.OFFERED] += 1
            tally[stream, ex.LOST] += refusal
            tally[stream, ex.ADMITTED] += 1 - refusal
            if present >= queue.servers:
                tally[stream, ex.DELAYED] += 1 - refusal
            if refusal == 0 or rng.random() >= refusal:
                present += 1
                if present <= queue.servers:
                    serving = stream
                elif ring:
                    if present - queue.servers > ring:
                        return most_events
                    joined = True
        elif marked[move]:
            following = -1
            present -= 1
            if present >= queue.servers:
                serving = 0
                if ring:
                    serving = int(line[3 * front])
                    for point in range(len(queue.tail_points)):
                        if now - line[3 * front + 1] > queue.tail_points[point]:
                            tally[serving, ex.FIRST_TAIL + point] += 1
                    was_best = line[3 * front + 2] >= best
                    front = front + 1 if front + 1 < ring else 0
                    started += 1
                    if scoring and was_best:
                        best = -math.inf
                        for row in range(front, front + present - queue.servers):
                            best = max(best, line[3 * (row if row < ring else row - ring) + 2])

        level, opening = min(present, top), -1
        if serving >= 0:
            opening = targets[choose_move(first_move, chances, queue.service_row[level, serving], rng)]
        for entered in (following, opening):
            if entered >= 0:
                clocks[entered] += 1
                if rates[entered] == 0:
                    due = now + holding_time(kinds[entered], means[entered], variations[entered], rng)
                    place(heap, timers, due, entered, now)
                    timers += 1
                    dues[entered] += due

        importance, ahead = queue.offsets[level], queue.wait_gain * now - queue.start_loss * started
        if scoring and present > top:
            importance += (present - top) * (queue.offsets[top] - queue.offsets[top - 1])
        for phase in range(size):
            spare = dues[phase] - clocks[phase] * (now + means[phase] / 2)
            importance += clocks[phase] * queue.weights[level, phase] + spare * queue.slopes[level, phase]
            ahead += clocks[phase] * queue.weights[top + 1, phase] + spare * queue.slopes[top + 1, phase]
        if len(queue.outlook):
            importance += _look_up(queue.outlook, queue.outlook_axes, present, clocks)
        if joined:
            row = (front + present - queue.servers - 1) % ring
            line[3 * row], line[3 * row + 1], line[3 * row + 2] = stream, now, importance - ahead
            best = max(best, importance - ahead)
        if scoring:
            importance = max(importance, best + ahead)

    state[ex.NOW], state[ex.IMPORTANCE], state[ex.BEST_SCORE] = now, importance, best
    state[ex.PRESENT], state[ex.TIMERS], state[ex.FRONT], state[ex.STARTED] = present, timers, front, started
    return events
