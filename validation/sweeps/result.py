"""The result of a sweep: its tidy table, and how it reads."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from busyhour.model.metrics import Key
from busyhour.validation.report import formatting, row_tables
from busyhour.validation.report.blocks import Block, Heading, Paragraph, Table
from busyhour.validation.report.notes import note_blocks
from busyhour.validation.report.repeating import repeating
from busyhour.validation.results.output import Output
from busyhour.validation.results.rows import key_of
from busyhour.validation.sweeps.store import made_by
from busyhour.validation.sweeps.view import SweepView, cell_of

_POINTS_ON_A_TERMINAL = 60
_POINTS_IN_A_REPORT = 400


def other_versions(makers: Iterable[str | None], own: str) -> Iterator[Block]:
    """`makers` has the version that made each point."""
    if others := Counter(version for version in makers if version not in (None, own)):
        listed = " and ".join(f"busyhour {version} made {n}" for version, n in others.items())
        yield Paragraph(
            f"Of the stored points, {listed}. This is {own}: --redo (`redo`) computes them again.", "off"
        )


class SweepResult(Output):
    """A sweep's points. `to_frame()` and `to_csv(file)` give the tidy table: a line for each point and row."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        super().__init__("sweep", data)
        self._view = SweepView(self._data["points"], self._labels)

    def _records(self) -> Sequence[Mapping[str, Any]]:
        return [
            {key: v if isinstance(v, int | float) else cell_of(v) for key, v in point["set"].items()}
            | {"status": point["status"]}
            | (row or {"problem": point["problem"]})
            | {"version": made_by(point)}
            for point in self._data["points"]
            for row in point["rows"] or [None]
        ]

    def _warnings(self) -> Iterator[Block]:
        """The first warning of any point, with where it arose unless every point has it."""
        solved = [point for point in self._data["points"] if "notes" in point]
        if warned := [point for point in solved if point.get("warnings")]:
            first, where = warned[0]["warnings"][0], ""
            if not all(first in point["notes"] for point in solved):
                setting = ", ".join(f"{key} = {cell_of(value)}" for key, value in warned[0]["set"].items())
                where = f"Warnings at {len(warned)} of the points, such as {setting}: "
            yield Paragraph(where + first, "warning")

    def _headline(self) -> Iterator[Block]:
        data, points = self._data, self._data["points"]
        if data["validate"]:
            yield from row_tables.headline(
                [row for point in points for row in point["rows"]], self._view.labels
            )
        statuses = ", ".join(f"{n} {status}" for status, n in Counter(p["status"] for p in points).items())
        resumed = f" {data['resumed']} came from the folder of an earlier run." if data["resumed"] else ""
        yield Paragraph(
            f"{len(points)} points: {statuses}.{resumed}" + f" Seed {data['seed']}." * data["validate"]
        )
        yield from self._warnings()
        yield from other_versions(map(made_by, points), data["versions"]["busyhour"])
        if lost := sum(any(row["reliable"] is False for row in point["rows"]) for point in points):
            yield Paragraph(
                f"At {lost} of the points a method has lost its digits. Curves leave those values out.", "off"
            )

    def _summary(self) -> Iterator[Block]:
        yield from self._headline()
        yield from self._tables(_POINTS_ON_A_TERMINAL, metrics=6)
        yield from self._shared_notes()

    def _report(self) -> Iterator[Block]:
        yield from self._headline()
        yield from self._view.plots()
        yield Heading("Results")
        yield from self._tables(_POINTS_IN_A_REPORT, metrics=24)
        yield from self._shared_notes()
        yield Heading("Methods")
        methods = {m["name"]: m["summary"] for point in self._view.points for m in point.get("methods", ())}
        yield from (Paragraph(f"{name}: {summary}") for name, summary in methods.items())
        data, view = self._data, self._view
        yield from view.labels.identifiers(view.keys)
        vary = {"vary": [f"{key}={','.join(map(cell_of, values))}" for key, values in view.axes.items()]}
        source = self._source if view.is_grid else ()
        yield from repeating(data, source, vary | data["options"])

    def _shared_notes(self) -> Iterator[Block]:
        """What holds at every point, such as the warnings of a trace's fit."""
        solved = [point for point in self._view.points if "notes" in point]
        notes = [note for first in solved[:1] for note in first["notes"][bool(first.get("warnings")) :]]
        yield from note_blocks(note for note in notes if all(note in point["notes"] for point in solved))

    def _tables(self, most: int, metrics: int) -> Iterator[Block]:
        view = self._view
        points, keys = [p for p in view.points if p["rows"]][:most], view.keys[:metrics]
        if self._data["validate"]:
            yield from (self._compared(points, key) for key in keys)
        else:
            across = max(1, 4 - len(view.axes) // 2 - (len(view.methods) > 1))
            yield from (self._solved(points, keys[i : i + across]) for i in range(0, len(keys), across))
        if len(keys) < len(view.keys) or sum(bool(point["rows"]) for point in view.points) > most:
            yield Paragraph("More rows are in the JSON and CSV output.")
        rows = (row for point in points for row in point["rows"])
        yield from row_tables.footnotes([row for row in rows if key_of(row) in keys], view.labels)
        if marked := [point for point in view.points if point["status"] in ("unstable", "failed")][:most]:
            cells = [(*view.cells(point), point["status"], point["problem"]) for point in marked]
            yield Table(
                (*view.headings, "status", "why"), cells, len(view.axes) + 2, "Points without a result"
            )

    def _compared(self, points: Sequence[Mapping[str, Any]], key: Key) -> Table:
        view = self._view
        several = len(view.methods) > 1
        cells = []
        for point in points:
            for row in (row for row in point["rows"] if key_of(row) == key):
                method = [row["method"] or formatting.MISSING] * several
                cells.append((row["verdict"], *view.cells(point), *method, *row_tables.compared_cells(row)))
        labels = ("verdict", *view.headings, *["method"] * several)
        caption = view.labels(key) + ("" if several else f", by {view.methods[0]}")
        reference = (
            "record" if any("record" in row for point in points for row in point["rows"]) else "simulated"
        )
        return Table((*labels, "value", reference, "error"), cells, len(labels), caption)

    def _solved(self, points: Sequence[Mapping[str, Any]], keys: Sequence[Key]) -> Table:
        view = self._view
        several, cells = len(view.methods) > 1, []
        for point in points:
            for method, group in itertools.groupby(point["rows"], lambda row: row["method"]):
                rows = {key_of(row): row for row in group}
                values = [
                    row_tables.value_cell(rows[key]) if key in rows else formatting.MISSING for key in keys
                ]
                cells.append((*view.cells(point), *[method] * several, *values))
        labels = (*view.headings, *["method"] * several)
        approximate = [method for method in view.methods if not view.is_exact(method)]
        caption = "; ".join(f"{m} is approximate" for m in approximate) or "".join(
            view.methods * (not several)
        )
        return Table((*labels, *map(view.labels, keys)), cells, len(labels), caption)
