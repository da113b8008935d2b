"""Holds the solvers, on any distribution with a density, to quadrature in mpmath and to textbook formulas."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import quad
from single_server_routes import mmpp, one_server, poisson, renewal_equation_tails, values_of

import busyhour as b
from busyhour.analytic.distributions.lattice import stop_losses
from busyhour.analytic.method import SolveOptions
from busyhour.analytic.solving import best_method
from busyhour.model.metrics import Key


def solved(scenario):
    return best_method(scenario).solve(scenario, SolveOptions())


def assert_within(found, truth, digits=1e-9, slack=0.0):
    assert abs(found.value - truth) <= found.error + slack * truth
    assert found.error <= digits * truth


def expectations(quantile, functions):
    """E f(X) for each f in the list `functions(x)`, where X = quantile(u) and u is exponential with mean 1.

    By the trapezoidal rule in t, where u = exp(t − exp(−t)). That shares nothing with the solvers' panels.
    """
    step, totals = mp.mpf(1) / 32, 0
    for k in range(-140, 160):
        t = k * step
        u = mp.exp(t - mp.exp(-t))
        totals = np.array(functions(quantile(u))) * (step * u * (1 + mp.exp(-t)) * mp.exp(-u)) + totals
    return totals


def check_pollaczek_khinchine(service):
    """Each row is right, or else infinite and left out. Two phases of one rate are a Poisson stream."""
    first, second, third = (service.moment(order) for order in (1, 2, 3))
    rate = 0.8 / first
    mean = rate * second / 0.4
    truths = {
        "wait_probability": 0.8,
        "mean_wait": mean,
        "mean_in_system": 0.8 + rate * mean,
        "wait_std": math.sqrt(mean**2 + rate * third / 0.6),
    }
    for arrivals in (poisson(rate), mmpp(rate, rate)):
        values = values_of(one_server(service, arrivals))
        for metric, truth in truths.items():
            if truth == math.inf:
                assert Key(metric) not in values
            else:
                assert_within(values[Key(metric)], truth)


def check_finite_room(service, quantile, places=6):
    """M/G/1/K, from the chain at departures by level crossing, and Little's law."""
    rate = 0.6 / service.moment(1)
    with mp.workdps(30):
        arrivals = expectations(
            quantile,
            lambda x: [mp.exp(-rate * x) * (rate * x) ** j / math.factorial(j) for j in range(places)],
        )
        more, left = 1 - np.cumsum(arrivals), [mp.mpf(1)]
        for n in range(1, places + 1):
            left.append(
                (left[0] * more[n - 1] + sum(left[i] * more[n - i] for i in range(1, n))) / arrivals[0]
            )
        shares = np.array(left) / (left[0] + 0.6 * sum(left))
        shares = np.append(shares, 1 - shares.sum())
        wait = shares[1:] @ np.arange(places + 1) / (rate * (1 - shares[-1]))
    values = values_of(one_server(service, poisson(rate), places=places, occupancy=True))
    for level, share in enumerate(shares):
        assert_within(values[Key("occupancy", None, level)], float(share))
    assert_within(values[Key("call_congestion")], float(shares[-1]))
    assert_within(values[Key("mean_wait")], float(wait))
    assert (Key("wait_std") in values) == (service.moment(2) < math.inf)


def check_loss_system(interarrival, quantile, trunks=12):
    """GI/M/c/c, from the chain of the number that arrivals find, and level crossing for the time averages."""
    holding = 5 * interarrival.moment(1)
    with mp.workdps(30):
        lst = expectations(quantile, lambda x: [mp.exp(-j * x / holding) for j in range(trunks + 1)])
        lst[0], balance = 1, -mp.eye(trunks + 1)
        for found in range(trunks + 1):
            busy = min(found + 1, trunks)
            for left in range(busy + 1):
                terms = (
                    (-1) ** k * math.comb(busy - left, k) * lst[left + k] for k in range(busy - left + 1)
                )
                balance[left, found] += math.comb(busy, left) * sum(terms)
        balance[0, :] = mp.ones(1, trunks + 1)
        seen = [float(share) for share in mp.lu_solve(balance, mp.eye(trunks + 1)[:, 0])]
    stream = b.Stream(arrivals=b.Renewal(interarrival=interarrival))
    group = b.Overflow(
        servers=trunks,
        service=b.Exponential(mean=holding),
        streams=[stream],
        measure=b.Measure(occupancy=True),
    )
    values = solved(group).values
    assert_within(values[Key("call_congestion")], seen[-1])
    for busy in range(1, trunks + 1):
        assert_within(values[Key("occupancy", None, busy)], 5 * seen[busy - 1] / busy)


def check_tails(service, survival, times, step):
    """Against the renewal equation of M/G/1. The grid of `step` must meet any corner of `survival`."""
    rate, (nodes, weights) = 0.5 / service.moment(1), np.polynomial.legendre.leggauss(8)

    def excess(grid):
        cells = survival(grid[:-1, None] + grid[1] * (1 + nodes) / 2) @ weights * grid[1] / 2
        beyond = quad(survival, grid[-1], np.inf, epsabs=0, epsrel=1e-11)[0]
        return np.cumsum(np.append(cells, beyond)[::-1])[::-1] + 1e-300

    values = values_of(one_server(service, poisson(rate), wait_tail=times))
    for time, truth in zip(times, renewal_equation_tails(rate, survival, excess, times, step), strict=True):
        assert_within(values[Key("wait_tail", None, time)], truth, digits=5e-6, slack=1e-8)


def check_stop_losses(size, survival):
    step = 0.4 * size.moment(1)
    for index, found in enumerate(stop_losses(size, step, 4)):
        kept = (
            mp.quad(lambda x: survival(float(x)), np.linspace(0, index * step, 8 * index + 1)) if index else 0
        )
        assert found == pytest.approx(size.moment(1) - float(kept), rel=1e-10, abs=1e-14)


def check_simulation(scenario, *metrics):
    """The solver's value lies in each 99.9% interval."""
    values = solved(scenario).values
    rows = b.simulate(scenario, seed=1, arrivals=200_000, confidence=0.999, jobs=1, engine="compiled").rows
    rows = [row for row in rows if row["metric"] in metrics]
    assert {row["metric"] for row in rows} == set(metrics)
    for row in rows:
        assert (
            row["ci_low"] <= values[Key(row["metric"], row["stream"], row["at"])].value <= row["ci_high"]
        ), row


def check_packet_sizes(size):
    """Poisson data on a line of 125 bytes a millisecond is M/G/1."""
    data = b.DataStream(arrivals=b.Poisson(rate=0.5), packet_bytes=size)
    line = b.Multiplexer(line_kbps=1000, streams=[data])
    mean = 0.5 * size.moment(2) / 125**2 / (2 * (1 - 0.5 * size.moment(1) / 125))
    assert_within(solved(line).values[Key("mean_wait")], mean)
    check_simulation(line, "mean_wait")
