import mpmath
import numpy as np
import pytest

from busyhour.analytic.distributions.transforms import interrupted_poisson, transform
from busyhour.analytic.numerics.precision import Arithmetic
from busyhour.model import distributions as d
from busyhour.model.arrivals import IPP

POINTS = np.array([1e-14, 1e-3, 0.9, 40.0])


def phase_type(initial, generator):
    def value(s):
        rates = mpmath.matrix(generator)
        exits = -rates * mpmath.ones(len(initial), 1)
        return (mpmath.matrix([initial]) * mpmath.lu_solve(s * mpmath.eye(len(initial)) - rates, exits))[0]

    return value


GENERATOR = [[-9, 4, 1], [1, -3, 2], [0.5, 0, -1]]
DEFINITIONS = [
    (d.Exponential(rate=4), lambda s: 4 / (4 + s)),
    (d.Deterministic(mean=2), lambda s: mpmath.exp(-2 * s)),
    (d.Erlang(stages=3, mean=1.5), lambda s: (2 / (2 + s)) ** 3),
    (d.Gamma(mean=1, cv=2), lambda s: (1 + 4 * s) ** -0.25),
    (d.Hyperexponential(probabilities=[0.25, 0.75], rates=[1, 8]), lambda s: 0.25 / (1 + s) + 6 / (8 + s)),
    (d.Coxian(rates=[4, 1], proceed=[0.25]), phase_type([1, 0], [[-4, 1], [0, -1]])),
    (d.PhaseType(initial=[0.5, 0, 0.5], generator=GENERATOR), phase_type([0.5, 0, 0.5], GENERATOR)),
    (d.Geometric(mean=2, step=0.5), lambda s: 0.25 / (mpmath.exp(s / 2) - 0.75)),
    (d.Uniform(low=1, high=3), lambda s: (mpmath.exp(-s) - mpmath.exp(-3 * s)) / (2 * s)),
    (d.Discrete(values=[0, 3], probabilities=[0.75, 0.25]), lambda s: 0.75 + mpmath.exp(-3 * s) / 4),
    (
        d.Mixture(parts=[d.Deterministic(mean=1), d.Exponential(mean=1)], probabilities=[0.5, 0.5]),
        lambda s: (mpmath.exp(-s) + 1 / (1 + s)) / 2,
    ),
]


def assert_matches(compute, definition):
    for arithmetic, tolerance in ((Arithmetic(), 2e-14), (Arithmetic(40), 1e-37)):
        found = compute(arithmetic.array(POINTS), arithmetic)
        with mpmath.workdps(120):
            for s, value, complement in zip(POINTS, found.value, found.complement, strict=True):
                truth = definition(mpmath.mpf(s))
                assert abs(mpmath.mpf(value) / truth - 1) < tolerance
                assert abs(mpmath.mpf(complement) / (1 - truth) - 1) < tolerance
            tiny = mpmath.mpf(10) ** -39
            assert abs(mpmath.mpf(found.mean) * tiny / (1 - definition(tiny)) - 1) < tolerance


@pytest.mark.parametrize(("distribution", "definition"), DEFINITIONS, ids=[x.type for x, _ in DEFINITIONS])
def test_both_parts_and_the_mean_keep_their_digits(distribution, definition):
    assert_matches(lambda s, arithmetic: transform(distribution, s, arithmetic), definition)


def test_the_interarrival_times_of_an_interrupted_poisson_process():
    process = IPP(rate=3, mean_on=0.5, mean_off=4)
    definition = phase_type([1, 0], [[-5, 2], [0.25, -0.25]])
    assert_matches(lambda s, arithmetic: interrupted_poisson(process, s, arithmetic), definition)


@pytest.mark.parametrize(("cv", "s"), [(0.05, 100.0), (0.5, 1e-12), (0.5, 2.0), (2.0, 1e6), (30.0, 0.01)])
def test_the_lognormal_against_adaptive_quadrature(cv, s):
    found = transform(d.Lognormal(mean=1, cv=cv), np.array([s]))
    with mpmath.workdps(32):
        sigma = mpmath.sqrt(mpmath.log1p(mpmath.mpf(cv) ** 2))

        def integrand(z):
            return mpmath.npdf(z) * mpmath.exp(-s * mpmath.exp(sigma * z - sigma**2 / 2)) / found.value[0]

        truth = mpmath.quad(integrand, range(-20, 15), method="gauss-legendre") * found.value[0]
        assert found.value[0] == pytest.approx(float(truth), rel=5e-14, abs=0)
        assert found.complement[0] == pytest.approx(float(1 - truth), rel=5e-15, abs=0)
    assert found.mean == pytest.approx(1, rel=5e-15, abs=0)
