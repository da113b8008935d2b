"""The result of an audit, and how it reads."""

import copy
import itertools
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from busyhour.model.io.scenario_file import to_toml
from busyhour.model.io.wording import counted
from busyhour.validation.audit.checks import SIMULATION
from busyhour.validation.audit.maps import audit_maps
from busyhour.validation.report import formatting
from busyhour.validation.report.blocks import Block, Code, Heading, Paragraph, Table
from busyhour.validation.report.repeating import as_flags, repeating
from busyhour.validation.results.output import Output
from busyhour.validation.verdicts import FALSE_ALARMS

_MOST_FIGURES_NAMED = 4
_SOLVER_OPTIONS = "stop_tolerance", "relaxation", "aggregation"
_MOST_FIGURES_SHOWN = 60


def _where(setting: Mapping[str, float]) -> str:
    return ", ".join(f"{key} = {value:.15g}" for key, value in setting.items())


def _error(point: Mapping[str, Any]) -> str:
    """Formulas are also audited to many digits, where a percentage would be all zeros."""
    error: float | None = point["relative_error"]
    if error and abs(error) < 1e-4:
        return "+" * (error > 0) + formatting.significant(error, 2)
    return formatting.relative_error(error)


def _compared(row: Mapping[str, Any]) -> tuple[str, str, str]:
    reference = formatting.significant(row["reference"])
    if row["reference_method"] == SIMULATION:
        reference = formatting.with_interval(row["reference"], row["ci_low"], row["ci_high"])
    return formatting.significant(row["value"]), reference, _error(row)


class AuditResult(Output):
    """What `audit` returns. `to_frame()` and `to_csv(file)` give a line for each point and figure."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        super().__init__("audit", data)

    @property
    def holds(self) -> bool | None:
        """False if a point failed. None if the reference decided no point, or if the search was interrupted."""
        holds: bool | None = self._data["holds"]
        return holds

    @property
    def worst(self) -> dict[str, Any] | None:
        """The failing point with the largest error, or one at which the formula broke. None if none fails."""
        return copy.deepcopy(self._data["worst"]) or None

    @property
    def simplest(self) -> dict[str, Any] | None:
        """The failing point nearest the low ends of the ranges. Its "set" reruns it."""
        return copy.deepcopy(self._data["simplest"]) or None

    def _title(self) -> str:
        return f"Audit of {self._data['method']}"

    def _records(self) -> Sequence[Mapping[str, Any]]:
        return [
            point["set"] | {"status": point["status"]} | row | {"problem": point["problem"]}
            for point in self._data["points"]
            for row in point["rows"] or [{}]
        ]

    def _with_status(self, status: str) -> list[dict[str, Any]]:
        return [point for point in self._data["points"] if point["status"] == status]

    def _summary(self) -> Iterator[Block]:
        yield self._headline()
        yield from self._findings()
        yield from self._rerun()
        yield from self._caveats()

    def _report(self) -> Iterator[Block]:
        data = self._data
        yield self._headline()
        yield from self._findings()
        yield from audit_maps(data)
        yield from self._caveats()
        if data["simplest"]:
            yield Heading("The simplest failing scenario")
            yield from self._rerun()
            yield Code(to_toml(data["simplest"]["scenario"]))
        if len(data["figures"]) > 1:
            yield Heading("The largest error in each figure")
            yield self._largest_by_figure()
        options = {"figure" if name == "figures" else name: each for name, each in data["options"].items()}
        yield from repeating(data, self._source, options)

    def _headline(self) -> Paragraph:
        data, name = self._data, self._data["method"]
        failed, held, undecided = (len(self._with_status(s)) for s in ("fails", "holds", "undecided"))
        tolerance = f"{100 * data['tolerance']:g}%" if data["tolerance"] >= 1e-4 else f"{data['tolerance']:g}"
        if failed:
            tried = counted(failed + held + undecided, "point")
            return Paragraph(
                f"FAILS  {name} fails at {failed:,} of {tried}, with a tolerance of {tolerance}", "disagree"
            )
        if not held:
            return Paragraph(f"UNDECIDED  no point of {name} could be judged", "inconclusive")
        word, but = (
            "HOLDS" if self.holds else "UNFINISHED",
            f", and undecided at {undecided:,}" * bool(undecided),
        )
        tone = "agree" if self.holds and not undecided else "inconclusive"
        return Paragraph(f"{word}  {name} is within {tolerance} at {counted(held, 'point')}{but}", tone)

    def _findings(self) -> Iterator[Block]:
        data = self._data
        named: dict[str, tuple[str, Mapping[str, Any]]] = {}
        for label in ("worst", "simplest") if data["worst"] else ():
            where = _where(data[label]["set"])
            named[where] = "worst and simplest" if where in named else label, data[label]
        if (largest := data["largest_error"]) and (largest["status"] == "fails" or not data["worst"]):
            named.setdefault(_where(largest["set"]), ("largest error", largest))
        for label, point in named.values():
            if point["problem"]:
                yield Paragraph(f"{label.capitalize()}: at {_where(point['set'])} it {point['problem']}.")
        if compared := [(label, point) for label, point in named.values() if point["reference_method"]]:
            yield self._table(compared)
        if (safe := data["safe"]) and (not self.holds or self._with_status("undecided")):
            sides = ", ".join(
                f"{key} {low:.15g}" + f" to {high:.15g}" * (high > low)
                for key, (low, high) in safe["over"].items()
            )
            yield Paragraph(f"Safe: {sides}. It held at the {counted(safe['points'], 'point')} tried there.")

    def _table(self, points: Sequence[tuple[str, Mapping[str, Any]]]) -> Table:
        """A column for each point, since keys have long names."""
        lines = [[key, *(f"{point['set'][key]:.15g}" for _, point in points)] for key in self._data["over"]]
        labels = "figure", self._data["method"], "reference", "error"
        cells = zip(
            *((self._labels.of_name(point["figure"]), *_compared(point)) for _, point in points), strict=True
        )
        lines += [[label, *line] for label, line in zip(labels, cells, strict=True)]
        return Table(("", *(label for label, _ in points)), lines)

    def _largest_by_figure(self) -> Table:
        rows = [row | {"set": point["set"]} for point in self._data["points"] for row in point["rows"]]
        rows = [row for row in rows if row["relative_error"] is not None and row["status"] != "undecided"]
        largest: dict[str, Sequence[str]] = {}
        for row in sorted(rows, key=lambda row: -abs(row["relative_error"])):
            largest.setdefault(
                row["figure"], (self._labels.of_name(row["figure"]), _where(row["set"]), *_compared(row))
            )
        columns = "figure", "where", self._data["method"], "reference", "error"
        return Table(columns, list(largest.values())[:_MOST_FIGURES_SHOWN], 2)

    def _rerun(self) -> Iterator[Block]:
        """Only a command's result knows its file."""
        data, point = self._data, self._data["simplest"]
        if not point or "_source" not in vars(self):
            return
        file, *given = self._source
        kept = (
            pair
            for pair in zip(given[::2], given[1::2], strict=True)
            if pair[1].split("=")[0] not in point["set"]
        )
        settings = [f"{key}={value:.15g}" for key, value in point["set"].items()]
        measure = point["scenario"].get("measure", {})
        if measure != data["scenario"].get("measure", {}):
            settings += [f"measure.{key}={str(value).lower()}" for key, value in measure.items()]
        options = {name: data["options"].get(name, False) for name in ("method", *_SOLVER_OPTIONS)}
        if simulated := point["reference_method"] == SIMULATION:
            options |= {
                name: data["options"].get(name, False) for name in ("tolerance", "rare", "control_variates")
            }
            options |= {"seed": point["seed"], "arrivals": point["arrivals"]}
        elif point["reference_method"]:
            options["method"] = [*options["method"], point["reference_method"]]
        words = [file, *itertools.chain(*kept), *as_flags({"set": settings} | options)]
        yield Code(shlex.join(["busyhour", "validate" if simulated else "solve", *words]))

    def _caveats(self) -> Iterator[Paragraph]:
        data = self._data
        for status, verb, reason in (("undecided", "Undecided", "note"), ("skipped", "Skipped", "problem")):
            if points := self._with_status(status):
                example = f"{_where(points[0]['set'])}: {points[0][reason]}".rstrip(".")
                yield Paragraph(f"{verb} at {counted(len(points), 'point')}, such as {example}.")
        yield from (Paragraph(f"At some or all points, {note}") for note in data["notes"])
        if data["cut_short"]:
            yield Paragraph(
                f"Time was up while {' and while '.join(data['cut_short'])}, so the seed may not repeat this "
                "audit. --max-seconds (`max_seconds`) allows more."
            )
        figures = list(map(self._labels.of_name, data["figures"]))
        judged = "; ".join(figures) if len(figures) <= _MOST_FIGURES_NAMED else f"{len(figures):,} figures"
        sources = Counter(row["reference_method"] for point in data["points"] for row in point["rows"])
        against = " and ".join(source for source, _ in sources.most_common() if source)
        runs = (
            f" The {data['runs']:,} runs took {formatting.rough(data['arrivals'])} arrivals, and would fail a right "
            f"formula in at most about {100 * FALSE_ALARMS:g}% of audits."
        )
        yield Paragraph(
            f"Seed {data['seed']}. {counted(len(data['points']), 'point')} tried"
            + f", with {judged} held against {against}" * bool(against)
            + f".{runs * bool(data['runs'])} This is a search, and no proof."
        )
