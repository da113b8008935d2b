"""The tables of docs/classic-formulas.md come from a long study. Some of the points that they name are solved again."""

import re
from pathlib import Path

import pytest

import busyhour
from busyhour.validation.report.formatting import significant
from busyhour.validation.studies.classic_cases import KEYS, cases

PAGE = (Path(__file__).parents[2] / "docs" / "classic-formulas.md").read_text(encoding="utf-8")


def box(cell):
    sides = re.findall(r"(\w[a-zA-Z ]*) ([\d.]+)(?: to ([\d.]+))?", cell.rpartition("at ")[2])
    return {name: (float(low), float(high or low)) for name, low, high in sides}


def formula_and_exact(case, point):
    def solved(**options):
        rows = busyhour.solve(case.scenario, set={KEYS[name]: point[name] for name in point}, **options).rows
        return next(row for row in rows if row["metric"] == case.metric)

    exact = solved()
    assert exact["exact"] and exact["reliable"]
    return solved(method=case.method)["value"], exact["value"]


@pytest.mark.parametrize("case", cases(), ids=lambda case: f"{case.method}, {case.system}")
def test_the_ranges_the_worst_point_and_a_corner_of_each_safe_box_hold(case):
    regions, errors = (
        line.split(" | ") for line in re.findall(rf"`{case.method}` \| {case.system} \| (.*) \|", PAGE)
    )
    assert box(regions[0]) == case.over
    worst = formula_and_exact(case, {name: low for name, (low, _) in box(errors[-1]).items()})
    assert errors[-1].startswith(" for ".join(significant(value, 3) for value in worst))
    for tolerance, cell in zip((0.05, 0.2), regions[1:], strict=True):
        # The lightest load, with the other keys at their most, is where most of these formulas are weakest.
        value, exact = formula_and_exact(
            case, {name: ends[name != "load"] for name, ends in box(cell).items()}
        )
        assert value == pytest.approx(exact, rel=tolerance)
