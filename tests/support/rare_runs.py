"""Running the rare-event estimators directly, and judging what they give."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

import busyhour
from busyhour.model.metrics import Key
from busyhour.simulation.rare import estimator


def rare_keys(scenario):
    keys = [key for key in scenario.keys_wanted() if estimator.obstacle(scenario, key) is None]
    return [key for key in keys if key.metric == "wait_tail"] or keys


def plan_of(scenario, key, effort):
    return estimator.plan(scenario, [key], effort)[0]


def replications(plan, seed=1):
    seeds = np.random.SeedSequence(seed).spawn(32)
    return np.array([estimator.replicate(plan, own) for own in seeds])


def ratio(pairs):
    """The estimate, and its relative standard error."""
    numerators, denominators = pairs.T
    residuals = numerators / numerators.mean() - denominators / denominators.mean()
    return numerators.sum() / denominators.sum(), residuals.std(ddof=1) / math.sqrt(len(pairs))


def estimates(scenario, effort):
    """With that effort for each experiment."""
    for plan in estimator.plan(scenario, rare_keys(scenario), effort):
        done = replications(replace(plan, effort=effort))
        for key, pairs in zip(plan.keys, done.transpose(1, 0, 2), strict=True):
            yield key, plan.technique, *ratio(pairs)


def by_key(result):
    return {Key(row["metric"], row["stream"], row["at"]): row for row in result.to_dict()["rows"]}


def assert_close(estimate, error, truth):
    assert error < 0.15
    assert abs(math.log(estimate / truth)) < stdtrit(31, 0.9999) * error


def assert_matches_simpy(scenario, found, arrivals):
    plain = by_key(busyhour.simulate(scenario, seed=1, arrivals=arrivals, engine="simpy", rare="off", jobs=1))
    assert min(estimate for _, _, estimate, _ in found) < 1e-2
    for key, _, estimate, error in found:
        plain_error = math.log(plain[key]["ci_high"] / plain[key]["ci_low"]) / 4
        assert abs(math.log(estimate / plain[key]["estimate"])) < 4 * math.hypot(error, plain_error) < 2
