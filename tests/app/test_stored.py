"""Files as each released format wrote them. They must go on opening, so they are never rewritten."""

import json
import shutil
from pathlib import Path

import pytest

import busyhour

STORED = Path(__file__).parents[1] / "stored" / "schema-1"


@pytest.mark.parametrize("system", ["queue", "link", "overflow", "multiplexer"])
def test_a_stored_scenario_solves(system):
    scenario = busyhour.load(STORED / f"{system}.toml")
    assert scenario.system == system
    assert all(row["reliable"] for row in busyhour.solve(scenario).rows)


def test_a_stored_result_opens_and_its_keys_are_still_written():
    stored = json.loads((STORED / "result.json").read_text(encoding="utf-8"))
    today = busyhour.validate(STORED / "result.json", **stored["options"]).to_dict()
    assert stored.keys() <= today.keys()
    for old, new in zip(stored["rows"], today["rows"], strict=True):
        assert old.keys() <= new.keys()
        assert new["value"] == pytest.approx(old["value"])


def test_a_stored_sweep_resumes(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    assert busyhour.sweep(STORED / "swept.toml", {"servers": [5, 6, 7]}, out=folder).to_dict()["resumed"] == 2
