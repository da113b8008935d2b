"""The two-phase fit of Heffes and Lucantoni, from measured counts.

The paper matches the mean rate, the index of dispersion at t1 and in the long run, and the third moment at
t2. A record has no long run, so the two-phase curve I(t) = 1 + (I∞ − 1) (1 − (1 − e^−dt) / dt) is laid through
the indices measured at all scales. It gives I∞ and I(t1), and t1 = t2 is the measured scale nearest 1 / d.
"""

import numpy as np
from scipy.optimize import least_squares

from busyhour.analytic.fit.dispersion import Dispersion
from busyhour.analytic.markov.counts import dispersion_shape
from busyhour.analytic.markov.two_state_fit import CountStatistics, NoFitError, fit_two_state
from busyhour.model.arrays import Floats
from busyhour.model.arrivals import MMPP
from busyhour.model.errors import InputError

MISFIT = 0.1  # chosen: the relative error allowed at every scale once the curve is seen not to fit


def fit_moments(rate: float, dispersion: Dispersion) -> tuple[MMPP, float, list[str]]:
    """The MMPP, the time scale t1 = t2, and warnings."""
    scales = dispersion.scales
    if len(scales) < 3:
        raise InputError("the trace is too short to measure three time scales; use likelihood", "method")
    if not (dispersion.index > 1 + 3 * dispersion.error * np.sqrt(dispersion.index)).any():
        poisson = MMPP(rates=[rate], generator=[[0.0]])
        return poisson, scales.item(0), ["The counts vary no more than Poisson's, so the fit has one phase."]
    excess, switching, _ = two_phase_curve(dispersion)
    at = int(np.abs(np.log(scales * switching)).argmin())
    time = float(scales[at])
    index = 1 + excess * float(dispersion_shape(switching * time))
    # The part of the third moment that the variance explains is taken from the curve, like the variance.
    third = float(dispersion.third[at] + 3 * rate * time * (index - dispersion.index[at]))
    try:
        return fit_two_state(CountStatistics(rate, index, 1 + excess, third), time, time), time, []
    except NoFitError:
        peak = rate + excess * switching / 2
        on, off = switching * rate / peak, switching * (1 - rate / peak)
        warning = (
            "No two-phase MMPP has the measured third moment, which would need a negative rate. The fit is "
            "the nearest one, an interrupted Poisson process; it still matches the mean and the dispersion."
        )
        return MMPP(rates=[peak, 0.0], generator=[[-off, off], [on, -on]]), time, [warning]


def two_phase_curve(dispersion: Dispersion) -> tuple[float, float, bool]:
    """I∞ − 1 and d, by least squares in logarithms, and whether that curve passes through the data.

    Short scales are measured best and weigh most. Where no such curve passes through the data, they would
    crowd out the long scales that fill a queue, so then all scales weigh about alike.
    """
    scales, index = dispersion.scales, dispersion.index
    top = max(float(index.max()) - 1, 1e-6)
    knee = scales[np.argmax(index - 1 >= top / 2)]
    bounds = np.log([[top / 100, 0.5 / scales[-1]], [top * 100, 10 / scales[0]]])

    def residuals(logarithms: Floats, errors: Floats) -> Floats:
        curve = 1 + np.exp(logarithms[0]) * dispersion_shape(np.exp(logarithms[1]) * scales)
        return np.asarray(np.log(curve / np.maximum(index, 0.5)) / errors)

    start = np.log([top, 1.6 / knee])  # the curve is half way up at d t = 1.6
    result = least_squares(residuals, start, bounds=bounds, args=(dispersion.error,))
    if not (passes := bool(np.abs(result.fun).max() < 4)):
        result = least_squares(residuals, start, bounds=bounds, args=(np.hypot(dispersion.error, MISFIT),))
    excess, switching = np.exp(result.x)
    return float(excess), float(switching), passes
