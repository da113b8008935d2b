"""The public names, which users import from `busyhour`. `X as X` tells type checkers that X is exported."""

# ruff: noqa: I001 (it would give each name an import statement of its own)
from busyhour.model.access import GeometricAccess as GeometricAccess, Reservation as Reservation
from busyhour.model.arrivals import (
    IPP as IPP,
    MAP as MAP,
    MMPP as MMPP,
    FiniteSources as FiniteSources,
    Poisson as Poisson,
    Renewal as Renewal,
    TwoMoment as TwoMoment,
)
from busyhour.model.batches import (
    FixedBatch as FixedBatch,
    GeometricBatch as GeometricBatch,
    TableBatch as TableBatch,
)
from busyhour.model.distributions import (
    Coxian as Coxian,
    Deterministic as Deterministic,
    Discrete as Discrete,
    Erlang as Erlang,
    Exponential as Exponential,
    Gamma as Gamma,
    Geometric as Geometric,
    Hyperexponential as Hyperexponential,
    Lognormal as Lognormal,
    Mixture as Mixture,
    PhaseType as PhaseType,
    Uniform as Uniform,
    Pareto as Pareto,
    Weibull as Weibull,
)
from busyhour.model.errors import InputError as InputError, RunError as RunError
from busyhour.model.io.scenario_file import load as load
from busyhour.model.measure import Claim as Claim, Measure as Measure
from busyhour.model.streams import (
    DataStream as DataStream,
    LinkStream as LinkStream,
    Stream as Stream,
    VoiceStream as VoiceStream,
)
from busyhour.model.systems.link import Link as Link
from busyhour.model.systems.multiplexer import (
    BitDropping as BitDropping,
    FitTimes as FitTimes,
    Multiplexer as Multiplexer,
)
from busyhour.model.systems.network import (
    Network as Network,
    NetworkLink as NetworkLink,
    NetworkStream as NetworkStream,
)
from busyhour.model.systems.overflow import Overflow as Overflow
from busyhour.model.systems.queue import Overload as Overload, Queue as Queue
from busyhour.model.trace import Trace as Trace
from busyhour.model.trace.column import TraceColumn as TraceColumn
from busyhour.validation.audit.run import audit as audit
from busyhour.validation.commands import (
    peakedness as peakedness,
    simulate as simulate,
    solve as solve,
    validate as validate,
)
from busyhour.validation.fitting.run import fit as fit
from busyhour.validation.results.result import Result as Result
from busyhour.validation.sizing.run import size as size
from busyhour.validation.studies.run import study as study
from busyhour.validation.sweeps.run import sweep as sweep
