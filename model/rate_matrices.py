"""Checks on the rate matrices that users write."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from busyhour.model.arrays import Floats
from busyhour.model.description import Description
from busyhour.model.errors import InputError
from busyhour.model.fields import SUM_TOLERANCE
from busyhour.model.phases import off_diagonal, reachable
from busyhour.model.rounding import Mended, Printed


def check_signs(key: str, matrix: Sequence[Sequence[float]], *, diagonal_too: bool = False) -> None:
    rates = np.array(matrix) if diagonal_too else off_diagonal(matrix)
    for row, column in np.argwhere(rates < 0):
        raise InputError(
            f"row {row + 1}, column {column + 1} is a negative rate, {rates[row, column]:g}", key
        )


def row_sum(row: Sequence[float]) -> float:
    """The sum of a generator's row, taken as zero where only rounding is left."""
    total = math.fsum(row)
    return 0.0 if abs(total) <= SUM_TOLERANCE * max(map(abs, row)) else total


def settle_row_sums(owner: Description, *keys: str, exits: bool = False) -> None:
    """Make each row of the matrices at `keys` together sum to 0, or with `exits` to at most 0, or refuse it.

    A slip that rounding explains goes into the first matrix's diagonal, so that every rate stays as written.
    """
    fields = vars(owner)
    if isinstance(fields[keys[0]], Mended):  # pydantic checks a part again when it is put into a whole
        return
    rows = [tuple(itertools.chain(*parts)) for parts in zip(*(fields[key] for key in keys), strict=True)]
    fields.update({key: tuple(tuple(map(float, row)) for row in fields[key]) for key in keys})
    slips = {i: total for i, total in enumerate(map(row_sum, rows)) if (total > 0 if exits else total)}
    if not slips:
        return
    printed, mended = Printed(itertools.chain(*rows)), list(map(list, fields[keys[0]]))
    of = f" of {' + '.join(keys)}" * (len(keys) > 1)
    for i, total in slips.items():
        if not printed.explains(rows[i], 0):
            wanted = "but must not exceed 0" if exits else "not to 0"
            raise InputError(f"row {i + 1}{of} sums to {total:.6g}, {wanted}", keys[0])
        mended[i][i] = -math.fsum(rows[i][:i] + rows[i][i + 1 :])
    worst = max(slips, key=lambda i: abs(slips[i]) / max(map(abs, rows[i])))
    note = (
        f"row {worst + 1}{of} sums to {slips[worst]:.3g}, which rounding explains. Its diagonal entry was "
        f"changed from {rows[worst][worst]:.12g} to {mended[worst][worst]:.12g}."
    )
    if others := [str(i + 1) for i in slips if i != worst]:
        note += f" Also mended, by no larger a share: row{'s' * (len(others) > 1)} {', '.join(others)}."
    fields[keys[0]] = Mended.of(map(tuple, mended), fields[keys[0]], note)


def check_irreducible(key: str, rates: Floats) -> None:
    first = np.arange(len(rates)) == 0
    for phase in np.flatnonzero(~reachable(rates, first)):
        raise InputError(f"phase {phase + 1} cannot be reached from phase 1", key)
    for phase in np.flatnonzero(~reachable(rates.T, first)):
        raise InputError(f"phase 1 cannot be reached from phase {phase + 1}", key)
