"""Approximations of the wait with unlimited room.

There are n servers at load ρ, and a and s are the squared coefficients of variation of the interarrival and service
times. A formula for a tail gives P(W > t) = `wait_probability` exp(−`decay` t).
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from busyhour.analytic.classic.loss import log_erlang_b
from busyhour.analytic.distributions.service import Service
from busyhour.analytic.markov.arrivals import superpose
from busyhour.model.arrivals import IPP, Renewal
from busyhour.model.distributions import Distribution
from busyhour.model.systems import Queue


def _scv(time: Distribution) -> float:
    return max(time.moment(2) / time.moment(1) ** 2 - 1, 0.0)


def _parameters(queue: Queue) -> tuple[float, float, float]:
    """ρ, a and s, for one renewal stream or any Poisson streams."""
    source, a = queue.sources()[0], 1.0
    if isinstance(source, Renewal):
        a = _scv(source.interarrival)
    elif isinstance(source, IPP):
        a = 1 + 2 * source.rate * source.mean_on / (1 + source.mean_on / source.mean_off) ** 2
    return queue.saturated_load() / queue.servers, a, _scv(queue.common_service)


def _drain_rate(queue: Queue) -> float:
    """nμ − λ. In M/M/n the waits of those who wait are exponential with this rate."""
    return queue.servers / queue.common_service.moment(1) - queue.arrival_rate


def kingman(queue: Queue) -> dict[str, float]:
    """E[W] = E[S] ρ / (1 − ρ) · (a + s) / 2."""
    load, a, s = _parameters(queue)
    return {"mean_wait": load / _drain_rate(queue) * (a + s) / 2}


def kraemer_langenbach_belz(queue: Queue) -> dict[str, float]:
    """Kingman's E[W] times exp(−2(1 − ρ)(1 − a)² / (3ρ(a + s))) for a < 1, and else exp(−(1 − ρ)(a − 1) / (a + 4s))."""
    load, a, s = _parameters(queue)
    if not a + s:
        return kingman(queue)
    exponent = 2 * (1 - a) ** 2 / (3 * load * (a + s)) if a < 1 else (a - 1) / (a + 4 * s)
    return {"mean_wait": kingman(queue)["mean_wait"] * math.exp(-(1 - load) * exponent)}


def allen_cunneen(queue: Queue) -> dict[str, float]:
    """E[W] is that of M/M/n, from Erlang's C formula, times (a + s) / 2."""
    load, a, s = _parameters(queue)
    loss = math.exp(log_erlang_b(queue.servers, load * queue.servers))
    return {"mean_wait": loss / (1 - load * (1 - loss)) / _drain_rate(queue) * (a + s) / 2}


def halfin_whitt(queue: Queue) -> dict[str, float]:
    """P(W > 0) = 1 / (1 + β Φ(β) / φ(β)) with β = (1 − ρ) √n. The rest is as in M/M/n."""
    beta = (1 - _parameters(queue)[0]) * math.sqrt(queue.servers)
    density = math.exp(-(beta**2) / 2) / math.sqrt(2 * math.pi)
    waits, decay = density / (density + beta * float(ndtr(beta))), _drain_rate(queue)
    return {"wait_probability": waits, "mean_wait": waits / decay, "decay": decay}


def effective_bandwidth(queue: Queue) -> dict[str, float]:
    """P(W > t) = exp(−ηt), at the η for which the streams' effective bandwidths sum to 1.

    A stream's is the largest eigenvalue of D0 + D1 E[exp(ηS)], over η. It rises from the stream's load at η = 0.
    """
    service, streams = Service.of(queue.common_service), [superpose([source]) for source in queue.sources()]

    def excess(decay: float) -> float:
        if not decay:
            return queue.saturated_load() - 1
        growth = 1 - service.one_minus_lst(np.array([-decay], dtype=complex))[0].real
        return (
            float(sum(np.linalg.eigvals(each.d0 + growth * each.d1).real.max() for each in streams)) / decay
            - 1
        )

    # Step toward the pole of E[exp(ηS)], if it has one, from where exp(ηS) is still moderate.
    high = min(service.decay / 2, 1 / min(service.longest, 10 * queue.common_service.moment(1)))
    for _ in range(50):
        if excess(high) > 0:
            return {"decay": brentq(excess, 0, high, xtol=1e-300, rtol=1e-13)}
        high = min(1.5 * high, (high + service.decay) / 2)
    return {"decay": high}
