import numpy as np
import pytest

from busyhour.analytic.distributions.lattice import lattice_masses
from busyhour.analytic.markov.arrivals import superpose
from busyhour.analytic.markov.counts import markov_count_moments
from busyhour.analytic.multiplexer.renewal_counts import Interarrival, renewal_count_cumulants
from busyhour.model import distributions as d
from busyhour.model.arrivals import Renewal


@pytest.mark.parametrize(
    "distribution",
    [
        d.Exponential(rate=0.5),
        d.Deterministic(mean=1.234),
        d.Erlang(stages=3, mean=2),
        d.Gamma(mean=2, cv=1.3),
        d.Lognormal(mean=2, cv=0.5),
        d.Coxian(mean=1, cv=1.5),
        d.Geometric(mean=2, step=0.37),
        d.Uniform(low=0.5, high=3),
        d.Discrete(values=[0, 2.71], probabilities=[0.3, 0.7]),
        d.Mixture(parts=[d.Exponential(mean=1), d.Deterministic(mean=3)], probabilities=[0.4, 0.6]),
    ],
    ids=lambda distribution: distribution.type,
)
def test_a_lattice_keeps_the_mean_and_nearly_the_variance(distribution):
    step, points = 0.1, 0.1 * np.arange(1200)
    masses = lattice_masses(distribution, step, len(points))
    assert masses.min() > -1e-12
    assert [masses.sum(), masses @ points] == pytest.approx([1, distribution.moment(1)], rel=1e-9)
    assert -1e-9 < masses @ points**2 - distribution.moment(2) <= step**2 / 4


@pytest.mark.parametrize("interarrival", [d.Erlang(stages=3, mean=2), d.Coxian(mean=2, cv=2)])
def test_phase_type_interarrival_times_agree_with_their_markov_chain(interarrival):
    times = np.array([0.01, 1, 30, 500, 1e6])
    expected = [markov_count_moments(superpose([Renewal(interarrival=interarrival)]), time) for time in times]
    assert (
        pytest.approx(np.array(expected), rel=1e-3)
        == renewal_count_cumulants(Interarrival(interarrival), times).T
    )


def test_constant_interarrival_times_give_one_of_two_counts():
    times = np.array([0.5, 7.5, 1e6 + 0.5])
    share = times / 2 % 1
    expected = np.array([share * (1 - share), share * (1 - share) * (1 - 2 * share)])
    found = renewal_count_cumulants(Interarrival(d.Deterministic(mean=2)), times)
    assert found[0] == pytest.approx(times / 2)
    assert found[1:] == pytest.approx(expected, abs=1e-6)
