"""P(k arrivals in a unit of time, and phase j at its end | phase i at its start) for an MMPP.

Nothing is subtracted, so the rarest count keeps its digits. Each routine returns the chances (m, m, counts)
and a function that turns derivatives by them into derivatives by the generator's entries and by the rates.
"""

import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from busyhour.model.arrays import Floats

Chain: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

WORTH_HALVING = 40  # arrivals


def count_chances(generator: Floats, rates: Floats, largest: int) -> tuple[Floats, Chain]:
    """For counts from 0 to `largest`."""
    return _by_halves(generator, rates, largest, max(largest, float(rates.max())))


def _by_halves(generator: Floats, rates: Floats, largest: int, crowd: float) -> tuple[Floats, Chain]:
    """The count is the sum of those in two halves, where more than 8 standard deviations above half of `crowd`
    can be left out."""
    if crowd <= WORTH_HALVING:
        return _uniformised(generator, rates, largest)
    reach = min(largest, int(crowd / 2 + 8 * math.sqrt(crowd / 2)))
    half, chain_of_half = _by_halves(generator / 2, rates / 2, reach, crowd / 2)
    m = len(rates)
    paths = list(itertools.product(range(m), repeat=3))
    whole = np.zeros((m, m, 2 * reach + 1))
    for start, middle, end in paths:
        whole[start, end] += np.convolve(half[start, middle], half[middle, end])

    def chain(slopes: Floats) -> tuple[Floats, Floats]:
        padded, by_half = np.zeros_like(whole), np.zeros_like(half)
        padded[..., : largest + 1] = slopes
        for start, middle, end in paths:
            by_half[start, middle] += np.correlate(padded[start, end], half[middle, end])
            by_half[middle, end] += np.correlate(padded[start, end], half[start, middle])
        by_entry, by_rate = chain_of_half(by_half)
        return by_entry / 2, by_rate / 2

    return whole[..., : largest + 1], chain


def _uniformised(generator: Floats, rates: Floats, largest: int) -> tuple[Floats, Chain]:
    """Events come at a rate θ. One is an arrival by B = Λ / θ, or none by A = I + (Q − Λ) / θ.

    After n events the chances are V(n, k) = V(n − 1, k) A + V(n − 1, k − 1) B, and n is Poisson. The
    derivatives come from the same recursion run backwards.
    """
    m, width = len(rates), (largest + 1) * len(rates)
    speed = float((rates - np.diag(generator)).max()) * (1 + 1e-9)
    events = np.arange(1, int(largest + speed + 7 * math.sqrt(speed) + 12))
    weights = np.cumprod(np.concatenate([[math.exp(-speed)], speed / events]))
    quiet, arriving = np.eye(m) + (generator - np.diag(rates)) / speed, rates[:, None] / speed
    after = np.zeros((len(weights), m, width))  # V(n), with rows j and columns (k, i)
    after[0, :, :m] = np.eye(m)
    for before, now in itertools.pairwise(after):
        np.matmul(quiet.T, before, out=now)
        now[:, m:] += arriving * before[:, :-m]

    def chain(slopes: Floats) -> tuple[Floats, Floats]:
        later = np.multiply.outer(weights, slopes.transpose(1, 2, 0).reshape(m, width))
        for following, now in itertools.pairwise(later[::-1]):
            now += quiet @ following
            now[:, :-m] += arriving * following[:, m:]
        by_quiet = (after[:-1] @ later[1:].transpose(0, 2, 1)).sum(axis=0)
        by_arriving = np.einsum("njc,njc->j", after[:-1, :, :-m], later[1:, :, m:])
        return by_quiet / speed, (by_arriving - np.diag(by_quiet)) / speed

    return np.tensordot(weights, after, 1).reshape(m, -1, m).transpose(2, 0, 1), chain
