"""The classic approximations, audited against exact solutions."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

from busyhour.model.metrics import METRICS
from busyhour.simulation.output_analysis.workers import Checkpoint
from busyhour.validation.audit.maps import audit_maps
from busyhour.validation.audit.run import audit
from busyhour.validation.report.blocks import Block, Heading, Paragraph, Table
from busyhour.validation.report.formatting import relative_error, significant
from busyhour.validation.results.rows import Row
from busyhour.validation.studies.classic_cases import KEYS, Box, Case, cases
from busyhour.validation.studies.context import StudyContext

_TOLERANCES = (0.05, 0.2)
_FLOORS = (0.1, 0.01, 0.001)  # of a probability
_LOADS = (0.9, 0.7, 0.5)  # for a mean wait
_ONLY_CLIMB = 0.99  # a tolerance that spares most of the work on failures
_RECORDED = ("metric", "value", "reference", "reference_method")
_IN_A_QUICK_RUN = (("hayward", "peaked traffic"), ("halfin_whitt", "M/M/n"))
_NO_LIMIT = 1e6  # seconds; a search that is never cut short is repeated by its seed


class Findings(NamedTuple):
    rows: list[Row]  # one for each point tried
    safe: dict[float, Box | None]  # by tolerance
    maps: list[Block]


def _examine(case: Case, seed: int, quick: bool, _: Checkpoint) -> Findings:
    """An audit at each tolerance, and then one that climbs the error within each band of the table."""
    rows, seeds = {}, itertools.count(seed)

    def audited(box: Box, **options: Any) -> dict[str, Any]:
        over = {KEYS[name]: ends for name, ends in box.items()}
        figures = None if METRICS[case.metric].at else case.metric
        options |= {"figures": figures, "reference": "exact", "max_seconds": _NO_LIMIT, "seed": next(seeds)}
        data = audit(case.scenario, case.method, over, points=16 if quick else None, **options).to_dict()
        if data["interrupted"]:
            raise KeyboardInterrupt
        for point in data["points"]:
            if point["reference"]:
                where = {name: point["set"][KEYS[name]] for name in box}
                error = {"relative_error": point["value"] / point["reference"] - 1}
                rows[tuple(where.values())] = where | {name: point[name] for name in _RECORDED} | error
        return data

    safe: dict[float, Box | None] = {}
    for tolerance in _TOLERANCES[quick:]:
        data = audited(case.over, tolerance=tolerance)
        safe[tolerance] = data["safe"] and {name: data["safe"]["over"][KEYS[name]] for name in case.over}
    for floor, load in () if quick else zip(_FLOORS, _LOADS, strict=True):
        if _is_probability(case):
            audited(case.over, tolerance=_ONLY_CLIMB, floor=floor)
        else:
            audited({**case.over, "load": (load, case.over["load"][1])}, tolerance=_ONLY_CLIMB)
    return Findings(list(rows.values()), safe, list(audit_maps(data)))


def _is_probability(case: Case) -> bool:
    return METRICS[case.metric].kind == "probability"


def _sides(box: Box | None) -> str:
    return (
        ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in box.items()) if box else "none found"
    )


def _span(rows: list[Row]) -> str:
    errors = sorted(row["relative_error"] for row in rows)
    ends = (relative_error(error) if abs(error) >= 1e-5 else "0%" for error in errors[:1] + errors[-1:])
    return " to ".join(ends) or "no point"


def _table(case: Case, found: Findings) -> Table:
    rows = found.rows
    lines = [("searched", f"{_sides(case.over)}; {len(rows):,} points")]
    for tolerance, box in found.safe.items():
        inside = [row for row in rows if box and all(low <= row[k] <= high for k, (low, high) in box.items())]
        lines.append((f"within {tolerance:.0%}", _sides(box) + f": {_span(inside)}" * bool(inside)))
    for floor, load in zip(_FLOORS, _LOADS, strict=True):
        if _is_probability(case):
            lines.append(
                (f"error, exact ≥ {floor:g}", _span([row for row in rows if row["reference"] >= floor]))
            )
        else:
            lines.append((f"error, load ≥ {load:g}", _span([row for row in rows if row["load"] >= load])))
    worst = max(rows, key=lambda row: max(ratio := row["value"] / row["reference"], 1 / max(ratio, 1e-300)))
    where = ", ".join(f"{name} {worst[name]:g}" for name in case.over)
    lines.append(
        ("worst", f"{significant(worst['value'], 3)} for {significant(worst['reference'], 3)}, at {where}")
    )
    return Table(("", METRICS[case.metric].in_general), lines, 2)


def run(study: StudyContext) -> Iterator[Block]:
    chosen = study.choose(cases(), [case for case in cases() if case[:2] in _IN_A_QUICK_RUN])
    tasks = [functools.partial(_examine, case, study.seed, study.quick) for case in chosen]
    done = study.in_parallel(tasks, "cases")
    yield Paragraph(
        "Each formula is audited against an exact method. The mean service time is 1, and an error is the formula's "
        "value over the exact one. A region within a tolerance is one box in which the audit found no failure, and "
        "is followed by the range of all the errors seen in it. This is a search, and no proof."
    )
    for case, found in zip(chosen, done, strict=True):
        study.records += [{"method": case.method, "system": case.system} | row for row in found.rows]
        yield Heading(f"{case.method}: {case.system}")
        yield _table(case, found)
        yield from found.maps
