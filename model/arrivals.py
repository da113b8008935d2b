"""Arrival processes.

Each has `faster(factor, switching=1)`: the process with its arrivals `factor` times as frequent. The phases of an
IPP or an MMPP then change `switching` times as often. A MAP, a renewal process or a trace speeds up as a whole.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from busyhour.model import phases, rate_matrices
from busyhour.model.arrays import Floats
from busyhour.model.description import Description, by_tag
from busyhour.model.distributions import Deterministic, DistributionField, Exponential, Mixture
from busyhour.model.errors import InputError
from busyhour.model.fields import Count, Matrix, NonNegative, Positive, SomeItems, same_length
from busyhour.model.rounding import product, unmended
from busyhour.model.trace import Trace


def _zero_rate(rate: float) -> Iterator[tuple[str, str]]:
    if not rate:
        yield "rate=0", "rate = 0"


class Poisson(Description):
    """A Poisson process.

    rate: arrivals per unit of time.
    """

    type: Literal["poisson"] = "poisson"
    rate: NonNegative

    @property
    def mean_rate(self) -> float:
        return self.rate

    def faster(self, factor: float, switching: float = 1) -> Self:
        return self.replace(rate=product(self.rate, factor))

    def _value_features(self) -> Iterator[tuple[str, str]]:
        return _zero_rate(self.rate)


class FiniteSources(Description):
    """Engset's input. A source has one call at most, and is idle again once that ends, is refused or gives up.

    sources: how many.
    rate: at which each idle source calls.
    """

    type: Literal["finite_sources"] = "finite_sources"
    sources: Count
    rate: NonNegative

    @property
    def mean_rate(self) -> float:
        raise TypeError("finite sources have no mean rate of their own; see `offered_rate`")

    def offered_rate(self, holding_time: float) -> float:
        """The mean rate of calls if none had to wait or was refused. The real one depends on the system."""
        return self.sources * self.rate / (1 + self.rate * holding_time)

    def faster(self, factor: float, switching: float = 1) -> Self:
        return self.replace(rate=product(self.rate, factor))

    def _value_features(self) -> Iterator[tuple[str, str]]:
        return _zero_rate(self.rate)


class Renewal(Description):
    """A renewal process.

    interarrival: the distribution of the interarrival times, which are independent.
    """

    type: Literal["renewal"] = "renewal"
    interarrival: DistributionField

    @property
    def mean_rate(self) -> float:
        return 1 / self.interarrival.moment(1)

    def faster(self, factor: float, switching: float = 1) -> Self:
        return self.replace(interarrival=self.interarrival.scaled(1 / factor))


class Modulated(Description):
    """A Markovian arrival process (D0, D1) on m phases."""

    @abstractmethod
    def transitions(self) -> tuple[Floats, Floats]:
        """D0 with its diagonal set to 0, and D1; both (m, m)."""

    def phase_shares(self) -> Floats:
        """The stationary vector (m,) of D0 + D1."""
        return phases.stationary(np.add(*self.transitions()))

    @property
    def mean_rate(self) -> float:
        return float(self.phase_shares() @ self.transitions()[1].sum(axis=1))


class IPP(Modulated):
    """An interrupted Poisson process.

    rate: of arrivals while on (phase 1). None come while off (phase 2).
    mean_on, mean_off: the mean lengths of the periods, which are exponential.
    """

    type: Literal["ipp"] = "ipp"
    rate: NonNegative
    mean_on: Positive
    mean_off: Positive

    def transitions(self) -> tuple[Floats, Floats]:
        return np.array([[0, 1 / self.mean_on], [1 / self.mean_off, 0]]), np.diag([self.rate, 0.0])

    def faster(self, factor: float, switching: float = 1) -> Self:
        periods = {"mean_on": self.mean_on / switching, "mean_off": self.mean_off / switching}
        return self.replace(rate=product(self.rate, factor), **periods)

    def _value_features(self) -> Iterator[tuple[str, str]]:
        return _zero_rate(self.rate)


class MMPP(Modulated):
    """A Markov-modulated Poisson process.

    rates: the arrival rate in each phase.
    generator: of the phases; irreducible, with rows that sum to 0.
    """

    type: Literal["mmpp"] = "mmpp"
    rates: SomeItems[NonNegative]
    generator: Matrix

    @model_validator(mode="after")
    def _is_a_process(self) -> Self:
        same_length("generator", self.generator, len(self.rates), "a row for each rate")
        rate_matrices.check_signs("generator", self.generator)
        rate_matrices.settle_row_sums(self, "generator")
        rate_matrices.check_irreducible("generator", phases.off_diagonal(self.generator))
        if not any(self.rates):
            raise InputError("are all 0, so nothing ever arrives", "rates")
        return self

    def transitions(self) -> tuple[Floats, Floats]:
        return phases.off_diagonal(self.generator), np.diag(np.array(self.rates, dtype=float))

    def faster(self, factor: float, switching: float = 1) -> Self:
        generator = unmended(self.generator) if switching == 1 else np.multiply(self.generator, switching)
        return self.replace(rates=product(self.rates, factor), generator=generator)


class MAP(Modulated):
    """A Markovian arrival process. D0 + D1 must be an irreducible generator.

    d0: D0, the rates of transitions without an arrival, and the diagonal.
    d1: D1, the rates of transitions with an arrival.
    """

    type: Literal["map"] = "map"
    d0: Matrix
    d1: Matrix

    @model_validator(mode="after")
    def _is_a_process(self) -> Self:
        same_length("d1", self.d1, len(self.d0), "as many rows as `d0`")
        rate_matrices.check_signs("d0", self.d0)
        rate_matrices.check_signs("d1", self.d1, diagonal_too=True)
        rate_matrices.settle_row_sums(self, "d0", "d1")
        d0_off, d1 = self.transitions()
        rate_matrices.check_irreducible("d0", d0_off + d1)
        if not d1.any():
            raise InputError("is all 0, so nothing ever arrives", "d1")
        return self

    def transitions(self) -> tuple[Floats, Floats]:
        return phases.off_diagonal(self.d0), np.array(self.d1, dtype=float)

    def faster(self, factor: float, switching: float = 1) -> Self:
        return self.replace(d0=product(self.d0, factor), d1=product(self.d1, factor))


class TwoMoment(Description):
    """Traffic known by two moments of the number that it would keep busy in an infinite group.

    mean: in erlangs.
    peakedness: the variance over the mean; 1 for Poisson traffic.
    """

    type: Literal["two_moment"] = "two_moment"
    mean: Positive
    peakedness: Positive

    @model_validator(mode="after")
    def _attainable(self) -> Self:
        least = _least_peakedness(self.mean)
        if self.peakedness < least * (1 - 1e-12):
            cause = f"must be at least {least:.6g} for {self.mean:g} erlangs, not {self.peakedness:g}"
            raise InputError(cause, "peakedness")
        return self

    def faster(self, factor: float, switching: float = 1) -> Self:
        return self.replace(mean=product(self.mean, factor))

    def process(self, holding_time: float) -> "Poisson | IPP | Renewal":
        """The stream that stands for these moments when calls last `holding_time` on average.

        Rapp's interrupted Poisson process for Z > 1, and for Z < 1 interarrival times that are exponential with
        probability r and otherwise constant. Brandt and Brandt, "On the moments of the overflow and freed
        carried traffic for the GI/M/C/0 system", (4.5) to (4.8).
        """
        m, z = self.mean, self.peakedness
        if z == 1:
            return Poisson(rate=m / holding_time)
        if z > 1:
            peak = m * z + 3 * z * (z - 1)
            turns_on = m / peak * (m + 3 * z - 1)
            turns_off = turns_on * (z - 1) * (m + 3 * z) / m
            return IPP(
                rate=peak / holding_time, mean_on=holding_time / turns_off, mean_off=holding_time / turns_on
            )
        least = _least_peakedness(m)
        r = max(0.0, (m + 1) * (z - least) / ((z + m) * (1 - least)))
        parts = (Exponential(mean=holding_time / m), Deterministic(mean=holding_time / m))
        return Renewal(interarrival=Mixture(parts=parts, probabilities=(r, 1 - r)))


def _least_peakedness(erlangs: float) -> float:
    """1 / (1 - exp(-1/M)) - M, which constant interarrival times attain; by its series where terms cancel."""
    x = 1 / erlangs
    return 0.5 + x / 12 - x**3 / 720 + x**5 / 30240 if x < 0.02 else -1 / math.expm1(-x) - erlangs


Process: TypeAlias = Poisson | IPP | MMPP | MAP | Renewal | Trace | FiniteSources
Arrivals: TypeAlias = Process | TwoMoment
ArrivalsField = Annotated[Arrivals, Field(discriminator="type"), by_tag(Arrivals)]


def as_process(arrivals: Arrivals, holding_time: float) -> Process:
    return arrivals.process(holding_time) if isinstance(arrivals, TwoMoment) else arrivals


def phase_count(arrivals: Arrivals) -> int:
    """How many phases an access function can tell apart."""
    return len(arrivals.transitions()[0]) if isinstance(arrivals, Modulated) else 1
