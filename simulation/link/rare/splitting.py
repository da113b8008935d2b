"""A link, made ready for multilevel splitting.

Without blocking, calls are independent, so with N(u) the units that count towards a limit C a time u from now,

    score(u) = log E[exp(θ (N(u) - C)) | the calls now]

is linear in the calls ON and OFF, and exp(score) is Chernoff's bound on P(N(u) ≥ C). The importance function is the
highest score over u and over the two capacities, so it knows that a slow class must build up before a fast one.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

from busyhour.model.arrays import Floats
from busyhour.model.metrics import Key
from busyhour.model.streams import LinkStream
from busyhour.model.systems.link import Link
from busyhour.simulation.link.rare import walk
from busyhour.simulation.rare.estimator import NotApplicableError, Ratio
from busyhour.simulation.rare.splitting import WARM_UP, Splitting

# Budgets of time:
MOST_CLASSES, LARGEST_BATCH = 100, 10_000
HORIZON_RATIO = 1.5  # between neighbouring values of u
STEPS = 6  # of the integral over future batches, between two of those

_COLUMNS = {
    "time_congestion": (walk.TIME_FULL, walk.TIME),
    "call_congestion": (walk.LOST, walk.OFFERED),
    "burst_blocking": (walk.RETURNS_BLOCKED, walk.RETURNS),
}


def prepare(link: Link, keys: Sequence[Key]) -> Splitting:
    """The experiment for `keys`, which are all congestions or all burst blockings."""
    streams = link.streams
    if len(streams) > MOST_CLASSES:
        raise NotApplicableError(f"it has more than {MOST_CLASSES} classes")
    if any(stream.batch.mean_size > LARGEST_BATCH for stream in streams):
        raise NotApplicableError(f"it has batches of more than {LARGEST_BATCH:,} calls")
    generators = np.array([_generator(stream) for stream in streams])
    decays = -np.linalg.eigvals(generators).real
    stays = np.linalg.inv(-generators)[:, 0]  # (K, 2) a call's mean time ON and OFF
    calls = np.array([stream.batch_rate * stream.batch.mean_size for stream in streams])
    # A full fictitious link thins the calls that could fill the real one.
    offered = float((calls * [stream.bandwidth for stream in streams]) @ stays.sum(axis=1))
    carried = min(1.0, link.total_capacity / offered)

    first, last = 0.03 / decays.max(), (5 + math.log(link.total_capacity) / 2) / decays.min()
    count = math.ceil(math.log(last / first, HORIZON_RATIO))
    times = np.r_[0.0, np.geomspace(first / HORIZON_RATIO, last, STEPS * (count + 1))]
    later = expm(generators[:, None] * times[:, None, None])
    limits, of_bursts = [], keys[0].metric == "burst_blocking"
    if of_bursts or link.total_capacity > link.capacity:
        limits.append(_scores(link, times, later[..., 0], link.capacity, carried))
    if not of_bursts:
        limits.append(_scores(link, times, later.sum(axis=-1), link.total_capacity, 1.0))
    gains, scores = (np.concatenate(tables, axis=-1) for tables in zip(*limits, strict=True))

    arrays = _arrays(link, gains)
    return Splitting(
        system=arrays,
        first_state=partial(walk.first_state, len(streams), scores),
        width=walk.HEAD + 2 * len(streams) + len(scores),
        tally_shape=(len(streams), walk.COLUMNS),
        ratios=tuple(Ratio(*_COLUMNS[key.metric], link.stream_names.index(key.stream or "")) for key in keys),
        usual=float(scores.max()),
        target=0.0,
        event_rate=float(
            arrays.rates[0].sum() + carried * calls @ (1 + (stays * arrays.rates[1:].T).sum(axis=1))
        ),
        event_cost=0.4 + 0.01 * len(scores) + 0.05 * len(streams),  # roughly
        redraw_cost=0.0,
        warm_up=(WARM_UP + math.log(link.total_capacity) / 2) / float(decays.min()),
        rarest_rate=min(
            s.batch_rate * min(s.batch.sizes.values()) * (s.off_probability or 1) for s in streams
        ),
    )


def _arrays(link: Link, gains: Floats) -> walk.LinkArrays:
    streams = link.streams
    sizes = np.zeros((len(streams), max(max(stream.batch.sizes) for stream in streams) + 1))
    for row, stream in zip(sizes, streams, strict=True):
        row[np.array(list(stream.batch.sizes)) - 1] = list(stream.batch.sizes.values())
    return walk.LinkArrays(
        capacity=link.capacity,
        total_capacity=link.total_capacity,
        bandwidths=np.array([stream.bandwidth for stream in streams]),
        rates=np.array(
            [[s.batch_rate, 1 / s.mean_on, 1 / (s.mean_off or s.mean_on)] for s in streams]
        ).T.copy(),
        off_probability=np.array([float(stream.off_probability) for stream in streams]),
        continuation=np.array([float(stream.batch.continuation) for stream in streams]),
        batch_tails=np.cumsum(sizes[:, ::-1], axis=1)[:, ::-1].copy(),
        gains=np.ascontiguousarray(gains),
    )


def _generator(stream: LinkStream) -> Floats:
    """The rates (2, 2) at which an unblocked call moves among ON and OFF, and leaves."""
    ends, returns, pause = 1 / stream.mean_on, 1 / (stream.mean_off or stream.mean_on), stream.off_probability
    return np.array([[-ends, ends * pause], [returns, -returns]]) if pause else -ends * np.eye(2)


def _scores(link: Link, times: Floats, counted: Floats, limit: int, thinning: float) -> tuple[Floats, Floats]:
    """The gains (3, K, S) of `LinkArrays`, and the scores (S,) of an empty link.

    `counted` (K, times, 2) is the probability that a call now ON or OFF counts towards the limit after each time.
    θ gives the tightest bound in the long run.
    """

    def at(tilt: float) -> tuple[Floats, Floats]:
        gains, arriving = np.zeros((3, *counted.shape[:2])), np.zeros(len(times))
        for k, stream in enumerate(link.streams):
            mgf, more = 1 + math.expm1(tilt * stream.bandwidth) * counted[k].T, stream.batch.continuation
            listed = sum(p * mgf[0] ** size for size, p in stream.batch.sizes.items())
            batch = listed * (1 - more) / (1 - more * mgf[0])
            gains[:, k] = np.log([*mgf, batch])
            arriving += thinning * stream.batch_rate * (batch - 1)
        future = np.cumsum(np.diff(times) * (arriving[1:] + arriving[:-1]) / 2)
        return gains, np.r_[0.0, future] - tilt * limit

    largest = min(  # at which a batch's moment generating function ends, or else reaches exp(40)
        (-math.log(s.batch.continuation) if s.batch.continuation else 40 / s.batch.largest_size) / s.bandwidth
        for s in link.streams
    )
    best = minimize_scalar(lambda part: at(part * largest)[1][-1], bounds=(0, 0.98), options={"xatol": 1e-4})
    gains, scores = at(best.x * largest)
    return gains[:, :, ::STEPS], scores[::STEPS]
