"""Solving a one-server queue: which calculations its rows need, and the rows."""

import dataclasses
import math

import numpy as np

from busyhour.analytic.markov.arrivals import arrival_order
from busyhour.analytic.method import LEFT_OUT, Solution, SolveOptions, Value, above_limit
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.analytic.numerics.precision import TINY
from busyhour.analytic.single_server import waits
from busyhour.analytic.single_server.busy_period import BusyPeriod, BusyPeriodFinder, by_newton
from busyhour.analytic.single_server.chain import FLOOR
from busyhour.analytic.single_server.level_model import LevelModel
from busyhour.analytic.single_server.means import unlimited_work
from busyhour.analytic.single_server.queue_length import QueueLength
from busyhour.analytic.single_server.workload import Workload
from busyhour.model.metrics import Key
from busyhour.model.systems.queue import Queue

MOST_PHASES = 128  # a budget of time


def limits(queue: Queue) -> str | None:
    if queue.servers != 1:
        return "needs one server"
    if (order := arrival_order(queue.sources())) is None:
        return "needs phase-type interarrival times"
    return above_limit(order, "arrival phases", MOST_PHASES) or LevelModel(queue).reason_unsupported()


def solve_single_server(
    queue: Queue, options: SolveOptions, find_g: BusyPeriodFinder = by_newton
) -> Solution:
    """The details hold `tier_shares`, the share of services that start in each of `service_tiers()`."""
    model, keys = LevelModel(queue), queue.keys_wanted()
    busy = BusyPeriod(np.eye(model.order), 0.0, 0)
    if model.unlimited:
        keeping, admitting = model.rates_at(model.open_level)
        busy = find_g(keeping, admitting, model.services[-1], options)

    lengths = _queue_length(model, busy, keys)
    # An infinite moment spoils only the values that need it, and `keys_wanted` leaves those out.
    with np.errstate(invalid=None if model.has_moment(3) else "ignore"):
        if lengths and not model.is_plain:
            values, delays = _totals(lengths), waits.from_queue_length(lengths)
        else:
            work = Workload(model.arrivals, model.services[-1], queue.saturated_load(), busy)
            values, delays = _plain_totals(queue, work), waits.from_workload(work)
    if not model.has_moment(2):
        delays = dataclasses.replace(delays, quantile_start=model.distributions[model.top_tier].moment(1))

    notes: list[str] = []
    if lengths:
        occupancies, highest = _occupancies(lengths)
        values, keys = values | occupancies, queue.keys_wanted(highest)
        if queue.measure.occupancy and (cut := lengths.above.sum()) > LEFT_OUT:
            notes.append(f"The occupancy stops at {highest:,} present; a share of {cut:.3g} lies above that.")
    columns = {None: 0} | {name: number for number, name in enumerate(queue.stream_names, 1)}
    rows = {
        key: delays.value(key, columns[key.stream]) if key.about.of == "wait" else values.get(key)
        for key in keys
    }
    if missing := [key for key, value in rows.items() if not value]:
        notes.append(_left_out(model, missing))
    details = {"phases": model.order, "tier_shares": _tier_shares(model, lengths)}
    if model.unlimited:
        details["iterations"] = busy.iterations
    return Solution({key: value for key, value in rows.items() if value}, tuple(notes), details)


def _left_out(model: LevelModel, missing: list[Key]) -> str:
    """The mean wait of all arrivals together is never among them."""
    names = dict.fromkeys(key.about.in_general + " by stream" * (key.about.kind == "mean") for key in missing)
    cause = "they would take too much work"
    if not model.waits_are_fixed:
        cause = "under overload control, later arrivals change a wait"
    return f"Rows of {', '.join(names)} are left out: {cause}. The simulation gives them."


def _queue_length(model: LevelModel, busy: BusyPeriod, keys: list[Key]) -> QueueLength | None:
    """The chain's solution, if a row needs it, over as many levels as the rarest row can feel."""
    levels = [key.at or 0 for key in keys if key.about.is_occupancy]
    if model.is_plain and not levels:
        return None
    has_tails = any(key.about.of == "wait" and key.about.at for key in keys)
    tails = has_tails and model.waits_are_fixed and not model.is_plain
    goal = 1e-32 if any(levels) or tails else LEFT_OUT / 100 if model.is_plain else 1e-17
    return QueueLength(model, busy, goal, for_tails=tails)


def _plain_totals(queue: Queue, work: Workload) -> dict[Key, Value]:
    load = queue.saturated_load()
    present = load * (1 + float(work.mean[0]) / work.time_scale)
    return {
        Key("mean_in_system"): Value(present, present * work.error),
        Key("mean_busy"): Value(load, 1e-14 * load),
    }


def _value(value: float, relative: float, absolute: float = 0.0) -> Value:
    return Value(float(value), float(value * relative + absolute) + TINY)


def _totals(lengths: QueueLength) -> dict[Key, Value]:
    """Congestion, the mean number present and the mean number in service."""
    model, probabilities, error = lengths.model, lengths.probabilities, lengths.error
    busy = _value(probabilities[1:].sum() + lengths.above.sum(), error, lengths.above_error)
    waiting = probabilities[1:].sum(axis=1) @ lengths.levels[:-1]
    uncertainty = 2 * lengths.above_error * len(probabilities)
    if lengths.misses_work:
        waiting, uncertainty = map(float, unlimited_work(lengths)[1])
    values = {
        Key("time_congestion"): _value(probabilities[-1].sum(), error),
        Key("mean_in_system"): _value(busy.value + waiting, error, uncertainty + lengths.above_error),
        Key("mean_busy"): busy,
    }
    refused, rates = model.intensities(lengths.refused), model.queue.stream_rates()
    lost = np.einsum("ni,nic->c", probabilities, refused) + lengths.above @ refused[-1]
    columns = zip([None, *model.queue.stream_names], lost, [sum(rates), *rates], refused[-1].T, strict=True)
    for name, flow, rate, at_last in columns:
        unseen = lengths.above_error * at_last.max() / rate
        values[Key("call_congestion", name)] = _value(flow / rate, error, unseen)
    return values


def _occupancies(lengths: QueueLength) -> tuple[dict[Key, Value], int]:
    """The distributions of the number present, over time and at arrivals; and the highest level worth listing."""
    model = lengths.model
    intensity = model.arrivals.d1.sum(axis=1) / sum(model.queue.stream_rates())
    over_time, at_arrivals = lengths.probabilities.sum(axis=1), lengths.probabilities @ intensity
    left = sums_from(np.maximum(over_time, at_arrivals)) + lengths.above.sum()
    # Below a level that almost never falls, the probabilities rest on FLOOR.
    absolute = 1e3 * FLOOR * bool((lengths.admissions.matrices[:, 0].sum(axis=2) < 1e20 * FLOOR).any())
    absolute += math.exp(-model.depth) * len(left) ** 2 * model.unlimited
    highest = int(np.count_nonzero(left >= LEFT_OUT)) - 1
    tables = {"occupancy": over_time, "arrival_occupancy": at_arrivals}
    return {
        key: _value(tables[key.metric][level], lengths.error, absolute)
        for key in model.queue.keys_wanted(highest)
        if key.about.is_occupancy and (level := int(key.at or 0)) < len(left)
    }, highest


def _tier_shares(model: LevelModel, lengths: QueueLength | None) -> list[float]:
    shares = np.zeros(len(model.services))
    if lengths is None or model.is_plain:
        shares[-1] = 1.0
    else:
        np.add.at(shares, lengths.tier_of, lengths.starts.sum(axis=1))
        if lengths.above.any():
            admitted = np.einsum("ni,ni->", lengths.probabilities, lengths.admitted[..., 0])
            shares[-1] = admitted + lengths.above @ lengths.admitted[-1, :, 0] - shares[:-1].sum()
    return [share / math.fsum(shares) for share in shares.tolist()]
