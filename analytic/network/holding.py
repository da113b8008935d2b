"""How the distribution of holding times scales the excess of a peakedness over 1. These factors are *gains*.

Time is counted in mean holding times. G(t) is the probability that a call lasts beyond t, and Ĝ its transform.
"""

import numpy as np

from busyhour.analytic.classic.loss import excess_peakedness
from busyhour.analytic.distributions.transforms import transform
from busyhour.analytic.markov.arrivals import arrival_order
from busyhour.analytic.markov.phase_fit import fit_phases
from busyhour.analytic.network.states import is_exponential
from busyhour.model.arrays import Floats
from busyhour.model.arrivals import Process, Renewal, TwoMoment
from busyhour.model.systems import Network


class Holding:
    """G as its least-squares sum Σ c_i exp(-s_i t), which needs Ĝ only at the points s_i."""

    def __init__(self, network: Network) -> None:
        self.mean = network.service.moment(1)
        self.s = np.ones(1) if is_exponential(network) else 2.0 ** np.arange(-10, 9)
        self.transform = transform(network.service, self.s / self.mean).complement / self.s
        self.c = np.linalg.solve(1 / (self.s[:, None] + self.s), self.transform)

    def excess(self, process: Process) -> float:
        """Z - 1. It is linear in G's autocorrelation, Σ c_i Ĝ(s_i) exp(-s_i t), so each term is an exponential's."""
        return float(
            2 * (self.c * self.transform) @ [excess_peakedness(process, self.mean / s) for s in self.s]
        )

    def modelled(self, process: Process, most_phases: int) -> tuple[Process, float]:
        """The process, or one like it with few phases; and the gain that gives that the true peakedness."""
        excess = self.excess(process)
        if (order := arrival_order([process])) is None or order > most_phases:
            if not isinstance(process, Renewal):
                own = excess_peakedness(process, self.mean)
                process = TwoMoment(mean=process.mean_rate * self.mean, peakedness=1 + own).process(self.mean)
            if isinstance(process, Renewal):
                process = Renewal(interarrival=fit_phases(process.interarrival, most_phases).fitted)
        own = excess_peakedness(process, self.mean)
        return process, float(np.clip(excess / own, 0, 3)) if abs(own) > 1e-6 else 1.0

    def overflow_gains(self, feedback: Floats) -> Floats:
        """For links that refuse `feedback` = b more erlangs for each further busy trunk.

        In that linear system, the overflow's variance is b² a ∫ |Ĝ / (1 + b Ĝ)|² S dω / 2π, where a S is the spectrum
        of an infinite group and S = -2 Im Ĝ(iω) / ω.
        """
        omega = np.geomspace(1e-4, 1e3, 300)
        both = np.array([(1 / (1j * omega[:, None] + self.s)) @ self.c, 1 / (1j * omega + 1)])[:, None]
        true, exponential = (np.abs(both / (1 + feedback[:, None] * both)) ** 2 * both.imag).sum(axis=2)
        return np.asarray(true / exponential)
