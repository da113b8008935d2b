"""Mean waits where the room is unlimited but levels differ, and where later arrivals change a wait.

Both rest on the nominal work U: the service still to run, plus the top tier's mean h for each who waits.
"""

from typing import NamedTuple

import numpy as np

from busyhour.analytic.markov.generator import generator
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.analytic.single_server.queue_length import Event, QueueLength
from busyhour.model.arrays import Floats

_MOST_TAGGED_WORK = 2e9  # multiplications; a budget of time


class Estimate(NamedTuple):
    values: Floats
    errors: Floats


def nominal_work(lengths: QueueLength) -> Floats:
    """(levels, m): E[U; n present, phase i]."""
    mean = lengths.model.distributions[lengths.model.top_tier].moment(1)
    return np.asarray(
        lengths.residual[1] + mean * np.maximum(lengths.levels - 1, 0)[:, None] * lengths.probabilities
    )


def unlimited_work(lengths: QueueLength) -> tuple[Estimate, Estimate]:
    """E[U; phase] (m,) over all levels, and the mean number waiting, with no level left out.

    U falls at rate 1, rises by h at an admission, and by S − h when a service S starts. Its mean in each
    phase is steady, which fixes all but one unknown, and so is its mean square, which fixes the last.
    """
    model = lengths.model
    steady, shares = model.steady_level, model.arrivals.phase_shares()
    mean, square = (model.distributions[-1].moment(order) for order in (1, 2))
    admitting, extra = model.rates_at(steady)[1], lengths.extra_admissions()
    probabilities, starts = lengths.probabilities[:steady], lengths.starts[:steady]
    excess, excess_square = (lengths.tier_excess(order)[:steady] for order in (1, 2))
    admitted = shares @ admitting + np.einsum("ni,nij->j", probabilities, extra)
    twice_residual = admitted.sum() * square + starts.sum(axis=1) @ excess_square

    by_phase = np.array([shares, -probabilities[0], -mean * admitted, -excess @ starts])
    extra_work = mean * np.einsum("ni,nij->", nominal_work(lengths)[:steady], extra)
    overall = [twice_residual / 2, extra_work, mean * (np.arange(steady) - 1) * excess @ starts.sum(axis=1)]
    system = generator(model.arrivals.d0_off + model.arrivals.d1)
    spared = int(shares.argmax())
    system[:, spared], by_phase[:, spared] = 1 - mean * admitting.sum(axis=1), [*overall, 0]
    inverse = np.linalg.inv(system)
    work = by_phase.sum(axis=0) @ inverse
    errors = lengths.error * abs(by_phase).sum(axis=0) @ abs(inverse)
    waiting = (work.sum() - twice_residual / 2) / mean
    return Estimate(work, errors), Estimate(waiting, (errors.sum() + lengths.error * twice_residual) / mean)


def total_tier_delay(lengths: QueueLength) -> Estimate:
    """(1,): the rate at which waits exceed U because low tiers do not take h. Each start delays all who wait."""
    low = lengths.levels[1 : lengths.model.last_threshold + 1]
    terms = lengths.starts[low].sum(axis=1) * (low - 1) * lengths.tier_excess(1)[low]
    return Estimate(terms.sum(keepdims=True), lengths.error * abs(terms).sum(keepdims=True))


def tier_delays(lengths: QueueLength) -> Estimate | None:
    """(streams,): `total_tier_delay` by the stream that suffers it; None if that is too costly.

    A tagged arrival is followed while so few are behind it that a low tier could start before its turn.
    What the streams miss of the total is their error.
    """
    model, total, result = lengths.model, total_tier_delay(lengths), None
    depth = model.last_threshold - 1
    each_level = depth * model.order**2 * lengths.admitted.shape[2] * (sum(lengths.steps.values()) + depth)
    count = min(64 + 4 * depth, len(lengths.levels))
    while count * each_level <= _MOST_TAGGED_WORK:
        delays = _tagged_delays(lengths, count, depth)
        miss = abs(total.values[0] - delays.sum())
        result = Estimate(delays, np.full_like(delays, 2 * miss + total.errors[0]))
        if miss <= total.errors[0] or count == len(lengths.levels):
            break
        count = min(4 * count, len(lengths.levels))
    return result


def _tagged_delays(lengths: QueueLength, count: int, depth: int) -> Floats:
    """For those who find fewer than `count` present and have fewer than `depth` behind them."""
    model, streams = lengths.model, len(lengths.model.queue.streams)
    excess = np.concatenate([lengths.tier_excess(1)[: depth + 2], np.zeros(count + depth)])
    joined = np.sum([_at_first_departure(lengths, tier, count, depth) for tier in model.tiers], axis=0)

    raw = lengths.admissions.matrices
    tables = np.stack([raw, sums_from(raw.swapaxes(0, 1)).swapaxes(0, 1)])  # exactly n, and n or more
    behind = np.arange(depth)
    joining = behind - behind[:, None]
    possible = (joining >= 0) & (joining <= model.band)
    state, delays = np.zeros((streams, depth, model.order)), np.zeros(streams)
    for found in range(count - 1, 1, -1):  # a service starts with `found` + `behind` present
        state += joined[:, found]
        delays += state.sum(axis=2) @ excess[found : found + depth]
        present = found + behind
        entries = lengths.admissions.entry(np.minimum(present, model.highest_start).astype(int))
        moves = tables[(present == model.top) * 1, entries[:, None], joining.clip(0, model.band)]
        moves *= (possible & (present <= model.top))[..., None, None]
        state = np.tensordot(state, moves, ((1, 2), (0, 2)))
    return delays


def _at_first_departure(lengths: QueueLength, tier: int, count: int, depth: int) -> Floats:
    """(streams, found, behind, m): the rate of admissions, by their state when the service they found ends."""
    model, service, steps = lengths.model, lengths.model.services[tier], lengths.steps[tier]
    event = Event(model, np.add.outer(np.arange(1, count + 1), np.arange(depth)))
    admitted = model.admissions(lengths.levels[:count]) / model.rate
    tagged = np.zeros((len(admitted), count, depth, model.order))
    total = np.zeros_like(tagged)
    ending, lasting = service.tails(model.rate, max(steps, 8))[:2]
    negligible = 1e-20 * lengths.starts[:count].sum()
    for step, state in zip(range(steps), lengths.walk(tier, count), strict=False):
        total += ending[step] * tagged
        if lasting[step] * (tagged.sum() + state.sum()) <= negligible:
            return total
        tagged = event(tagged)
        tagged[:, :, 0] += (admitted * state) @ model.arrivals.d1_by_stream
    return total if model.unlimited else total + tagged @ lengths.while_full(tier, steps)[0]
