import numpy as np
import pytest
from scipy.special import gammaincc, ndtr

from busyhour.analytic.distributions.gamma_mixture import lognormal_as_gammas


@pytest.mark.parametrize("cv", [0.01, 0.1, 1, 20])
def test_the_mixture_has_the_lognormal_tail(cv):
    weights, shape, scales = lognormal_as_gammas(3.0, cv)
    sigma, deviations = np.sqrt(np.log1p(cv**2)), np.array([-4.0, 0, 3, 10, 25])
    times = 3 * np.exp(sigma * deviations - sigma**2 / 2)
    assert gammaincc(shape, times[:, None] / scales) @ weights == pytest.approx(
        ndtr(-deviations), rel=1e-9, abs=0
    )
