"""A link's rare-event estimators, in order of preference. Each is imported when used, since Numba is slow to load."""

from collections.abc import Sequence

from busyhour.model.features import BATCHES, ON_OFF_CALLS
from busyhour.model.metrics import Key
from busyhour.model.systems.link import Link
from busyhour.simulation.rare.estimator import Estimator, Experiment


def _splitting(link: Link, keys: Sequence[Key]) -> Experiment:
    from busyhour.simulation.link.rare.splitting import prepare

    return prepare(link, keys)


SPLITTING = Estimator(
    name="multilevel_splitting",
    technique="splitting",
    metrics={"time_congestion", "call_congestion", "burst_blocking"},
    handles=BATCHES | ON_OFF_CALLS | {"streams.arrivals=poisson"},
    group=lambda key: key.metric == "burst_blocking",
    prepare=_splitting,
)
ESTIMATORS = (SPLITTING,)
