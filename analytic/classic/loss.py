"""Two-moment approximations of the loss of peaked traffic: M erlangs of peakedness Z on C trunks."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincc

from busyhour.analytic.distributions.transforms import transform
from busyhour.model.arrivals import Modulated, Process, Renewal
from busyhour.model.systems import Overflow, Queue

_POISSON = 1e-9  # a peakedness this near 1 differs from it by rounding alone


def log_erlang_b(trunks: float, erlangs: float) -> float:
    """log B(x, a) for real x ≥ 0, where B = a^x exp(−a) / Γ(x + 1, a).

    Far into overload the incomplete gamma function underflows, and 1/B = 1 + x/a + x(x − 1)/a² + ... serves.
    """
    if (tail := gammaincc(trunks + 1, erlangs)) > 1e-200:
        return trunks * math.log(erlangs) - erlangs - math.lgamma(trunks + 1) - math.log(tail)
    terms = math.ceil(40 / math.log(erlangs / max(trunks, 10)))
    return -math.log1p(np.cumprod((trunks - np.arange(terms)) / erlangs).sum())


def offered(group: Queue | Overflow) -> tuple[float, float]:
    """M and Z. The means and the variances of independent streams add."""
    excess = 0.0
    for stream, source in enumerate(group.sources()):
        hold = (group.service_tiers(stream)[0] if isinstance(group, Queue) else group.service).moment(1)
        excess += source.mean_rate * hold / group.offered_load * excess_peakedness(source, hold)
    return group.offered_load, 1 + excess * (abs(excess) > _POISSON)


def excess_peakedness(source: Process, hold: float) -> float:
    """Z − 1, where holding times are exponential with rate μ = 1 / `hold`.

    That is A*(μ) / (1 − A*(μ)) − λ/μ for a renewal stream, and π D1 (μI − D0 − D1)⁻¹ (D1 1 − λ1) / λ for a MAP.
    """
    rate = source.mean_rate
    if isinstance(source, Renewal):
        value, complement, _ = transform(source.interarrival, np.array([1 / hold]))
        return float(value[0] / complement[0]) - rate * hold
    if isinstance(source, Modulated):
        d0_off, d1 = source.transitions()
        killed = np.diag(1 / hold + (d0_off + d1).sum(axis=1)) - d0_off - d1
        return float(source.phase_shares() @ d1 @ np.linalg.solve(killed, d1.sum(axis=1) - rate)) / rate
    return 0.0


def hayward(group: Queue | Overflow) -> dict[str, float]:
    """The loss is B(C/Z, M/Z)."""
    mean, peakedness = offered(group)
    loss = math.exp(log_erlang_b(group.servers / peakedness, mean / peakedness))
    return {"call_congestion": loss, "overflow_mean": mean * loss}


def equivalent_random(group: Queue | Overflow) -> dict[str, float]:
    """Find the A Poisson erlangs and N trunks whose overflow has mean M and peakedness Z, and add C trunks.

    By Riordan's formulas M = A B(N, A) and Z = 1 − M + A / (N + 1 − A + M), so N is linear in A. The root is
    found numerically, with N real, and not by Rapp's shortcut A = MZ + 3Z(Z − 1).
    """
    mean, peakedness = offered(group)

    def erlangs(trunks: float) -> float:
        return (trunks + 1 + mean) * (mean + peakedness - 1) / (mean + peakedness)

    def log_overflow(trunks: float, added: int = 0) -> float:
        return math.log(erlangs(trunks) / mean) + log_erlang_b(trunks + added, erlangs(trunks))

    trunks, enough = 0.0, 1.0
    if peakedness > 1 and log_overflow(0) > 0:
        while log_overflow(enough) > 0:
            enough *= 2
        trunks = brentq(log_overflow, 0, enough, xtol=1e-14)
    loss = math.exp(log_overflow(trunks, group.servers))
    lost, total = mean * loss, erlangs(trunks)
    return {
        "call_congestion": loss,
        "overflow_mean": lost,
        "overflow_peakedness": 1 - lost + total / (trunks + group.servers + 1 - total + lost),
    }
