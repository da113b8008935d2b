"""The rows of `two_scale` where the scales add, and their errors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from busyhour.analytic.method import LEFT_OUT, MOST_LEVELS, Solution, Value, above_limit
from busyhour.analytic.multiplexer.decomposition.ballot import ballot_lattice
from busyhour.analytic.multiplexer.decomposition.wait import (
    COARSE,
    FINE,
    Decomposition,
    Wait,
    cell_scale_counts,
)
from busyhour.analytic.multiplexer.interpolation import Curve, log_spaced_integers
from busyhour.analytic.multiplexer.on_off import OnOffModel, on_off_model
from busyhour.analytic.numerics.quantile import quantile
from busyhour.model.arrays import Floats
from busyhour.model.metrics import Key
from busyhour.model.systems.multiplexer import Multiplexer

MOST_ACTIVE = 20_000  # sources, on average: a budget of time for the eigenproblem


def limits(multiplexer: Multiplexer) -> str | None:
    model = on_off_model(multiplexer)
    if reason := above_limit(model.mean, "active sources", MOST_ACTIVE):
        return reason
    if model.jump_cumulant() and not ballot_lattice(model, int(cell_scale_counts(model)[-1])):
        return "would need too long a lattice for so many packets in an interval, or for such uneven ones"
    return None


class _Delay:
    """The wait of some streams together, on the fine grid and the coarse. Their difference estimates the error."""

    def __init__(self, rates: Sequence[float], waits: Sequence[tuple[Wait, Wait]], load: float) -> None:
        self._shares, self._waits = np.array(rates) / sum(rates), waits
        self._common_error = 2e-5 + 1e-13 / (1 - load)  # relative: chosen, for what both grids miss

    def _values(self, both: Floats, floor: Floats | float = 0.0) -> list[Value]:
        fine, coarse = np.where(both > 1e-140, both, 0.0)  # below it lie UNDERFLOW and its square root
        errors = np.abs(fine - coarse) + self._common_error * fine + floor
        return list(map(Value, fine.tolist(), errors.tolist()))

    def _tails(self, grid: int, levels: Floats) -> Floats:
        return np.asarray(self._shares @ [pair[grid].tail(levels) for pair in self._waits])

    def _floor(self, levels: Floats) -> Floats:
        return np.asarray(self._shares @ [fine.floor(levels) for fine, _ in self._waits])

    @cached_property
    def mean_and_std(self) -> list[Value]:
        moments = [[wait.moments() for wait in pair] for pair in self._waits]
        mean, square = np.tensordot(self._shares, moments, 1).T
        return self._values(np.array([mean, np.sqrt(np.maximum(square - mean**2, 0))]).T)

    def tail(self, level: float) -> Value:
        levels = np.array([level], dtype=float)
        return self._values(np.array([self._tails(grid, levels) for grid in (0, 1)]), self._floor(levels))[0]

    def value(self, key: Key) -> Value:
        match key.metric:
            case "mean_wait" | "wait_std":
                return self.mean_and_std[key.about.kind == "deviation"]
            case "wait_probability" | "wait_tail":
                return self.tail(key.at or 0.0)
            case "wait_quantile":
                return quantile(self.tail, key.at or 0.0, self.mean_and_std[0].value)
        raise NotImplementedError(f"two_scale has no formula for {key.metric}")

    def highest_level(self, service_time: float) -> int:
        levels = log_spaced_integers(MOST_LEVELS, 150)
        return int(np.append(levels[self._tails(0, service_time * levels) < LEFT_OUT], MOST_LEVELS)[0])

    def occupancy(self, service_time: float, highest: int) -> list[Value]:
        """P(N = n) to `highest`, from P(N > n) = P(W > n × service_time); interpolated for large n."""
        counts, grids = np.arange(highest + 1.0), []
        for grid, fineness in enumerate((FINE, COARSE)):
            some = log_spaced_integers(highest + 1, 300 * fineness)
            before, after = (self._tails(grid, service_time * n) for n in (some - 1, some))
            grids.append(Curve(np.append(0.0, some), np.append(1 - before[0], before - after))(counts))
        return self._values(np.array(grids), 2 * self._floor(service_time * (counts - 1)))


def solve(multiplexer: Multiplexer) -> Solution:
    model, load, rates = on_off_model(multiplexer), multiplexer.saturated_load(), multiplexer.stream_rates()
    scales, tagged = Decomposition(model), [*model.groups, None]
    *voice, virtual = zip(scales.waits(tagged, FINE), scales.waits(tagged, COARSE), strict=True)
    waits = dict.fromkeys(multiplexer.stream_names, virtual)
    waits |= {group.stream.name: pair for group, pair in zip(model.groups, voice, strict=True)}
    delays: dict[str | None, _Delay] = {name: _Delay([1.0], [pair], load) for name, pair in waits.items()}
    delays[None] = _Delay(rates, list(waits.values()), load)

    wait = delays[None].mean_and_std[0]
    rows = {
        Key("mean_in_system"): Value(load + sum(rates) * wait.value, sum(rates) * wait.error + 1e-14 * load),
        Key("mean_busy"): Value(load, 1e-14 * load),
    }
    notes, highest = _cautions(model), 0
    asked = [int(key.at or 0) for key in multiplexer.keys_wanted() if key.about.is_occupancy]
    if asked and (model.jump_cumulant() or len({group.service for group in model.groups}) > 1):
        notes.append("The occupancy is left out: this method gives it only for voice packets of one size.")
    elif asked:
        seen_by = {"occupancy": _Delay([1.0], [virtual], load), "arrival_occupancy": delays[None]}
        highest = max(delay.highest_level(model.service.moment(1)) for delay in seen_by.values())
        if highest == MOST_LEVELS:
            notes.append(f"The occupancy stops at {highest:,} present.")
        for metric, delay in seen_by.items():
            found = delay.occupancy(model.service.moment(1), max(highest, min(max(asked), MOST_LEVELS)))
            rows |= {Key(metric, None, n): value for n, value in enumerate(found)}
    keys = [key for key in multiplexer.keys_wanted(highest) if key in rows or not key.about.is_occupancy]
    details = {"mean_talkers": model.mean, "line_talkers": model.capacity, "states": len(scales.chain.counts)}
    values = {key: rows.get(key) or delays[key.stream].value(key) for key in keys}
    return Solution(values, tuple(notes), details)


def _cautions(model: OnOffModel) -> list[str]:
    """Where the model is rougher than usual; see benchmarks/two_scale_accuracy.py. The borders are chosen."""
    peaks, data, notes = [group.peak for group in model.groups], model.data_service, []
    if max(peaks) > 1.5 * min(peaks):
        notes.append(
            "Voice groups of unlike bit rates are merged into one, so the deviations and tails are rough, "
            "above all those of single groups."
        )
    if any(abs(g.stream.silence.moment(2) / g.stream.silence.moment(1) ** 2 - 2) > 0.5 for g in model.groups):
        notes.append(
            "Silences so far from exponential enter only through the variance of the traffic. The mean wait "
            "can be off by 10%, and far tails by a factor of 2 or more."
        )
    if model.data_load > model.mean * model.peak:
        notes.append("Data make most of the load, so tails can be too low by a factor of up to about 2.")
    if data and data.moment(2) > model.interval * data.moment(1):
        notes.append("Data packets outlast a packet interval, so the mean and the far tails are rougher.")
    return notes
