"""Every class of distribution, found without a list, is held to itself.

The simulator reads only `sample` and `sample_residual`, and the solvers only `moment` and `components`.
"""

import contextlib
import itertools
import math
from typing import Literal

import numpy as np
import pytest
from log_logistic import LogLogistic
from scenarios import DISTRIBUTIONS, markovian

import busyhour as b
from busyhour.analytic.distributions.lattice import stop_losses
from busyhour.analytic.distributions.service import Service
from busyhour.analytic.distributions.transforms import transform
from busyhour.model.distributions import distribution_classes, families
from busyhour.model.distributions.quadrature import panels_of
from busyhour.model.io.json_schema import scenario_schema

SIZE = 100_000

# A value for each name of a field. A class with a field of a new name adds one here.
FIELDS = {
    "mean": 1.5,
    "rate": 0.8,
    "scale": 1.2,
    "shape": 9.0,
    "cv": 0.8,
    "stages": 4,
    "step": 0.4,
    "low": 0.25,
    "high": 3.0,
    "values": [0.5, 2.0],
    "rates": [3.0, 0.7],
    "proceed": [0.4],
    "probabilities": [0.7, 0.3],
    "initial": [0.9, 0.1],
    "generator": [[-2.0, 1.0], [0.5, -1.0]],
    "parts": [LogLogistic(shape=10, scale=2), b.Gamma(mean=0.5, cv=0.5)],
}


def examples(kind):
    """One for each set of its fields that the class accepts."""
    names, found = [name for name in kind.model_fields if name != "type"], []
    for count in range(1, len(names) + 1):
        for chosen in itertools.combinations(names, count):
            with contextlib.suppress(b.InputError):
                found.append(kind(**{name: FIELDS[name] for name in chosen}))
    assert found, f"no values in FIELDS build a {kind.__name__}"
    return found


EXAMPLES = [*DISTRIBUTIONS, *(x for kind in distribution_classes().values() for x in examples(kind))]
each_distribution = pytest.mark.parametrize("distribution", EXAMPLES, ids=lambda d: d.type)


def assert_mean(values, wanted):
    """Ten events' worth is allowed besides, for where a sample holds too few to show its spread."""
    assert abs(values.mean() - wanted) <= (4.5 * values.std() * math.sqrt(SIZE) + 10) / SIZE


def grid(distribution):
    """Points x, and E (X − x)⁺ by the components."""
    step = 0.37 * distribution.moment(1)
    return zip(step * np.arange(9), stop_losses(distribution, step, 9), strict=True)


@each_distribution
def test_samples_follow_the_moments_and_the_components(distribution):
    times = distribution.sample(np.random.default_rng(1), SIZE)
    for order in (1, 2, 3):
        if distribution.moment(2 * order) < math.inf:
            assert_mean(times**order, distribution.moment(order))
    for x, stop_loss in grid(distribution):
        assert_mean(np.minimum(times, x), distribution.moment(1) - stop_loss)
    points = np.array([0.3, 3]) / distribution.moment(1)
    for s, value in zip(points, transform(distribution, points).value, strict=True):
        assert_mean(np.exp(-s * times), value)


@each_distribution
def test_residual_lives_follow_renewal_theory(distribution):
    times = distribution.sample_residual(np.random.default_rng(2), SIZE)
    for x, stop_loss in grid(distribution):
        assert_mean(times > x, stop_loss / distribution.moment(1))


@each_distribution
def test_the_components_have_the_moments(distribution):
    """Of the Poisson events in X at rate 1, the binomial moment of order k is E[X^k] / k!."""
    assert all(weight > 0 for weight, _ in distribution.components())
    for order, found in enumerate(Service.of(distribution).tails(1.0, 16).sum(axis=1)):
        if distribution.moment(order) < math.inf:
            assert found == pytest.approx(distribution.moment(order) / math.factorial(order), rel=1e-11)


@each_distribution
def test_scaling_multiplies_the_moments_the_samples_and_the_components(distribution):
    scaled = distribution.scaled(2.5)
    for order in (1, 2, 3):
        assert scaled.moment(order) == pytest.approx(2.5**order * distribution.moment(order))
    before, after = (time.sample(np.random.default_rng(3), 50) for time in (distribution, scaled))
    assert after == pytest.approx(2.5 * before)
    assert np.array(list(grid(scaled))) == pytest.approx(2.5 * np.array(list(grid(distribution))))


@each_distribution
def test_a_table_finds_its_class(distribution):
    assert b.Renewal(interarrival=distribution.to_dict()).interarrival == distribution


def test_the_schema_lists_every_class_wherever_a_distribution_goes():
    definitions = scenario_schema()["$defs"]
    for place in (
        definitions["Queue"]["properties"]["service"]["anyOf"][0],
        definitions["Mixture"]["properties"]["parts"]["items"],
    ):
        assert place["discriminator"]["mapping"].keys() == distribution_classes().keys()
    assert definitions["LogLogistic"]["required"] == ["type", "shape", "scale"]


def test_a_tag_cannot_be_taken_twice():
    with pytest.raises(TypeError, match="Gamma already has the tag 'gamma'"):

        class Other(b.Lognormal):
            type: Literal["gamma"] = "gamma"

    assert distribution_classes()["gamma"] is b.Gamma


def test_an_infinite_mean_is_refused():
    with pytest.raises(b.InputError, match=r"service.*infinite mean"):
        markovian(0.5).replace(service={"type": "test_log_logistic", "shape": 1, "scale": 1})


def test_a_part_that_is_never_chosen_lends_no_infinite_moment():
    parts = [b.Exponential(mean=1), LogLogistic(shape=1.5, scale=1)]
    assert b.Mixture(parts=parts, probabilities=[1, 0]).moment(2) == 2


def test_a_density_that_contradicts_the_moments_is_refused():
    wrong = families.Continuous(lambda x: -x, lambda x: -x, lambda order: 1.0)
    with pytest.raises(b.InputError, match="moment of order 2"):
        panels_of(wrong)


def test_a_density_with_a_jump_and_an_end_is_integrated():
    """Uniform between 1 and 3, though declared to start at 0."""
    uniform = b.Uniform(low=1, high=3)
    family = families.Continuous(
        lambda x: np.log1p(-np.clip((x - 1) / 2, 0, 1)),
        lambda x: np.where((x > 1) & (x < 3), math.log(0.5), -np.inf),
        uniform.moment,
    )
    nodes, weights = panels_of(family).rule()
    assert (weights * np.exp(-nodes)).sum() == pytest.approx((math.exp(-1) - math.exp(-3)) / 2, rel=1e-12)


def test_balanced_coxian_has_the_asked_mean_and_spread():
    coxian = b.Coxian(mean=2, cv=1.5)
    assert coxian.stages() == ((1.0, pytest.approx(2 / 9)), (pytest.approx(2 / 9),))
    assert (coxian.moment(1), coxian.moment(2)) == pytest.approx((2, 4 * (1 + 1.5**2)))


def test_descriptions_cannot_be_changed():
    arrivals = b.MMPP(rates=[1, 2], generator=[[-1, 1], [1, -1]])
    with pytest.raises(ValueError, match="cannot be changed"):
        arrivals.rates = (3, 4)
    assert arrivals.generator == ((-1, 1), (1, -1))
    assert hash(arrivals) == hash(arrivals.replace())
