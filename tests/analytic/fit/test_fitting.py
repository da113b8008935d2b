"""Known processes come back, and traffic that is no MMPP is called so."""

import functools

import numpy as np
import pytest
from synthetic_traces import mmpp_times, varying_poisson_times

from busyhour.analytic.fit.fitting import fit_record
from busyhour.analytic.fit.statistics import compare
from busyhour.model.errors import InputError
from busyhour.model.io.traces.reading import record_of
from busyhour.model.trace import TraceOptions

RATES, GENERATOR = [9, 2], np.array([[-2, 2], [0.5, -0.5]])
TIMES = mmpp_times(RATES, GENERATOR, 200_000, np.random.default_rng(1))
COUNTS = np.bincount((2 * TIMES).astype(int))[:-1]


def fitted(numbers, **given):
    options = TraceOptions(**given)
    return fit_record(record_of(numbers, options), options)


ROUTES = {
    "times": (TIMES, {}),
    "moments": (TIMES, {"method": "moments"}),
    "counts": (COUNTS, {"interval": 0.5}),
    "ties": (np.floor(20 * TIMES) / 20, {"phases": 2}),
    "coarse clock": (np.floor(TIMES), {}),
}


@functools.cache
def fitted_from(route):
    numbers, options = ROUTES[route]
    return fitted(numbers, **options)


# The standard error of a switching rate is about 2% by likelihood from times, and 3% by the other routes.
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.slow
def test_two_phases_come_back(route):
    fit, tolerance = fitted_from(route), 0.05 if route in ("times", "ties") else 0.1
    assert fit.process.rates == pytest.approx(RATES, rel=tolerance / 2)
    assert np.array(fit.process.generator) == pytest.approx(GENERATOR, rel=tolerance)
    assert fit.process.mean_rate == pytest.approx(len(TIMES) / TIMES[-1], rel=1e-3)
    assert (fit.objection, fit.warnings) == (None, ()) and fit.method != "excess"


@pytest.mark.slow
def test_bic_finds_three_phases_on_scales_far_apart():
    rates, generator = [20, 5, 0.5], np.array([[-1, 0.7, 0.3], [0.05, -0.1, 0.05], [0.005, 0.005, -0.01]])
    process = fitted(mmpp_times(rates, generator, 50_000, np.random.default_rng(2))).process
    assert process.rates == pytest.approx(rates, rel=0.05)
    assert np.diag(process.generator) == pytest.approx(np.diag(generator), rel=0.25)  # 300 visits or more


@pytest.mark.parametrize("method", ["likelihood", "moments"])
@pytest.mark.slow
def test_poisson_traffic_gets_one_phase(method):
    interarrivals = np.random.default_rng(3).exponential(0.25, 20_000)
    assert fitted(interarrivals, method=method).process.rates == pytest.approx([1 / interarrivals.mean()])


@pytest.mark.slow
def test_very_large_counts_are_thinned_without_bias():
    times = mmpp_times([3000, 1000], [[-0.1, 0.1], [0.1, -0.1]], 2_000_000, np.random.default_rng(4))
    fit = fitted(np.bincount(times.astype(int))[:-1], interval=1, phases=2)
    assert fit.process.rates == pytest.approx([3000, 1000], rel=0.02)
    assert any("counts are large" in warning for warning in fit.warnings)


@pytest.mark.parametrize("route", ["times", "counts"])
@pytest.mark.slow
def test_the_fit_predicts_the_statistics_of_a_true_mmpp(route):
    fit, numbers = fitted_from(route), ROUTES[route][0]
    errors = dict(zip(fit.dispersion.scales, fit.dispersion.error, strict=True))
    for metric, at, data, predicted in compare(fit):
        if metric == "dispersion":
            assert data == pytest.approx(predicted, rel=4 * errors[at])
        else:
            assert data == pytest.approx(predicted, rel=0.02, abs=5 / len(numbers) ** 0.5), (metric, at)


def long_range_dependent(rng):
    """Poisson traffic from sessions with Pareto lengths, whose dispersion grows as t^0.8."""
    starts = rng.uniform(-40_000, 40_000, 80_000)
    edges = (np.clip(edge, 0, 40_000).astype(int) for edge in (starts, starts + 1 + rng.pareto(1.2, 80_000)))
    opened, closed = (np.bincount(edge, minlength=40_001) for edge in edges)
    return rng.poisson(np.cumsum(opened - closed)[:-1])


def daily(time):
    return 0.03 * (1 + 0.8 * np.sin(2 * np.pi * time / 86400))


@pytest.mark.parametrize(
    ("finding", "make", "options"),
    [
        ("Smoother than Poisson", lambda rng: rng.gamma(2, 1, 5000), {}),
        ("Smoother than Poisson", lambda rng: np.arange(5000.0), {}),
        ("A trend", lambda rng: varying_poisson_times(lambda t: 1 + t / 2e4, 2, 1e4, rng), {}),
        ("A cycle", lambda rng: varying_poisson_times(lambda t: 1 + np.sin(t / 200) / 2, 2, 1e4, rng), {}),
        ("A daily cycle", lambda rng: 1.7e9 + varying_poisson_times(daily, 0.06, 3 * 86400, rng), {}),
        ("Dispersion keeps growing", long_range_dependent, {"interval": 1}),
        ("The fit misses the dispersion", lambda rng: TIMES[:20_000], {"phases": 1}),
        ("Too little data", lambda rng: TIMES[:300], {}),
    ],
)
@pytest.mark.slow
def test_it_says_when_an_mmpp_is_the_wrong_model(finding, make, options):
    fit = fitted(make(np.random.default_rng(5)), **{"phases": 2, "method": "likelihood"} | options)
    assert any(warning.startswith(finding) for warning in (fit.objection or "", *fit.warnings)), fit


@pytest.mark.slow
def test_true_mmpps_seldom_draw_a_warning():
    """At a true rate of 2%, more than 2 of 15 has a probability of 0.3%."""
    rng = np.random.default_rng(6)
    samples = (mmpp_times([10, 2], GENERATOR * speed, 10_000, rng) for speed in np.geomspace(0.1, 3, 15))
    fits = [fitted(times, phases=2) for times in samples]
    assert sum(bool(fit.objection or fit.warnings or fit.method != "likelihood") for fit in fits) <= 2


@pytest.mark.parametrize("options", [{"phases": 3, "method": "moments"}, {"phases": 5}])
def test_phases_that_cannot_be_fitted_are_refused(options):
    with pytest.raises(InputError, match="phases"):
        fitted(TIMES[:50], **options)
