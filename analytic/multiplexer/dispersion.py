"""The index of dispersion of a multiplexer's packet counts, against the length of the interval."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from busyhour.analytic.markov.two_state_fit import NoFitError
from busyhour.analytic.multiplexer.counts import count_cumulants, infinite_moment
from busyhour.analytic.multiplexer.surrogates import fitted_surrogate
from busyhour.model.arrays import Floats
from busyhour.model.systems.multiplexer import Multiplexer


def dispersion_curves(multiplexer: Multiplexer, times: Sequence[float] | Floats) -> dict[str, Floats]:
    """Variance over mean (times,) of all streams together: of the "sources" and, where the fit exists, of
    "heffes_lucantoni". There are no curves where a moment that they need is infinite."""
    if infinite_moment(multiplexer):
        return {}
    models = {"sources": multiplexer.sources()}
    with suppress(NoFitError):
        models["heffes_lucantoni"] = [*fitted_surrogate(multiplexer).queue.sources()]
    counts = {name: count_cumulants(model, np.array(times, dtype=float)) for name, model in models.items()}
    return {name: variance / mean for name, (mean, variance, _) in counts.items()}
