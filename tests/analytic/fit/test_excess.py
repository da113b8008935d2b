"""The excess of counts is computed rightly, and a fit to it predicts a queue that likelihood misjudges."""

import numpy as np
import pytest
from scipy.stats import poisson
from synthetic_traces import mmpp_times

import busyhour as b
from busyhour.analytic.fit.count_probabilities import count_probabilities
from busyhour.analytic.fit.excess import LOADS, Excess, _blurred, measure_excess, mmpp_excess
from busyhour.model.trace import Record

GENERATOR, RATES, PI = np.array([[-0.4, 0.4], [0.1, -0.1]]), np.array([3, 0.5]), np.array([0.2, 0.8])


def at(*thresholds, size_variance=0.0):
    return Excess(np.array(thresholds, dtype=float), np.empty(0), size_variance)


def test_the_inversion_matches_a_sum_over_counts():
    for x in (1, 4, 32):
        found = mmpp_excess(GENERATOR, RATES, PI, at(x))[0][0]
        for load, value in zip(LOADS, found, strict=True):
            counts = PI @ count_probabilities(GENERATOR * load * x, RATES * load * x, 200)[0].sum(axis=1)
            wanted = counts @ _blurred(np.arange(201), x) - _blurred(load * x, x)
            assert value == pytest.approx(wanted, rel=5e-5, abs=2e-9 * x)
    counts = np.arange(2**17)
    wanted = [poisson.pmf(counts, m) @ _blurred(counts, 2**16) - _blurred(m, 2**16) for m in LOADS * 2**16]
    found = mmpp_excess(np.zeros((1, 1)), np.ones(1), np.ones(1), at(2**16))[0][0]
    assert found == pytest.approx(wanted, abs=2e-9 * 2**16)


def test_the_derivatives_match_differences():
    like, step = at(2, 16, size_variance=0.5), 1e-5 * np.random.default_rng(1).normal(size=8)
    moves = step[:4].reshape(2, 2), step[4:6], step[6:]
    up, down = (
        mmpp_excess(*(v + sign * move for v, move in zip((GENERATOR, RATES, PI), moves, strict=True)), like)[
            0
        ]
        for sign in (1, -1)
    )
    slopes = mmpp_excess(GENERATOR, RATES, PI, like)[1]() @ step
    assert slopes[:, :4] == pytest.approx((up - down)[:, :4] / 2, rel=1e-4)


@pytest.mark.slow
def test_a_record_of_work_has_the_excess_of_its_mmpp():
    rng = np.random.default_rng(2)
    times = mmpp_times(RATES, GENERATOR, 200_000, rng)
    measured = measure_excess(Record("times", times[-1] + 1, times), rng.gamma(2, 1, len(times)))
    wanted = mmpp_excess(GENERATOR, RATES, PI, measured)[0]
    # Each of these has a standard error below 2.5%.
    assert measured.values[:4, :4] == pytest.approx(wanted[:4, :4], rel=0.1)


def queue_of(times, folder, service, **options):
    np.savetxt(folder / "times.txt", times)
    trace = b.Trace(file=folder / "times.txt", kind="times", longest_gap=np.inf, **options)
    streams = [b.Stream(arrivals=trace)]
    return b.Queue(servers=1, waiting_places=np.inf, service=b.Deterministic(mean=service), streams=streams)


@pytest.mark.slow
def test_the_default_predicts_the_wait_where_likelihood_sees_only_packet_trains(tmp_path):
    rng = np.random.default_rng(3)
    trains = np.append(rng.uniform(0, 1000, 1500), rng.uniform(400, 450, 500))  # with one long download
    times = np.sort(np.add.outer(trains, [0, 1e-5, 1e-3]), axis=None)
    service = 0.12
    drift = np.arange(len(times)) * service - times
    waited = np.mean(drift - np.minimum.accumulate(drift))  # Lindley's recursion
    result = b.solve(queue_of(times, tmp_path, service))
    assert 1 / 1.5 < result.value("mean_wait") / waited < 1.5 and "fitted by excess" in str(result)
    by_likelihood = b.solve(queue_of(times, tmp_path, service, method="likelihood", phases=2))
    assert by_likelihood.value("mean_wait") < waited / 5


@pytest.mark.slow
def test_where_no_mmpp_will_do_that_comes_first(tmp_path):
    paced = np.arange(2000) + np.random.default_rng(4).random(2000) / 10
    assert str(b.solve(queue_of(paced, tmp_path, 0.8))).startswith("No MMPP describes the trace")


@pytest.mark.slow
def test_a_burst_of_long_calls_counts_as_a_larger_burst():
    """Counting calls alone gives a fifth of this record's loss."""
    row = b.validate("example:call-records", set={"servers": 24}, seed=1).rows[1]
    assert row["metric"] == "call_congestion" and 1 / 1.5 < row["value"] / row["record"] < 1.5


@pytest.mark.slow
def test_slight_smoothness_is_no_objection_where_the_fit_is_close(tmp_path):
    times = np.random.default_rng(1).gamma(1.15, 1 / 1.15, 20_000).cumsum()
    text = str(b.solve(queue_of(times, tmp_path, 0.3)))
    assert "Smoother than Poisson" in text and "No MMPP describes" not in text
