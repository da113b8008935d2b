"""A user's function wherever a method's name goes."""

import json
import math
import pickle
import sys
import threading
from pathlib import Path

import erlang_formulas
import pytest
from erlang_formulas import factorials, recursion, times
from typer.testing import CliRunner

import busyhour
from busyhour.cli.program import app

ERLANG = "example:erlang-b"
SHORT = {"seed": 1, "arrivals": 16_000, "set": {"servers": 3}}


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def test_it_is_solved_beside_our_methods_and_keeps_its_own_name():
    def birth_death(queue):
        return {"call_congestion": 0.25, "occupancy(2)": 0.5}

    result = busyhour.solve(ERLANG, method=[birth_death, "birth_death", recursion])
    assert result.value("call_congestion", method="recursion") == pytest.approx(
        result.value("call_congestion")
    )
    assert result.value("occupancy", at=2, method="birth_death (2)") == 0.5
    assert result.value("occupancy", at=2) < 0.5  # ours was asked for that row too
    assert pickle.loads(pickle.dumps(result)).rows == result.rows


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factor", "verdict"), [(1, "agree"), (0.5, "off"), (2, "disagree"), (math.nan, "disagree")]
)
def test_it_is_validated_as_an_approximation(factor, verdict):
    result = busyhour.validate(ERLANG, method=times(lambda _: factor), tolerance=0.2, **SHORT)
    assert [row["verdict"] for row in result.rows if row["method"]] == [verdict]


def test_an_exception_is_a_finding_at_its_point(tmp_path):
    points = busyhour.sweep(ERLANG, {"servers": [10, 400]}, method=factorials).to_dict()["points"]
    assert [point["status"] for point in points] == ["ok", "failed"]
    assert points[0]["rows"][0]["reference_error"] == pytest.approx(0, abs=1e-12)
    assert "OverflowError" in points[1]["problem"]
    assert "of erlang_formulas.py" in points[1]["problem"]
    result = busyhour.solve(ERLANG, method=factorials, set={"servers": 400})
    assert repr(result).startswith("FAILED  factorials raised OverflowError")
    result.to_csv(tmp_path / "rows.csv")
    with pytest.raises(busyhour.InputError, match="raised OverflowError"):
        result.value("call_congestion")


@pytest.mark.parametrize("start", [15, 180])
def test_sizing_passes_over_the_values_at_which_it_fails(start):
    sized = busyhour.size(
        ERLANG, "servers", "call_congestion<=0.1%", method=factorials, set={"servers": start}
    )
    assert sized.found == 18


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda queue: {"call_congestoin": 0.1}, "did you mean 'call_congestion'"),
        (lambda queue: 0.1, "come as a dict"),
        (lambda servers, erlangs: {}, "must take one argument"),
        ("mine.py:erlang", "only the command line loads"),
        ([3], "name or a function"),
    ],
)
def test_a_fault_that_no_point_would_mend_is_an_error(method, message):
    with pytest.raises(busyhour.InputError, match=message):
        busyhour.sweep(ERLANG, {"servers": [1, 2]}, method=method)


def test_a_resumed_sweep_keeps_only_points_whose_figures_are_unchanged(tmp_path):
    limit = [math.inf]
    formula = times(lambda queue: 1 if queue.servers < limit[0] else 1.1)

    def resumed():
        return busyhour.sweep(ERLANG, {"servers": [5, 6, 7]}, method=formula, out=tmp_path).to_dict()[
            "resumed"
        ]

    assert [resumed(), resumed()] == [0, 3]
    limit[0] = 6
    assert resumed() == 1


@pytest.mark.slow
def test_several_jobs_take_a_function_that_cannot_be_pickled():
    lock = threading.Lock()
    formula = times(lambda _: 1 + lock.locked())
    done = busyhour.sweep(
        ERLANG, {"load": [2, 3]}, method=formula, validate=True, jobs=2, tolerance=0.2, **SHORT
    )
    assert list(done.to_frame().dropna(subset="method")["verdict"]) == ["agree", "agree"]


def test_the_command_line_loads_a_file_and_its_stored_result_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    Path("its_neighbour.py").write_text("LOSS = 0.25")
    Path("mine.py").write_text(
        "import its_neighbour\nopen('ran', 'w').close()\n"
        "def loss(queue):\n    print('noise')\n    return {'call_congestion': its_neighbour.LOSS}\n"
    )
    printed = run("solve", ERLANG, "--method", "mine.py:loss", "--json").stdout
    assert json.loads(printed)["rows"][0]["value"] == 0.25
    assert json.loads(printed)["options"] == {"method": ["mine.py:loss"]}
    Path("ran").unlink()
    Path("stored.json").write_text(printed)
    assert "birth_death" in run("solve", "stored.json").stdout
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("method", "status", "message"),
    [
        ("erlang_formulas:recursion", 0, "recursion (approximate)"),
        (f"{erlang_formulas.__file__}:factorials", 1, "FAILED"),
        (f"{erlang_formulas.__file__}:recurtion", 2, "did you mean 'recursion'"),
        (erlang_formulas.__file__, 2, "name the function too"),
        ("absent.py:f", 2, "there is no file"),
        ("absent:f", 2, "raised ModuleNotFoundError"),
    ],
)
def test_exit_status(method, status, message):
    result = run("solve", ERLANG, "--method", method, "--set", "servers=200")
    assert (result.exit_code, message in result.output) == (status, True)


def test_peakedness_is_that_of_the_solved_traffic():
    bursty = busyhour.load("example:bursty-trunks")
    group = busyhour.Overflow(servers=1, service=busyhour.Exponential(mean=1), streams=bursty.streams)
    assert busyhour.peakedness(bursty) == pytest.approx(busyhour.solve(group).value("offered_peakedness"))
    calm = busyhour.Stream(
        name="calm", arrivals=busyhour.Poisson(rate=5), service=busyhour.Exponential(mean=2)
    )
    mixed = bursty.replace(streams=[*bursty.streams, calm])  # 10 erlangs of each
    assert busyhour.peakedness(mixed) == pytest.approx((busyhour.peakedness(bursty) + 1) / 2)


def test_peakedness_takes_a_file_as_other_functions_do():
    assert busyhour.peakedness("example:erlang-b") == pytest.approx(1)


@pytest.mark.parametrize(
    ("example", "changes", "cause"),
    [
        ("on-off-link", {}, "not a Link"),
        ("erlang-b", {"load": 0}, "no traffic"),
        ("erlang-b", {"streams.1.arrivals": {"type": "finite_sources", "sources": 20, "rate": 1}}, "finite"),
    ],
)
def test_peakedness_refuses_traffic_that_has_none(example, changes, cause):
    with pytest.raises(busyhour.InputError, match=cause):
        busyhour.peakedness(busyhour.load(f"example:{example}", set=changes))
