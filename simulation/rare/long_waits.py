"""Importance sampling for one server's waiting tails, where services have lognormal or uniform parts.

As in `wait_sampling`, a customer waits more than x just if the excess of work over time, looking back, ever passes
x. Call a lognormal service long if it exceeds a cap of about x / 2. The chance is the sum of two parts:

- No service is long until the excess passes x. The walk runs under the tilt θ that makes it grow (see
  `capped_tilts`), and counts nothing if it meets a long service.
- The longest until then is long, and is the n-th of some stream. The stream and n are drawn, and that service is
  left out of the walk. The rest of the path fixes the least length T at which it would be the longest and carry
  the excess past x, so the sample is P(service > T) over the chance of drawing n. This conditioning on the largest
  term is the idea of Asmussen and Kroese. Up to n the walk is made once as it is and once tilted, and both are
  weighted by the mixture of the two. After n it is tilted, and each fall of T takes the weight of that moment.

So one very long service, many moderate ones, and all that lies between are sampled with bounded weights.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax

from busyhour.model.arrays import Floats
from busyhour.simulation.rare.capped_tilts import Balance, capped_twist, envelopes, score_of
from busyhour.simulation.rare.clocks import Clock, Duration
from busyhour.simulation.rare.experiment import LOGNORMAL, MOST_OVERRUN, LongPastArrays
from busyhour.simulation.rare.past import past_arrays, too_few_hits
from busyhour.simulation.rare.twisting import Twist, twist_clock

STEP_COST = 0.3  # in plain arrivals
FEWEST_SAMPLES = 100
LEAST_EXPONENT = 4.0  # θ times the cap, so that a long service stands out from the queue's ordinary swings
EVEN_SHARE = 0.2  # of the long services, spread evenly over the streams that can have one


@dataclass(frozen=True)
class Aim:
    """The walk for one tail point."""

    past: LongPastArrays
    steps: float  # of a sample, roughly
    sightings: float  # the share of samples in which the rarest stream has its long service in time to matter


@dataclass(frozen=True)
class LongBackward:
    aims: tuple[Aim, ...]
    readings: tuple[tuple[int | None, int], ...]  # a stream, or all of them, and a tail point

    def run(self, effort: int, rng: np.random.Generator) -> Floats | None:
        """The number of samples depends on their cost, which by Wald's identity leaves the ratio fair."""
        from busyhour.simulation.rare.long_wait_walk import sample_tail  # Numba is slow to import

        shares, roots = self.aims[0].past.plain.shares, np.sqrt([aim.steps for aim in self.aims])
        sums, samples = np.zeros((len(self.aims), len(shares))), np.zeros(len(self.aims))
        scratch = np.zeros(len(shares), dtype=int), np.zeros(len(shares))
        for at, aim in enumerate(self.aims):
            steps = math.ceil(effort / STEP_COST * roots[at] / roots.sum())
            if aim.steps > MOST_OVERRUN * steps:
                continue
            most_steps = math.ceil(MOST_OVERRUN * (steps + MOST_OVERRUN * aim.steps))
            if not (made := sample_tail(aim.past, steps, most_steps, sums[at], *scratch, rng)):
                return None
            samples[at] = made
        return np.array(
            [(sums[at] @ shares if s is None else sums[at, s], samples[at]) for s, at in self.readings]
        )

    def shortfalls(self, effort: int, replications: Floats) -> list[str | None]:
        whys = []
        for (_, at), (total, samples) in zip(self.readings, replications.sum(axis=0), strict=True):
            tilted, seen = self.aims[at].past.tilted, samples * self.aims[at].sightings
            few = f"only {seen:.3g} samples could see every way to the event, of the {FEWEST_SAMPLES} needed"
            whys.append(few if seen < FEWEST_SAMPLES else too_few_hits(tilted, tilted.tail_points[0], total))
        return whys


def prepare(
    sources: list[Clock],
    durations: list[Duration],
    points: list[float],
    readings: tuple[tuple[int | None, int], ...],
) -> LongBackward | None:
    """The experiment for these reversed sources and their services, or None if no tilt makes the line grow."""
    server = _Server(sources, durations)
    aims = [aim for point in points if (aim := server.aim(point))]
    return LongBackward(tuple(aims), readings) if len(aims) == len(points) else None


class _Server:
    """The reversed sources, and the service of each."""

    def __init__(self, sources: list[Clock], durations: list[Duration]) -> None:
        self.sources, self.durations = sources, durations
        self.services = [whole.repeated() for whole in durations]
        self.balance = Balance(sources, self.services, 1)
        self.rates = np.array([clock.tick_rate() for clock in sources])
        as_they_are = [
            Twist(clock, 0.0, 0.0, np.zeros(len(clock.kinds))) for clock in (*sources, *self.services)
        ]
        self.plain = past_arrays(
            sources, durations, as_they_are[: len(sources)], as_they_are[len(sources) :], []
        )
        self.long_shares = np.zeros((len(sources), len(self.plain.phases.kinds)))
        first = len(self.plain.values)
        for stream, whole in enumerate(durations):
            self.long_shares[stream, first : first + len(whole.kinds)] = whole.initial * (
                whole.kinds == LOGNORMAL
            )
            first += len(whole.kinds)
        self.least_cap = self._least_cap()

    def aim(self, wait: float) -> Aim | None:
        cap = max(wait / 2, self.least_cap)
        if not (tilt := self.balance.rough_root(cap)):
            return None
        arriving = [
            twist_clock(c, -k) for c, k in zip(self.sources, self.balance.decays(tilt, cap), strict=True)
        ]
        serving = [capped_twist(clock, tilt, cap) for clock in self.services]
        tilted = past_arrays(self.sources, self.durations, arriving, serving, [wait])

        picks, hazard = self._long_services(max(wait, cap))
        # A long service matters less by exp(-hazard · depth), and is put in the climb too if that is as cheap.
        slope = min(hazard, tilt / 2)
        drift = 1 - self.balance.decays(slope, cap).sum() / slope
        window = (1 / hazard + 1 / max(tilt - hazard, 1 / (wait + 1 / tilt))) / drift + 1 / self.rates.sum()
        past = LongPastArrays(
            plain=self.plain,
            tilted=tilted,
            envelopes=envelopes(tilted.phases, tilt, cap),
            source_gains=np.array([twist.gain for twist in arriving]),
            service_gains=np.array([-twist.gain for twist in serving]),
            long_shares=self.long_shares,
            picks=picks,
            reaches=2 * window * self.rates,
        )
        moves = sum(clock.visit_rates().sum() for clock in self.sources) + self.rates.sum()
        sightings = (len(picks[picks > 0]) * picks * np.minimum(window * self.rates, 1.0))[picks > 0]
        return Aim(past, float(2 * window * moves * len(picks)), float(sightings.min(initial=1.0)))

    def _least_cap(self) -> float:
        cap = 2 * float(self.plain.phases.means[self.long_shares.any(axis=0)].max(initial=0.0))
        while 0 < cap < 1e10 / self.balance.strongest and self.balance.too_strong(LEAST_EXPONENT / cap, cap):
            cap *= 1.5
        return cap

    def _long_services(self, length: float) -> tuple[Floats, float]:
        """How to share services beyond `length` among the streams, and one over their mean excess."""
        phases, long = self.plain.phases, self.long_shares.any(axis=0)
        if not long.any():
            return np.zeros(len(self.rates)), math.inf
        means, variations = phases.means[long], phases.variations[long]
        scores, flows = score_of(length, means, variations), self.rates[:, None] * self.long_shares[:, long]
        tails = log_ndtr(-scores)
        excesses = means * np.exp(log_ndtr(np.sqrt(np.log1p(variations)) - scores) - tails) - length
        work = logsumexp(np.broadcast_to(tails + np.log(excesses), flows.shape), axis=1, b=flows)
        able = flows.any(axis=1)
        picks = (1 - EVEN_SHARE) * softmax(work) + EVEN_SHARE * able / able.sum()
        return picks, math.exp(logsumexp(tails, b=flows.sum(axis=0)) - logsumexp(work))
