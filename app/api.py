"""Where the public names come from. Import them from `busyhour`."""

from busyhour.model.access import GeometricAccess, Reservation
from busyhour.model.arrivals import IPP, MAP, MMPP, Poisson, Renewal, TwoMoment
from busyhour.model.distributions import (
    Coxian,
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    Hyperexponential,
    Lognormal,
    Mixture,
    PhaseType,
    Uniform,
)
from busyhour.model.errors import InputError
from busyhour.model.link import FixedBatch, GeometricBatch, Link, LinkStream, TableBatch
from busyhour.model.metrics import Claim, Measure
from busyhour.model.multiplexer import BitDropping, DataStream, FitTimes, Multiplexer, VoiceStream
from busyhour.model.overflow import Overflow
from busyhour.model.queue import Overload, Queue, Stream
from busyhour.model.scenario import load
from busyhour.model.trace import Trace
from busyhour.validation.commands import simulate, solve, validate
from busyhour.validation.fitting import fit
from busyhour.validation.result import Result
from busyhour.validation.sizing.run import size
from busyhour.validation.studies.catalogue import study
from busyhour.validation.sweeps.run import sweep
