"""The distribution that stands for a trace's own service times or packet sizes in a solver."""

import math

from busyhour.model.distributions import Deterministic, Distribution, Gamma

_NARROWEST_CV = 0.01  # below it, values count as constant
_WIDEST_CV = 1000.0  # a gamma's limit


def fit_durations(values: Distribution) -> tuple[Distribution, str]:
    """The fit, and in words what it keeps."""
    mean = values.moment(1)
    cv = math.sqrt(max(values.scaled(1 / mean).moment(2) - 1, 0))
    if cv < _NARROWEST_CV:
        return Deterministic(mean=mean), f"a constant, {mean:.6g}"
    kept = f"their mean, {mean:.6g}, and their coefficient of variation, {cv:.3g}"
    return Gamma(mean=mean, cv=min(cv, _WIDEST_CV)), f"a gamma distribution with {kept}"
