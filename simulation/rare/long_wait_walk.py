"""The compiled walks into a customer's past that `long_waits` describes."""

import math

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.rare.compiling import compiled, inlined
from busyhour.simulation.rare.experiment import (
    CONSTANT,
    LOGNORMAL,
    UNIFORM,
    Envelopes,
    LongPastArrays,
    PastArrays,
)
from busyhour.simulation.rare.tilted_times import tilted_time
from busyhour.simulation.rare.timers import choose_move, holding_time
from busyhour.simulation.rare.wait_walk import SAMPLE_STEPS, next_move, open_sources, sources_value

NONE_LONG, PLAIN_FIRST, TILTED_FIRST = range(3)  # the walks of one sample
TAIL_INDEX = 3.0  # of the Pareto law of n, whose tail must be no lighter than that of the sum over n


@inlined
def _service(
    past: PastArrays, envelopes: Envelopes, stream: int, rng: np.random.Generator
) -> tuple[float, bool]:
    """A service of this stream, and whether it is a lognormal one."""
    kinds, means, variations, _, _, _, first_move, chances, targets, marked = past.phases
    move, work, kind = choose_move(first_move, chances, len(kinds) + stream, rng), 0.0, CONSTANT
    while not marked[move]:
        phase = targets[move]
        kind, mean, variation = kinds[phase], means[phase], variations[phase]
        if past.tilt and kind in (LOGNORMAL, UNIFORM):
            work += tilted_time(envelopes, phase, kind, mean, variation, rng)
        else:
            work += holding_time(kind, mean, variation, rng)
        move = choose_move(first_move, chances, phase, rng)
    return work, kind == LOGNORMAL


@inlined
def _outlasting(long: LongPastArrays, stream: int, length: float) -> float:
    """The chance that a service of this stream is lognormal and exceeds `length`."""
    phases, chance = long.plain.phases, 0.0
    for phase in range(len(phases.kinds)):
        if long.long_shares[stream, phase]:
            spread = math.log1p(phases.variations[phase])
            score = (math.log(length / phases.means[phase]) + spread / 2) / math.sqrt(2 * spread)
            chance += long.long_shares[stream, phase] * math.erfc(score) / 2
    return chance


@inlined
def _place_long_service(long: LongPastArrays, rng: np.random.Generator) -> tuple[int, float, float]:
    """A stream, the number n of its arrival, and the chance of drawing both."""
    stream, draw = 0, rng.random()
    for candidate in range(len(long.picks)):
        if draw >= 0 and long.picks[candidate] > 0:
            stream = candidate
            draw -= long.picks[candidate]
    reach = long.reaches[stream]
    before = np.floor(reach * math.expm1(rng.standard_exponential() / TAIL_INDEX))
    chance = (1 + before / reach) ** -TAIL_INDEX * -math.expm1(-TAIL_INDEX * math.log1p(1 / (reach + before)))
    return stream, before + 1, long.picks[stream] * chance


@compiled
def _walk(
    long: LongPastArrays,
    customer: int,
    walk: int,
    most_steps: int,
    phases: Ints,
    dues: Floats,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """One walk's part of a sample, and its steps."""
    tilted, cap, wait = long.tilted, long.envelopes.cap, long.tilted.tail_points[0]
    past = long.plain if walk == PLAIN_FIRST else tilted
    chosen, to_come, chance = _place_long_service(long, rng) if walk != NONE_LONG else (-1, 1.0, 1.0)
    # With the sources' terms, `log_ratio` is that of the tilted path's likelihood to the plain one's.
    log_ratio = -open_sources(past, tilted, customer, phases, dues, rng)
    decay = 0.0
    for stream in range(len(phases)):
        decay += tilted.decays[stream]
    work, longest, least, reached, value, steps = 0.0, cap, math.inf, 0.0, 0.0, SAMPLE_STEPS

    while steps <= most_steps and longest < least:
        stream, now, arrived = next_move(past, phases, dues, rng)
        steps += 1
        if not arrived:
            continue
        log_ratio += long.source_gains[stream]
        to_come -= stream == chosen
        if to_come == 0 and stream == chosen:
            so_far = log_ratio - decay * now + sources_value(tilted, phases, dues, now)
            log_ratio += max(so_far, 0.0) + math.log1p(math.exp(-abs(so_far))) - so_far
            past = tilted
            kinds, means, variations = past.phases.kinds, past.phases.means, past.phases.variations
            for other in range(len(phases)):  # what is under way has only just begun, or is memoryless
                phase = phases[other]
                if kinds[phase] != CONSTANT:
                    dues[other] = now + holding_time(kinds[phase], means[phase], variations[phase], rng)
        else:
            service, lognormal = _service(past, long.envelopes, stream, rng)
            steps += 1
            work += service
            log_ratio += (
                tilted.tilt * (min(service, cap) if lognormal else service) - long.service_gains[stream]
            )
            if lognormal and service > longest:
                longest = service
                if walk == NONE_LONG:
                    break

        needed = max(longest, wait - (work - now))
        if (needed < least) if to_come <= 0 else (work - now > wait):
            weight = math.exp(decay * now - log_ratio - sources_value(tilted, phases, dues, now))
            if to_come > 0:
                return (weight if walk == NONE_LONG else 0.0), steps
            outlasting = _outlasting(long, chosen, needed)
            value += (outlasting - reached) * weight / chance
            least, reached = needed, outlasting
    return value, steps


@compiled
def sample_tail(
    long: LongPastArrays,
    steps: int,
    most_steps: int,
    sums: Floats,
    phases: Ints,
    dues: Floats,
    rng: np.random.Generator,
) -> int:
    """Add samples to `sums` (streams,) until `steps` are spent; return how many each stream has.

    Returns 0 if the last was still unfinished after `most_steps`. `phases` and `dues` (streams,) are scratch.
    """
    made, samples, walks = 0, 0, 1
    for pick in long.picks:
        walks = 3 if pick else walks
    while made < steps:
        for customer in range(len(sums)):
            for walk in range(walks):
                value, cost = _walk(long, customer, walk, most_steps - made, phases, dues, rng)
                sums[customer] += value
                made += cost
                if made > most_steps:
                    return 0
        samples += 1
    return samples
