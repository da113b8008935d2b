"""The choice among a system's estimators, their refusals, and the diagnostics that guard their estimates."""

import math
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from rare_runs import (
    CONSTANT,
    EXPONENTIAL,
    LOSS,
    by_key,
    lognormal,
    mmpp,
    plan_of,
    poisson,
    queue,
    renewal,
    replications,
    simulated,
    use_only,
)

import busyhour
from busyhour.model.metrics import Key
from busyhour.simulation.queue.rare import estimators
from busyhour.simulation.rare.estimator import Estimator, NotApplicableError, make_plans

TRUNKS = queue(40, 0, EXPONENTIAL, mmpp(8, 16))
WAITS = queue(1, math.inf, EXPONENTIAL, poisson(0.5), waits=[20, 40])
LINK = busyhour.Link(capacity=20, streams=[{"bandwidth": 1, "rate": 4, "mean_on": 1}])


def test_each_row_goes_to_the_first_estimator_that_takes_it():
    def only_short_waits(_, keys):
        if keys[0].at > 30:
            raise NotApplicableError("that wait is too long")
        return 1

    features = {"waiting_places", "streams.arrivals=poisson"}
    first = Estimator("a", "importance_sampling", {"wait_tail"}, features, lambda k: k.at, only_short_waits)
    second = Estimator("b", "splitting", {"wait_tail", "wait_probability"}, features, len, lambda *_: 2)
    short, long, waiting = Key("wait_tail", None, 20), Key("wait_tail", None, 40), Key("wait_probability")

    plans, left = make_plans(WAITS, [short, long, waiting], [first, second], 1000)
    assert plans == [
        ("importance_sampling", (short,), 1, 500),
        ("splitting", (long, waiting), 2, 500),
    ]
    assert not left
    assert make_plans(WAITS, [long, waiting], [first], 1000) == (
        [],
        {long: "that wait is too long", waiting: "this system has no estimator of that metric"},
    )


def test_a_feature_that_no_estimator_handles_is_named_in_the_note(monkeypatch):
    use_only(replace(estimators.SPLITTING, handles=frozenset()), busyhour.Queue, monkeypatch)
    row = by_key(busyhour.validate(TRUNKS, seed=1, arrivals=3200, rare="on", jobs=1))[LOSS]
    assert (row["estimator"], row["verdict"]) == ("plain", "inconclusive")
    assert 'multilevel_splitting does not handle `streams.a.arrivals.type = "mmpp"`' in row["note"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (
            queue(
                2,
                0,
                {"type": "discrete", "values": range(1, 201), "probabilities": [0.005] * 200},
                poisson(1e-6),
            ),
            "200 phases",
        ),
        (queue(20, 0, {"type": "weibull", "mean": 1, "shape": 0.7}, poisson(2)), "no clock for a `weibull`"),
        (queue(1, 10**6, EXPONENTIAL, poisson(0.5)), "100,000 places"),
        (
            busyhour.Overflow(servers=30, service=EXPONENTIAL, streams=[{"arrivals": poisson(2)}]),
            "no estimator",
        ),
    ],
)
def test_the_note_says_why_there_is_no_estimate(scenario, reason):
    row = simulated(scenario, 3200, engine="simpy")[LOSS]
    assert row["estimator"] == "plain"
    assert reason in row["note"]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [TRUNKS, WAITS, LINK], ids=["trunks", "waits", "link"])
def test_validate_settles_rows_that_a_plain_run_never_sees(scenario):
    rows = busyhour.validate(scenario, seed=1, arrivals=1_600_000, tolerance=0.25, jobs=1).rows
    rare = [row for row in rows if 0 < row["value"] < 1e-8]
    assert rare
    assert all(row["estimator"] != "plain" and row["verdict"] == "agree" for row in rare)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [TRUNKS, LINK, queue(1, math.inf, lognormal(1), poisson(0.5), waits=[50])],
    ids=["trunks", "link", "waits"],
)
def test_a_pickled_plan_repeats_its_replication(scenario):
    plan = plan_of(scenario, 20_000)
    first, again, other = (
        each.replicate(np.random.SeedSequence(seed))
        for each, seed in [(plan, 1), (pickle.loads(pickle.dumps(plan)), 1), (plan, 2)]
    )
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (queue(20, 0, EXPONENTIAL, mmpp(2, 30, 1e-9, 1)), "rarest phase"),
        (queue(20, 0, EXPONENTIAL, mmpp(2, 5, 1e-6, 1e-6)), "rarest phase"),
        (queue(1, math.inf, EXPONENTIAL, mmpp(0.5, 3, 1e-9, 0.01), waits=[25]), "worth only"),
        (queue(1, 3000, EXPONENTIAL, poisson(0.995)), "effort"),
        (queue(1, 5, CONSTANT, renewal(CONSTANT, 2)), "no replication reached"),
        (queue(3000, 0, EXPONENTIAL, poisson(2700)), "settles too slowly"),
    ],
)
def test_what_a_short_run_cannot_see_has_a_diagnostic(scenario, reason):
    plan = plan_of(scenario, 10_000)
    assert reason in plan.diagnostics(replications(plan))[0]


@pytest.mark.slow
def test_one_outsized_replication_has_a_diagnostic():
    plan = plan_of(TRUNKS, 100_000, LOSS)
    sums = replications(plan)
    assert plan.diagnostics(sums) == [None]
    sums[0, 0, 0] *= 30
    assert "differ too much" in plan.diagnostics(sums)[0]


@pytest.mark.slow
def test_the_tables_of_estimators_leave_numba_alone():
    code = "import sys, busyhour.simulation.output_analysis.rare_rows; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
