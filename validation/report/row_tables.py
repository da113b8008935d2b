"""Rows as tables, a headline and a forest plot. Nothing here knows a particular system."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from busyhour.validation.report import formatting
from busyhour.validation.report.blocks import Block, Deviation, Forest, Paragraph, Table
from busyhour.validation.report.labels import Labels
from busyhour.validation.results.reasons import BEFORE_LENGTH, reason_in
from busyhour.validation.results.rows import is_rare, key_of

Rows: TypeAlias = Sequence[Mapping[str, Any]]

VERDICTS = ("disagree", "off", "inconclusive", "agree")
_MOST_IN_A_FOREST = 60
_LOST_DIGITS = "Fewer than three digits stand in the values marked (!). Do not rely on them."
OTHER_DAYS = "another such day"
_TWO_QUESTIONS = (
    f"record: what these very arrivals would have met. {OTHER_DAYS}: the interval for traffic like this in the "
    "long run. A single day can stray further."
)


def by_method(rows: Rows) -> dict[str | None, Rows]:
    groups: dict[str | None, list[Mapping[str, Any]]] = {}
    for row in rows:
        groups.setdefault(row.get("method"), []).append(row)
    return dict(groups)


def _caption(method: str | None, rows: Rows) -> str:
    if method in (None, "claim"):
        return "Claims" if method else "Simulation alone" if "verdict" in rows[0] else ""
    return f"{method} ({'exact' if rows[0]['exact'] else 'approximate'})"


def _miss(row: Mapping[str, Any]) -> Any:
    """In a replay, values are held against the record."""
    return row.get("record_error", row["relative_error"])


def _bounds(row: Mapping[str, Any]) -> tuple[Any, Any]:
    return row.get("record_low", row["ci_low"]), row.get("record_high", row["ci_high"])


def headline(rows: Rows, labels: Labels) -> Iterator[Paragraph]:
    """A line for each method, led by its worst verdict."""
    for method, own in by_method(rows).items():
        if method is None:
            continue
        counts = Counter(row["verdict"] for row in own)
        worst = next(verdict for verdict in VERDICTS if counts[verdict])
        tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in reversed(VERDICTS) if counts[verdict])
        leading = worst if worst in ("off", "inconclusive") and own[0]["exact"] is False else "off"
        misses = [row for row in own if row["verdict"] == leading and _miss(row) is not None]
        if misses:
            row = max(misses, key=lambda row: abs(math.log(max(1 + _miss(row), 1e-300))))
            miss = formatting.relative_error(_miss(row))
            tally += (
                f"; {'worst' if leading == 'off' else 'largest difference'} {miss} in {labels(key_of(row))}"
            )
        against = " against the record" * ("record" in own[0] and method != "claim")
        yield Paragraph(f"{worst.upper()}  {_caption(method, own)}{against}: {tally}", worst)


def value_cell(row: Mapping[str, Any]) -> str:
    if row["method"] == "claim":
        return f"{row['value']:.8g} ±{row['error']:.1g}".replace("e-0", "e-")
    if "record" in row and row["reliable"]:  # a fit has no more digits, and the table is wide
        return formatting.significant(row["value"], 3)
    return formatting.with_error(row["value"], row["error"]) + (" (!)" if row["reliable"] is False else "")


def estimate_cell(row: Mapping[str, Any]) -> str:
    text = formatting.with_interval(row["estimate"], row["ci_low"], row["ci_high"])
    return f"{text} *" if is_rare(row) else text


def record_cell(value: float | None, low: float | None, high: float | None, digits: int = 4) -> str:
    if not value or low == high:
        return formatting.significant(value, digits)
    return formatting.with_interval(value, low, high)


def _replay_cells(row: Mapping[str, Any]) -> tuple[str, str]:
    return record_cell(row["record"], *_bounds(row)), formatting.between(row["ci_low"], row["ci_high"])


def compared_cells(row: Mapping[str, Any]) -> tuple[str, str, str]:
    reference = _replay_cells(row)[0] if "record" in row else estimate_cell(row)
    return value_cell(row), reference, formatting.relative_error(_miss(row))


def row_tables(rows: Rows, labels: Labels, most: int | None = None) -> Iterator[Block]:
    """A table for each method, then the notes on their rows."""
    groups = by_method(rows)
    shown = {method: _most_telling(own, most) for method, own in groups.items()}
    notes = _Notes([row for own in shown.values() for row in own], labels)
    for method, own in groups.items():
        yield _table(shown[method], _caption(method, own), notes)
        if left_out := len(own) - len(shown[method]):
            yield Paragraph(f"{left_out:,} more rows are in the JSON and CSV output.")
    yield from notes.paragraphs()
    yield from footnotes(rows, labels)


def footnotes(rows: Rows, labels: Labels) -> Iterator[Paragraph]:
    if any(row.get("reliable") is False for row in rows):
        yield Paragraph(_LOST_DIGITS, "off")
    if any("record" in row for row in rows):
        yield Paragraph(_TWO_QUESTIONS)
    if techniques := sorted({row["estimator"] for row in rows if is_rare(row)}):
        yield Paragraph(f"* A rare-event estimate, by {' or '.join(techniques).replace('_', ' ')}.")
    estimators = [row["estimator"] for row in rows if "estimator" in row]
    if controlled := estimators.count("control_variates"):
        which = "All" if controlled == len(estimators) else f"{controlled:,} of the {len(estimators):,}"
        yield Paragraph(f"{which} estimates use control variates.")
    yield from labels.missing_unit(map(key_of, rows))


def _most_telling(rows: Rows, most: int | None) -> Rows:
    """In a long table, distributions give way first, and of their rows those that refute come last.

    Of the other rows, each metric keeps its total and then its largest.
    """
    if most is None or len(rows) <= most:
        return rows
    lengths = Counter(key_of(row)._replace(at=None) for row in rows)

    sizes = [row.get("value") or row.get("estimate") or 0.0 for row in rows]
    places, seen = {}, Counter[str]()
    for index in sorted(range(len(rows)), key=lambda i: (key_of(rows[i]).subject is not None, -sizes[i])):
        seen[rows[index]["metric"]] += 1
        places[index] = seen[rows[index]["metric"]]

    def rank(index: int) -> tuple[bool, bool, float]:
        row = rows[index]
        in_a_distribution = lengths[key_of(row)._replace(at=None)] > 20
        order = -sizes[index] if in_a_distribution else places[index]
        return in_a_distribution, row.get("verdict") not in ("disagree", "off"), order

    return [rows[index] for index in sorted(sorted(range(len(rows)), key=rank)[:most])]


def _reason(row: Mapping[str, Any]) -> str:
    return reason_in(row.get("note"))


class _Notes:
    """Rows with one reason share a note, with the range of run lengths that would settle them.

    They need no mark if they are all the rows, or just the inconclusive ones.
    """

    def __init__(self, rows: Rows, labels: Labels) -> None:
        undecided = [row for row in rows if row.get("verdict") == "inconclusive"]
        reasons = dict.fromkeys(filter(None, map(_reason, [*undecided, *rows])))
        self.labels = labels
        self.rows = {why: [row for row in rows if _reason(row) == why] for why in reasons}
        self.unmarked = {why: "Every row:" for why, own in self.rows.items() if len(own) == len(rows)}
        self.unmarked |= {why: "Inconclusive:" for why, own in self.rows.items() if own == undecided}
        marked = (why for why in reasons if why not in self.unmarked)
        self.marks = {why: f"[{number}]" for number, why in enumerate(marked, 1)}

    def label(self, row: Mapping[str, Any]) -> str:
        mark = self.marks.get(_reason(row))
        return self.labels(key_of(row)) + (f" {mark}" if mark else "")

    def paragraphs(self) -> Iterator[Paragraph]:
        for why, lead in (self.unmarked | self.marks).items():
            advice = ""
            if short := [row for row in self.rows[why] if row["arrivals_needed"]]:
                needs = [row["arrivals_needed"] for row in short]
                ends = dict.fromkeys(map(formatting.rough, (min(needs), max(needs))))
                what = short[0]["note"].partition(BEFORE_LENGTH)[2].partition(" ")[2]
                advice = f"{BEFORE_LENGTH}{' to '.join(ends)} {what}"
            yield Paragraph(f"{lead} {why}{advice}.")


def _table(rows: Rows, caption: str, notes: _Notes) -> Table:
    if "record" in rows[0] and "verdict" in rows[0]:
        judged = [(r["verdict"], notes.label(r), *compared_cells(r), _replay_cells(r)[1]) for r in rows]
        return Table(("verdict", "metric", "value", "record", "error", OTHER_DAYS), judged, 2, caption)
    if "record" in rows[0]:
        return Table(("metric", "record", OTHER_DAYS), [(notes.label(r), *_replay_cells(r)) for r in rows])
    if "verdict" in rows[0]:
        cells = [(row["verdict"], notes.label(row), *compared_cells(row)) for row in rows]
        return Table(("verdict", "metric", "value", "simulated", "error"), cells, 2, caption)
    if "estimate" in rows[0]:
        return Table(("metric", "simulated"), [(notes.label(r), estimate_cell(r)) for r in rows], 1, caption)
    if not rows[0]["exact"]:  # a numerical error would be taken for the approximation's
        return Table(("metric", "value"), [(notes.label(row), value_cell(row)) for row in rows], 1, caption)
    values = [(notes.label(row), value_cell(row), formatting.significant(row["error"], 1)) for row in rows]
    return Table(("metric", "value", "numerical error"), values, 1, caption)


def _deviation(row: Mapping[str, Any], labels: Labels) -> Deviation:
    low, high = (row["value"] / end - 1 for end in reversed(_bounds(row)))
    return Deviation(labels(key_of(row)), _miss(row), low, high, row["verdict"])


def forests(rows: Rows, labels: Labels, tolerance: float, confidence: float) -> Iterator[Forest]:
    for method, own in by_method(rows).items():
        placed = [r for r in own if _miss(r) is not None and all(_bounds(r))]
        deviations = [_deviation(row, labels) for row in _most_telling(placed, _MOST_IN_A_FOREST)]
        if deviations:
            reference = "record" if "record" in own[0] else "simulation"
            bars = f", with its {100 * confidence:g}% interval" * any(d.low < d.high for d in deviations)
            caption = (
                f"{_caption(method, own)}: each value relative to the {reference}{bars}. "
                f"The shaded strip is the tolerance, ±{100 * tolerance:g}%."
            )
            yield Forest(caption, deviations, tolerance, reference)
