"""The first three cumulants of a stationary renewal process's count, for any interarrival distribution."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from busyhour.analytic.distributions.lattice import lattice_masses
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Deterministic, Distribution

FEWEST_POINTS = 2**12  # of the lattice, up to any time asked for; the error falls as its square
MOST_POINTS = 2**17  # a budget of time


@dataclass(frozen=True)
class Interarrival:
    """X = `fixed`, plus a time from `extra` with some `probability`. Its third moment must be finite."""

    extra: Distribution
    probability: float = 1.0
    fixed: float = 0.0

    def cumulants(self) -> tuple[float, float, float]:
        first, second, third = (self.probability * self.extra.moment(order) for order in (1, 2, 3))
        return self.fixed + first, max(0.0, second - first**2), third - 3 * second * first + 2 * first**3

    def count_slopes(self) -> Floats:
        """The limits (3,) of the count's cumulants over t."""
        mean, variance, third = self.cumulants()
        return np.array([1 / mean, variance / mean**3, 3 * variance**2 / mean**5 - third / mean**4])


def renewal_count_cumulants(interarrival: Interarrival, times: Floats) -> Floats:
    """The count's mean, variance and third central moment (3, times).

    Each time gets a lattice of thousands of points, which also resolves the standard deviation of X. Past the
    longest lattice, at least 64 E[X] and mostly thousands, the cumulants go on at their long-run slopes.
    """
    mean, variance, _ = interarrival.cumulants()
    unit = interarrival.fixed or mean  # steps divide it, so that a constant X lies on the lattice
    coarsest = unit * 2.0 ** math.floor(math.log2(max(math.sqrt(variance) / 32, mean / 1024) / unit))
    powers = np.floor(np.log2(np.maximum(times, interarrival.fixed) / unit / FEWEST_POINTS) / 2)
    steps = np.minimum(unit * 4.0**powers, coarsest)
    reached = np.minimum(times, steps * (MOST_POINTS - 1))
    if variance == 0:
        reached = np.where(reached < times, mean + times % mean, times)  # the cumulants are periodic
    cumulants = np.outer(interarrival.count_slopes(), times - reached)
    for step in set(steps.tolist()):
        cumulants[:, steps == step] += _on_lattice(interarrival, step, reached[steps == step])
    return cumulants


def _on_lattice(interarrival: Interarrival, step: float, times: Floats) -> Floats:
    """With rate λ and renewal measure U, E N (N−1) ... (N−r) = (r+1)! λ ∫ (t − x)⁺ U*ʳ(dx).

    These are (4b) and (4c) of Heffes and Lucantoni. U = F / (1 − F) comes from an FFT, on a circle small
    enough that what wraps around is below rounding.
    """
    size = 2 ** math.ceil(math.log2(times.max() / step + 1))
    damping = 1e-14 ** (np.arange(size) / (4 * size))

    def transform(distribution: Distribution) -> NDArray[np.complex128]:
        return np.fft.rfft(lattice_masses(distribution, step, size) * damping, 4 * size)

    f = 1 - interarrival.probability + interarrival.probability * transform(interarrival.extra)
    if interarrival.fixed:
        f = f * transform(Deterministic(mean=interarrival.fixed))
    rate = 1 / interarrival.cumulants()[0]

    def integral(power: int) -> Floats:
        masses = np.fft.irfft((f / (1 - f)) ** power)[:size] / damping
        integrals = step * np.append(0.0, masses.cumsum().cumsum())
        return np.asarray(np.interp(times / step, np.arange(size + 1), integrals))

    mean, pairs, triples = rate * times, 2 * rate * integral(1), 6 * rate * integral(2)
    variance = np.maximum(pairs - mean**2 + mean, 0.0)
    return np.array([mean, variance, triples - 3 * pairs * mean + 2 * mean**3 + 3 * variance - 2 * mean])
