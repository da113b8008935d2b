"""The waiting time, conditioned on the number n found: a residual service time and n − 1 whole ones.

The residual depends only on its tier and on the number j of uniformised events that the service has seen. With
w[j, n] the weight of such arrivals and H the service time's Laplace-Stieltjes transform, that of the wait is
V(s) = Σ w[j, n] F_j(s) H(s)^(n−1), where F_j(s) = E ∫ P(j events by t) exp(−s (S − t)) dt over the service.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from busyhour.analytic.distributions.closed_forms import Atoms
from busyhour.analytic.distributions.component import poisson_probabilities
from busyhour.analytic.distributions.service import Service
from busyhour.analytic.method import Value
from busyhour.analytic.numerics.arrays import Complexes, complex_log1p, sums_from
from busyhour.analytic.numerics.inversion import Law, SingularPart
from busyhour.analytic.numerics.precision import TINY
from busyhour.analytic.single_server.singularities import DEGREE, singular_part
from busyhour.model.arrays import Floats

_CHUNK = 1_000_000  # numbers held at once; a budget of memory
_MOST_RESIDUALS = 1e9  # values of F for all of a queue's tails; about a minute


class TooMuchWorkError(ArithmeticError):
    """The tail asked for would take a queue's tails beyond their limit on work."""


@dataclass
class _Spent:
    """Shared by a law and its parts, as the number of frequencies that they need cannot be foreseen."""

    residuals: float = 0.0

    def add(self, residuals: float) -> None:
        if self.residuals + residuals > _MOST_RESIDUALS:
            raise TooMuchWorkError
        self.residuals += residuals


class InService(NamedTuple):
    """Arrivals that find `service` under way: w (events, n − 1, columns)."""

    service: Service
    weights: Floats


def _residual_transforms(service: Service, rate: float, events: int, s: Complexes) -> Complexes:
    """F (events, n). With z = 1 − s/θ, θF_(j−1) = γ_j + z θF_j, and θF_(−1) = H(s).

    The recursion is stable upward before the largest term γ_j |z|^j, and downward after it.
    """
    (probabilities, more, *_), z = service.tails(rate, max(events, 8)), 1 - s / rate
    # A very long service has all its probabilities beyond the table, in the last column.
    last = int(np.flatnonzero(np.append(1.0, probabilities[1:]) > TINY).max())
    known = min(last + 1, len(probabilities) - 1)
    # What the table leaves out is a whole error, not a rounding error, so it counts 1e16 times.
    left_out = 1e16 * max(probabilities[known:].sum(), TINY)
    sizes = np.array([more[0], *probabilities[1:known], left_out]) + TINY
    turn = (np.log(sizes)[:, None] + np.arange(known + 1)[:, None] * np.log(abs(z) + TINY)).argmax(axis=0)
    residuals, low, high = np.zeros((max(known, events), len(s)), dtype=complex), turn.min(), turn.max()
    residuals[low : known - 1] = _recur(np.zeros_like(z), z, probabilities[known - 1 : low : -1])[::-1]
    # H(s) − γ_0 is formed from their complements, as both are near 1 at a light load.
    start = more[0] - service.one_minus_lst(s)
    upward = _recur(start, 1 / z, -np.append(0, probabilities[1:])[:high, None] / z)
    np.copyto(residuals[:high], upward, where=np.arange(high)[:, None] < turn)
    return residuals[:events] / rate


def _recur(start: Complexes, factor: Complexes, inputs: np.ndarray) -> Complexes:
    """x_j = factor x_(j−1) + inputs_j, for each of n factors: (len(inputs), n)."""
    values = np.empty((len(inputs), len(factor)), dtype=complex)
    values[:] = inputs if inputs.ndim == 2 else inputs[:, None]
    values[:1] += factor * start
    if len(values) > 2000:  # one bidiagonal solve for each factor is then quicker
        from scipy.linalg.blas import ztbsv

        bands = np.ones((2, len(values)), dtype=complex, order="F")
        for column, ratio in enumerate(factor):
            bands[1] = -ratio
            values[:, column] = ztbsv(1, bands, values[:, column], lower=1, diag=1)
        return values
    for previous, row in itertools.pairwise(values):
        row += factor * previous
    return values


class ConditionalWait(Law):
    """The services that start during the wait are all `later`. With `long`, this is only what that adds."""

    def __init__(
        self,
        found: Sequence[InService],
        later: Service,
        rate: float,
        mean: float,
        long: Service | None = None,
        spent: _Spent | None = None,
    ) -> None:
        self.found, self.later, self.rate, self.time_scale, self.long = found, later, rate, mean, long
        self.count = found[0].weights.shape[1]
        self.noise = 1e-15 * (10 + self.count)
        events = sum(len(part.weights) for part in found)
        self._events, self._spent = events, spent or _Spent()
        self.most_terms = int(min(2**17, max(1024, 2**26 / (events + 100))))
        # Levels far apart in probability meet powers of H that are as far apart, so each keeps a logarithm.
        sizes = np.max([part.weights.max(axis=(0, 2)) for part in found], axis=0) + 1e-305
        self._log_sizes = np.log(sizes)
        self._scaled = [(part.weights / sizes[:, None]).reshape(len(part.weights), -1) for part in found]
        self.mass = self.transform(np.zeros(1, dtype=complex), 0.0)[0].real

    def _sum(self, s: Complexes, count: int, shift: float | None) -> tuple[Complexes, Floats]:
        """V over the first `count` levels, as values and the logarithms of their factors."""
        columns, ahead = self.found[0].weights.shape[2], np.arange(count)
        by_level = np.zeros((count * columns, len(s)), dtype=complex)
        for part, scaled in zip(self.found, self._scaled, strict=True):
            residuals = _residual_transforms(part.service, self.rate, len(scaled), s)
            by_level += (scaled[:, : count * columns].T @ residuals.view(float)).view(complex)
        one_minus_lst = self.later.one_minus_lst(s)
        lst = self.later.weight - one_minus_lst
        log_lst = complex_log1p(self.later.weight - 1 - one_minus_lst).real.clip(-800) + 1j * np.angle(lst)
        logs = self._log_sizes[:count, None] + ahead[:, None] * log_lst
        shifts = logs.real.max(axis=0) if shift is None else np.full(len(s), shift)
        powers = np.exp(logs - shifts)
        if self.long:  # (H + L)^n − H^n
            ratio = (self.long.weight - self.long.one_minus_lst(s)) / (lst + 1e-300)
            gain = ahead[:, None] * complex_log1p(ratio)
            powers = np.where(abs(gain) < 1, powers * np.expm1(gain), np.exp(logs + gain - shifts) - powers)
        return np.einsum("ncs,ns->sc", by_level.reshape(count, columns, -1), powers), shifts

    def _chunks(self, points: int) -> list[slice]:
        self._spent.add(points * self._events)
        size = max(16, _CHUNK // (3 * self.count + max(map(len, self._scaled))))
        return [slice(start, start + size) for start in range(0, points, size)]

    def transform(self, s: Complexes, shift: float) -> Complexes:
        # At most frequencies H^n is negligible for all but a few n.
        sizes = abs(self.later.weight - self.later.one_minus_lst(np.append(s, s[0].real)))
        fall = np.log(sizes[-1] / (sizes[:-1] + 1e-300) + 1e-300) * (self.long is None)
        counts = np.minimum(self.count, 3 + 45 / np.maximum(fall, 1e-9)).astype(int)
        order = np.argsort(-counts, kind="stable")
        values = np.empty((len(s), self.found[0].weights.shape[2]), dtype=complex)
        with np.errstate(all="ignore"):  # each recursion overflows on the side where it is not used
            for chunk in self._chunks(len(s)):
                values[order[chunk]] = self._sum(s[order[chunk]], counts[order[chunk]].max(), shift)[0]
        return values

    def log_generating(self, tilts: Floats) -> Floats:
        services = [self.later, self.long or self.later, *(part.service for part in self.found)]
        logs = np.full((len(tilts), len(self.mass)), np.inf)
        usable = np.flatnonzero(tilts < min(service.decay for service in services))
        for chunk in self._chunks(len(usable)):
            values, shifts = self._sum(-tilts[usable[chunk]] + 0j, self.count, None)
            logs[usable[chunk]] = np.where(values.real > 0, np.log(values.real) + shifts[:, None], np.inf)
        return logs

    def singular_part(self, tilt: float, up_to: float) -> SingularPart | None:
        beta = 2 * tilt + self.rate + 4 / up_to
        return None if self.long else singular_part(self.later, self.mass, up_to, beta, self._expansion)

    def _expansion(self, beta: float) -> Floats:
        """F_j = u ((β + θ) F_j − θ F_(j−1) + γ_j), less u H(s) for j = 0."""
        terms = np.zeros((self.count + 1, DEGREE + 1, len(self.mass)))
        sizes = np.zeros_like(terms)
        for service, weights in self.found:
            ending = service.tails(self.rate, max(len(weights), 8))[0, : len(weights)]
            starting = np.eye(1, len(weights))[0] * -float(service is self.found[-1].service)
            for k in range(1, DEGREE + 1):
                for levels, factors in ((slice(-1), ending), (slice(1, None), starting)):
                    terms[levels, k] += np.tensordot(factors, weights, 1)
                    sizes[levels, k] += np.tensordot(abs(factors), weights, 1)
                ending, starting = (
                    (beta + self.rate) * factors - self.rate * np.append(0, factors[:-1])
                    for factors in (ending, starting)
                )
        return np.where(abs(terms) > 1e-11 * sizes + TINY, terms, 0)  # most cancel, as flows balance

    def ripple(self, tilt: float, time: float) -> tuple[Floats, Floats] | None:
        """Services that are nearly multiples of one length leave a ripple near the end of a full queue."""
        if (services := time / self.time_scale) < 4:  # the series resolves these in any case
            return None
        if self.later.longest < math.inf:
            services = min(services, self.count)
        angles = np.arange(0.0, 200.0, 0.1)
        sizes = abs(self.later.weight - self.later.one_minus_lst(1j * angles / self.time_scale - tilt))
        sizes = np.minimum(sizes / sizes[0], 1) ** services
        rebound = (sizes - np.minimum.accumulate(sizes)) / np.maximum(angles, 2) ** 3
        ripple = rebound * (1 + tilt * self.time_scale) / math.sqrt(1 + services)
        return angles / self.time_scale, np.maximum.accumulate(ripple[::-1])[::-1]

    def split(self, cut: float, time: float) -> list[Law]:
        """Many found; a long service under way; a long one only among those that follow; and none of these."""
        few = min(self.count, int(0.8 * time / self.time_scale) + 1)
        sides = [(part.service.sides(cut), part.weights[:, :few]) for part in self.found]
        short, long = (
            [InService(pair[side], w) for pair, w in sides if pair[side].components] for side in (0, 1)
        )
        later_short, later_long = self.later.sides(cut)
        if not (short and later_short.components) or (self.later.longest < math.inf and self.count < 20):
            return []
        many = [InService(service, w * (np.arange(self.count) >= few)[:, None]) for service, w in self.found]
        parts = [
            (many if few < self.count else [], self.later, None),
            (long, self.later, None),
            (short if later_long.components and few > 1 else [], later_short, later_long),
            (short, later_short, None),
        ]
        return [
            ConditionalWait(found, later, self.rate, self.time_scale, rare, self._spent)
            for found, later, rare in parts
            if found
        ]

    def longest(self, present: int) -> float:
        """The longest wait of one who finds so many present."""
        first = max(part.service.longest for part in self.found)
        return first + (present - 1) * self.later.longest if present > 1 else first

    def constant_tail(self, time: float, column: int) -> Value | None:
        """P(W > time) in closed form, if `later` is constant and so is each service under way, or discrete."""
        if self.later.constant is None or not all(part.service.is_discrete for part in self.found):
            return None
        beyond = time - self.later.constant * np.arange(self.count)  # what the residual must exceed
        value = slope = 0.0
        for service, weights in self.found:
            whole = service.tails(self.rate, max(len(weights), 8))[1, : len(weights)]
            value += (whole @ weights[:, :, column])[beyond <= 0].sum() / self.rate
            for component in service.components:
                assert isinstance(component, Atoms)
                for probability, length in zip(component.weights, component.values, strict=True):
                    for ahead in np.flatnonzero((beyond > 0) & (beyond < length)):
                        counts = poisson_probabilities(self.rate * (length - beyond[ahead]))
                        used = min(len(weights), len(counts) - 1)
                        found = probability * weights[:used, ahead, column]
                        value += sums_from(counts)[1 : used + 1] @ found / self.rate
                        slope += counts[:used] @ found
        return Value(float(value), float(self.noise * value + slope * math.ulp(time)) + TINY)
