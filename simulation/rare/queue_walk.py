"""A queue, simulated event by event until its importance leaves a band.

Clocks in memoryless phases are only counted, and race by their rates; the others have timers. Those who wait
are kept in a ring of rows (stream, arrival time, score) when their order or their waits matter. The first
`scanned` rows hold the best score from there to the last of them, and `best` is that of the rest, so that the
best of all takes constant time on average.
"""

import math

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.simulation.rare import experiment as ex
from busyhour.simulation.rare.compiling import compiled, inlined
from busyhour.simulation.rare.experiment import Ageing, QueueArrays
from busyhour.simulation.rare.tilted_times import tilted_time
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
def _aged(ageing: Ageing, row: int, linear: float) -> float:
    if linear >= ageing.target:
        return linear - ageing.target
    table = ageing.table
    across = min(1 + ageing.scale * math.sqrt(ageing.target - linear), table.shape[1] - 1.0)
    column = min(int(across), table.shape[1] - 2)
    return float(table[row, column] + (across - column) * (table[row, column + 1] - table[row, column]))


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
    started, scanned, scoring = state[ex.STARTED], int(state[ex.SCANNED]), len(queue.tail_points) > 0
    age_row, birthday, ageing = int(state[ex.AGE_ROW]), state[ex.BIRTHDAY], queue.ageing
    linear, tilting = state[ex.LINEAR], queue.envelopes.tilt > 0

    for row in range(timers if is_copy else 0):
        due, phase, start = heap[3 * row], int(heap[3 * row + 1]), heap[3 * row + 2]
        if hidden[phase] and tilting:  # the only server's first service, which has only just begun
            time = tilted_time(queue.envelopes, phase, kinds[phase], means[phase], variations[phase], rng)
            due = dues[phase] = now + time
            state[ex.PAST_CAP] += max(time - queue.envelopes.cap, 0.0)
        elif hidden[phase]:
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
        then = heap[0] if timed else then
        older = age_row > 0 and birthday < then
        then = min(birthday if older else then, until)
        tally[0, ex.TIME] += then - now
        if present == queue.capacity:
            tally[0, ex.TIME_FULL] += then - now
        now = then
        if now >= until:
            break
        events += 1

        if older:  # a service grows in importance even while nothing happens
            age_row += 1
            birthday += ageing.table[age_row, 0]
            importance = _aged(ageing, age_row, linear + queue.wait_gain * now * (scoring and present > 1))
            continue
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
            following, age_row = -1, 0
            present -= 1
            if present >= queue.servers:
                serving = 0
                if ring:
                    serving = int(line[3 * front])
                    for point in range(len(queue.tail_points)):
                        if now - line[3 * front + 1] > queue.tail_points[point]:
                            tally[serving, ex.FIRST_TAIL + point] += 1
                    front = front + 1 if front + 1 < ring else 0
                    started += 1
                    if scanned:
                        scanned -= 1
                    elif scoring:
                        scanned, best, behind = present - queue.servers, -math.inf, -math.inf
                        for row in range(front + scanned - 1, front - 1, -1):
                            score = 3 * (row if row < ring else row - ring) + 2
                            behind = line[score] = max(behind, line[score])

        level, opening = min(present, top), -1
        if serving >= 0:
            opening = targets[choose_move(first_move, chances, queue.service_row[level, serving], rng)]
            if len(ageing.table):
                age_row = ageing.first_rows[opening]
                birthday = now + ageing.table[age_row, 0]
        for entered in (following, opening):
            if entered >= 0:
                clocks[entered] += 1
                if rates[entered] == 0:
                    kind, mean, variation = kinds[entered], means[entered], variations[entered]
                    if tilting and kind != ex.CONSTANT:
                        time = tilted_time(queue.envelopes, entered, kind, mean, variation, rng)
                        state[ex.PAST_CAP] += hidden[entered] * max(time - queue.envelopes.cap, 0.0)
                    else:
                        time = holding_time(kind, mean, variation, rng)
                    due = now + time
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
            importance = max(importance, ahead + (max(best, line[3 * front + 2]) if scanned else best))
        if len(ageing.table):
            linear = importance - queue.wait_gain * now * (scoring and present > 1)
            importance = _aged(ageing, age_row, importance)

    state[ex.NOW], state[ex.IMPORTANCE], state[ex.BEST_SCORE] = now, importance, best
    state[ex.PRESENT], state[ex.TIMERS], state[ex.FRONT], state[ex.STARTED] = present, timers, front, started
    state[ex.SCANNED], state[ex.AGE_ROW], state[ex.BIRTHDAY], state[ex.LINEAR] = (
        scanned,
        age_row,
        birthday,
        linear,
    )
    return events
