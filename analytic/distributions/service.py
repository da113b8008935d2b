"""A service time as embedded chains need it: a transform, Poisson counts, and functions of a generator.

In GI/M/c the interarrival time takes its place.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import assert_never

import numpy as np

from busyhour.analytic.distributions.closed_forms import Atoms, GammaMixture, Geometric, PhaseType, Uniform
from busyhour.analytic.distributions.component import ORDERS, Component
from busyhour.analytic.distributions.gamma_mixture import lognormal_as_gammas
from busyhour.analytic.distributions.piecewise import PiecewisePolynomial
from busyhour.analytic.numerics.arrays import Complexes, sums_from
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Distribution, families
from busyhour.model.distributions.quadrature import Panels, panels_of
from busyhour.model.errors import InputError

MOST_EVENTS = 2**22  # of the uniformising process that are followed through one service; a budget of memory
NEGLIGIBLE_DEPTH = 100.0  # exp(−100) is left out wherever no smaller probability is asked for
_MOST_ATOMS = 20_000  # of a geometric service whose singularities are removed; a budget of time


def _component(weight: float, family: families.Family) -> Component:
    match family:
        case families.PointMasses(values, probabilities):
            return Atoms(weight * probabilities, values)
        case families.Uniform(low, high):
            return Uniform(weight, low, high - low)
        case families.Geometric(step, mean):
            return Geometric(weight, step, step / mean)
        case families.Gamma(shape=shape, scale=scale):
            return GammaMixture(np.array([weight]), shape, np.array([scale]))
        case families.PhaseForm():
            return PhaseType(weight, family)
        case families.Lognormal(mean, cv):
            weights, shape, scales = lognormal_as_gammas(mean, cv)
            return GammaMixture(weight * weights, shape, scales)
        case families.Continuous():
            edges, coefficients = panels_of(family)
            return PiecewisePolynomial(Panels(edges, weight * coefficients))
    assert_never(family)


def _divided(component: Component, cut: float) -> list[Component]:
    """Parts that sum to the component, each with a tail that falls either faster or slower than at rate `cut`."""
    if isinstance(component, GammaMixture):
        weights, scales = component.weights, component.scales
        sides = (scales < 1 / cut, scales >= 1 / cut)
        return [GammaMixture(weights[side], component.shape, scales[side]) for side in sides if side.any()]
    if isinstance(component, PiecewisePolynomial):
        edges, coefficients = component.panels
        n = int(np.searchsorted(edges[1:], 30 / cut))  # about where a lognormal's gamma mixture is divided
        halves = (Panels(edges[: n + 1], coefficients[:n]), Panels(edges[n:], coefficients[n:]))
        return [PiecewisePolynomial(half) for half in halves if len(half.coefficients)]
    return [component]


class Service:
    """A service time S, or the part of one that some of its components make up."""

    def __init__(self, parts: Sequence[Component]) -> None:
        self.components = parts
        self._tails: dict[tuple[float, int], Floats] = {}

    @classmethod
    def of(cls, distribution: Distribution) -> "Service":
        return cls([_component(weight, family) for weight, family in distribution.components()])

    @cached_property
    def decay(self) -> float:
        return min(component.decay() for component in self.components)

    @cached_property
    def weight(self) -> float:
        return sum(component.weight for component in self.components)

    @property
    def longest(self) -> float:
        ends = [p.values.max() for p in self.components if isinstance(p, Atoms)]
        ends += [p.low + p.width for p in self.components if isinstance(p, Uniform)]
        return float(max(ends)) if len(ends) == len(self.components) else math.inf

    @property
    def constant(self) -> float | None:
        values = {value for p in self.components if isinstance(p, Atoms) for value in p.values.tolist()}
        return values.pop() if len(values) == 1 and self.is_discrete else None

    @property
    def is_discrete(self) -> bool:
        return all(isinstance(component, Atoms) for component in self.components)

    def tabulated(self, rate: float) -> float:
        """The longest table of counts that a bounded component must hold, whatever is asked of it."""
        lengths = [p.step if isinstance(p, Geometric) else Service([p]).longest for p in self.components]
        return rate * max((length for length in lengths if length < math.inf), default=0.0)

    def one_minus_lst(self, s: Complexes) -> Complexes:
        """1 − H(s) = E[1 − exp(−sS)], where H is the Laplace-Stieltjes transform."""
        return sum((component.one_minus_lst(s) for component in self.components), np.zeros_like(s))

    def count_bound(self, rate: float, depth: float) -> float:
        return max(component.count_bound(rate, depth) for component in self.components)

    def tails(self, rate: float, size: int) -> Floats:
        """(ORDERS, size + 1). Row 0 is γ_j, the probability of j Poisson events in S; row r + 1 sums row r above j.

        The last column sums each row from `size` on. Row r, over rate^r, is also the mean of
        ∫ P(j events by t) (S − t)^(r−1) / (r−1)! dt over the service.
        """
        if (rate, size) not in self._tails:
            heads, beyonds = zip(*(part.counts(rate, size) for part in self.components), strict=True)
            table = np.empty((ORDERS, size + 1))
            table[0, :size], table[:, size] = sum(heads), sum(beyonds)
            for order in range(1, ORDERS):
                table[order, :size] = sums_from(table[order - 1])[1:]
            self._tails[rate, size] = table
        return self._tails[rate, size]

    def series(self, step: Floats, rate: float, skip: int = 0, depth: float = NEGLIGIBLE_DEPTH) -> Floats:
        """(ORDERS, m, m): Σ tails[r, skip + j] step^j over all j, for a stochastic matrix `step` (m, m).

        With step = I + Q / rate, the first is E exp(QS). The sum ends when the weights run out or the
        powers settle, and takes about 2√terms products (Paterson and Stockmeyer). A difference quotient
        may leave entries of `step` slightly negative.
        """
        needed = max(self.count_bound(rate, depth) - skip, 1)
        squares, terms = [step], 1
        while terms < needed:
            last = squares[-1]
            if terms >= 256 and (np.ptp(last, axis=0) <= 1e-14 * abs(last).max(axis=0)).all():
                break
            if (terms := 2 * terms) > MOST_EVENTS:
                raise InputError(
                    f"the longest services span more than {MOST_EVENTS:,} events of the arrival process, "
                    "whose phases change too slowly to be averaged out; `busyhour simulate` can run it"
                )
            square = last @ last
            squares.append(square / square.sum(axis=1, keepdims=True) if terms > 64 else square)
        table = self.tails(rate, skip + terms)[:, skip:]
        m = len(step)
        half = len(squares) - 1 if terms * m * m <= 4096 else len(squares) // 2
        low = np.eye(m)
        for square in squares[:half]:
            low = np.concatenate([low, low @ square])
        blocks = table[:, :terms].reshape(-1, len(low) // m) @ low.reshape(-1, m * m)
        blocks = blocks.reshape(ORDERS, -1, m, m)
        for square in squares[half:-1]:
            blocks = blocks[:, ::2] + blocks[:, 1::2] @ square
        return np.asarray(blocks[:, 0] + table[:, terms, None, None] * squares[-1])

    def sides(self, cut: float) -> "tuple[Service, Service]":
        """The components whose tails fall at a rate above `cut`, and the others. Either may have none."""
        parts = [part for component in self.components for part in _divided(component, cut)]
        return Service([p for p in parts if p.decay() > cut]), Service([p for p in parts if p.decay() <= cut])

    def atoms(self, up_to: float) -> Atoms | None:
        """The values to `up_to` that S takes with a positive probability, unless they are too fine to matter."""
        found = [(part.weights, part.values) for part in self.components if isinstance(part, Atoms)]
        for part in self.components:
            if isinstance(part, Geometric) and (count := int(up_to / part.step)) <= _MOST_ATOMS:
                steps: Floats = np.arange(count, dtype=float)
                found.append((part.weight * part.stop * (1 - part.stop) ** steps, (steps + 1) * part.step))
        if not found:
            return None
        weights, values = np.concatenate(found, axis=1)
        kept = (values <= up_to) & (weights > 0)
        return Atoms(weights[kept], values[kept]) if kept.any() else None

    def atomic_transform(self, s: Complexes, up_to: float) -> Complexes:
        """E[exp(−sS); S is one of the values of which `atoms(up_to)` gives the first]."""
        total = np.zeros(len(s), dtype=complex)
        for component in self.components:
            if isinstance(component, Atoms):
                total += (np.exp(-s[:, None] * component.values) * component.weights).sum(axis=1)
            elif isinstance(component, Geometric) and int(up_to / component.step) <= _MOST_ATOMS:
                total += component.weight - component.one_minus_lst(s)
        return total
