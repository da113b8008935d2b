"""Compiled draws for clocks, and the heap of their timers, whose rows are (due, phase, start)."""

import math

import numpy as np

from busyhour.model.arrays import Floats, Ints
from busyhour.simulation.rare.compiling import compiled, inlined
from busyhour.simulation.rare.experiment import CONSTANT, EXPONENTIAL, GAMMA, LOGNORMAL, UNIFORM

REDRAWS = 3


@compiled
def holding_time(kind: int, mean: float, variation: float, rng: np.random.Generator) -> float:
    """A time of this kind, mean and squared coefficient of variation."""
    if kind == EXPONENTIAL:
        return mean * rng.standard_exponential()
    if kind == CONSTANT:
        return mean
    if kind == UNIFORM:
        return mean * (1 + math.sqrt(3 * variation) * (2 * rng.random() - 1))
    if kind == GAMMA:
        return mean * variation * rng.standard_gamma(1 / variation)
    if kind == LOGNORMAL:
        spread = math.log1p(variation)
        return mean * math.exp(math.sqrt(spread) * rng.standard_normal() - spread / 2)
    return mean * (1 - variation) * (1 + math.floor(rng.standard_exponential() / -math.log(variation)))


@compiled
def redrawn(
    kind: int, mean: float, variation: float, age: float, length: float, rng: np.random.Generator
) -> float:
    """Another length for a time that has lasted `age`, with the same distribution given that age.

    A fresh draw serves if it is long enough. For an old timer it seldom is, so Metropolis steps with an
    exponential proposal follow; like the first, each leaves the conditional distribution as it was.
    """
    fresh = holding_time(kind, mean, variation, rng)
    if fresh > age:
        return fresh
    if kind == GAMMA:
        for _ in range(REDRAWS):
            proposal = age + mean * variation * rng.standard_exponential()
            if rng.random() < (proposal / length) ** (1 / variation - 1):
                length = proposal
        return length
    if kind == LOGNORMAL:
        spread = math.sqrt(math.log1p(variation))
        median = mean / math.sqrt(1 + variation)
        least, score = math.log(age / median) / spread, math.log(length / median) / spread
        decay = max(least, 0.0) + 0.5
        for _ in range(REDRAWS):
            proposal = least + rng.standard_exponential() / decay
            if 2 * rng.standard_exponential() > (proposal - decay) ** 2 - (score - decay) ** 2:
                score = proposal
        return median * math.exp(spread * score)
    step = mean * (1 - variation)
    over = min(math.floor(age / step), math.floor(length / step - 0.5))  # steps; the last may end just now
    return over * step + holding_time(kind, mean, variation, rng)


@inlined
def choose_move(first_move: Ints, chances: Floats, row: int, rng: np.random.Generator) -> int:
    move, last = first_move[row], first_move[row + 1] - 1
    if move < last:
        draw = rng.random() - chances[move]
        while draw >= 0 and move < last:
            move += 1
            draw -= chances[move]
    return int(move)


@inlined
def place(heap: Floats, hole: int, due: float, phase: float, start: float) -> None:
    """Put a timer in the heap's row `hole`, which has no children, or above it."""
    while hole > 0 and heap[3 * ((hole - 1) // 2)] > due:
        parent = (hole - 1) // 2
        for column in range(3):
            heap[3 * hole + column] = heap[3 * parent + column]
        hole = parent
    heap[3 * hole], heap[3 * hole + 1], heap[3 * hole + 2] = due, phase, start


@inlined
def remove_first(heap: Floats, left: int) -> None:
    """Drop the earliest timer, leaving `left` of them."""
    hole = 0
    while 2 * hole + 1 < left:
        child = 2 * hole + 1
        child += child + 1 < left and heap[3 * child + 3] < heap[3 * child]
        for column in range(3):
            heap[3 * hole + column] = heap[3 * child + column]
        hole = child
    place(heap, hole, heap[3 * left], heap[3 * left + 1], heap[3 * left + 2])
