"""The wait with unlimited room, where all are admitted and served alike: it is the work found on arrival.

Let Q = D0 + D1 G, whose stationary vector g gives y = (1 − ρ) g, the probability of an idle server by phase.
Heffes and Lucantoni's (B7) for the work is V(s) = s y (sI + D0 + D1 H(s))⁻¹. That matrix factors as
(I − R(s)) (sI + Q), where R is the transform of r(x) = D1 E[exp(Q (S − x)); S > x], so V = y (I − R)⁻¹.
This form has no negative term, and needs no limit taken at s = 0.
"""

import math

import numpy as np

from busyhour.analytic.distributions.service import Service
from busyhour.analytic.markov.arrivals import MarkovArrivals
from busyhour.analytic.markov.generator import generator, uniformised
from busyhour.analytic.numerics.arrays import Complexes
from busyhour.analytic.numerics.inversion import Law, SingularPart
from busyhour.analytic.single_server.busy_period import BusyPeriod, uniform_rate
from busyhour.analytic.single_server.singularities import DEGREE, singular_part
from busyhour.model import phases
from busyhour.model.arrays import Floats

_NO_TILT = 1e-50  # per mean service: too small to show at any time for which a tail is computed


class _Ladder:
    """R(s), the transform of the ladder height density, for a service time or a part of one."""

    def __init__(self, service: Service, rates: Floats, d1: Floats, rate: float) -> None:
        self.service, self.d1, self.q = service, d1, generator(rates)
        integrals = service.series(uniformised(rates, rate), rate)
        self.moments = [math.factorial(k) * d1 @ integrals[k + 1] / rate ** (k + 1) for k in range(3)]

    def __call__(self, s: Complexes) -> Complexes:
        """R(s) = R(0) + (D1 (1 − H(s)) − s R(0)) (sI + Q)⁻¹, (n, m, m)."""
        points, total = s[:, None, None], self.moments[0]
        change = self.service.one_minus_lst(s)[:, None, None] * self.d1 - points * total
        return np.asarray(total + _divide(change, points * np.eye(len(total)) + self.q))


def _divide(rows: Complexes, matrices: Complexes) -> Complexes:
    """rows (n, k, m) times the inverses of matrices (n, m, m)."""
    if matrices.shape[1] != 2:
        return np.asarray(np.linalg.solve(matrices.mT, rows.mT).mT)
    (a, b), (c, d) = matrices.transpose(1, 2, 0)  # the usual case; Cramer's rule is four times as fast
    first, second = rows.T
    return np.asarray((np.array([first * d - second * c, second * a - first * b]) / (a * d - b * c)).T)


def _renewed(source: Complexes, ladder: Complexes) -> Complexes:
    """source (I − ladder)⁻¹ for rows (n, m) and matrices (n, m, m)."""
    return _divide(source[:, None], np.eye(ladder.shape[1]) - ladder)[:, 0]


class Workload(Law):
    """Column 0 is the wait of all arrivals, and the others that of each stream, if there are several."""

    def __init__(self, arrivals: MarkovArrivals, service: Service, load: float, busy: BusyPeriod) -> None:
        self.arrivals, self.service, d1 = arrivals, service, arrivals.d1
        self.rate = uniform_rate(arrivals.d0_off, d1)
        self.rates = arrivals.d0_off + d1 @ busy.matrix
        self.idle = (1 - load) * phases.stationary(self.rates)
        self.ladder = _Ladder(service, self.rates, d1, self.rate)
        shares = arrivals.phase_shares()
        intensities = arrivals.thinned_rates(1.0)[: 1 if len(arrivals.d1_by_stream) == 1 else None, 0].T
        self.views = intensities / (shares @ intensities)  # (m, columns)
        self.time_scale = load / float(shares @ intensities[:, 0])
        self.most_terms = min(2**17, max(512, 2**22 // arrivals.order**2))

        r0, r1, r2 = self.ladder.moments
        renewals = np.linalg.inv(np.eye(arrivals.order) - r0)
        self.mean_work = shares @ r1 @ renewals
        self.mass = shares @ r0 @ self.views
        self.mean = self.mean_work @ self.views
        self.second = (shares @ r2 + 2 * self.mean_work @ r1) @ renewals @ self.views
        # V(0) must be the phase shares, which G never saw: an independent measure of all errors so far.
        mismatch = float(abs(self.idle @ renewals @ self.views - 1).max())
        self.noise = 4e-15 * float((shares @ renewals).sum())
        self.error = self.noise + 4 * mismatch + 4 * busy.error + 1e-13

    def transform(self, s: Complexes, shift: float) -> Complexes:
        return self.seen(self.ladder(s), None) * math.exp(-shift)

    def seen(self, short: Complexes, long: Complexes | None) -> Complexes:
        """By column, with R = R1 + R2: y R1 (I − R1)⁻¹ without R2, and otherwise the rest, V R2 (I − R1)⁻¹."""
        idle = self.idle
        source = idle @ short if long is None else (_renewed(idle[None], short + long)[:, None] @ long)[:, 0]
        return np.asarray(_renewed(source, short) @ self.views)

    def log_generating(self, tilts: Floats) -> Floats:
        return _log_generating(self, self.ladder, tilts)

    def singular_part(self, tilt: float, up_to: float) -> SingularPart | None:
        if up_to > 100 * self.time_scale:  # by then they are smoothed out
            return None
        beta = 2 * tilt + self.arrivals.d1.sum(axis=1).max() + 4 / up_to
        return singular_part(self.service, self.mass, up_to, beta, self._expansion)

    def _expansion(self, beta: float) -> Floats:
        """V(s) = (1 − βu) y Σ (βI − D0 − D1 A)^k u^k, less the idle server."""
        work = np.zeros((DEGREE + 1, DEGREE + 1, len(self.idle)))
        work[0, 0] = self.idle
        staying, d1 = beta * np.eye(len(self.idle)) - self.arrivals.d0, self.arrivals.d1
        for k in range(1, DEGREE + 1):
            work[:, k] = work[:, k - 1] @ staying
            work[1:, k] -= work[:-1, k - 1] @ d1
        work[:, 1:] -= beta * work[:, :-1]
        work[0, 0] = 0
        return np.asarray(work @ self.views)

    def split(self, cut: float, time: float) -> list[Law]:
        parts = self.service.sides(cut)
        if not all(side.components for side in parts):
            return []
        short, long = (_Ladder(part, self.rates, self.arrivals.d1, self.rate) for part in parts)
        return [_Part(self, short, None), _Part(self, short, long)]


class _Part(Law):
    """One of the two terms of `Workload.seen`."""

    def __init__(self, whole: Workload, short: _Ladder, long: _Ladder | None) -> None:
        self.whole, self.short, self.long = whole, short, long
        self.noise, self.time_scale, self.most_terms = whole.noise, whole.time_scale, whole.most_terms
        self.mass = whole.seen(short.moments[0][None], long.moments[0][None] if long else None)[0].real

    def transform(self, s: Complexes, shift: float) -> Complexes:
        return self.whole.seen(self.short(s), self.long(s) if self.long else None) * math.exp(-shift)

    def log_generating(self, tilts: Floats) -> Floats:
        if self.long is None:
            return _log_generating(self.whole, self.short, tilts)
        logs = self.whole.log_generating(tilts)
        finite = np.isfinite(logs[:, 0]) & (tilts > _least_tilt(self.whole))
        logs[finite] = np.log(self.transform(-tilts[finite] + 0j, 0.0).real)
        logs[tilts < _NO_TILT / self.time_scale] = np.log(self.mass)
        return logs


def _least_tilt(work: Workload) -> float:
    """Below this, sI + Q is singular to working precision."""
    return 1e-15 * work.rate


def _log_generating(work: Workload, ladder: _Ladder, tilts: Floats) -> Floats:
    """The series y Σ R(−τ)^k converges just where solving for its sum gives positive numbers."""
    logs = np.full((len(tilts), work.views.shape[1]), np.inf)
    matrices = np.tile(ladder.moments[0], (len(tilts), 1, 1))
    usable = (tilts > _least_tilt(work)) & (tilts < ladder.service.decay)
    matrices[usable] = ladder(-tilts[usable] + 0j).real
    valid = (usable | (tilts < _NO_TILT / work.time_scale)) & (abs(matrices).max(axis=(1, 2)) < 1e100)
    valid &= np.einsum("nii->ni", matrices).max(axis=1) < 1
    sources = np.ones((np.count_nonzero(valid), 2, len(work.idle)))
    sources[:, 1] = work.idle @ matrices[valid]
    probe, sums = _divide(sources, np.eye(len(work.idle)) - matrices[valid]).real.swapaxes(0, 1)
    logs[valid] = np.where((probe > 0).all(axis=1)[:, None], np.log(sums @ work.views), np.inf)
    return logs
