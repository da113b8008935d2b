"""A program written for release 0.1.0 runs unchanged, and what it wrote then and writes now are alike."""

import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import busyhour

PROGRAM = Path(__file__).parents[1] / "stored" / "schema-1" / "program.py"
WRITTEN = PROGRAM.with_name("written")


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """The folder in which the program has run. Its study goes on from the points that 0.1.0 stored."""
    folder = tmp_path_factory.mktemp("program")
    shutil.copytree(WRITTEN / "studied", folder / "studied")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # a third of the time
        runpy.run_path(str(PROGRAM))
    return folder


def shape(value, path=""):
    """The dotted path of every key, with the type of each value that it holds."""
    if isinstance(value, dict):
        return {(path, dict)}.union(*(shape(each, f"{path}.{key}") for key, each in value.items()))
    if isinstance(value, list):
        return {(path, list)}.union(*(shape(each, f"{path}[]") for each in value))
    return {(path, None), (path, float if type(value) is int else type(value))}


def lost(old, new):
    """A key that was null may now hold a value, and a remark may come or go."""
    missing = shape(old) - shape(new)
    remarks = ("notes[]", "warnings[]")
    return {
        (path, kind)
        for path, kind in missing
        if kind is not type(None)
        and not path.endswith(remarks)
        and not (kind and path.endswith((".note", ".arrivals_needed")))
    }


def exact_values(result):
    return {
        (number, row["metric"], row["stream"], row["at"]): row["value"]
        for number, point in enumerate(result.get("points", [result]))
        for row in point.get("rows", ())
        if row.get("exact") and row.get("reliable")
    }


@pytest.mark.slow
def test_it_writes_every_key_column_and_exact_value_that_it_did(today):
    results = {path.name: (read(path), read(today / path.name)) for path in WRITTEN.glob("*.json")}
    assert {name: keys for name, pair in results.items() if (keys := lost(*pair))} == {}
    for name, (old, new) in results.items():
        assert exact_values(new) == pytest.approx(exact_values(old), rel=1e-7), name
    for path in WRITTEN.glob("*.csv"):
        assert set(pd.read_csv(path)) <= set(pd.read_csv(today / path.name)), path.name


@pytest.mark.slow
def test_its_study_was_resumed_whole(today):
    def points(folder):
        return {path.name: path.read_bytes() for path in folder.glob("studied/points/*")}

    assert points(today) == points(WRITTEN) != {}


@pytest.mark.slow
def test_its_results_open_with_their_whole_scenarios_and_solve_alike():
    stored = {path: old for path in WRITTEN.glob("*.json") if "scenario" in (old := read(path))}
    assert len({old["scenario"]["system"] for old in stored.values()}) == 4
    for path, old in stored.items():
        assert not lost(old["scenario"], busyhour.load(path).to_dict()), path.name
        if old["command"] == "solve":
            new = busyhour.solve(path, **old["options"]).to_dict()
            assert exact_values(new) == pytest.approx(exact_values(old), rel=1e-7), path.name


def test_its_sweep_resumes_with_every_number(tmp_path):
    old = read(WRITTEN / "sweep.json")
    folder = shutil.copytree(WRITTEN / "swept", tmp_path / "swept")
    new = busyhour.sweep(WRITTEN / "sweep.json", {"servers": [2, 3]}, out=folder, **old["options"])
    assert new.to_dict()["resumed"] == 2
    for then, now in zip(old["points"], new.to_dict()["points"], strict=True):
        assert all(a.items() <= b.items() for a, b in zip(then["rows"], now["rows"], strict=True))
