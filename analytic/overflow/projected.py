"""An overflow system with too many phases for its chain, solved with the streams projected on a few functions.

The projected matrices have entries of either sign, but the chain's algebra holds for them. A stream's parcel depends
on its own bursts, so it comes from a chain of that stream, kept whole, and the projection of all the others.
"""

import itertools

import numpy as np

from busyhour.analytic.markov.arrivals import MarkovArrivals
from busyhour.analytic.markov.projected_arrivals import Projection, projected_stream, superpose_projected
from busyhour.analytic.method import Solution, SolveOptions, Value
from busyhour.analytic.overflow.markov_chain import Chain, rows_of
from busyhour.model.systems.overflow import Overflow

_OTHERS = 6  # functions of the other streams' phases; a budget of time
_ERROR = 1e-6  # relative; generous, since terms of either sign are added


def solve(group: Overflow, options: SolveOptions) -> Solution:
    holding_time = group.service.moment(1)

    def together(*streams: Projection) -> Projection:
        whole = superpose_projected(streams, np.ones((1, len(streams))), holding_time)
        return whole._replace(marked=whole.marked.sum(axis=0, keepdims=True))

    def truncated(*streams: Projection) -> Projection:
        return together(*streams).leading(_OTHERS)

    streams = [projected_stream(source, by_phase=False) for source in group.sources()]
    whole = together(*streams)
    keys = group.keys_wanted()
    rows = rows_of(Chain(group, _with_phases(whole)), [key for key in keys if not key.stream], options)
    nothing = Projection(np.zeros((1, 1)), np.zeros((1, 1, 1)))
    before = list(itertools.accumulate(streams, truncated, initial=nothing))
    after = list(itertools.accumulate(reversed(streams), truncated, initial=nothing))[-2::-1]
    for number, name in enumerate(group.stream_names if len(streams) > 1 else ()):
        own, others = streams[number], truncated(before[number], after[number])
        own = together(own) if own.order > whole.order else own
        rows |= Chain(group, _with_phases(own.beside(others))).parcels([name])
    values = {key: rows[key].value for key in keys}
    found = {key: Value(x, _ERROR * x) if x > 1e-290 else Value(0.0, np.inf) for key, x in values.items()}
    return Solution(found, details={"arrival_order": whole.order})


def _with_phases(process: Projection) -> MarkovArrivals:
    """Reflected so that the constant function is a column of equal entries, and a generator's rows sum to 0."""
    size = process.order
    normal = np.eye(size)[0] + size**-0.5
    mirror = np.eye(size) - np.outer(normal, normal) / normal[0]
    d1 = mirror @ process.marked @ mirror
    d0 = mirror @ process.generator @ mirror - d1.sum(axis=0)
    return MarkovArrivals(d0 * (1 - np.eye(size)), d1, np.zeros((len(d1), size), dtype=np.int64))
