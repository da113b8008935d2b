"""Overflow and freed traffic from the Markov chain on busy trunks and arrival phases.

Time is counted in holding times. Let Q be the chain's generator, π its stationary vector, and D the part of Q
that brings a lost call, or for freed traffic a carried one. The vectors v_0 = π and
v_k (kI - Q) = k v_(k-1) D hold E[N (N-1) ... (N-k+1); state] for the number N in the virtual infinite group.
Nothing here is shared with Brandt and Brandt's formulas, so each checks the other.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from busyhour.analytic.markov.arrivals import MarkovArrivals, superpose
from busyhour.analytic.markov.level_reduction import Blocks, solve_levels, solve_stacked
from busyhour.analytic.markov.m_matrix import m_matrix_inverse
from busyhour.analytic.markov.resolvent import resolvent_product
from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.analytic.numerics.precision import SMALLEST, UNIT_ROUNDOFF, range_notes, rounded
from busyhour.analytic.numerics.wide import Wide
from busyhour.model.arrays import Floats
from busyhour.model.metrics import METRICS, Key
from busyhour.model.systems.overflow import Overflow

_TRAFFICS = ("overflow", "freed")
_STACKED_UP_TO = 12  # phases; a heuristic for speed: above it, matrix products beat the compiled loop


class _Moment(NamedTuple):
    """v_k as its sum, and `normalised` (levels, phases) to sum to 1."""

    total: Wide
    normalised: Floats


def solve(group: Overflow, options: SolveOptions) -> Solution:
    chain, keys = Chain(group, superpose(group.sources())), group.keys_wanted()
    rows = rows_of(chain, keys, options) | (
        chain.parcels(group.stream_names) if len(group.streams) > 1 else {}
    )
    rows = {key: rows[key] for key in keys}
    return Solution(rows, range_notes(rows), {"states": chain.stationary.size})


def rows_of(chain: "Chain", keys: Sequence[Key], options: SolveOptions) -> dict[Key, Value]:
    """Those of all streams together."""
    highest = max(1, *(int(key.at or 0) if key.about.at == "order" else key.about.order for key in keys))
    metrics = [METRICS[name] for name in {key.metric for key in keys}]
    rows = chain.trunk_metrics()
    if METRICS["occupancy"] in metrics:
        rows |= _by_trunks("occupancy", _Moment(Wide.of(1.0), chain.stationary), chain.error)
    for k, pair in enumerate(chain.moments(highest), 1):
        options.progress(k / highest, "finding the factorial moments")
        for traffic, moment, rates in zip(_TRAFFICS, pair, chain.marked_rates(), strict=True):
            total, error = float(moment.total.values()), chain.error * (k + 1)
            for metric in (metric for metric in metrics if metric.of == traffic):
                if metric.at == "order":
                    rows[Key(metric.name, None, k)] = rounded(total, total * error)
                elif metric.order == k:
                    rows |= _by_trunks(metric.name, moment, error)
                elif metric.kind == "peakedness" and k == 1:
                    rows[Key(metric.name)] = _peakedness(chain.stationary, moment.normalised, rates, error)
    return rows


def _by_trunks(metric: str, moment: _Moment, error: float) -> dict[Key, Value]:
    values = (Wide.of(moment.normalised.sum(axis=1)) * moment.total).values()
    underflow = float((Wide.of(SMALLEST * 1e-10) * moment.total).values())
    return {Key(metric, None, n): rounded(x, x * error + underflow) for n, x in enumerate(values.tolist())}


def _peakedness(stationary: Floats, normalised: Floats, rates: Floats, error: float) -> Value:
    """1 + (v_1 / M - π) · (d - M), where d = D 1 and M = π · d. Centring both factors spares most digits."""
    excess = rates - (stationary * rates).sum()
    bound = error * ((normalised + stationary) * np.abs(excess)).sum()
    bound += UNIT_ROUNDOFF * 8 * (1 + (np.abs(normalised - stationary) * rates).sum())
    return rounded(1 + ((normalised - stationary) * excess).sum(), bound)


class Chain:
    def __init__(self, group: Overflow, arrivals: MarkovArrivals) -> None:
        self.arrivals = arrivals
        holding_time, size = group.service.moment(1), self.arrivals.order
        self.d0_off, self.d1 = self.arrivals.d0_off * holding_time, self.arrivals.d1 * holding_time
        self.d1_by_stream = self.arrivals.d1_by_stream * holding_time
        self.busy = np.arange(group.servers + 1)
        full = (self.busy == group.servers)[:, None, None]
        departures = self.busy[:, None, None] * np.eye(size)
        self.stacks = Blocks(self.d0_off + full * self.d1, ~full * self.d1, departures)
        if size <= _STACKED_UP_TO:
            levels = solve_stacked(self.stacks)
        else:
            levels = solve_levels(group.servers, lambda busy: Blocks(*(stack[busy] for stack in self.stacks)))
        weights = Wide.products(np.maximum(levels.ratios, SMALLEST * 1e-10))
        probabilities = weights / weights.sum()
        self.stationary = np.asarray(levels.conditional) * probabilities.values()[:, None]
        self.when_full = _Moment(probabilities[-1], full[..., 0] * levels.conditional[-1])
        # Nothing is subtracted, so relative errors add up: a few roundings a phase, in each level.
        self.error = UNIT_ROUNDOFF * (6 + 2 * size) * (group.servers + 4)

    def marked_rates(self) -> tuple[Floats, Floats]:
        """D 1 (levels, phases) for lost and for carried calls."""
        carried = self.stacks.up.sum(axis=2)
        return self.d1.sum(axis=1) - carried, carried

    def moments(self, highest: int) -> Iterator[list[_Moment]]:
        """v_1, v_2, ... for both traffics. Only the full level feeds the overflow, however rare it is."""
        pair = [self.when_full, _Moment(Wide.of(1.0), self.stationary)]
        for k in range(1, highest + 1):
            starts = np.zeros((len(self.busy), 2, len(self.d0_off)))
            starts[-1, 0] = pair[0].normalised[-1] @ self.d1
            starts[1:, 1] = pair[1].normalised[:-1] @ self.d1
            sums = [starts[:, i].sum() for i in range(2)]
            starts /= np.array([total or 1.0 for total in sums])[:, None]
            vectors = k * resolvent_product(self.stacks, np.full(self.stationary.shape, float(k)), starts)
            pair = [_Moment(pair[i].total * Wide.of(sums[i]), vectors[:, i]) for i in range(2)]
            yield pair

    def parcels(self, names: Sequence[str]) -> dict[Key, Value]:
        """Each stream's overflow: v_1 again, with only that stream's lost calls in D."""
        flows = self.when_full.normalised[-1] @ self.d1_by_stream[: len(names)]  # (streams, phases)
        starts = np.zeros((len(self.busy), *flows.shape))
        starts[-1] = flows / np.maximum(flows.sum(axis=1, keepdims=True), SMALLEST)
        firsts = resolvent_product(self.stacks, np.ones(self.stationary.shape), starts)
        rows = {}
        for stream, name in enumerate(names):
            rates = np.zeros(self.stationary.shape)
            rates[-1] = self.d1_by_stream[stream].sum(axis=1)
            lost = self.when_full.total * Wide.of(flows[stream].sum())
            offered = Wide.of(self.arrivals.phase_shares() @ rates[-1])
            for metric, x in (
                ("call_congestion", (lost / offered).values()),
                ("overflow_mean", lost.values()),
            ):
                rows[Key(metric, name)] = rounded(x, x * self.error)
            rows[Key("overflow_peakedness", name)] = _peakedness(
                self.stationary, firsts[:, stream], rates, 2 * self.error
            )
        return rows

    def trunk_metrics(self) -> dict[Key, Value]:
        phases, rates = self.arrivals.phase_shares(), self.d1.sum(axis=1)
        offered = phases @ rates
        first = phases @ self.d1 @ m_matrix_inverse(self.d0_off + self.d1, np.ones(len(rates)))  # offered v_1
        lost = self.when_full.total * Wide.of(self.when_full.normalised[-1] @ rates)
        occupancy = self.stationary.sum(axis=1)
        carried = occupancy @ self.busy
        # Counted from the likeliest level, the variance keeps its digits when that level is nearly certain.
        offsets = self.busy - occupancy.argmax()
        values = {
            "time_congestion": self.when_full.total.values(),
            "call_congestion": (lost / Wide.of(offered)).values(),
            "overflow_mean": lost.values(),
            "carried_mean": carried,
            "carried_peakedness": occupancy @ (offsets - occupancy @ offsets) ** 2 / carried,
        }
        phase_error = UNIT_ROUNDOFF * (12 + 4 * len(rates))
        return {Key(metric): rounded(x, x * self.error) for metric, x in values.items()} | {
            Key("offered_mean"): rounded(offered, offered * phase_error),
            Key("offered_peakedness"): _peakedness(phases, first / offered, rates, 2 * phase_error),
        }
