"""Distributions made of exponential phases.

The residual life of each is the time to absorption from a phase drawn in proportion to the mean time spent in it.
"""

import math
from fractions import Fraction
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from busyhour.model import phases, rate_matrices
from busyhour.model.arrays import Floats, Ints
from busyhour.model.distributions import families
from busyhour.model.distributions.base import Distribution, choose
from busyhour.model.errors import InputError
from busyhour.model.fields import (
    CV,
    Count,
    Items,
    Matrix,
    Positive,
    Probabilities,
    Probability,
    SomeItems,
    same_length,
)


class Exponential(Distribution):
    """Memoryless times.

    mean, rate: give one of the two.
    """

    type: Literal["exponential"] = "exponential"
    mean: Positive | None = None
    rate: Positive | None = None

    time_fields = ("mean",)
    rate_fields = ("rate",)

    @model_validator(mode="after")
    def _one_of_two(self) -> Self:
        return self._require_one_of("mean", "rate")

    def moment(self, order: int) -> float:
        return math.factorial(order) * (self.mean or 1 / (self.rate or 1)) ** order

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.standard_exponential(size) * self.moment(1)  # quicker than `exponential`, and the same

    def sample_residual(self, rng: np.random.Generator, size: int) -> Floats:
        return self.sample(rng, size)

    def components(self) -> families.Components:
        return [(1.0, families.Gamma(1, Fraction(self.mean or 1) / Fraction(self.rate or 1)))]


class Erlang(Distribution):
    """The sum of equal exponential stages.

    stages: how many.
    mean: of the sum.
    """

    type: Literal["erlang"] = "erlang"
    stages: Count
    mean: Positive

    time_fields = ("mean",)

    def moment(self, order: int) -> float:
        return math.prod(self.mean * (1 + k / self.stages) for k in range(order))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.stages, self.mean / self.stages, size)

    def sample_residual(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.stages + 1, self.mean / self.stages, size) * rng.random(size)

    def components(self) -> families.Components:
        return [(1.0, families.Gamma(self.stages, Fraction(self.mean)))]


class Hyperexponential(Distribution):
    """An exponential time whose rate is drawn at random.

    probabilities: of each rate.
    rates: the possible rates.
    """

    type: Literal["hyperexponential"] = "hyperexponential"
    probabilities: Probabilities
    rates: SomeItems[Positive]

    rate_fields = ("rates",)

    @model_validator(mode="after")
    def _paired(self) -> Self:
        same_length("rates", self.rates, len(self.probabilities), "one for each probability")
        return self

    def moment(self, order: int) -> float:
        terms = (p / rate**order for p, rate in zip(self.probabilities, self.rates, strict=True))
        return math.factorial(order) * math.fsum(terms)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        means = (1 / np.array(self.rates)).take(choose(self.probabilities, rng, size))
        return np.asarray(means * rng.standard_exponential(size))

    def sample_residual(self, rng: np.random.Generator, size: int) -> Floats:
        branch = choose(np.divide(self.probabilities, self.rates), rng, size)
        return rng.exponential(1 / np.array(self.rates)[branch], size)

    def components(self) -> families.Components:
        branches = zip(self.probabilities, self.rates, strict=True)
        return [(p, families.Gamma(1, 1 / Fraction(rate))) for p, rate in branches if p]


class Coxian(Distribution):
    """Exponential stages in a row, after any of which the time may end.

    rates: of the stages.
    proceed: for each stage but the last, the probability that the next follows.
    mean, cv: instead of those, for the two-stage fit with balanced means.
    """

    type: Literal["coxian"] = "coxian"
    rates: SomeItems[Positive] | None = None
    proceed: Items[Probability] | None = None
    mean: Positive | None = None
    cv: CV | None = None

    time_fields = ("mean",)
    rate_fields = ("rates",)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.rates and self.mean is None and self.cv is None:
            same_length("proceed", self.proceed or (), len(self.rates) - 1, "one fewer than `rates`")
        elif self.rates or self.proceed or self.mean is None or self.cv is None:
            raise InputError("give either `rates` and `proceed`, or `mean` and `cv`")
        elif 2 * self.cv**2 < 1 - 1e-12:
            raise InputError(f"two stages cannot go below 0.7072, to {self.cv:g}; use erlang or gamma", "cv")
        return self

    def stages(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The stages' rates, and the probabilities of going on after each but the last."""
        if self.mean is None or self.cv is None:
            return tuple(self.rates or ()), tuple(self.proceed or ())
        onward = min(1.0, 1 / (2 * self.cv**2))
        return (2 / self.mean, 2 * onward / self.mean), (onward,)

    def moment(self, order: int) -> float:
        rates, proceed = self.stages()
        rest = [0.0] * order  # moments 1, 2, ... of the time from a stage to the end
        for rate, onward in zip(reversed(rates), (0.0, *reversed(proceed)), strict=True):
            lower = 1.0
            for k in range(order):
                lower = rest[k] = (k + 1) * lower / rate + onward * rest[k]
        return rest[-1] if order else 1.0

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._sample_from(0, rng, size)

    def sample_residual(self, rng: np.random.Generator, size: int) -> Floats:
        rates, proceed = self.stages()
        firsts, times = choose(np.cumprod([1, *proceed]) / rates, rng, size), np.empty(size)
        for first, count in zip(*np.unique(firsts, return_counts=True), strict=True):
            times[firsts == first] = self._sample_from(first, rng, count)
        return times

    def _sample_from(self, first: int, rng: np.random.Generator, size: int) -> Floats:
        rates, proceed = self.stages()
        onward = (*proceed, 0.0)
        times = rng.exponential(1 / rates[first], size)
        inside = np.flatnonzero(rng.random(size) < onward[first])
        for stage in range(first + 1, len(rates)):
            times[inside] += rng.exponential(1 / rates[stage], len(inside))
            inside = inside.compress(rng.random(len(inside)) < onward[stage])
        return times

    def components(self) -> families.Components:
        rates, proceed = self.stages()
        last = (*proceed, 0.0).index(0.0)  # later stages are never entered
        return [(1.0, families.series(rates[: last + 1], proceed[:last]))]


class PhaseType(Distribution):
    """The time to absorption of a Markov chain, PH(α, T).

    initial: α, the probability of starting in each phase.
    generator: T. What a row lacks of summing to 0 is its exit rate.
    """

    type: Literal["phase_type"] = "phase_type"
    initial: Probabilities
    generator: Matrix

    rate_fields = ("generator",)

    @model_validator(mode="after")
    def _ends(self) -> Self:
        same_length("generator", self.generator, len(self.initial), "a row for each entry of `initial`")
        rate_matrices.check_signs("generator", self.generator)
        rate_matrices.settle_row_sums(self, "generator", exits=True)
        exits = self.exit_rates()
        for row in np.flatnonzero(~phases.reachable(phases.off_diagonal(self.generator).T, exits > 0)):
            raise InputError(f"a time that reaches phase {row + 1} never ends", "generator")
        return self

    def exit_rates(self) -> Floats:
        return np.array([0.0 - rate_matrices.row_sum(row) for row in self.generator])

    def moment(self, order: int) -> float:
        moves = phases.off_diagonal(self.generator)
        outflow = np.diag(moves.sum(axis=1) + self.exit_rates()) - moves
        vector = np.ones(len(moves))
        for k in range(1, order + 1):
            vector = k * np.linalg.solve(outflow, vector)
        return float(vector @ self.initial)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._sample_from(choose(self.initial, rng, size), rng)

    def sample_residual(self, rng: np.random.Generator, size: int) -> Floats:
        time_in_phase = np.linalg.solve(-np.array(self.generator).T, self.initial).clip(0)
        return self._sample_from(choose(time_in_phase, rng, size), rng)

    def _sample_from(self, phase: Ints, rng: np.random.Generator) -> Floats:
        bounds = np.column_stack([phases.off_diagonal(self.generator), self.exit_rates()]).cumsum(axis=1)
        leaving = bounds[:, -1]
        times = np.zeros(len(phase))
        running = np.arange(len(phase))
        while len(running):
            times[running] += rng.standard_exponential(len(running)) / leaving[phase]
            phase = (bounds[phase] <= (rng.random(len(running)) * leaving[phase])[:, None]).sum(axis=1)
            inside = phase < len(leaving)
            running, phase = running[inside], phase[inside]
        return times

    def components(self) -> families.Components:
        initial, moves = np.array(self.initial), phases.off_diagonal(self.generator)
        kept = phases.reachable(moves, initial > 0)
        return [(1.0, families.PhaseForm(initial[kept], moves[np.ix_(kept, kept)], self.exit_rates()[kept]))]
