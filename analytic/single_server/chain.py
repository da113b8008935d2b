"""The chain of the number present and the arrival phase at the start of each service.

It is Heffes and Lucantoni's (B1), with admission and service that depend on the level. It falls by at most
one level a step, so levels are censored from the top down and then filled in from the bottom up, as in
Ramaswami's recursion. Nothing is subtracted, and tiny probabilities keep their relative accuracy.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from busyhour.analytic.distributions.service import MOST_EVENTS
from busyhour.analytic.markov.generator import uniformised
from busyhour.analytic.markov.m_matrix import m_matrix_inverse
from busyhour.analytic.method import MOST_LEVELS
from busyhour.analytic.numerics.precision import EPSILON
from busyhour.analytic.single_server.level_model import LevelModel
from busyhour.analytic.single_server.matrix_powers import BLOCK, blocked_powers, blocks_pay
from busyhour.model.arrays import Bools, Floats, Ints
from busyhour.model.errors import InputError
from busyhour.model.phases import stationary

SETTLED = 1e-25  # chosen: services are followed until this share is still under way with room left
FLOOR = 1e-250  # stands for a probability of no arrival in a service that underflows


def grown(size: int) -> int:
    """The next size of a table of counts that has run out."""
    if size >= MOST_EVENTS:
        raise InputError(
            f"a service would have to be followed through more than {MOST_EVENTS:,} events of the arrival "
            "process; `busyhour simulate` can run it"
        )
    return max(256, 4 * size)


class Admissions:
    """`matrices[entry(k), n]` (m, m): n admitted in a service that starts with k present, and the new phase.

    The last n stands for that many or more, each further one followed by `beyond`: the identity in finite
    room, and G in unlimited room. Admissions are counted as if the room did not end. Levels from
    `open_level` up share one calculation.
    """

    def __init__(self, model: LevelModel, beyond: Floats) -> None:
        self.model = model
        rows, band, m, tiers = model.open_level, model.band, model.order, model.tiers
        keeping, admitting = model.rates_at(rows)
        at_end = uniformised(keeping + admitting @ beyond, model.rate)
        sources = np.minimum(np.arange(rows - 1 + len(tiers)), rows - 1)
        entry_tiers = np.concatenate([model.tier_at(np.arange(1, rows)), tiers]) - tiers[0]
        has_room = np.add.outer(np.arange(1, rows + 1), np.arange(band)) < model.top
        self.matrices = np.zeros((len(sources), band + 1, m, m))
        weights, self.steps = np.zeros((0, 0)), 0
        for block in _counting_states(model, at_end):
            state, count = block[:, 0], block.shape[1]
            if self.steps >= model.count_bound or (
                self.steps % 8 == 0 and self._has_settled(state, has_room)
            ):
                break
            if self.steps == weights.shape[1]:
                size = grown(self.steps)
                weights = np.array([model.services[t].tails(model.rate, size)[0, :size] for t in tiers])
            reached = slice(self.steps + count)
            ending = weights[entry_tiers, self.steps : self.steps + count]
            self.matrices[:, reached] += np.einsum("se,senij->snij", ending, block[sources, :, reached])
            self.steps += count
        if self.steps < model.count_bound:
            rests = np.array([model.services[t].series(at_end, model.rate, self.steps)[0] for t in tiers])
            self.matrices += state[sources] @ rests[entry_tiers, None]

    def _has_settled(self, state: Floats, has_room: Bools) -> bool:
        """What still has room is then taken to admit no more, so it must not show in P(none admitted) either."""
        least = self.matrices[:, 0].sum(axis=(1, 2)).min() + FLOOR
        return bool(state[:, :-1][has_room].sum() <= min(SETTLED, EPSILON * least))

    def entry(self, levels: Ints) -> Ints:
        model = self.model
        shared = model.open_level - 1 + model.tier_at(levels) - model.tiers[0]
        return np.where(levels < model.open_level, levels - 1, shared)


def _counting_states(model: LevelModel, at_end: Floats) -> Iterator[Floats]:
    """The joint distribution of admissions and phase after 0, 1, 2, ... events, by the level and phase at the start.

    Blocks are (rows, events, band + 1, m, m): single events at first, then blocked powers if those pay.
    `at_end` (m, m) moves the phase once `band` are admitted.
    """
    rows, band, m = model.open_level, model.band, model.order
    stay, up = (
        np.moveaxis(sliding_window_view(probabilities, band, axis=0), -1, 1)
        for probabilities in model.probabilities(np.minimum(np.arange(1, rows + band), rows))
    )

    def times(part: Floats, probabilities: Floats) -> Floats:
        if rows > 1:
            return np.asarray(part @ probabilities[:, : part.shape[1]])
        return np.asarray(part.reshape(-1, m) @ probabilities[0, 0]).reshape(part.shape)

    def advance(state: Floats, used: int) -> None:
        state[:, band] = state[:, band] @ at_end
        rising = times(state[:, :used], up)
        state[:, :used] = times(state[:, :used], stay)
        state[:, 1 : used + 1] += rising

    state, n, events = np.zeros((rows, band + 1, m, m)), (band + 1) * m, 0
    state[:, 0] = np.eye(m)
    while events < BLOCK or not blocks_pay(rows * m, n):
        yield state[:, None]
        events += 1
        advance(state, min(events, band))
    step = np.tile(np.eye(n).reshape(n, band + 1, m).swapaxes(0, 1), (rows, 1, 1, 1))
    advance(step, band)
    for block in blocked_powers(*(part.swapaxes(1, 2).reshape(rows, -1, n) for part in (state, step))):
        yield block.reshape(rows, BLOCK, m, band + 1, m).swapaxes(2, 3)


def service_starts(admissions: Admissions, beyond: Floats, goal: float) -> tuple[Floats, Floats]:
    """Up to a common factor: the probability of an empty system (m,), and rates of starts by level (levels, m).

    In unlimited room the levels run until those above hold less than `goal` of those from `steady_level` up.
    """
    model = admissions.model
    returns, stays, descent = _censor(admissions, beyond)
    keeping, admitting = model.rates_at(0)
    empty = stationary(keeping + admitting @ descent)
    rows, band, m = len(returns), model.band, model.order
    last = rows if not model.unlimited else MOST_LEVELS if band >= model.count_bound else band
    flows = np.zeros((last + band + 1, m))
    flows[1], steady_total = empty @ admitting, 0.0
    for level in range(1, last + 1):
        row = min(level, rows) - 1
        flows[level] = flows[level] @ stays[row]
        if (total := flows[level].sum()) > 1e30:
            flows /= total
            empty, steady_total, total = empty / total, steady_total / total, 1.0
        flows[level + 1 : level + band] += flows[level] @ returns[row, 2:]
        if model.unlimited and level >= rows:
            steady_total += total
            if level > rows + 2 and level % 8 == 0 and remainder(flows[: level + 1]) <= goal * steady_total:
                return empty, flows[: level + 1]
    return empty, flows[: last + 1]


def remainder(by_level: Floats) -> float:
    """What lies above the rows of `by_level` (levels, m), if they go on falling as the last two do."""
    before, last = by_level[-2:].sum(axis=1).tolist()
    return 0.0 if last == 0 else last / (1 - last / before) if last < before else np.inf


def _censor(admissions: Admissions, beyond: Floats) -> tuple[Floats, Floats, Floats]:
    """For starts with k = row + 1 present: `returns[row, n]` leads next to level k + n − 1 if no higher level
    is watched; `stays[row]` counts starts at k until the level falls; and the phase at the fall to 0."""
    model = admissions.model
    rows = model.steady_level if model.unlimited else int(model.highest_start)
    band, m = model.band, model.order
    returns = admissions.matrices[admissions.entry(np.arange(1, rows + 1))]
    if model.top == 1:
        return returns, np.eye(m)[None], returns[0].sum(axis=0)
    returns[:, 0] += FLOOR * np.eye(m)
    flat, stays, descent = returns.reshape(-1, m, m), np.empty((rows, m, m)), beyond
    for level in range(rows - 1 + band, 0, -1):
        if level <= rows:
            falling, same = returns[level - 1, :2]
            stays[level - 1] = m_matrix_inverse(same, falling.sum(axis=1))
            descent = stays[level - 1] @ falling
        first, last = level + max(0, level - band) * band, level + min(rows - 1, level - 2) * band
        if level > 1:
            flat[first - 1 : last : band] += flat[first : last + 1 : band] @ descent
    return returns, stays, descent
