"""What the compiled loops take."""

from typing import NamedTuple

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.rare.experiment import PhaseTable


class Line(NamedTuple):
    """A line with S streams, over a window cut into A cells by age, with packet sizes under each of C tilts."""

    edges: Floats  # (A,) rising: the age at which each cell ends
    watched: tuple[float, float]  # the ages between which it is tallied
    intervals: Floats  # (S,) between the packets of a talkspurt
    capacity: float
    wait: float  # whose tail is tallied
    sizes: PhaseTable  # as service times
    openings: Ints  # (C, A, S) the row of that table that starts a size
    unserved: int  # so many of the last packets keep the first tilt, which is none
    fixed_sizes: Floats  # (S,) 0 where they vary
    thresholds: Ints  # (tiers - 1,) of bit dropping, rising, and below the capacity
    cuts: Floats  # (tiers, S, 2) a size to which a packet is cut and 0, or else 0 and 1
