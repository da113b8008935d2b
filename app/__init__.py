"""Teletraffic solvers, SimPy simulations of the same systems, and a harness that compares them.

    import busyhour

    result = busyhour.validate(busyhour.load("example:bursty-trunks"), seed=1)
    result.to_frame()

The public API is `__all__` and nothing else. Its names are imported on first use, which keeps start-up quick.
"""

import importlib

TYPE_CHECKING = False  # importing `typing` would lengthen the time in which Ctrl-C gives a traceback
if TYPE_CHECKING:
    from busyhour.api import *

__all__ = [
    "IPP",
    "MAP",
    "MMPP",
    "BitDropping",
    "Claim",
    "Coxian",
    "DataStream",
    "Deterministic",
    "Discrete",
    "Erlang",
    "Exponential",
    "FitTimes",
    "FixedBatch",
    "Gamma",
    "Geometric",
    "GeometricAccess",
    "GeometricBatch",
    "Hyperexponential",
    "InputError",
    "Link",
    "LinkStream",
    "Lognormal",
    "Measure",
    "Mixture",
    "Multiplexer",
    "Overflow",
    "Overload",
    "PhaseType",
    "Poisson",
    "Queue",
    "Renewal",
    "Reservation",
    "Result",
    "Stream",
    "TableBatch",
    "Trace",
    "TwoMoment",
    "Uniform",
    "VoiceStream",
    "fit",
    "load",
    "simulate",
    "size",
    "solve",
    "study",
    "sweep",
    "validate",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'busyhour' has no attribute {name!r}")
    return getattr(importlib.import_module("busyhour.api"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
