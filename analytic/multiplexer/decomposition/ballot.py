"""The cell scale with data or with packets of random size: the workload that one packet interval leaves.

In an interval T, n voice packets and the Poisson data come at independent uniform times. Let A(u) be the
work that came in its last u. By the ballot theorem (Takács), the workload left in a queue that began empty
exceeds x with probability

    P(A(T) ≥ T + x) + Σ_{0 < u < T} E [A(u) = u + x; (1 − (A(T) − A(u)) / (T − u))⁺],

where packet times, u and x are on a lattice. The sums over packets are products of Fourier transforms.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from busyhour.analytic.distributions.lattice import lattice_masses, longest
from busyhour.analytic.multiplexer.on_off import OnOffModel
from busyhour.analytic.numerics.arrays import sums_from
from busyhour.model.arrays import Floats, Ints
from busyhour.model.distributions import Distribution

Spectrum: TypeAlias = NDArray[np.complex128]

NEGLECTED = 1e-11  # the probability of a workload beyond the lattice: chosen, and added to the error estimate
MOST_ENTRIES = 8e6  # times within the interval × points of the transform: a budget of memory
MOST_PRODUCTS = 2e9  # that × voice packets: a budget of time


def ballot_lattice(model: OnOffModel, most: int) -> tuple[float, float] | None:
    """The finest affordable step that divides a mean voice packet, and the highest level, for `most` packets."""
    service_time, reach = model.service.moment(1), _reach(model, most)
    for parts in (128, 64, 32, 16, 8, 4, 2):
        entries = model.interval * (model.interval + reach) * (parts / service_time) ** 2
        if entries <= MOST_ENTRIES / (4 if parts > 32 else 1) and entries * most <= MOST_PRODUCTS:
            return service_time / parts, reach
    return None


def _reach(model: OnOffModel, most: int) -> float:
    """The least x with exp(K(θ) − θx) ≤ NEGLECTED for some θ, a Chernoff bound. K is the cumulant generating
    function of an interval's centred work, with a Gaussian term for the voice packets' random phases."""
    sizes = [(model.service, float(most))]
    if model.data_service:
        sizes.append((model.data_service, model.data_rate * model.interval))
    most_work = max(longest(service, NEGLECTED / count) for service, count in sizes)
    thetas = np.geomspace(1e-3, 300, 100) / most_work
    cgf = most * (thetas * model.service.moment(1)) ** 2 / 2
    for service, count in sizes[model.jump_cumulant() == 0 :]:
        work = np.outer(thetas, np.linspace(0, most_work, 257))
        masses = lattice_masses(service, most_work / 256, 257)
        cgf += count * (np.expm1(work) - work) @ np.where(masses > 1e-3 * NEGLECTED / count, masses, 0)
    return float(((cgf - math.log(NEGLECTED)) / thetas).min()) + model.service.moment(1)


class BallotQueue:
    """The workload's tail at `levels` (x,), for mixtures of the numbers of voice packets in `counts`."""

    def __init__(self, model: OnOffModel, counts: Ints, step: float, reach: float) -> None:
        from scipy.fft import next_fast_len

        period = round(model.interval / step, 6)
        whole = math.ceil(period)
        self.levels: Floats = np.arange(math.ceil(reach / step) + 1, dtype=float) * step
        self._counts, self._size = counts, 2 * next_fast_len((whole + len(self.levels)) // 2 + 1, real=True)
        angles = 2j * np.pi * np.arange(self._size // 2 + 1) / self._size
        packets = np.arange(counts[-1] + 1)
        self._voice = self._transform(model.service, step) ** packets[:, None]
        data: Spectrum = np.zeros(len(angles), complex)  # the logarithm of the transform of one step's data
        if model.data_service:
            data += model.data_rate * step * (self._transform(model.data_service, step) - 1)
        # Row u − 1 is the transform of the data's work in a time u, less u.
        self._data = np.cumprod(np.broadcast_to(np.exp(data + angles), (whole, len(angles))), axis=0)
        short = np.exp((period - whole) * data)
        self._whole = self._data[-1] * short

        # `idle` is E (1 − A / (T − u))⁺ for the work A in T − u, which is row (whole − u) less part of a step.
        times = np.arange(1, whole)
        ramp = np.fft.rfft(np.append(0.0, np.arange(1, whole + 1) + period - whole), self._size)
        ramp[1:-1] *= 2
        deficit = (self._voice * (short * ramp / self._size)).conj().view(float) @ self._data.view(float).T
        idle = np.maximum(deficit[:, -1 - times], 0.0) / (period - times)

        # Poisson numbers before and after u, given their sum, are binomial: so one product mixes all counts.
        typical = max(1.0, float(counts.mean()))
        self._recent = _poisson(packets, typical * times / period)
        self._earlier = _poisson(packets, typical * (1 - times / period)) * idle
        self._totals = _poisson(counts, np.array([typical]))[:, 0]

    def tails(self, weights: Floats) -> Floats:
        """For `weights` (counts,), which need not sum to 1."""
        size = len(self._voice)
        by_total = np.zeros(2 * size - 1)
        by_total[self._counts] = weights / self._totals
        crossing = self._recent * (sliding_window_view(by_total, size).copy() @ self._earlier)
        spectrum = ((crossing @ self._data[:-1].view(float)).view(complex) * self._voice).sum(axis=0)
        shown = len(self.levels)
        overflow = np.fft.irfft(weights @ self._voice[self._counts] * self._whole)[:shown]
        return np.asarray(np.fft.irfft(spectrum)[:shown] + sums_from(overflow))

    def _transform(self, service: Distribution, step: float) -> Spectrum:
        """Of a packet's time on the lattice, less the variance that putting it there adds."""
        points = np.arange(len(self.levels))
        masses = lattice_masses(service, step, len(points))
        excess = np.clip(masses @ points**2 - service.moment(2) / step**2, 0.0, 0.25)
        second_differences = np.convolve(masses[1:] / masses[1:].sum(), [1, -2, 1])
        return np.fft.rfft(np.append(masses, 0.0) - excess / 2 * second_differences, self._size)


def _poisson(counts: Ints, means: Floats) -> Floats:
    from scipy.special import gammaln

    return np.asarray(np.exp(np.outer(counts, np.log(means)) - means - gammaln(counts + 1)[:, None]))
