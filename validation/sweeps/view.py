"""A sweep's points as curves, for one key, and as maps of each method's error, for two."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from busyhour.model.io.syntax import toml_value
from busyhour.model.metrics import Key
from busyhour.validation.report import formatting
from busyhour.validation.report.blocks import Curves, Line, Map, Plot
from busyhour.validation.report.labels import Labels
from busyhour.validation.report.maps import correct_digits, digits_map, error_map
from busyhour.validation.results.rows import Row, key_of

PointData: TypeAlias = Mapping[str, Any]

_MOST_CURVES = 10
_MOST_MAPS = 4
_MOST_LINES = 7


def cell_of(value: object) -> str:
    return value if isinstance(value, str) else formatting.MISSING if value is None else toml_value(value)


def _spans_decades(values: Sequence[float | None]) -> bool:
    positive = [value for value in values if value and value > 0]
    return bool(positive) and max(positive) > 50 * min(positive)


class SweepView:
    def __init__(self, points: Sequence[PointData], labels: Labels) -> None:
        self.points = points
        self.axes: dict[str, list[Any]] = {}
        for key in dict.fromkeys(key for point in points for key in point["set"]):
            values = (point["set"].get(key) for point in points)
            self.axes[key] = list({cell_of(value): value for value in values}.values())
        units_differ = any(key.endswith("time_unit") for key in self.axes)
        self.labels = Labels(None, labels.counted) if units_differ else labels
        self.is_grid = math.prod(map(len, self.axes.values())) == len(points)
        rows = [row for point in points for row in point["rows"]]
        self.methods: list[str] = list(dict.fromkeys(row["method"] for row in rows if row["method"]))
        self.keys = sorted(dict.fromkeys(map(key_of, rows)), key=lambda key: key.about.is_occupancy)
        short = [key.rpartition(".")[2] for key in self.axes]
        self.headings = (
            short if len(set(short)) == len(short) and all(map(str.isidentifier, short)) else list(self.axes)
        )

    def cells(self, point: PointData) -> list[str]:
        return [cell_of(point["set"].get(key)) for key in self.axes]

    def is_exact(self, method: str) -> bool:
        return all(row["exact"] for point in self.points for row in point["rows"] if row["method"] == method)

    @staticmethod
    def row(point: PointData, key: Key, method: str | None = None) -> Row:
        """Empty if the point lacks it."""
        rows: list[Row] = point["rows"]
        return next((row for row in rows if key_of(row) == key and method in (None, row["method"])), {})

    def lines(
        self, key: Key, x: Sequence[float], points: Sequence[PointData] | None = None, label: str = ""
    ) -> list[Line]:
        """Each method's reliable values, and the simulation with its intervals."""
        points = self.points if points is None else points
        lines = []
        for method in self.methods:
            rows = [self.row(point, key, method) for point in points]
            if any(row.get("reliable") for row in rows):
                name = f"{label} {method}" if label and len(self.methods) > 1 else label or method
                lines.append(Line(name, x, [row["value"] if row.get("reliable") else None for row in rows]))
        rows = [self.row(point, key) for point in points]
        if any(row.get("estimate") for row in rows):
            y, low, high = ([row.get(name) for row in rows] for name in ("estimate", "ci_low", "ci_high"))
            lines.append(Line(f"{label} simulation".strip(), x, y, low, high, "points"))
        return lines

    def plots(self) -> Iterator[Plot]:
        varied = [key for key, values in self.axes.items() if len(values) > 1]
        if len(varied) == 1:
            yield from self._curves(varied[0], {"": self.points})
        elif len(varied) == 2:
            yield from self._maps(*varied)
            across, within = sorted(varied, key=lambda key: -len(self.axes[key]))
            if len(self.axes[within]) * (len(self.methods) + 1) <= 2 * _MOST_LINES:
                name = within.rpartition(".")[2]
                families = {
                    f"{name} {cell_of(value)}": [p for p in self.points if p["set"].get(within) == value]
                    for value in self.axes[within]
                }
                yield from self._curves(across, families)

    def _curves(self, across: str, families: Mapping[str, Sequence[PointData]]) -> Iterator[Curves]:
        values = self.axes[across]
        numeric = all(isinstance(value, int | float) for value in values)
        place = {cell_of(value): value if numeric else number for number, value in enumerate(values, 1)}
        x_label = across if numeric else f"{across}, by its place in the list"
        for key in self.keys[:_MOST_CURVES]:
            lines = []
            for label, family in families.items():
                placed = sorted(
                    ((place[cell_of(p["set"].get(across))], p) for p in family), key=lambda pair: pair[0]
                )
                lines += self.lines(key, [x for x, _ in placed], [point for _, point in placed], label)
            log_x = numeric and min(values) > 0 and sorted(values)[len(values) // 2] < max(values) / 5
            log_y = _spans_decades([y for line in lines for y in line.y])
            if lines:
                words = self.labels(key)
                yield Curves(f"Against {across}: {words}.", x_label, words, lines, log_x, log_y)

    def _maps(self, across: str, up: str) -> Iterator[Map]:
        ticks = [[cell_of(value) for value in self.axes[key]] for key in (across, up)]
        at = {
            (cell_of(point["set"].get(across)), cell_of(point["set"].get(up))): point for point in self.points
        }

        grid = [[at.get((x, y), {"rows": []}) for x in ticks[0]] for y in ticks[1]]
        for method in self.methods:
            rows = [row for point in self.points for row in point["rows"] if row["method"] == method]
            sources = " or ".join(sorted({row["reference_method"] for row in rows} - {None}))
            if self.is_exact(method):
                basis = "by its own estimate" if sources in ("", "simulation") else f"against {sources}"
                digits = [[_fewest_digits(point, method) for point in line] for line in grid]
                yield digits_map(
                    f"{method}: correct digits in its worst row, {basis}.", (across, up), ticks, digits
                )
            if not sources or (self.is_exact(method) and sources != "simulation"):
                continue
            for key in self.keys[:_MOST_MAPS]:
                errors = [
                    [self.row(point, key, method).get("reference_error") for point in line] for line in grid
                ]
                yield error_map(
                    f"{method}: its error in {self.labels(key)}, against {sources}.",
                    (across, up),
                    ticks,
                    errors,
                )


def _fewest_digits(point: PointData, method: str) -> float | None:
    return min((correct_digits(row) for row in point["rows"] if row["method"] == method), default=None)
