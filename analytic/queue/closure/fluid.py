"""Impatient callers whose admission does not depend on the length of the line, through the offered wait V.

V falls at rate 1. An arrival joins with probability P(patience > V), and then adds the time until the next service
ends. Letting V climb that time at rate 1 makes it a fluid: going up with n busy at the time when the last in line
starts, and down with n - 1. The densities (u, d) obey (u', -d') = (u, d) G(V). Nothing is assumed of who is waiting.
"""

import dataclasses

import numpy as np

from busyhour.analytic.queue.closure.chain import Chain, solve
from busyhour.analytic.queue.closure.waits import TimeGrid, Wait
from busyhour.model.arrays import Floats
from busyhour.model.distributions import Distribution
from busyhour.model.progress import ignore_progress


def offered_waits(chain: Chain, members: Floats, patience: Distribution, longest: int) -> list[Wait | None]:
    """The wait of each group of marks in `members` (groups, marks), for a line of up to about `longest`.

    The trapezoidal rule on each cell gives Ψ, with d = u Ψ, from the top down. Ψ(0) closes the levels below n.
    """
    count, servers, arrivals = chain.count, chain.servers, chain.arrivals
    moves, ends, phases = servers.moves(count), servers.ends(count), np.eye(arrivals.order)
    grid = TimeGrid(patience, _edges(1 / ends[0, 0], patience.moment(1), longest))
    size, none = servers.width * arrivals.order, np.zeros((servers.width * arrivals.order,) * 2)
    joining, leaving = chain.joining(count, chain.starts)
    steady = np.block(
        [
            [np.kron(moves, phases), np.kron(ends, phases)],
            [none, np.kron(servers.products[0], arrivals.generator)],
        ]
    )
    patient, same = np.block([[none, none], [joining, -leaving]]), np.eye(2 * size)
    returns, climbs = [np.kron(np.linalg.solve(-moves, ends), phases)], []
    for width, staying in zip(grid.widths[::-1], grid.staying[::-1], strict=True):
        half = width / 2 * (steady + staying * patient)
        outgoing, incoming = same - half, same + half
        outgoing[:size] -= returns[-1] @ incoming[size:]
        climb, back = np.hsplit(np.linalg.solve(outgoing.T, incoming[:size].T).T, 2)
        climbs.append(climb)
        returns.append(back)
    runs = solve(dataclasses.replace(chain, admitted=chain.admitted[:count]), ignore_progress, returns[-1])
    rising = [runs.states[-1].ravel() @ chain.blocks(count - 1).up]
    for climb in reversed(climbs):
        rising.append(rising[-1] @ climb)
    falling = np.array([u @ back[:, : arrivals.order] for u, back in zip(rising, returns[::-1], strict=True)])
    densities = (members * chain.admitted[count]) @ arrivals.marked[:, :, 0] @ falling.T
    masses = (densities[:, 1:] + densities[:, :-1]) / 2 * grid.widths
    at_once = members @ chain.flows(runs, chain.admitted[runs.first])[..., 0].sum(axis=0)
    masses /= (at_once + masses.sum(axis=1))[:, None]
    return [Wait(grid, own.clip(0)) if np.nan_to_num(own).any() else None for own in masses]


def _edges(interval: float, patience: float, longest: int) -> Floats:
    """Cells that grow to a third of the `interval` between departures, and grow on beyond the longest line."""
    edges, reach = [0.0], (longest + 10) * interval
    while (edge := edges[-1]) < 30 * reach:
        edges.append(
            edge + min((min(interval, patience) + edge) / 20, interval / 3 + max(0, edge - reach) / 4)
        )
    return np.array(edges)
