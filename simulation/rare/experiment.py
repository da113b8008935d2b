"""What the compiled walks take: a system as arrays, the layout of its state, and the rows read from it."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from busyhour.model.arrays import Bools, Floats, Ints

# A state is one row of floats, so that it is copied in one move. These lead it in every system.
NOW, IMPORTANCE, ABOVE, WEIGHT = range(4)

# A queue's state goes on with these, then (clocks, sum of their due times) by phase, the heap and the line.
PRESENT, TIMERS, FRONT, STARTED, BEST_SCORE, SCANNED = range(4, 10)
AGE_ROW, BIRTHDAY, LINEAR, PAST_CAP, QUEUE_HEAD = range(10, 15)  # for lognormal services
# A link's goes on with these, then the calls ON by class, those OFF, and the scores.
UNITS_ON, UNITS_HELD, OPEN_BATCH, LINK_HEAD = range(4, 8)

# A tally has a row for each stream. Time that belongs to no stream is in the first.
TIME, TIME_FULL, OFFERED, LOST, ADMITTED, DELAYED, FIRST_TAIL = range(7)
RETURNS, RETURNS_BLOCKED = ADMITTED, DELAYED  # the same columns in a link

MOST_OVERRUN = 20  # times its effort, at which a replication is given up

EXPONENTIAL, CONSTANT, UNIFORM, GAMMA, LOGNORMAL, GEOMETRIC = range(6)


class PhaseTable(NamedTuple):
    """The P phases of the sources, then those of the services, with the moves that end them."""

    kinds: Ints  # (P,) of holding time
    means: Floats  # (P,)
    variations: Floats  # (P,) squared coefficients of variation
    rates: Floats  # (P,) 0 where a timer ends the phase
    hidden: Bools  # (P,) the importance does not read this timer, so a copy may draw it again
    streams: Ints  # (P,) -1 for a service
    first_move: Ints  # into the next three: a row for each phase, then for each way to start a service
    chances: Floats
    targets: Ints
    marked: Bools  # the move is an arrival, or the end of a service


class Ageing(NamedTuple):
    """One server's importance in A rows: for a service that is not lognormal, then by age for those that are."""

    # (A, 1 + columns) the time until the next row, then by the square root of what the linear importance lacks
    table: Floats  # empty if not used
    first_rows: Ints  # (P,)
    target: float  # of the linear importance
    scale: float  # columns for a unit of that root


class Envelopes(NamedTuple):
    """For drawing tilted lognormal times by rejection: in each of P phases, B bins of the normal score."""

    tilt: float
    cap: float  # a time is tilted only up to here
    bins: Floats  # (P, B, 4) see below


# A bin's lowest score, the ceiling of the log density in it, and the chance of it or an earlier one. The guide in
# row b is the first bin for which that chance is above b / B.
EDGE, CEILING, END, GUIDE = range(4)


class QueueArrays(NamedTuple):
    """A queue, tabled for L levels: the numbers present, up to that from which the rules stay the same."""

    phases: PhaseTable
    servers: int
    service_row: Ints  # (L, streams) by the number present
    refusal: Floats  # (L, P)
    capacity: float
    most_timers: int
    line_length: int  # 0 if the order of those who wait does not matter
    kept_length: int  # of the line, in a state that is kept for copying
    tail_points: Floats
    offsets: Floats  # (L,) the importance is offset + weights · clocks + slopes · time left on timers
    weights: Floats  # (L + 1, P) the last row serves the scores of those who wait
    slopes: Floats  # (L + 1, P)
    outlook: Floats  # empty, or a table to add, by the number present and a sum over the clocks
    outlook_axes: Floats  # (1 + P,) rows for each one present, then columns for a clock in each phase
    wait_gain: float  # in a waiting customer's score, for each unit of time
    start_loss: float  # and for each service that starts ahead of it
    ageing: Ageing
    envelopes: Envelopes  # with a tilt of 0 unless lognormal and uniform services are to be tilted


class PastArrays(NamedTuple):
    """The S sources of one server, running backwards in time, and its services, all tilted by θ."""

    phases: PhaseTable
    tilt: float  # θ
    decays: Floats  # (S,) the tilt of each source's holding times is minus this
    values: Floats  # (P,) log r on entering a phase
    openings: (
        Floats  # (2, S, P) chances of a source's first phase: as it is found, and behind its own arrival
    )
    opening_values: Floats  # (2, S, P) the logarithm of the weight that this choice brings
    shares: Floats  # (S,) of the arrivals
    tail_points: Floats  # rising


class LongPastArrays(NamedTuple):
    """One server's past, as it is and under a tilt that suits one waiting time; see `long_waits`."""

    plain: PastArrays
    tilted: PastArrays
    envelopes: Envelopes
    source_gains: Floats  # (S,) log z of the tilted sources
    service_gains: Floats  # (S,) and the log transforms of their services, which are about the same
    long_shares: Floats  # (S, P) the chance that a stream's service is this lognormal phase
    picks: Floats  # (S,) the chance that the long service is put in this stream
    reaches: Floats  # (S,) the scale of the number of that stream's arrivals up to it


class LinkArrays(NamedTuple):
    """A link of K classes. Its importance is the largest of S scores, each linear in the calls."""

    capacity: int
    total_capacity: int
    bandwidths: Ints  # (K,)
    rates: Floats  # (3, K) of a batch, of an ON period's end, of an OFF period's end
    off_probability: Floats  # (K,)
    batch_goes_on: Floats  # (K,) the chance that a geometric batch has one more call
    batch_tails: Floats  # (K, most + 1) P(more than 0, 1, ... calls) for other batches
    gains: Floats  # (3, K, S) for a call ON, a call OFF, and a geometric batch that has one more call


class Experiment(Protocol):
    def run(self, effort: int, rng: np.random.Generator) -> Floats | None:
        """A numerator and a denominator for each row (rows, 2), or None if it had to be given up."""

    def shortfalls(self, effort: int, replications: Floats) -> list[str | None]:
        """For each row, what these replications (n, rows, 2) were too short to see, if anything."""


class Reading(NamedTuple):
    """A row as a ratio of two columns of the tally, for one stream or for all."""

    numerator: int
    denominator: int
    stream: int | None

    def pair(self, numerators: Floats, denominators: Floats) -> tuple[float, float]:
        """The row's two sums, from tallies (..., streams, columns)."""
        rows = slice(None) if self.stream is None else slice(self.stream, self.stream + 1)
        return numerators[..., rows, self.numerator].sum(), denominators[..., rows, self.denominator].sum()


@dataclass(frozen=True)
class Scales:
    """What sets the length of a run. None of it needs to be more than roughly right."""

    event_rate: float
    event_cost: float  # in plain arrivals
    settling_time: float  # after which the start from empty is forgotten
    rarest_rate: float  # of the rarest change of phase or size of batch
    usual: float  # importance of an ordinary state
    target: float  # importance of the rarest event wanted
