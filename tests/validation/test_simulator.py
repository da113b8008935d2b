"""`validate` with a user's simulator, and the assertion for test suites."""

import math
import os
import pickle
import threading
import time

import numpy as np
import pytest

import busyhour as b

MM1 = b.Queue(
    servers=1,
    waiting_places=math.inf,
    service=b.Exponential(mean=1),
    streams=[b.Stream(arrivals=b.Poisson(rate=0.5))],
)


def lindley(seed, rate=0.5, customers=4000, warm_up=100):
    rng = np.random.default_rng(seed)
    walk = np.append(0, np.cumsum(rng.exponential(1, customers) - rng.exponential(1 / rate, customers)))
    waits = (walk - np.minimum.accumulate(walk))[warm_up:]
    return {"mean_wait": waits.mean(), "wait_tail(2)": np.mean(waits > 2)}


def noisy(mean, spread=0.02):
    return lambda seed: {"mean_wait": np.random.default_rng(seed).normal(mean, spread)}


def check(simulator, scenario=MM1, **options):
    return b.validate(scenario, simulator=simulator, seed=1, **options)


def verdicts(result):
    return [row["verdict"] for row in result.rows]


@pytest.mark.slow
def test_a_right_simulator_agrees_to_the_precision_asked_for_and_can_be_repeated():
    result = check(lindley, precision=0.015)
    result.assert_agrees()
    data = result.to_dict()
    assert [row["value"] for row in result.rows] == pytest.approx([1, 0.5 * math.exp(-1)])
    assert all(row["ci_high"] - row["ci_low"] < 0.03 * row["estimate"] for row in result.rows)
    assert data["replications"] > 32
    assert b.validate(MM1, simulator=lindley, **data["options"]).rows == result.rows
    assert pickle.loads(pickle.dumps(result)).rows == result.rows


def test_a_fault_fails_the_assertion_with_the_table_and_ends_the_run_early():
    result = check(lambda seed: lindley(seed, rate=0.55), precision=0.001)
    assert result.to_dict()["replications"] == 32
    with pytest.raises(AssertionError, match=r"(?s)2 of 2 rows.*disagree +mean wait +1\.0"):
        result.assert_agrees()
    assert "warm-up" not in repr(result)


def test_a_result_that_could_not_decide_does_not_pass():
    result = check(noisy(1, 0.3), replications=8)
    for allowed in (False, True):
        with pytest.raises(AssertionError, match=r"replications\s+would\s+settle"):
            result.assert_agrees(allow_inconclusive=allowed)
    partly = check(lambda seed: lindley(seed) | {"wait_tail(40)": 0}, replications=32)
    assert verdicts(partly) == ["agree", "agree", "inconclusive"]
    partly.assert_agrees(allow_inconclusive=True)
    with pytest.raises(AssertionError, match="1 of 3"):
        partly.assert_agrees()
    with pytest.raises(b.InputError, match="validate"):
        b.solve(MM1).assert_agrees()


def test_a_small_bias_is_allowed_and_a_large_one_is_explained():
    (row,) = check(noisy(0.993, 0.002), replications=32).rows
    assert row["verdict"] == "agree" and "start-up bias" in row["note"]
    assert verdicts(check(noisy(0.98, 0.002), replications=32)) == ["disagree"]
    cold = check(lambda seed: lindley(seed, customers=10, warm_up=0), replications=200)
    assert "disagree" in verdicts(cold) and "warm-up" in cold.to_dict()["notes"][0]


def test_an_event_that_is_never_seen_is_refuted_once_it_should_have_been():
    assert verdicts(check(lambda seed: {"wait_tail(2)": 0})) == ["disagree"]
    assert verdicts(check(lambda seed: {"wait_tail(40)": 0})) == ["inconclusive"]
    assert verdicts(check(lambda seed: {"wait_quantile(0.2)": 0})) == ["agree"]


@pytest.mark.parametrize(
    ("value", "verdict", "note"),
    [
        (math.nan, "inconclusive", "NaN or nothing"),
        (None, "inconclusive", "NaN or nothing"),
        (math.inf, "disagree", "is inf"),
        (18.4, "disagree", "outside [0, 1]"),
    ],
)
def test_a_bad_value_in_some_replications_spoils_only_its_row(value, verdict, note):
    result = check(lambda seed: lindley(seed) | ({} if seed % 5 else {"wait_tail(2)": value}))
    assert verdicts(result) == ["agree", verdict]
    assert note in result.rows[1]["note"] and "seed" in result.rows[1]["note"]
    assert result.rows[1]["estimate"] is None and verdict in repr(result)


@pytest.mark.parametrize(
    "simulator", [lambda seed: lindley(7), lambda seed: lindley(seed % 16), lambda seed: {"mean_wait": 1.0}]
)
def test_replications_that_repeat_each_other_decide_nothing(simulator):
    for row in check(simulator).rows:
        assert row["verdict"] == "inconclusive" and "is the seed used?" in row["note"]


def test_counts_may_coincide():
    def coarse(seed):
        return {"wait_probability": np.random.default_rng(seed).binomial(30, 0.5) / 30}

    assert verdicts(check(coarse, precision=0.04)) == ["agree"]


def test_a_simulator_with_a_generator_of_its_own_gets_a_note():
    seeds = iter(range(1000))
    result = check(lambda _: lindley(next(seeds)), replications=32)
    assert verdicts(result) == ["agree"] * 2 and "cannot be repeated" in result.to_dict()["notes"][0]


@pytest.mark.slow
def test_an_approximation_is_no_reference_unless_it_is_named():
    fitted = MM1.replace(servers=2, service=b.Gamma(mean=1, cv=1.2))
    near = noisy(b.solve(fitted, method="phase_type_fit").value("mean_wait"), 0.001)
    assert verdicts(check(near, fitted)) == ["inconclusive"]
    assert verdicts(check(near, fitted, method=["phase_type_fit", "allen_cunneen"], tolerance=0.01)) == [
        "agree",
        "off",
    ]


def test_a_user_s_formula_can_be_the_reference_and_its_failure_does_not_pass():
    def mine(queue):
        return {"wait_tail(2)": 0.5 * math.exp(-1)}

    check(lambda seed: {"wait_tail(2)": lindley(seed)["wait_tail(2)"]}, method=mine).assert_agrees()
    with pytest.raises(AssertionError, match="ZeroDivisionError"):
        check(noisy(1), method=["birth_death", lambda queue: 1 / 0]).assert_agrees()


@pytest.mark.parametrize(
    ("simulator", "options", "message"),
    [
        (lambda seed: {"mean_wiat": 1}, {}, "simulator: .*did you mean 'mean_wait'"),
        (lambda seed: 1.0, {}, "dict"),
        (lambda seed: {"call_congestion": 0}, {}, "no figure"),
        (lambda: {}, {}, "function of one seed"),
        ("mine.py:run", {}, "function of one seed"),
        (lambda seed: {"mean_wait": 1 / (seed % 9)}, {}, r"with seed \d+ it raised ZeroDivisionError"),
        (lindley, {"arrivals": 1000}, "arrivals: .*own simulator"),
        (lindley, {"replications": 2}, "replications: .*8 or more"),
        (lindley, {"replications": 20, "precision": 0.1}, "cannot go with precision"),
        (None, {"replications": 20}, "needs `simulator`"),
    ],
)
def test_bad_input(simulator, options, message):
    with pytest.raises(b.InputError, match=message):
        check(simulator, **options)


def test_time_and_ctrl_c_keep_what_was_done():
    late = check(lambda seed: time.sleep(0.002) or lindley(seed), max_seconds=0.001).to_dict()
    assert late["replications"] == 8 and "Time was up" in late["notes"][0]

    def interrupt(done, activity):
        if "32" in activity and done > 0.9:
            raise KeyboardInterrupt

    stopped = check(noisy(1), progress=interrupt)
    assert stopped.to_dict()["interrupted"] and verdicts(stopped) == ["agree"]
    with pytest.raises(AssertionError, match="interrupted"):
        stopped.assert_agrees()


@pytest.mark.slow
def test_jobs_change_no_number_and_report_failures(tmp_path):
    parent, lock = os.getpid(), threading.Lock()

    def run(seed):
        return {"mean_wait": np.random.default_rng(seed).normal(1, 0.1)}

    result = check(run, jobs=2)
    assert result.rows == check(run).rows
    result.to_html(tmp_path / "report.html")
    assert "replications of run" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(b.InputError, match="ZeroDivisionError"):
        check(lambda seed: {"mean_wait": 1 / (os.getpid() == parent)}, jobs=2)
    with pytest.raises(b.InputError, match="cannot be sent to other processes"):
        check(lambda seed: lock and run(seed), jobs=2)
