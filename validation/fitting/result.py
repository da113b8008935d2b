"""How a fit reads: on a terminal, and in a report that sets the data beside it."""

import math
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from busyhour.model.arrivals import MMPP
from busyhour.model.io.scenario_file import for_pasting
from busyhour.validation.report.blocks import Block, Code, Curves, Heading, Line, Paragraph, Table
from busyhour.validation.report.formatting import significant
from busyhour.validation.report.notes import folded, warning_blocks
from busyhour.validation.report.repeating import repeating
from busyhour.validation.results.output import Output

_METHODS = {
    "likelihood": "maximum likelihood",
    "moments": "count moments at t1 = t2 = {t1:.4g}",
    "excess": "the excess of counts, which is what a queue feels",
}
_LABELS = {
    "mean_rate": "mean rate (per {unit})",
    "gap_squared_cv": "squared CV of interarrival times",
    "gap_correlation": "correlation of interarrival times at lag {at}",
    "count_correlation": "correlation of counts at lag {at}",
    "dispersion": "index of dispersion over {at} {units}",
}
# For each curve: its caption, the labels of its axes, and whether each axis is logarithmic.
_PLOTS = {
    "dispersion": (
        "Dispersion against time scale. Poisson traffic stays at 1, and an MMPP rises to a level and stays there.",
        "length of interval{unit}",
        "variance of count / mean",
        True,
        True,
    ),
    "gap_tail": (
        "The distribution of interarrival times.",
        "x{unit}",
        "P(interarrival time > x)",
        True,
        True,
    ),
    "count_tail": ("The distribution of counts.", "k", "P(count in one interval > k)", False, True),
    "gap_correlation": (
        "The autocorrelation of interarrival times.",
        "lag, in arrivals",
        "correlation",
        True,
        False,
    ),
    "count_correlation": ("The autocorrelation of counts.", "lag, in intervals", "correlation", True, False),
    "rate_by_hour": (
        "The day's profile, over all days. The fit has one steady mean, shown over the hours it was made from.",
        "hour of the day",
        "arrivals per {per}",
        False,
        False,
    ),
}


class FitResult(Output):
    """A fitted MMPP. Its rows, for `to_frame()` and `to_csv(file)`, are statistics of the data and the fit."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        super().__init__("fit", data)

    @property
    def arrivals(self) -> MMPP:
        """The fit, ready for a stream."""
        return MMPP(**self._data["arrivals"])

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt that this MMPP stands for the traffic."""
        return list(self._data["warnings"])

    def _title(self) -> str:
        return f"An MMPP for {PurePath(self._data['trace']['file'] or 'measured arrivals').name}"

    def _summary(self) -> Iterator[Block]:
        yield from self._fit()
        yield Paragraph(" ".join(self._data["notes"]))

    def _report(self) -> Iterator[Block]:
        data = self._data
        yield from self._fit()
        yield Heading("Data beside fit")
        yield from self._plots()
        if data["method"] == "likelihood":
            yield Heading("The number of phases")
            yield Paragraph("Unless the number is given, the fit with the lowest BIC is chosen.")
            tried = data["candidates"]
            cells = [(str(c["phases"]), f"{c['log_likelihood']:,.1f}", f"{c['bic']:,.1f}") for c in tried]
            yield Table(("phases", "log-likelihood", "BIC"), cells)
        yield Heading("How the trace was read")
        yield from map(Paragraph, data["notes"])
        file, options = data["trace"]["file"], data["options"]
        yield from repeating(
            data, [file] if file else [], options | {"month_first": options.get("day_first") is False}
        )

    def _fit(self) -> Iterator[Block]:
        data, trace, process = self._data, self._data["trace"], self.arrivals
        unit, units = data["time_unit"] or "time unit", data["time_unit"] or "time units"
        how = _METHODS[data["method"]].format(**data)
        yield from warning_blocks(data["warnings"][:1])
        shape = f"{data['phases']} phases" if data["phases"] > 1 else "One phase (Poisson traffic)"
        yield Paragraph(
            f"{shape} by {how}, from {trace['size']:,} arrivals in {significant(trace['duration'], 4)} "
            f"{units}. For a scenario, with rates per {unit}:"
        )
        yield Code(folded(for_pasting(process)))
        yield from warning_blocks(data["warnings"][1:])
        if data["phases"] > 1:
            stays = 1 / process.transitions()[0].sum(axis=1)
            phases = enumerate(zip(process.rates, stays, process.phase_shares(), strict=True), 1)
            yield Table(
                ("phase", f"rate (per {unit})", f"mean stay ({units})", "share of time"),
                [(str(number), *(significant(value, 4) for value in values)) for number, values in phases],
            )
        statistics = list(self._main_statistics(unit=unit, units=units))
        yield Table(("statistic", "data", "fit"), statistics, caption="Main statistics")
        if hour := data["busy_hour"]:
            yield Paragraph(
                f"The busy hour is {hour['window']}, at {significant(hour['rate'], 4)} per {unit}."
            )

    def _rows(self, metric: str) -> list[dict[str, Any]]:
        return [row for row in self._data["rows"] if row["metric"] == metric]

    def _main_statistics(self, **units: str) -> Iterator[tuple[str, ...]]:
        for metric, label in _LABELS.items():
            rows = self._rows(metric)
            for row in (
                rows[:: -max(1, math.ceil(len(rows) / 5))][::-1] if metric == "dispersion" else rows[:1]
            ):
                at = significant(row["at"], 3) if metric == "dispersion" else row["at"]
                words = label.format(at=at, **units)
                yield words, *(significant(round(row[side], 12), 4) for side in ("data", "fit"))

    def _plots(self) -> Iterator[Block]:
        unit = self._data["time_unit"]
        for metric, (caption, x_label, y_label, log_x, log_y) in _PLOTS.items():
            if rows := self._rows(metric):
                at, data, fit = ([row[key] for row in rows] for key in ("at", "data", "fit"))
                lines = [Line("data", at, data, style="points"), Line("fit", at, fit)]
                labels = x_label.format(unit=f" ({unit})" if unit else ""), y_label.format(per=unit)
                yield Curves(caption, *labels, lines, log_x, log_y, min(filter(None, data), default=1) / 10)
