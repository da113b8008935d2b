import math
from pathlib import Path

import pytest

import busyhour as b
from busyhour.model.io.scenario_file import from_table
from busyhour.validation.accuracy import error_text, studied
from busyhour.validation.studies import everyday
from busyhour.validation.studies.everyday_cases import FAMILIES, everyday_case
from busyhour.validation.studies.everyday_goal import judge

PAGE = Path(__file__).parents[2] / "docs" / "methods" / "accuracy.md"


def agents(cv=0.6, rate=8, **more):
    streams = [b.Stream(arrivals=b.Poisson(rate=rate))]
    return b.Queue(
        servers=10, waiting_places=math.inf, service=b.Lognormal(mean=1, cv=cv), streams=streams, **more
    )


def described(scenario, **options):
    return b.solve(scenario, **options).to_dict()["methods"][0]


def test_an_approximation_quotes_the_study_and_shows_no_numerical_error():
    result, record = b.solve(agents()), studied()["queue"]["moment_closure"]
    accuracy = result.to_dict()["methods"][0]["accuracy"]
    assert (accuracy["worst"], accuracy["outside"]) == (record["worst"], [])
    text = " ".join(repr(result).split())
    assert f"{error_text(record['typical']['mean'])} ({error_text(record['worst']['mean'])}) in means" in text
    assert "numerical error" not in text


@pytest.mark.parametrize(
    ("scenario", "phrase"),
    [
        (agents(cv=5), "cv² is 26"),
        (agents(rate=1), "probabilities below"),
        (agents(measure=b.Measure(wait_quantile=[0.9])), "percentile of wait"),
    ],
)
def test_it_says_where_a_scenario_lies_outside_the_study(scenario, phrase):
    assert phrase in described(scenario)["notes"][-1].partition("did not cover")[2]


def test_a_method_that_was_not_studied_says_so_and_an_exact_one_says_nothing():
    method = described(agents(), method="allen_cunneen")
    assert method["accuracy"] is None and "has not been studied" in method["notes"][-1]
    assert "accuracy" not in described("example:erlang-b")


def test_the_docs_table_is_the_one_that_results_quote():
    lines = PAGE.read_text(encoding="utf-8").splitlines()
    for system, methods in studied().items():
        for name, record in methods.items():
            start = f"| {system} | {name} | {record['met_goal']} of {record['scenarios']} |"
            (line,) = (line for line in lines if line.startswith(start))
            assert all(error_text(worst).split()[-1] in line for worst in record["worst"].values())


@pytest.mark.parametrize("family", FAMILIES)
def test_every_drawn_scenario_is_valid(family):
    assert all(from_table(everyday_case(family, 7, number), {}).load > 0 for number in range(25))


@pytest.mark.parametrize(
    ("metric", "estimate", "width", "ratio", "verdicts"),
    [
        ("mean_wait", 2, 0.01, 1.1, [True]),
        ("mean_wait", 2, 0.01, 1.12, [False]),
        ("mean_wait", 2, 0.01, None, [False]),
        ("mean_wait", 2, 0.06, 3, []),
        ("call_congestion", 0.001, 0.9, 20, [False]),
        ("call_congestion", 0.02, 0.01, 0.85, [False]),
        ("call_congestion", 0.002, 0.01, 0.85, [True]),
        ("call_congestion", 0.002, 0.01, 0.7, [False]),
    ],
)
def test_the_goal_depends_on_the_row_and_needs_a_narrow_interval(metric, estimate, width, ratio, verdicts):
    key = {"metric": metric, "stream": None, "at": None}
    simulated = key | {
        "estimate": estimate,
        "ci_low": estimate * (1 - width),
        "ci_high": estimate * (1 + width),
    }
    solved = [key | {"value": estimate * ratio}] if ratio else []
    assert [row.meets_goal for row in judge(solved, [simulated], "queue")] == verdicts


@pytest.mark.slow
def test_the_study_judges_a_default_and_keeps_its_simulations(tmp_path, monkeypatch):
    monkeypatch.setattr(everyday, "FAMILIES", {"multiplexer": FAMILIES["multiplexer"]})
    first = b.study("everyday", quick=True, seed=1, jobs=1, out=tmp_path).to_frame()
    assert set(first["method"]) == {"two_scale"} and first["meets_goal"].all()
    monkeypatch.setattr(everyday, "reference_rows", None)
    again = b.study("everyday", quick=True, jobs=1, out=tmp_path).to_frame()
    assert list(again["errors"]) == list(first["errors"])
