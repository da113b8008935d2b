"""The compiled walk into a customer's past that `wait_sampling` describes."""

import math

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.rare.compiling import compiled, inlined
from busyhour.simulation.rare.experiment import CONSTANT, PastArrays
from busyhour.simulation.rare.timers import choose_move, holding_time

SAMPLE_STEPS = 4  # the cost of starting a sample


@inlined
def open_sources(
    past: PastArrays, valued: PastArrays, customer: int, phases: Ints, dues: Floats, rng: np.random.Generator
) -> float:
    """Start the sources behind an arrival of the stream `customer`; return that start's log weight in `valued`."""
    kinds, means, variations = past.phases.kinds, past.phases.means, past.phases.variations
    start_value = 0.0
    for stream in range(len(phases)):
        own, phase, draw = int(stream == customer), 0, rng.random()
        for candidate in range(len(past.values)):
            if draw >= 0 and past.openings[own, stream, candidate] > 0:
                phase = candidate
                draw -= past.openings[own, stream, candidate]
        phases[stream] = phase
        dues[stream] = holding_time(kinds[phase], means[phase], variations[phase], rng)
        start_value += valued.opening_values[own, stream, phase]
        if kinds[phase] == CONSTANT and not own:
            dues[stream] *= rng.random()
            start_value -= valued.decays[stream] * dues[stream]
    return start_value


@inlined
def next_move(
    past: PastArrays, phases: Ints, dues: Floats, rng: np.random.Generator
) -> tuple[int, float, bool]:
    """End the phase that is due first. Returns its stream, the time, and whether a customer arrived."""
    kinds, means, variations, _, _, _, first_move, chances, targets, marked = past.phases
    stream = 0
    for other in range(1, len(phases)):
        stream = other if dues[other] < dues[stream] else stream
    now, move = dues[stream], choose_move(first_move, chances, phases[stream], rng)
    phase = phases[stream] = targets[move]
    dues[stream] += holding_time(kinds[phase], means[phase], variations[phase], rng)
    return stream, now, marked[move]


@inlined
def sources_value(past: PastArrays, phases: Ints, dues: Floats, now: float) -> float:
    """The sum of the sources' log r."""
    value = 0.0
    for stream in range(len(phases)):
        phase = phases[stream]
        gone = (
            past.phases.means[phase] - (dues[stream] - now) if past.phases.kinds[phase] == CONSTANT else 0.0
        )
        value += past.values[phase] + past.decays[stream] * gone
    return value


@compiled
def sample_tails(
    past: PastArrays,
    steps: int,
    most_steps: int,
    sums: Floats,
    phases: Ints,
    dues: Floats,
    rng: np.random.Generator,
) -> int:
    """Add samples to `sums` (streams, points) until `steps` are spent; return how many each stream has.

    Returns 0 if the last was still unfinished after `most_steps`. `phases` and `dues` (streams,) are scratch.
    """
    kinds, means, variations, _, _, _, first_move, chances, targets, marked = past.phases
    count, points = len(past.shares), past.tail_points
    made = samples = 0
    while made < steps or samples % count:
        customer, work, passed = samples % count, 0.0, 0
        start_value = open_sources(past, past, customer, phases, dues, rng)
        while passed < len(points):
            stream, now, arrived = next_move(past, phases, dues, rng)
            made += 1
            if made > most_steps:
                return 0
            if not arrived:
                continue
            move = choose_move(first_move, chances, len(kinds) + stream, rng)
            while not marked[move]:
                phase = targets[move]
                work += holding_time(kinds[phase], means[phase], variations[phase], rng)
                move = choose_move(first_move, chances, phase, rng)
                made += 1
            if work - now > points[passed]:
                log_weight = start_value - past.tilt * (work - now) - sources_value(past, phases, dues, now)
                while passed < len(points) and work - now > points[passed]:
                    sums[customer, passed] += math.exp(log_weight)
                    passed += 1
        samples += 1
        made += SAMPLE_STEPS
    return samples // count
