"""The compiled walk into a customer's past that `wait_sampling` describes."""

import math

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.rare.compiling import compiled
from busyhour.simulation.rare.experiment import CONSTANT, PastArrays
from busyhour.simulation.rare.timers import choose_move, holding_time

SAMPLE_STEPS = 4  # the cost of starting a sample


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
        customer, start_value = samples % count, 0.0
        for stream in range(count):
            own, phase, draw = int(stream == customer), 0, rng.random()
            for candidate in range(len(past.values)):
                if draw >= 0 and past.openings[own, stream, candidate] > 0:
                    phase = candidate
                    draw -= past.openings[own, stream, candidate]
            phases[stream], dues[stream] = (
                phase,
                holding_time(kinds[phase], means[phase], variations[phase], rng),
            )
            start_value += past.opening_values[own, stream, phase]
            if kinds[phase] == CONSTANT and not own:
                dues[stream] *= rng.random()
                start_value -= past.decays[stream] * dues[stream]

        work, passed = 0.0, 0
        while passed < len(points):
            stream = 0
            for other in range(1, count):
                stream = other if dues[other] < dues[stream] else stream
            now, move = dues[stream], choose_move(first_move, chances, phases[stream], rng)
            phase = phases[stream] = targets[move]
            dues[stream] += holding_time(kinds[phase], means[phase], variations[phase], rng)
            made += 1
            if made > most_steps:
                return 0
            if not marked[move]:
                continue
            move = choose_move(first_move, chances, len(kinds) + stream, rng)
            while not marked[move]:
                phase = targets[move]
                work += holding_time(kinds[phase], means[phase], variations[phase], rng)
                move = choose_move(first_move, chances, phase, rng)
                made += 1
            if work - now > points[passed]:
                log_weight = start_value - past.tilt * (work - now)
                for other in range(count):
                    phase = phases[other]
                    gone = means[phase] - (dues[other] - now) if kinds[phase] == CONSTANT else 0.0
                    log_weight -= past.values[phase] + past.decays[other] * gone
                while passed < len(points) and work - now > points[passed]:
                    sums[customer, passed] += math.exp(log_weight)
                    passed += 1
        samples += 1
        made += SAMPLE_STEPS
    return samples // count
