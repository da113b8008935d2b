"""A queue, made ready for multilevel splitting: its importance function, its target and its warm-up."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.model.metrics import Key
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.simulation.queue.rare.importance import (
    Importance,
    TiltedQueue,
    climbing_tilt,
    finite_horizon_importance,
)
from busyhour.simulation.queue.rare.parts import FIRST_TAIL, QueueParts, ratios, tail_points
from busyhour.simulation.queue.rare.service_age import with_service_age
from busyhour.simulation.queue.rare.walk import AgeTable, QueueArrays, Tilt, first_state
from busyhour.simulation.rare.clocks import CONSTANT, EXPONENTIAL, LOGNORMAL, Clock, phase_table
from busyhour.simulation.rare.estimator import NotApplicableError
from busyhour.simulation.rare.splitting import WARM_UP, Splitting
from busyhour.simulation.rare.tilting import GRID, abscissa

MOST_LEVELS, MOST_TIMERS, MOST_FACTORS = 100_000, 20_000, 4_000_000  # budgets of memory
HEADROOM = 30.0  # of importance from a long wait to the end of the line's storage: a probability of 1e-13
# Rules of thumb:
SHORT_ROOM = 0.5  # importance of the waiting room beside that of the servers, up to which the servers decide
STEADY_GROWTH, ROUGH_GROWTH = 3.0, 1.8  # of tilted thresholds; a finite horizon gives only a rough tilt
LONGEST_SERVICE = 20  # times the wait: the line has room for all who arrive during such a lognormal service
LOGNORMAL_SCORE = 3.5  # normal score of the service that a warm-up outlasts


class Target(NamedTuple):
    importance: float
    position: Floats  # (1,) of the tilt of the services ahead of a waiting customer, on their grid
    tier: Ints  # (1,)
    waiting: int  # the longest line in a state that is copied; 0 if it need not be kept


def prepare(system: WaitingSystem, keys: Sequence[Key]) -> Splitting:
    """The experiment for `keys`, which are all congestions, all probabilities of waiting, or all waiting tails."""
    parts, points = QueueParts(system), tail_points(keys)
    if _most_timers(parts) > MOST_TIMERS:
        raise NotApplicableError(f"over {MOST_TIMERS:,} of its sources and servers are not memoryless")
    if parts.last_change() > MOST_LEVELS:
        raise NotApplicableError(f"it has more than {MOST_LEVELS:,} places")
    tilted, levels = TiltedQueue(parts, parts.services), np.arange(parts.last_change() + 1)
    importance = tilted.importance(levels)
    tiltable, growth = [] if points else [EXPONENTIAL, CONSTANT], STEADY_GROWTH
    full = -1 if system.top_level < math.inf else max(parts.limits(), default=-1)
    level = parts.servers if keys[0].about.of == "wait" else full
    if points:
        target = _wait_target(tilted, importance, points[-1])
    else:
        if _fills_quickly(parts, importance, level):
            importance, tiltable, growth = (
                finite_horizon_importance(parts, levels),
                [EXPONENTIAL],
                ROUGH_GROWTH,
            )
        line = int(levels[-1]) * (len(parts.distinct_services) > len(parts.services))
        target = Target(importance.offsets[level], importance.positions[-1:], parts.tiers(levels)[-1:], line)
    linear = _arrays(tilted, importance, target, points)
    queue, usual, highest = with_service_age(tilted, importance, linear, target.importance)
    if np.isin(queue.phases.kinds, tiltable).all() and len(levels) * len(queue.phases.targets) < MOST_FACTORS:
        queue = queue._replace(tilt=climbing_tilt(queue, parts.rates / parts.rates.sum(), level))

    sources = list(zip(parts.copies, parts.sources, strict=True))
    services = [(min(parts.rates.sum() / c.tick_rate(), parts.servers), c) for c in parts.services]
    arriving, serving = ([n * c.visit_rates().sum() for n, c in group] for group in (sources, services))
    return Splitting(
        system=queue,
        first_state=partial(
            first_state, queue, np.concatenate([n * clock.time_shares() for n, clock in sources])
        ),
        width=queue.width(target.waiting),
        tally_shape=(len(sources), FIRST_TAIL + len(points)),
        ratios=ratios(system, keys),
        usual=usual,
        target=float(highest),
        event_rate=float(sum(arriving) + max(serving)),
        event_cost=0.55 + 0.02 * len(queue.phases.kinds) + 0.08 * math.log2(1 + queue.most_timers),  # roughly
        redraw_cost=2.0 * queue.most_timers * queue.phases.hidden.any(),
        warm_up=_warm_up(tilted),
        rarest_rate=float(min(n * clock.rarest_rate() for n, clock in (*sources, *services))),
        tilted_growth=growth if len(queue.tilt.rows) else 0.0,
    )


def _most_timers(parts: QueueParts) -> int:
    sources = [(clock.kinds != EXPONENTIAL).any() for clock in parts.sources]
    services = [(clock.kinds != EXPONENTIAL).any() for clock in parts.services]
    return int(np.dot(sources, parts.copies)) + parts.servers * any(services)


def _fills_quickly(parts: QueueParts, steady: Importance, level: int) -> bool:
    """Is the way to `level` mostly that of filling many servers with services that are not exponential?"""
    if not 2 < parts.servers < len(steady.offsets) or list(parts.services[0].kinds) == [EXPONENTIAL]:
        return False
    return bool(steady.offsets[level] <= (1 + SHORT_ROOM) * steady.offsets[parts.servers])


def _wait_target(tilted: TiltedQueue, importance: Importance, wait: float) -> Target:
    """A customer who finds n present at c servers waits for m = n - c + 1 services to end.

    By Chernoff's bound it waits w with a probability of about exp(-max over θ of [c θ w - m g(θ)]), where g is the
    gain of a service. The likeliest n makes the sum of that exponent and offset(n) least.
    """
    parts, last = tilted.parts, len(importance.offsets) - 1
    servers, top = parts.servers, parts.system.top_level
    step = max(importance.offsets[-1] - importance.offsets[-2], 1e-9)
    plenty = 2 * wait * servers * max(clock.tick_rate() for clock in parts.services) + last + 1
    ahead = np.unique(np.geomspace(1, min(plenty, top - servers), 200).astype(int))
    found = ahead + servers - 1
    tiers, positions = parts.tiers(found), np.zeros(len(found))
    exponents = importance.offsets[np.minimum(found, last)] + step * np.maximum(found - last, 0)
    for tier, grid in enumerate(tilted.service_grids):
        here, periods = tiers == tier, np.maximum.accumulate(grid.periods)
        wanted = servers * wait / (ahead[here] + (servers - 1) / 2)
        at = positions[here] = np.interp(wanted, periods, np.arange(GRID))
        exponents[here] += np.maximum(servers * wait * grid.tilt(at) - ahead[here] * grid.gain(at), 0.0)
    best = int(exponents.argmin())
    if best < len(found) - 1:  # the buffer is no bar, so the services need be no slower than on the way up
        positions[best] = min(positions[best], importance.positions[min(found[best], last)])
    room = last + (exponents[best] + HEADROOM) / step if top == math.inf else top
    return Target(exponents[best], positions[[best]], tiers[[best]], int(min(room, MOST_LEVELS)))


def _arrays(tilted: TiltedQueue, importance: Importance, target: Target, points: list[float]) -> QueueArrays:
    parts, levels, most_waiting = tilted.parts, np.arange(len(importance.offsets)), target.waiting
    phases, grid = phase_table(parts.sources, parts.distinct_services), tilted.service_grids[target.tier[0]]
    if points and any(LOGNORMAL in clock.kinds for clock in parts.services):
        room = most_waiting + LONGEST_SERVICE * points[-1] * parts.rates.sum()
        most_waiting = int(min(parts.system.top_level, room, MOST_LEVELS))
    of_sources = np.zeros((phases.streams >= 0).sum())
    weights, slopes = (np.append(of_sources, t) for t in tilted.service_terms(target.position, target.tier))
    return QueueArrays(
        phases=phases,
        servers=parts.servers,
        capacity=float(parts.system.capacity),
        service_rows=len(phases.kinds) + parts.service_numbers[parts.tiers(levels)],
        refusal=np.ascontiguousarray(np.hstack(parts.refusals(levels))),
        most_timers=_most_timers(parts),
        most_waiting=most_waiting,
        tail_points=np.array(points, dtype=float),
        offsets=importance.offsets,
        weights=np.ascontiguousarray(np.vstack([importance.weights, weights])),
        slopes=np.ascontiguousarray(np.vstack([importance.slopes, slopes])),
        wait_gain=float(parts.servers * grid.tilt(target.position)[0]),
        start_loss=float(grid.gain(target.position)[0]),
        ages=AgeTable(np.zeros((0, 0)), np.zeros(0), np.zeros(0, dtype=int), 0.0, 0.0),
        tilt=Tilt(*np.zeros((3, 0, 0))),
    )


def _warm_up(tilted: TiltedQueue) -> float:
    """For the services and the line. Between two changes of the rules it has one drift, and the slowest decides."""
    parts, top = tilted.parts, tilted.parts.system.top_level
    ends = {end for end in (*parts.system.thresholds, *parts.limits(), top) if parts.servers < end <= top}
    lines = [_line_warm_up(tilted, end) for end in ends]
    return max(_service_warm_up(clock, parts.servers) for clock in parts.services) + max(lines, default=0.0)


def _service_warm_up(clock: Clock, servers: int) -> float:
    """A time that hardly any service under way would outlast."""
    sigma = np.sqrt(np.log1p(clock.scvs))
    long_tails = clock.means * np.exp(sigma**2 / 2 + LOGNORMAL_SCORE * sigma) * (clock.kinds == LOGNORMAL)
    relaxation_time = max(1 / abscissa(clock), 1 / clock.tick_rate(), clock.means.max())
    return float((WARM_UP + math.log(servers) / 2) * relaxation_time + long_tails.max())


def _line_warm_up(tilted: TiltedQueue, end: float) -> float:
    """For a line that ends at this level, with the rules just below it, taken as a reflected random walk."""
    parts, level = tilted.parts, np.array([int(min(end - 1, tilted.parts.last_change()))])
    admission, tier, room = parts.admission(level)[0], int(parts.tiers(level)[0]), end - parts.servers
    inflow, outflow = float(admission @ parts.rates), parts.servers * parts.services[tier].tick_rate()
    diffusion = (math.pi / room) ** 2 * min(inflow, outflow) / 2
    if inflow <= outflow:
        return WARM_UP / max(tilted.relaxation_rate(admission, tier) + diffusion, 1e-300)
    drift = inflow - outflow
    return min(WARM_UP / diffusion, 2 * room / drift + WARM_UP * 4 * inflow / drift**2)
