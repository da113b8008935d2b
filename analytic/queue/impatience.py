"""The waits of arrivals that may give up. W ends at the start of service, or on giving up."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from busyhour.analytic.distributions.survival import survival
from busyhour.analytic.markov.uniformisation import PhaseTypeTail
from busyhour.analytic.method import Value
from busyhour.analytic.numerics.precision import EPSILON, UNDERFLOW
from busyhour.analytic.queue.chain import Chain, Stationary
from busyhour.analytic.queue.offered_wait import DEPTH
from busyhour.analytic.queue.waits import Waits, sojourn_solver
from busyhour.model.arrays import Floats


class ImpatientWaits(Waits, ABC):
    """Probabilities are among the admitted arrivals."""

    def __init__(self, chain: Chain, stationary: Stationary, admitted: Floats) -> None:
        super().__init__(chain, stationary, admitted)
        self._chain, count = chain, chain.servers.count
        by_level = np.add.reduceat(stationary.states[: chain.first_row[count]], chain.first_row[:count])
        self._at_once = np.einsum("gly,ly->g", admitted[:, :count], by_level)

    @property
    @abstractmethod
    def _outcomes(self) -> Floats:
        """(5, groups): E[W], E[W²], P(gives up), P(waits and is served), and E[W; is served]."""

    @abstractmethod
    def served_within(self, group: int, time: float) -> Value:
        """The probability of waiting, and being served within `time`."""

    @cached_property
    def _moments(self) -> Floats:
        return self._outcomes[:2]

    def _probability(self, value: float, group: int, scale: float = 1.0) -> Value:
        unresolved = (self._resolution + math.exp(10 - DEPTH)) * self._waiting[group] * scale
        return Value(float(value), float((2 * self._error + self._rounding) * value + unresolved + UNDERFLOW))

    def giving_up(self, group: int) -> Value:
        return self._probability(self._outcomes[2, group], group)

    def served_mean(self, group: int) -> Value:
        mean = float(self._outcomes[4, group] / (self._at_once[group] + self._outcomes[3, group]))
        return Value(mean, 2 * (2 * self._error + self._rounding) * mean + self._underflow(1))


class PhaseTypeWaits(ImpatientWaits):
    """With δ_j the chain's rate of abandonment for j waiting, the j-th in line gives up at the rate δ_j − δ_(j−1).

    Behind j others it moves up at the rates B + δ_j I, so each outcome obeys a recursion with (δ_(j+1) I − A)⁻¹.
    """

    @cached_property
    def _rates(self) -> Floats:
        return self._chain.abandonment[self._servers.count :][: self._found.shape[1] + 1]

    @cached_property
    def _by_place(self) -> Floats:
        """The outcomes (places, 5, d) of one who finds so many waiting."""
        outcomes = np.zeros((len(self._rates), 5, self._servers.width))
        outcomes[0, 3] = 1
        for place, (ahead, all_) in enumerate(zip(self._rates, self._rates[1:], strict=False)):
            solve, own = sojourn_solver(self._servers, all_), outcomes[place + 1]
            later = (self._servers.full_departures @ outcomes[place].T).T + ahead * outcomes[place]
            own[0], own[2], own[3] = solve(1 + later[0]), solve(all_ - ahead + later[2]), solve(later[3])
            own[1], own[4] = solve(2 * own[0] + later[1]), solve(own[3] + later[4])
        return outcomes[1:]

    @cached_property
    def _outcomes(self) -> Floats:
        return np.asarray(np.einsum("jkh,gjh->kg", self._by_place, self._found))

    def _advancing(self) -> tuple[sparse.csr_array, Floats]:
        (moves, exits), width = super()._advancing(), self._servers.width
        ahead = sparse.diags_array(np.repeat(self._rates[1:-1], width), offsets=-width, shape=moves.shape)
        return sparse.csr_array(moves + ahead), exits

    def _phase_type(self, group: int) -> PhaseTypeTail:
        (moves, exits), own = self._advancing(), np.repeat(np.diff(self._rates), self._servers.width)
        return PhaseTypeTail(self._found.reshape(len(self._found), -1), moves, exits + own)

    @cached_property
    def _served_tail(self) -> PhaseTypeTail:
        """Weighting each state by its probability of being served gives the wait of those who are."""
        (moves, exits), served = self._advancing(), self._by_place[:, 3].ravel()
        moves = sparse.csr_array(sparse.diags_array(1 / served) @ moves @ sparse.diags_array(served))
        return PhaseTypeTail(self._found.reshape(len(self._found), -1) * served, moves, exits / served)

    def served_within(self, group: int, time: float) -> Value:
        (later, rounding), served = self._served_tail.at(time), float(self._outcomes[3, group])
        value, error = self._probability(max(served - later[group], 0.0) if time else 0.0, group)
        return Value(value, error + (rounding + self._rounding) * served * (time > 0))


class OfferedWaits(ImpatientWaits):
    """With exponential service, W is the lesser of the offered wait and the patience, which are independent."""

    def __init__(self, chain: Chain, stationary: Stationary, admitted: Floats) -> None:
        super().__init__(chain, stationary, admitted)
        assert chain.offered_wait is not None
        self._offered = offered = chain.offered_wait
        self._ahead = np.pad(
            self._found[..., 0], ((0, 0), (0, len(offered.abandonment) - self._found.shape[1]))
        )
        masses = offered.masses(self._ahead, offered.rule, offered.waited)
        # Restoring the total keeps the quadrature's error out of the cancellation in the variance.
        self._masses = masses * (self._waiting / (masses.sum(axis=(1, 2)) + UNDERFLOW))[:, None, None]

    @property
    def _rounding(self) -> float:
        return 1000 * EPSILON

    @cached_property
    def _outcomes(self) -> Floats:
        rule = self._offered.rule
        lasting = rule.times * rule.staying
        given = [self._offered.waited, 2 * rule.integral(lasting), rule.gone, rule.staying, lasting]
        return np.asarray(np.einsum("kpn,gpn->kg", given, self._masses))

    def probability(self, group: int) -> Value:
        return self.tail(group, 0.0)  # a patience may be 0

    def tail(self, group: int, time: float) -> Value:
        panel, _, parts = self._offered.divided(self._ahead[group, None], time)
        staying = float(survival(self._offered.patience, np.array([time]))[0])
        return self._probability(
            staying * (parts[0, 1].sum() + self._masses[group, panel + 1 :].sum()), group, staying
        )

    def served_within(self, group: int, time: float) -> Value:
        panel, rule, parts = self._offered.divided(self._ahead[group, None], time)
        earlier = (self._masses[group] * self._offered.rule.staying)[:panel].sum()
        return self._probability(earlier + parts[0, 0] @ rule.staying[0], group)
