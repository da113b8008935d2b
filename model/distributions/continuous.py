"""Distributions with a density that are not made of exponential phases."""

import math
from fractions import Fraction
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from busyhour.model.arrays import Floats
from busyhour.model.distributions import families
from busyhour.model.distributions.base import Distribution
from busyhour.model.errors import InputError
from busyhour.model.fields import CV, LARGEST, NonNegative, Positive


class Gamma(Distribution):
    """Gamma times, of shape 1 / cv².

    mean, cv: the mean and the coefficient of variation.
    """

    type: Literal["gamma"] = "gamma"
    mean: Positive
    cv: CV

    time_fields = ("mean",)

    def moment(self, order: int) -> float:
        return math.prod(self.mean * (1 + k * self.cv**2) for k in range(order))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.cv**-2, self.mean / self.cv**-2, size)

    def sample_residual(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.cv**-2 + 1, self.mean / self.cv**-2, size) * rng.random(size)

    def components(self) -> families.Components:
        return [(1.0, families.Gamma(Fraction(self.cv) ** -2, Fraction(self.mean)))]


class Lognormal(Distribution):
    """Times whose logarithm is normal.

    mean, cv: the mean and the coefficient of variation of the time itself.
    """

    type: Literal["lognormal"] = "lognormal"
    mean: Positive
    cv: CV

    time_fields = ("mean",)

    def moment(self, order: int) -> float:
        return math.prod(self.mean * (1 + self.cv**2) ** k for k in range(order))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        variance = math.log1p(self.cv**2)
        return rng.lognormal(math.log(self.mean) - variance / 2, math.sqrt(variance), size)

    def sample_residual(self, rng: np.random.Generator, size: int) -> Floats:
        return self.sample(rng, size) * (1 + self.cv**2) * rng.random(size)

    def components(self) -> families.Components:
        return [(1.0, families.Lognormal(self.mean, self.cv))]


class Uniform(Distribution):
    """Equally likely anywhere in an interval.

    low, high: its ends.
    """

    type: Literal["uniform"] = "uniform"
    low: NonNegative
    high: Positive

    time_fields = ("low", "high")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high <= self.low:
            raise InputError(f"must be above `low`, {self.low:g}, not {self.high:g}", "high")
        return self

    def moment(self, order: int) -> float:
        return math.fsum(self.low**k * self.high ** (order - k) for k in range(order + 1)) / (order + 1)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)

    def sample_residual(self, rng: np.random.Generator, size: int) -> Floats:
        return np.sqrt(rng.uniform(self.low**2, self.high**2, size)) * rng.random(size)

    def components(self) -> families.Components:
        return [(1.0, families.Uniform(self.low, self.high))]


class Weibull(Distribution):
    """Weibull times: P(X > x) = exp(−(x / scale)^shape).

    shape: from 0.1 to 1000. Below 1 the tail is heavier than an exponential's.
    mean, scale: give one of the two.
    """

    type: Literal["weibull"] = "weibull"
    shape: Positive
    mean: Positive | None = None
    scale: Positive | None = None

    time_fields = ("mean", "scale")

    @model_validator(mode="after")
    def _checked(self) -> Self:
        if not 0.1 <= self.shape <= 1000:
            raise InputError(f"must be between 0.1 and 1000, not {self.shape:g}", "shape")
        return self._require_one_of("mean", "scale")

    def _scale(self) -> float:
        return self.scale or (self.mean or 1) / math.gamma(1 + 1 / self.shape)

    def moment(self, order: int) -> float:
        return self._scale() ** order * math.gamma(1 + order / self.shape)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._scale() * rng.weibull(self.shape, size)

    def sample_residual(self, rng: np.random.Generator, size: int) -> Floats:
        length_biased = rng.gamma(1 + 1 / self.shape, size=size) ** (1 / self.shape)
        return self._scale() * length_biased * rng.random(size)

    def components(self) -> families.Components:
        return [(1.0, families.Continuous(self._log_survival, self._log_density, self.moment))]

    def _log_survival(self, x: Floats) -> Floats:
        return -((x / self._scale()) ** self.shape)

    def _log_density(self, x: Floats) -> Floats:
        return np.log(self.shape / x) + self.shape * np.log(x / self._scale()) + self._log_survival(x)


class Pareto(Distribution):
    """Pareto times of type I: P(X > x) = (scale / x)^shape for x ≥ scale.

    shape: above 1, and at most 1000. Moments of this order and higher are infinite.
    mean, scale: give one of the two.
    """

    type: Literal["pareto"] = "pareto"
    shape: Positive
    mean: Positive | None = None
    scale: Positive | None = None

    time_fields = ("mean", "scale")

    @model_validator(mode="after")
    def _checked(self) -> Self:
        if not 1 < self.shape <= 1000:
            raise InputError(f"must be above 1 (a finite mean) and at most 1000, not {self.shape:g}", "shape")
        return self._require_one_of("mean", "scale")

    def _scale(self) -> float:
        return self.scale or (self.mean or 1) * (self.shape - 1) / self.shape

    def moment(self, order: int) -> float:
        return self._scale() ** order * self.shape / (self.shape - order) if order < self.shape else math.inf

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._scale() * (1 + rng.pareto(self.shape, size))

    def sample_residual(self, rng: np.random.Generator, size: int) -> Floats:
        length_biased = np.minimum(1 + rng.pareto(self.shape - 1, size), LARGEST)  # overflows near shape 1
        return self._scale() * length_biased * rng.random(size)

    def components(self) -> families.Components:
        return [(1.0, families.Continuous(self._log_survival, self._log_density, self.moment, self._scale()))]

    def _log_survival(self, x: Floats) -> Floats:
        return -self.shape * np.log1p((x - self._scale()) / self._scale())

    def _log_density(self, x: Floats) -> Floats:
        return np.log(self.shape / x) + self._log_survival(x)
