"""What a link's Markov chain would cost, worked out before anything is built."""

import math

from busyhour.analytic.link.classes import grid_of, listed_sizes
from busyhour.analytic.link.states import count_states, groups_of
from busyhour.analytic.markov.arrivals import arrival_order, superpose
from busyhour.analytic.method import TooLarge, above_limit
from busyhour.model.arrivals import FiniteSources, Poisson, Process
from busyhour.model.systems.link import Link

# Budgets of time and memory.
MOST_STATES = 1_000_000
MOST_TRANSITIONS = 40_000_000
MOST_PHASES = 2000
# Heuristics for speed.
_WIDEST_CUT = 600  # states across the lattice, up to which factorising is quicker than iterating
_MOST_PLANAR_NODES = 2_100_000
# CPU time. Two dozen links of 80,000 to 400,000 states took 5 to 42 µs a state, with a median of 12.
_SECONDS_PER_STATE, _SECONDS_PER_TRANSITION = 1e-5, 5e-7
_SIZES_AT_ONCE = 3  # most states are nearly full, and hold few sizes of batch


def modulating(link: Link) -> list[Process]:
    """Each class's arrivals; for finite sources, those of one that is idle."""
    return [Poisson(rate=s.rate) if isinstance(s, FiniteSources) else s for s in link.sources()]


def limits(link: Link) -> str | None:
    for name, source in zip(link.stream_names, modulating(link), strict=True):
        if arrival_order([source]) is None:
            return f"needs phase-type interarrival times, which those of {name} are not"
    phases = arrival_order(modulating(link)) or 1
    if reason := above_limit(phases, "phases of the arrivals", MOST_PHASES):
        return reason
    if (mixes := count_states(link, MOST_STATES)) is None or mixes * phases > 1e15:
        return TooLarge(f"would need more than its limit of {MOST_STATES:,} states")
    return above_limit(mixes * phases, "states", MOST_STATES) or above_limit(
        mixes * phases * _moves_from_a_state(link), "transitions or so", MOST_TRANSITIONS
    )


def _moves_from_a_state(link: Link) -> float:
    each, groups = 0.0, groups_of(link)
    for k, (stream, source) in enumerate(zip(link.streams, modulating(link), strict=True)):
        process, kinds = superpose([source]), min(_SIZES_AT_ONCE, sum(group.stream == k for group in groups))
        sizes = min(len(stream.batch.sizes), link.capacity // stream.bandwidth + 1)
        sizes = max(kinds, 3 if stream.batch.continuation else sizes)
        each += (sizes * (process.d1 > 0).sum() + (process.d0_off > 0).sum()) / process.order
        each += kinds * (3 if stream.off_probability else 1)
    return each


def is_quick_to_factorise(link: Link, nodes: float) -> bool:
    """Fill grows with the cuts across the lattice of nodes, which phases and large batches thicken."""
    grid, phases = grid_of(link), arrival_order(modulating(link)) or 1
    axes = sum(1 + (group.stream in grid.pausing) for group in groups_of(link))
    sizes = max(listed_sizes(s.batch, link.total_capacity // s.bandwidth) for s in link.streams)
    if axes <= 2 and nodes * phases**2 * math.sqrt(min(30, sizes)) <= _MOST_PLANAR_NODES:
        return True
    return bool(nodes ** (1 - 1 / axes) * phases <= _WIDEST_CUT)


def seconds(link: Link) -> float:
    states = (count_states(link, MOST_STATES) or math.inf) * (arrival_order(modulating(link)) or 1)
    return states * max(_SECONDS_PER_STATE, _moves_from_a_state(link) * _SECONDS_PER_TRANSITION)
