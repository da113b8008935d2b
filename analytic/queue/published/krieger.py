"""The block iterations of Krieger and Wagner, as published, with the levels as blocks.

See "Analysis and application of an MMPP/PH/n/m multi-server model", section 4. Here vectors are rows, and
the generator is split as Q = N + L - D, with D block diagonal and L the blocks that raise the level.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse

from busyhour.analytic.markov.birth_death import birth_death_distribution
from busyhour.analytic.queue.chain import Chain
from busyhour.model import phases
from busyhour.model.arrays import Floats, Ints

_FILL = 1_000_000  # a budget of memory: entries that the factors of several small levels may have together
_SWEEPS_BETWEEN_AGGREGATIONS = 5  # our choice; the paper gives no number


def default_relaxation(chain: Chain) -> float:
    """1 for irreducible diagonal blocks (Proposition 3). Otherwise Theorem 1 needs less; 0.9 is ours."""
    irreducible = all(
        phases.reachable(way, np.arange(len(way)) == 0).all()
        for rates in (chain.servers.form.moves, chain.arrivals.d0_off)
        for way in (rates, rates.T)
    )
    return 1.0 if irreducible else 0.9


def splitting_step(
    chain: Chain, generator: sparse.csr_array, relaxation: float, *, same_blocks: bool
) -> Callable[[Floats], Floats]:
    """One step of Theorem 1: p' (D - ω L) = p ((1 - ω) D + ω N), for the `relaxation` ω.

    D holds the generator's own diagonal blocks, which is block SOR. With `same_blocks` it is the R-regular
    splitting (4), (5): from n present on, D's blocks are all that of a level which admits every arrival, and
    N takes the refused ones.
    """
    from scipy.sparse.linalg import splu

    level = _level_of_states(chain)
    entries = generator.tocoo()

    def band(rise: int) -> sparse.csr_array:
        kept = level[entries.col] - level[entries.row] == rise
        return sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), generator.shape)

    diagonal, rest = -band(0), band(-1)
    if same_blocks:
        refused = chain.arrival_matrix(chain.refusal * (chain.busy == chain.servers.count)[:, None])
        diagonal, rest = diagonal + refused, rest + refused
    left = sparse.csr_array((diagonal - relaxation * band(1)).T)
    right = sparse.csr_array(((1 - relaxation) * diagonal + relaxation * rest).T)
    # Forward substitution runs over stretches of levels, each short enough for its factors to stay small.
    first = chain.first_row * chain.arrivals.order
    cuts = np.flatnonzero(np.diff(np.cumsum(np.diff(first) ** 2) // _FILL)) + 1
    stretches = [
        (slice(start, stop), left[start:stop, :start], splu(sparse.csc_array(left[start:stop, start:stop])))
        for start, stop in pairwise([0, *first[cuts], first[-1]])
    ]

    def step(states: Floats) -> Floats:
        new = right @ states.ravel()
        for span, earlier, factors in stretches:
            new[span] = factors.solve(new[span] - earlier @ new[: span.start])
        return np.asarray(new / new.sum()).reshape(states.shape)

    return step


def with_aggregation(
    chain: Chain, generator: sparse.csr_array, step: Callable[[Floats], Floats]
) -> Callable[[Floats], Floats]:
    """Every few steps, first rescale the levels to the solution of their birth-and-death chain."""
    level, entries = _level_of_states(chain), generator.tocoo()
    rise = level[entries.col] - level[entries.row]
    births, deaths = (np.bincount(entries.row, entries.data * (rise == way), len(level)) for way in (1, -1))
    count = 0

    def aggregated_step(states: Floats) -> Floats:
        nonlocal count
        count += 1
        if count % _SWEEPS_BETWEEN_AGGREGATIONS == 0:
            conditional = np.abs(states.ravel()) + 1e-300
            conditional /= np.bincount(level, conditional)[level]
            up, down = (np.bincount(level, conditional * rates) for rates in (births, deaths))
            states = (conditional * birth_death_distribution(up[:-1] / down[1:])[level]).reshape(states.shape)
        return step(states)

    return aggregated_step


def _level_of_states(chain: Chain) -> Ints:
    return np.repeat(np.arange(chain.top + 1), np.diff(chain.first_row) * chain.arrivals.order)
