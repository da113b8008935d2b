"""Splitting whose trials are tilted: unbiased, and far more precise than without."""

from dataclasses import replace

import pytest
from rare_runs import CONSTANT, EXPONENTIAL, LOSS, assert_close, plan_of, queue, ratio, renewal, replications

import busyhour

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "scenario",
    [busyhour.load("example:geometric-group"), queue(3, 20, EXPONENTIAL, renewal(CONSTANT, 0.5))],
    ids=["geometric access", "an importance that never reaches its target"],
)
def test_a_tilt_narrows_the_interval(scenario):
    plan = plan_of(scenario, 30_000, LOSS)
    estimate, error = ratio(replications(plan)[:, 0])
    assert_close(estimate, error, busyhour.solve(scenario).value("call_congestion"))
    untilted = plan._replace(experiment=replace(plan.experiment, tilted_growth=0.0))
    assert error < ratio(replications(untilted)[:, 0])[1] / 1.5
