"""The nodes and moves of the chain on one link's level: the units in use on the real link, or on the fictitious."""

import math
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from busyhour.analytic.link.closure.independent import conditional
from busyhour.analytic.link.closure.traffic import Traffic, carried, reach
from busyhour.analytic.link.generator import in_joint_phases
from busyhour.model.arrays import Bools, Floats, Ints


class Kind(NamedTuple):
    """A kind of move, which adds `jump` (d,) to the calls z. Its rate is a multiple of `base` + `slope` (d,) z."""

    jump: Floats
    base: float
    slope: Floats
    needs: int = 0  # the room on the other link that decides it, if any does
    finds: bool = True  # does it happen where that room is there, or where it is not?
    owner: int = 0
    offered: float = 0  # the owner's calls that it offers,
    lost: float = 0  # and that this link loses; one that both links would refuse counts on the fictitious


# A kind of move, the levels that it leaves, its stages before and after, and its rates from phase to phase.
_Move = tuple[Kind, Bools | bool, int, int, sparse.coo_array]


class Levels:
    """A node is a level, a stage and the phases. Stage 0 is real; the others are moments within a batch's arrival.

    The d variables are each class's calls ON and, if it pauses, OFF. `own` (d,) weighs them to this link's
    level, and `other` (d,) to the other's. `moves` has Kind's fields, with an entry for each move.
    """

    def __init__(self, classes: Sequence[Traffic], capacities: tuple[int, int], fictitious: bool) -> None:
        self.classes, self.fictitious = classes, fictitious
        self.capacity, self.other_capacity = capacities[::-1] if fictitious else capacities
        self.variables = np.array([(k, side) for k, c in enumerate(classes) for side in range(c.sides)]).T
        owner, self.side = self.variables
        self.bandwidths = np.array([c.bandwidth for c in classes], dtype=float)[owner]
        on = self.bandwidths * (self.side == 0)
        self.own, self.other = (self.bandwidths, on) if fictitious else (on, self.bandwidths)
        is_reserved = any(c.headroom > c.bandwidth for c in classes)
        self.is_coupled = self.side.any() and (not fictitious or is_reserved or capacities[0] < capacities[1])

        classes = carried(classes, capacities)
        top = int(min(self.capacity, reach(classes, fictitious)))
        self.levels, weights, means, shapes = conditional(classes, fictitious, top)
        self.stages = 1 + sum(len(c.batch_steps) - 1 for c in classes)
        shape = len(self.levels), self.stages, weights.shape[1]
        kinds, edges = zip(*((move[0], self._edges(shape, *move)) for move in self._moves()), strict=True)
        kind = np.repeat(np.arange(len(kinds)), [len(rates) for *_, rates in edges])
        source, target, rates = map(np.concatenate, zip(*edges, strict=True))

        graph = sparse.csr_array((rates, (source, target)), shape=(math.prod(shape),) * 2)
        labels = sparse.csgraph.connected_components(graph, connection="strong")[1].reshape(shape)
        kept = (labels == np.bincount(labels[:, 0].ravel(), weights.ravel()).argmax()).ravel()
        number, used = np.cumsum(kept) - 1, kept[source] & kept[target]
        self.source, self.target, self.rates = number[source[used]], number[target[used]], rates[used]
        columns = zip(Kind._fields, zip(*kinds, strict=True), strict=True)
        self.moves = SimpleNamespace(**{name: np.array(column)[kind[used]] for name, column in columns})
        row, stage, phase = np.unravel_index(np.flatnonzero(kept), shape)
        self.level, self.is_real = self.levels[row], stage == 0
        self.guess, self.shapes = means[row, phase], shapes[row[self.is_real], phase[self.is_real]]
        # For each node, which of the real nodes has its level and phases.
        self.home = (np.cumsum(self.is_real) - 1)[number[np.ravel_multi_index((row, 0, phase), shape)]]
        self.commonest = int((weights[row, phase] * self.is_real).argmax())

    def _edges(
        self,
        shape: Sequence[int],
        kind: Kind,
        where: Bools | bool,
        stage: int,
        after: int,
        by: sparse.coo_array,
    ) -> tuple[Ints, Ints, Floats]:
        ends = self.levels + int(kind.jump @ self.own)
        rows, some = np.flatnonzero(where & np.isin(ends, self.levels)), by.data > 0
        source = np.ravel_multi_index((rows[:, None], stage, by.row[some]), shape)
        target = np.ravel_multi_index(
            (np.searchsorted(self.levels, ends[rows, None]), after, by.col[some]), shape
        )
        return source.ravel(), target.ravel(), np.tile(by.data[some], len(rows))

    def _moves(self) -> Iterator[_Move]:
        stages, orders = 0, [c.phases for c in self.classes]
        for k, c in enumerate(self.classes):
            on, off = np.eye(2)[:, self.side] * (self.variables[0] == k)
            none, unit = 0 * on, in_joint_phases(np.eye(c.phases), orders, k)
            yield Kind(none, 1, none), True, 0, 0, in_joint_phases(c.d0_off, orders, k)
            yield Kind(-on, 0, on), True, 0, 0, unit * c.leaving
            if c.pausing:
                yield Kind(off - on, 0, on), True, 0, 0, unit * c.pausing
                needs = c.bandwidth * (self.fictitious and self.is_coupled)
                yield Kind(on - off, 0, off, needs), True, 0, 0, unit * c.returning
            here, there = (c.bandwidth, c.headroom) if self.fictitious else (c.headroom, c.bandwidth)
            fits = self.levels + here <= self.capacity
            is_listed = np.isin(self.levels + c.bandwidth, self.levels)
            for call, (onward, left) in enumerate(c.batch_steps):
                stage, after = call and stages + call, stages + min(call + 1, len(c.batch_steps) - 1)
                rates, slope = (
                    (unit, none) if call else (in_joint_phases(c.d1, orders, k), c.slope * (on + off))
                )
                attempt = Kind(none, 1, slope, there * self.is_coupled, True, k, 0 if call else left)
                yield attempt._replace(jump=on), fits, stage, after, rates * onward
                yield attempt._replace(jump=on), fits, stage, 0, rates * (1 - onward)
                yield attempt, fits & ~is_listed, stage, 0, rates
                yield attempt._replace(lost=left), ~fits, stage, 0, rates
                if self.is_coupled:
                    yield attempt._replace(finds=False), fits, stage, 0, rates
                    yield attempt._replace(finds=False, lost=left * self.fictitious), ~fits, stage, 0, rates
            stages += len(c.batch_steps) - 1
