"""A link's units held and units OFF, and the martingales of its batches' sizes and its calls' periods."""

import numpy as np

from busyhour.model.systems.link import Link
from busyhour.simulation.controls.martingales import Martingales, Path, groups_of
from busyhour.simulation.link import events
from busyhour.simulation.link.events import OFF_CHANGE, ON_CHANGE, Calls, Log


class LinkPaths:
    """Each group of classes has a martingale for calls that leave, for those that pause, and for OFF periods that end.

    The slopes and the state are linear in the calls ON and OFF of each class, so they are sums of the events' steps.
    """

    def __init__(self, system: Link) -> None:
        streams, groups = system.streams, groups_of(len(system.streams))
        self.together = system.batch_moves == "together"
        member = np.eye(groups[-1] + 1)[groups]
        by_class = [
            [
                [(1 - s.off_probability) / s.mean_on, s.off_probability / s.mean_on, 0],
                [0, 0, 1 / (s.mean_off or 1)],
            ]
            for s in streams
        ]
        rates = np.einsum("csk,cg->scgk", by_class, member).reshape(2, len(streams), -1)
        kinds = np.zeros((len(ON_CHANGE), 3))
        kinds[[events.LEAVES, events.PAUSES, events.RESUMES, events.IS_BLOCKED], [0, 1, 2, 2]] = 1
        used = (
            np.einsum(
                "cg,ck->gk", member, [[1, s.off_probability, s.off_probability] for s in streams]
            ).ravel()
            > 0
        )
        self.jumps = np.einsum("ek,cg->cegk", kinds, member).reshape(-1, len(used)).compress(used, axis=1)
        self.rates = rates.compress(used, axis=2)  # (ON or OFF, class, martingale)
        self.units = np.multiply.outer([[1, 0], [1, 1]], [s.bandwidth for s in streams]).transpose(0, 2, 1)
        self.mean_sizes = np.array([s.batch.mean_size for s in streams])
        varies = np.array([s.batch.largest_size > s.batch.mean_size for s in streams])
        self.size_columns = (member * varies[:, None]).compress(varies @ member > 0, axis=1)

    def __call__(self, calls: Calls, log: Log) -> Path:
        edges = np.concatenate([log.start, log.times, calls.times[-1:]])
        kinds = log.streams * len(ON_CHANGE) + log.kinds

        def path(by_call: np.ndarray) -> np.ndarray:
            """(steps, k), of k sums to which each call adds `by_call` (ON or OFF, class, k)."""
            steps = np.einsum("se,sck->cek", [ON_CHANGE, OFF_CHANGE], by_call).reshape(-1, by_call.shape[2])
            values = np.empty((len(kinds) + 1, by_call.shape[2]), by_call.dtype)
            values[0] = log.start_on @ by_call[0] + log.start_off @ by_call[1]
            steps.take(kinds, axis=0, out=values[1:], mode="clip")
            if self.together:
                values[1:] *= log.sizes[:, None]
            return values.cumsum(axis=0, out=values)

        periods = Martingales(
            edges[1:], self.jumps.take(np.append(kinds, events.ENTERS), axis=0), path(self.rates)
        )
        excess = (calls.sizes - self.mean_sizes[calls.streams]) * log.called
        sizes = Martingales(calls.times, excess[:, None] * self.size_columns.take(calls.streams, axis=0))
        return Path(edges, list(path(self.units).T), [periods, sizes])
