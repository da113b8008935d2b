"""A queue, simulated event by event until its importance leaves a band.

Clocks in exponential phases are only counted, and race by their rates; the others have timers in a heap. Those who
wait have a row (stream, arrival time, score) in the line, where their order or their waits matter. A score is the
importance of that customer's own wait, less a term that all share.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.heap import pop, push
from busyhour.simulation.queue.rare.parts import ADMITTED, DELAYED, FIRST_TAIL, LOST, OFFERED, TIME, TIME_FULL
from busyhour.simulation.rare.clocks import PhaseTable
from busyhour.simulation.rare.compiling import inlined
from busyhour.simulation.rare.draws import choose_move, length_biased_time, phase_time, redrawn
from busyhour.simulation.rare.splitting import IMPORTANCE, LENGTH, NOW, OWN_FIELDS, WEIGHT, Limits

HEAD = OWN_FIELDS + 8
PRESENT, TIMERS, STARTED, FRONT, SCANNED, BEST_SCORE, AGE_ROW, NEXT_AGE = range(OWN_FIELDS, HEAD)


class AgeTable(NamedTuple):
    """One server's importance (see `service_age`). Row 0 is for a service that is not lognormal."""

    values: Floats  # (A, columns) by age, and by √(`target` - linear importance); may be empty
    durations: Floats  # (A,) until the next row
    first_rows: Ints  # (P,)
    target: float
    scale: float  # columns for a unit of that root


class Tilt(NamedTuple):
    """For L levels below the target, the factors of a tilted walk's rates and probabilities (see `importance`)."""

    moves: Floats  # (L, moves)
    rows: Floats  # (L, rows of moves) their means
    admissions: Floats  # (L, P)


class QueueArrays(NamedTuple):
    """A queue, tabled for L levels: the numbers present, up to that from which the rules stay the same."""

    phases: PhaseTable
    servers: int
    capacity: float
    service_rows: Ints  # (L, streams) of `phases`
    refusal: Floats  # (L, P)
    most_timers: int
    most_waiting: int  # 0 if the order of those who wait does not matter
    tail_points: Floats
    offsets: Floats  # (L,) as in `Importance`
    weights: Floats  # (L + 1, P) the last row serves the scores of those who wait
    slopes: Floats  # (L + 1, P)
    wait_gain: float  # in a waiting customer's importance, for each unit of time
    start_loss: float  # and for each service that starts ahead of it
    ages: AgeTable
    tilt: Tilt  # may be empty

    @staticmethod
    def compiled_walk() -> Callable[..., int]:
        return walk_queue

    def width(self, waiting: int) -> int:
        """Of a state with room for so many to wait. As many rows again may lie before the front of the line."""
        return HEAD + 2 * len(self.phases.kinds) + 3 * self.most_timers + 6 * waiting


class State(NamedTuple):
    """Views of the one row of floats, in their order."""

    head: Floats
    counts: Floats  # (P,) of clocks in each phase
    dues: Floats  # (P,) the sum of the times at which their timers end
    times: Floats  # the heap
    tags: NDArray[np.complex128]  # a timer's phase and its starting time, as one value
    line: Floats


def first_state(queue: QueueArrays, mean_counts: Floats, rng: Generator) -> Floats:
    """An empty queue whose sources are stationary, with `mean_counts` of clocks in their phases."""
    phases, row = queue.phases, np.zeros(queue.width(queue.most_waiting))
    state = _views.py_func(queue, row)  # type: ignore[attr-defined]
    for stream in range(queue.service_rows.shape[1]):
        means = mean_counts[own := np.flatnonzero(phases.streams == stream)]
        state.counts[own] = rng.multinomial(round(means.sum()), means / means.sum())
    timers = []
    for phase in np.repeat(np.arange(len(phases.kinds)), state.counts.astype(int) * (phases.rates == 0)):
        length = length_biased_time(phases.kinds[phase], phases.means[phase], phases.scvs[phase], rng)
        timers.append((left := length * rng.random(), phase, left - length))
        state.dues[phase] += left
    for timer, (due, phase, start) in enumerate(sorted(timers)):
        state.times[timer], state.tags[timer] = due, complex(phase, start)
    row[[TIMERS, LENGTH, IMPORTANCE, BEST_SCORE]] = len(timers), queue.width(0), -1e300, -math.inf
    return row


@inlined
def walk_queue(queue: QueueArrays, row: Floats, limits: Limits, tally: Floats, rng: Generator) -> int:
    """See `Splittable`."""
    state, phases, events, is_tilted = _views(queue, row), queue.phases, 0, limits.is_tilted
    if limits.is_copy:
        _redraw_hidden_timers(phases, state, rng)
    while limits.low <= row[IMPORTANCE] < limits.high and events < limits.most_events:
        before, joined = row[NOW], -1
        is_tilted &= row[PRESENT] < len(queue.tilt.rows)  # for good, or the tilt would hold it at the top
        tilt = int(row[PRESENT]) if is_tilted else -1
        phase = _next_event(queue, state, tilt, limits.until, rng)
        tally[0, TIME] += row[WEIGHT] * (row[NOW] - before)
        tally[0, TIME_FULL] += row[WEIGHT] * (row[NOW] - before) * (row[PRESENT] == queue.capacity)
        if row[NOW] >= limits.until:
            break
        events += 1
        if phase >= 0:
            move, stream = _move(queue, row, phase, tilt, rng), phases.streams[phase]
            following, served = phases.targets[move], -1
            if phases.ticks[move] and stream < 0:
                following, served = -1, _depart(queue, state, tally)
            elif phases.ticks[move] and _arrive(queue, row, phase, tilt, tally, rng):
                served, joined = (stream, -1) if row[PRESENT] <= queue.servers else (-1, stream)
                if 0 < queue.most_waiting < row[PRESENT] - queue.servers:
                    return limits.most_events
            first = _first_service_phase(queue, row, served, tilt, rng) if served >= 0 else -1
            for entered in (following, first):
                if entered >= 0:
                    _enter(phases, state, entered, rng)
        row[IMPORTANCE] = _importance(queue, state, joined)
    if queue.most_waiting:
        row[LENGTH] = len(row) - len(state.line) + 3 * (row[FRONT] + max(row[PRESENT] - queue.servers, 0))
    return events


@inlined
def _views(queue: QueueArrays, row: Floats) -> State:
    dues = HEAD + len(queue.phases.kinds)
    times = dues + len(queue.phases.kinds)
    tags, line = times + queue.most_timers, times + 3 * queue.most_timers
    heap = row[times:tags], row[tags:line].view(np.complex128)
    return State(row, row[HEAD:dues], row[dues:times], heap[0], heap[1], row[line:])


@inlined
def _redraw_hidden_timers(phases: PhaseTable, state: State, rng: Generator) -> None:
    for timer in range(int(state.head[TIMERS])):
        due, tag = state.times[timer], state.tags[timer]
        phase, start = int(tag.real), tag.imag
        if phases.hidden[phase]:
            age, old = state.head[NOW] - start, due - start
            due = start + redrawn(phases.kinds[phase], phases.means[phase], phases.scvs[phase], age, old, rng)
        push(state.times, state.tags, timer, due, tag)  # which builds the heap again in place


@inlined
def _next_event(queue: QueueArrays, state: State, tilt: int, until: float, rng: Generator) -> int:
    """Advance the time and take a clock out of its phase. Returns the phase, or -1 where only time has passed."""
    head, rates, factors, total, untilted = state.head, queue.phases.rates, queue.tilt.rows, 0.0, 0.0
    for phase in range(len(rates)):
        untilted += state.counts[phase] * rates[phase]
        total += state.counts[phase] * rates[phase] * (factors[tilt, phase] if tilt >= 0 else 1.0)
    race = head[NOW] + rng.standard_exponential() / total if total > 0 else math.inf
    timer = state.times[0] if head[TIMERS] else math.inf
    next_age = head[NEXT_AGE] if head[AGE_ROW] else math.inf
    now = min(race, timer, next_age, until)
    if tilt >= 0:
        head[WEIGHT] *= math.exp((total - untilted) * (now - head[NOW]))
    head[NOW] = now
    if now == until:
        return -1
    if now == next_age:  # a lognormal service grows in importance even while nothing happens
        head[AGE_ROW] += 1
        head[NEXT_AGE] += queue.ages.durations[int(head[AGE_ROW])]
        return -1
    if now == timer:
        ended = int(state.tags[0].real)
        head[TIMERS] = pop(state.times, state.tags, int(head[TIMERS]))
        state.dues[ended] -= now
    else:
        ended, draw = 0, rng.random() * total
        for phase in range(len(rates)):
            rate = state.counts[phase] * rates[phase] * (factors[tilt, phase] if tilt >= 0 else 1.0)
            ended, draw = phase if (draw >= 0) & (rate > 0) else ended, draw - rate
        if tilt >= 0:
            head[WEIGHT] /= factors[tilt, ended]
    state.counts[ended] -= 1
    return ended


@inlined
def _move(queue: QueueArrays, head: Floats, row: int, tilt: int, rng: Generator) -> int:
    """One of the moves in a row of the phases, under the tilt of the level `tilt` unless that is -1."""
    phases, factors = queue.phases, queue.tilt.moves
    move, last = phases.first_move[row], phases.first_move[row + 1] - 1
    if tilt < 0 or move == last:
        return choose_move(phases, row, rng)
    draw = rng.random() * queue.tilt.rows[tilt, row] - phases.probabilities[move] * factors[tilt, move]
    while draw >= 0 and move < last:
        move += 1
        draw -= phases.probabilities[move] * factors[tilt, move]
    head[WEIGHT] *= queue.tilt.rows[tilt, row] / factors[tilt, move]
    return int(move)


@inlined
def _arrive(queue: QueueArrays, head: Floats, phase: int, tilt: int, tally: Floats, rng: Generator) -> bool:
    """Is the arrival admitted? The tally takes the probability of refusal, which varies less than its outcome."""
    level, stream = min(int(head[PRESENT]), len(queue.offsets) - 1), queue.phases.streams[phase]
    refusal, weight, admitted = queue.refusal[level, phase], head[WEIGHT], True
    tally[stream, OFFERED] += weight
    tally[stream, LOST] += weight * refusal
    tally[stream, ADMITTED] += weight * (1 - refusal)
    tally[stream, DELAYED] += weight * (1 - refusal) * (head[PRESENT] >= queue.servers)
    if refusal > 0:
        gain = queue.tilt.admissions[tilt, phase] if tilt >= 0 else 1.0
        mean = gain + refusal * (1 - gain) if refusal < 1 else 1.0
        admitted = rng.random() * mean >= refusal
        head[WEIGHT] *= mean / gain if admitted else mean
    head[PRESENT] += admitted
    return bool(admitted)


@inlined
def _depart(queue: QueueArrays, state: State, tally: Floats) -> int:
    """End a service. Returns the stream of the customer who starts one, or -1.

    Each row before SCANNED holds the best score from there to SCANNED, and BEST_SCORE is that of the later rows.
    The line is scanned, and moved to the start of its storage, seldom enough to take constant time on average.
    """
    head, line = state.head, state.line
    head[PRESENT], head[AGE_ROW] = head[PRESENT] - 1, 0
    waiting, front = int(head[PRESENT]) - queue.servers, int(head[FRONT])
    if waiting < 0 or not queue.most_waiting:
        return -1 if waiting < 0 else 0
    stream = int(line[3 * front])
    for point in range(len(queue.tail_points)):
        tally[stream, FIRST_TAIL + point] += head[NOW] - line[3 * front + 1] > queue.tail_points[point]
    head[STARTED], head[FRONT] = head[STARTED] + 1, front + 1
    if front + 1 >= min(head[SCANNED], waiting):
        for i in range(3 * waiting):
            line[i] = line[3 * (front + 1) + i]
        for place in range(waiting - 2, -1, -1):
            line[3 * place + 2] = max(line[3 * place + 2], line[3 * place + 5])
        head[FRONT], head[SCANNED], head[BEST_SCORE] = 0, waiting, -math.inf
    return stream


@inlined
def _first_service_phase(queue: QueueArrays, head: Floats, stream: int, tilt: int, rng: Generator) -> int:
    level = min(int(head[PRESENT]), len(queue.offsets) - 1)
    phase = queue.phases.targets[_move(queue, head, queue.service_rows[level, stream], tilt, rng)]
    if len(queue.ages.values):
        head[AGE_ROW] = queue.ages.first_rows[phase]
        head[NEXT_AGE] = head[NOW] + queue.ages.durations[int(head[AGE_ROW])]
    return int(phase)


@inlined
def _enter(phases: PhaseTable, state: State, phase: int, rng: Generator) -> None:
    state.counts[phase] += 1
    if phases.rates[phase] == 0:
        now = state.head[NOW]
        due = now + phase_time(phases, phase, rng)
        state.head[TIMERS] = push(state.times, state.tags, int(state.head[TIMERS]), due, complex(phase, now))
        state.dues[phase] += due


@inlined
def _importance(queue: QueueArrays, state: State, joined: int) -> float:
    """The state's importance. A customer of the stream `joined` takes its place in the line, unless that is -1."""
    head, top, of_waits = state.head, len(queue.offsets) - 1, len(queue.tail_points) > 0
    now, present, front = head[NOW], int(head[PRESENT]), int(head[FRONT])
    level = min(present, top)
    importance, shared = queue.offsets[level], queue.wait_gain * now - queue.start_loss * head[STARTED]
    if of_waits and present > top:
        importance += (present - top) * (queue.offsets[top] - queue.offsets[top - 1])
    for phase in range(len(state.counts)):
        count = state.counts[phase]
        spare = state.dues[phase] - count * (now + queue.phases.means[phase] / 2)
        importance += count * queue.weights[level, phase] + spare * queue.slopes[level, phase]
        shared += count * queue.weights[top + 1, phase] + spare * queue.slopes[top + 1, phase]
    if joined >= 0 and queue.most_waiting:
        at = 3 * (front + present - queue.servers - 1)
        state.line[at], state.line[at + 1], state.line[at + 2] = joined, now, importance - shared
        head[BEST_SCORE] = max(head[BEST_SCORE], importance - shared)
    if of_waits:
        scanned = state.line[3 * front + 2] if front < head[SCANNED] else -math.inf
        importance = max(importance, shared + max(head[BEST_SCORE], scanned))
    return _by_age(queue.ages, head[AGE_ROW], importance) if len(queue.ages.values) else float(importance)


@inlined
def _by_age(ages: AgeTable, age_row: float, linear: float) -> float:
    if linear >= ages.target:
        return linear - ages.target
    across = min(ages.scale * math.sqrt(ages.target - linear), ages.values.shape[1] - 1.0)
    column = min(int(across), ages.values.shape[1] - 2)
    low, high = ages.values[int(age_row), column], ages.values[int(age_row), column + 1]
    return float(low + (across - column) * (high - low))
