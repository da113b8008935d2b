"""How a queue's plain run starts, and how long it takes to forget that."""

import math

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.simulation.rare import experiment as ex
from busyhour.simulation.rare.clocks import Clock
from busyhour.simulation.rare.experiment import QueueArrays
from busyhour.simulation.rare.queue_importance import TiltedQueue
from busyhour.simulation.rare.queue_parts import QueueParts
from busyhour.simulation.rare.tilting import strongest_tilt

SETTLING = 10.0  # time constants of warm-up
LOGNORMAL_SCORE = 3.5  # standard deviations of the logarithm that a warm-up outlasts


def first_state(arrays: QueueArrays, shares: Floats, rng: np.random.Generator) -> Floats:
    """An empty queue whose sources are in their steady state, however slow they are.

    `shares` holds the mean number of clocks in each phase of the sources.
    """
    phases, size = arrays.phases, len(arrays.phases.kinds)
    state = np.zeros(ex.QUEUE_HEAD + 2 * size + 3 * (arrays.most_timers + arrays.line_length))
    clocks, dues, heap = np.split(state[ex.QUEUE_HEAD :], [size, 2 * size])
    for stream in range(arrays.service_row.shape[1]):
        own = np.flatnonzero(phases.streams == stream)
        clocks[own] = rng.multinomial(round(shares[own].sum()), shares[own] / shares[own].sum())
    timers = []
    for phase in np.repeat(np.arange(size), np.where(phases.rates > 0, 0, clocks).astype(int)):
        length = _length_in_progress(phases.kinds[phase], phases.means[phase], phases.variations[phase], rng)
        left = length * rng.random()
        timers.append((left, phase, left - length))
        dues[phase] += left
    heap[: 3 * len(timers)] = np.ravel(sorted(timers))
    state[ex.TIMERS], state[ex.IMPORTANCE], state[ex.BEST_SCORE] = len(timers), -1e300, -math.inf
    return state


def _length_in_progress(kind: int, mean: float, variation: float, rng: np.random.Generator) -> float:
    """The holding time that covers a given instant: one drawn in proportion to its length."""
    if kind == ex.UNIFORM:
        half = mean * math.sqrt(3 * variation)
        return math.sqrt(rng.uniform((mean - half) ** 2, (mean + half) ** 2))
    if kind == ex.GAMMA:
        return rng.gamma(1 / variation + 1, mean * variation)
    if kind == ex.LOGNORMAL:
        return mean * rng.lognormal(math.log1p(variation) / 2, math.sqrt(math.log1p(variation)))
    if kind == ex.GEOMETRIC:
        return mean * (1 - variation) * (float(rng.geometric(1 - variation, 2).sum()) - 1)
    return mean


def settling_time(parts: QueueParts, tilted: TiltedQueue) -> float:
    """Between two changes of the rules the line walks with one drift, so the slowest stretch decides."""
    system = parts.system
    servers, top = system.server_count, system.top_level
    changes = {level for level in (*system.thresholds, *parts.limits()) if servers < level < top}
    lines = [
        _line_memory(parts, tilted, int(min(end - 1, parts.last_change())), end - servers)
        for end in (*changes, top)
        if end > servers
    ]
    return max(_service_memory(clock, servers) for clock in parts.services) + max(lines, default=0.0)


def _service_memory(clock: Clock, servers: int) -> float:
    """A time that hardly any service under way would outlast."""
    spread = np.sqrt(np.log1p(clock.parameters[:, 1]))
    long_tails = (
        clock.means * np.exp(spread**2 / 2 + LOGNORMAL_SCORE * spread) * (clock.kinds == ex.LOGNORMAL)
    )
    constant = max(1 / strongest_tilt(clock), 1 / clock.tick_rate(), clock.means.max())
    return float((SETTLING + math.log(servers) / 2) * constant + long_tails.max())


def _line_memory(parts: QueueParts, tilted: TiltedQueue, level: int, room: float) -> float:
    """The time in which a line with `room` places, and the rules of `level`, forgets that it was empty."""
    admission, tier = parts.admission(np.array([level]))[0], int(parts.tiers(np.array([level]))[0])
    inflow = float(admission @ parts.rates)
    outflow = tilted.servers * parts.services[tier].tick_rate()
    diffusion = (math.pi / room) ** 2 * min(inflow, outflow) / 2
    if inflow <= outflow:
        return SETTLING / max(tilted.relaxation_rate(admission, tier) + diffusion, 1e-300)
    drift = inflow - outflow
    return min(SETTLING / diffusion, 2 * room / drift + SETTLING * 4 * inflow / drift**2)
