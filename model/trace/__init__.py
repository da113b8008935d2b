"""Measured arrivals: a trace file and its options, read into a record on one unbroken clock."""

from busyhour.model.trace.description import Trace
from busyhour.model.trace.options import TraceOptions
from busyhour.model.trace.record import Record

__all__ = ["Record", "Trace", "TraceOptions"]
