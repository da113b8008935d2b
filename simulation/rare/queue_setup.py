"""A queue or a multiplexer, made ready for splitting."""

import math
from collections.abc import Sequence

import numpy as np

from busyhour.model import access
from busyhour.model.arrays import Floats, Ints
from busyhour.model.metrics import Key
from busyhour.model.multiplexer import Multiplexer, VoiceStream
from busyhour.model.queue import Queue
from busyhour.simulation.rare import experiment as ex
from busyhour.simulation.rare.clocks import Clock, duration, either, source_clock
from busyhour.simulation.rare.experiment import QueueArrays, Reading, Scales
from busyhour.simulation.rare.queue_importance import Importance, TiltedQueue
from busyhour.simulation.rare.tilting import GRID, read, strongest_tilt

MOST_PHASES = 100
MOST_LEVELS = 100_000
MOST_TIMERS = 20_000
SETTLING = 10.0  # time constants of warm-up
HEADROOM = 30.0  # of importance between a waiting tail's event and the end of the line's storage
DEPARTURES_FIRST = 1 - 1e-7  # shortens services, so that rounding cannot put a tied arrival before one's end

COLUMNS = {
    "time_congestion": (ex.TIME_FULL, ex.TIME),
    "call_congestion": (ex.LOST, ex.OFFERED),
    "wait_probability": (ex.DELAYED, ex.ADMITTED),
    "wait_tail": (ex.FIRST_TAIL, ex.ADMITTED),
}


class QueueParts:
    """The clocks of a system. Streams with the same service share its phases."""

    def __init__(self, system: Queue | Multiplexer) -> None:
        self.system = system
        senders = system.processes() if isinstance(system, Queue) else system.sources()
        self.sources = [source_clock(sender) for sender in senders]
        self.copies = [sender.sources if isinstance(sender, VoiceStream) else 1 for sender in senders]
        self.rates = np.array(system.stream_rates())
        self.services: list[Clock] = []
        self.openings: list[tuple[int, Floats]] = []  # by tier and stream: a first phase, and chances from it
        self.services_differ = False
        first = sum(len(clock.kinds) for clock in self.sources)
        for laws in zip(*map(system.service_tiers, range(len(senders))), strict=True):
            distinct = [law for i, law in enumerate(laws) if law not in laws[:i]]
            which = [distinct.index(law) for law in laws]
            parts = [duration(law) for law in distinct]
            starts = first + np.cumsum([0, *(len(part.kinds) for part in parts)])
            self.openings += [(int(starts[i]), parts[i].initial) for i in which]
            self.services.append(
                either(parts, list(np.bincount(which, self.rates) / self.rates.sum())).repeated()
            )
            self.services_differ |= len(distinct) > 1
            first = int(starts[-1])
        self.clocks = [*self.sources, *self.services]

    def obstacle(self, key: Key) -> str | None:
        if (count := sum(len(clock.kinds) for clock in self.clocks)) > MOST_PHASES:
            return f"its sources and services have {count:,} phases, above the limit of {MOST_PHASES}"
        if self.most_timers() > MOST_TIMERS:
            return f"it has more than {MOST_TIMERS:,} sources and servers that are not memoryless"
        if self.last_change() > MOST_LEVELS:
            return f"it has more than {MOST_LEVELS:,} places"
        if key.metric == "wait_probability" and self.services_differ and self.system.top_level == math.inf:
            return "a wait is not rare on one line"
        return None

    def most_timers(self) -> int:
        timed = [bool((clock.kinds != ex.EXPONENTIAL).any()) for clock in self.clocks]
        count = len(self.sources)
        return int(np.dot(timed[:count], self.copies)) + self.system.server_count * any(timed[count:])

    def last_change(self) -> int:
        """The level from which on the queue's rules stay the same."""
        system = self.system
        if system.top_level < math.inf:
            return int(system.top_level)
        return max([system.server_count, *self.limits(), *(above + 1 for above in system.thresholds)]) + 1

    def limits(self) -> list[int]:
        return [rule.limit for rule in self.system.accesses() if isinstance(rule, access.Reservation)]

    def refusals(self, levels: Ints) -> list[Floats]:
        """For each stream, the chance (L, phases) of being turned away."""
        tables = (access.refusal(rule, self.system.capacity, levels) for rule in self.system.accesses())
        return [
            np.broadcast_to(table, (len(levels), len(clock.kinds)))
            for table, clock in zip(tables, self.sources, strict=True)
        ]

    def admission(self, levels: Ints) -> Floats:
        """The share (L, streams) that gets in; at the top, that of the level below."""
        tables = self.refusals(np.minimum(levels, self.system.top_level - 1).astype(int))
        flows = [clock.visit_rates() * clock.marked.sum(axis=1) for clock in self.sources]
        return np.column_stack([(1 - t) @ flow / flow.sum() for t, flow in zip(tables, flows, strict=True)])

    def tiers(self, levels: Ints) -> Ints:
        return np.searchsorted(self.system.thresholds, levels)


def prepare(
    system: Queue | Multiplexer, keys: Sequence[Key]
) -> tuple[QueueArrays, Floats, list[Reading], Scales]:
    """The arrays, the long-run clocks in each phase of the sources, and how to read `keys` of one group."""
    parts, servers = QueueParts(system), system.server_count
    tilted = TiltedQueue(parts.sources, parts.copies, parts.services, servers)
    points = sorted({key.at or 0.0 for key in keys if key.metric == "wait_tail"})

    levels = np.arange(parts.last_change() + 1)
    importance = tilted.importance(parts.admission(levels), parts.tiers(levels))
    line_length = int(levels[-1]) * parts.services_differ
    place, tier = importance.places[-1:], parts.tiers(levels[-1:])
    if points:
        place, tier, target, line_length = _aim_at_wait(tilted, importance, parts, points[-1])
    elif keys[0].metric == "wait_probability":
        target = importance.offsets[servers]
    else:
        target = importance.offsets[-1 if system.top_level < math.inf else max(parts.limits())]

    arrays = _arrays(parts, tilted, importance, place, tier)
    arrays = arrays._replace(line_length=line_length, tail_points=np.array(points, dtype=float))
    shares = [
        n * clock.visit_rates() * clock.means for n, clock in zip(parts.copies, parts.sources, strict=True)
    ]
    readings = []
    for key in keys:
        numerator, denominator = COLUMNS[key.metric]
        stream = None if key.stream is None else system.stream_names.index(key.stream)
        readings.append(
            Reading(numerator + (points.index(key.at or 0.0) if points else 0), denominator, stream)
        )
    return arrays, np.concatenate(shares), readings, _scales(parts, tilted, importance.usual, float(target))


def _aim_at_wait(
    tilted: TiltedQueue, importance: Importance, parts: QueueParts, wait: float
) -> tuple[Floats, Ints, float, int]:
    """The tilt (its place and tier) of the services ahead of a long wait, its importance, and room for a line.

    A customer who finds n present and sees m = n - c + 1 services start in its time w scores offset(n) +
    c·s·w - m·log z. By Chernoff's bound the likeliest n has the least score when s is chosen to make it most.
    """
    servers, top = tilted.servers, parts.system.top_level
    last = len(importance.offsets) - 1
    step = max(importance.offsets[-1] - importance.offsets[-2], 1e-9)
    plenty = 2 * wait * servers * max(clock.tick_rate() for clock in parts.services) + last + 1
    found = np.unique(np.geomspace(1, min(plenty, top - servers), 200).astype(int)) + servers - 1
    offsets = importance.offsets[np.minimum(found, last)] + step * np.maximum(found - last, 0)
    tiers, ahead = parts.tiers(found), found - servers + 1
    places, scores = np.zeros(len(found)), np.zeros(len(found))
    for tier, tilts in enumerate(tilted.service_tilts):
        here = tiers == tier
        periods = np.maximum.accumulate(tilts.periods)
        at = places[here] = np.interp(
            servers * wait / (ahead[here] + (servers - 1) / 2), periods, np.arange(GRID)
        )
        scores[here] = servers * wait * tilts.strength(at) - ahead[here] * tilts.gain(at)
    best = int((offsets + np.maximum(scores, 0.0)).argmin())
    target = float(offsets[best] + max(scores[best], 0.0))
    place = (
        np.minimum(places[best], importance.places[min(found[best], last)])
        if found[best] < found[-1]
        else places[best]
    )
    room = last + (target + HEADROOM) / step if top == math.inf else top
    return np.array([place]), tiers[best : best + 1], target, int(min(room, MOST_LEVELS))


def _arrays(
    parts: QueueParts, tilted: TiltedQueue, importance: Importance, place: Floats, tier: Ints
) -> QueueArrays:
    system, clocks, count = parts.system, parts.clocks, len(parts.sources)
    sizes = [len(clock.kinds) for clock in clocks]
    streams = np.repeat([*range(count), *[-1] * len(parts.services)], sizes)
    kinds = np.concatenate([clock.kinds for clock in clocks])
    parameters = np.vstack([clock.parameters for clock in clocks])
    memoryless = kinds == ex.EXPONENTIAL
    parameters[(streams < 0) & ~memoryless, 0] *= DEPARTURES_FIRST

    rows = []  # of moves: (chance, target, marked)
    for first, clock in zip(np.cumsum([0, *sizes]), clocks, strict=False):
        for silent, marked in zip(clock.silent, clock.marked, strict=True):
            rows.append(_moves(silent, first, False) + _moves(marked, first, True))
    rows += [_moves(initial, first, False) for first, initial in parts.openings]
    chances, targets, marks = zip(*(move for row in rows for move in row), strict=True)

    levels = np.arange(len(importance.offsets))
    service = tilted.service_tilts[int(tier[0])]
    weights, slopes = (
        np.r_[np.zeros((streams >= 0).sum()), row[0]] for row in tilted.service_values(place, tier)
    )
    return QueueArrays(
        servers=system.server_count,
        kinds=kinds,
        parameters=parameters,
        rates=np.divide(1.0, parameters[:, 0], out=np.zeros(len(kinds)), where=memoryless),
        hidden=np.concatenate([clock.hidden for clock in clocks]),
        streams=streams,
        first_move=np.cumsum([0, *map(len, rows)]),
        chances=np.array(chances),
        targets=np.array(targets),
        marked=np.array(marks),
        service_row=len(kinds) + count * parts.tiers(levels)[:, None] + np.arange(count),
        refusal=np.ascontiguousarray(np.hstack(parts.refusals(levels))),
        capacity=float(system.capacity),
        most_timers=parts.most_timers(),
        line_length=0,
        tail_points=np.zeros(0),
        offsets=importance.offsets,
        weights=np.ascontiguousarray(np.vstack([importance.weights, weights])),
        slopes=np.ascontiguousarray(np.vstack([importance.slopes, slopes])),
        wait_gain=float(system.server_count * service.strength(place)[0]),
        start_loss=float(service.gain(place)[0]),
    )


def _moves(chances: Floats, first: int, marked: bool) -> list[tuple[float, int, bool]]:
    likeliest_first = np.argsort(-chances, kind="stable")
    return [(chances[i], int(first + i), marked) for i in likeliest_first if chances[i]]


def _scales(parts: QueueParts, tilted: TiltedQueue, usual: float, target: float) -> Scales:
    system, offered = parts.system, float(parts.rates.sum())
    servers, last = system.server_count, np.array([parts.last_change()])
    visits = [n * clock.visit_rates() for n, clock in zip(parts.copies, parts.sources, strict=True)]
    events = sum(rates.sum() for rates in visits)
    for clock in parts.services:
        visits.append(clock.visit_rates() * min(offered / clock.tick_rate(), servers))
    events += max(rates.sum() for rates in visits[len(parts.sources) :])

    settling = max(_service_memory(clock, servers) for clock in parts.services)
    for level in {servers, *system.thresholds, *parts.limits(), int(last[0])}:
        # Between two changes of the rules the queue walks with one drift, so the slowest stretch decides.
        at = np.array([level - 1 if level in parts.limits() else level])
        room = (system.top_level if level >= last[0] or level == servers else level) - servers
        if room > 0:
            settling = max(
                settling,
                _queue_memory(
                    parts,
                    tilted,
                    at,
                    room
                    if level > servers or len(parts.limits()) + len(system.thresholds) == 0
                    else min(room, last[0]),
                ),
            )
    return Scales(
        event_rate=float(events),
        event_cost=0.5
        + 0.02 * sum(len(clock.kinds) for clock in parts.clocks)
        + 0.1 * math.log2(1 + parts.most_timers()),
        settling_time=settling,
        rarest_rate=float(min(rates.min() for rates in visits)),
        usual=usual,
        target=target,
    )


def _service_memory(clock: Clock, servers: int) -> float:
    """A time that hardly any service under way at the start would outlast."""
    constants = SETTLING + math.log(servers) / 2
    long_tails = clock.kinds == ex.LOGNORMAL
    spread = np.sqrt(np.log1p(clock.parameters[:, 1]))
    lognormal = (clock.means * np.exp(spread**2 / 2 + 3.5 * spread) * long_tails).max()
    return float(
        constants * max(1 / strongest_tilt(clock), 1 / clock.tick_rate(), clock.means.max()) + lognormal
    )


def _queue_memory(parts: QueueParts, tilted: TiltedQueue, level: Ints, room: float) -> float:
    """The time in which a line with `room` places, and the rules of `level`, forgets that it was empty."""
    admission, tier = parts.admission(level)[0], int(parts.tiers(level)[0])
    inflow = float(admission @ parts.rates)
    outflow = tilted.servers * parts.services[tier].tick_rate()
    diffusion = (math.pi / room) ** 2 * max(inflow, outflow) / 2
    if inflow < outflow:
        return SETTLING / max(tilted.relaxation_rate(admission, tier) + diffusion, 1e-300)
    drift = inflow - outflow
    return min(
        SETTLING / max(diffusion, 1e-300),
        2 * room / drift + SETTLING * 4 * inflow / drift**2 if drift else math.inf,
    )


def first_state(arrays: QueueArrays, shares: Floats, rng: np.random.Generator) -> Floats:
    """An empty queue whose sources are in their steady state, however slow they are."""
    size = len(arrays.kinds)
    state = np.zeros(ex.QUEUE_HEAD + 2 * size + 3 * (arrays.most_timers + arrays.line_length))
    clocks, dues, heap = np.split(state[ex.QUEUE_HEAD :], [size, 2 * size])
    for stream in range(arrays.service_row.shape[1]):
        own = np.flatnonzero(arrays.streams == stream)
        clocks[own] = rng.multinomial(round(shares[own].sum()), shares[own] / shares[own].sum())
    timers = []
    for phase in np.repeat(np.arange(size), np.where(arrays.rates > 0, 0, clocks).astype(int)):
        length = _length_in_progress(arrays.kinds[phase], *arrays.parameters[phase], rng)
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
