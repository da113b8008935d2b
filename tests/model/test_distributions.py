import pytest
from scenarios import DISTRIBUTIONS

import busyhour as b


@pytest.mark.parametrize("distribution", DISTRIBUTIONS, ids=lambda d: d.type)
def test_scaling_multiplies_the_moments(distribution):
    for order in (1, 2, 3):
        assert distribution.scaled(2.5).moment(order) == pytest.approx(
            2.5**order * distribution.moment(order)
        )


def test_balanced_coxian_has_the_asked_mean_and_spread():
    coxian = b.Coxian(mean=2, cv=1.5)
    assert coxian.stages() == ((1.0, pytest.approx(2 / 9)), (pytest.approx(2 / 9),))
    assert (coxian.moment(1), coxian.moment(2)) == pytest.approx((2, 4 * (1 + 1.5**2)))


def test_descriptions_cannot_be_changed():
    arrivals = b.MMPP(rates=[1, 2], generator=[[-1, 1], [1, -1]])
    with pytest.raises(ValueError, match="cannot be changed"):
        arrivals.rates = (3, 4)
    assert arrivals.generator == ((-1, 1), (1, -1))
    assert hash(arrivals) == hash(arrivals.replace())
