"""From the backlog of exponential on-off sources to that of the real ones, through their variance curves."""

import numpy as np

from busyhour.analytic.multiplexer.counts import count_cumulants
from busyhour.analytic.multiplexer.curve import whole_numbers
from busyhour.analytic.multiplexer.talkers import Group, Talkers
from busyhour.model.arrays import Floats


class Stretch:
    """Pairs each backlog of the fluid model with the real backlog that is as likely.

    Real talk spurts are whole numbers of packets, silences need not be exponential, and groups switch at
    their own speeds. All that shows in V(t), the variance of the work brought in a time t. With spare
    capacity μ, the backlog that lies β standard deviations out is max over t of β √V(t) − μ t. Levels with
    the same β are paired, which for Gaussian traffic makes the exponents of the two tails agree throughout.
    """

    def __init__(self, talkers: Talkers, noise: float) -> None:
        memory = max(map(_memory, talkers.groups))
        times = np.geomspace(talkers.interval / 1e3, memory * 1e5, 3000)
        variance = talkers.mean * (1 - talkers.activity) * talkers.peak**2
        spare = (talkers.capacity - talkers.mean) * talkers.peak
        real = noise * times + sum(_work_variance(group, times) for group in talkers.groups)

        # Each time is the likeliest for one level of the model: the one whose β makes the slope vanish there.
        likeliest = np.geomspace(10 * times[0], times[-1] / 100, 4001)
        model = noise * likeliest + variance * _swing(likeliest, talkers.switching)
        slope = noise - 2 * variance * np.expm1(-talkers.switching * likeliest) / talkers.switching
        deviations = 2 * spare * np.sqrt(model) / slope
        levels = deviations * np.sqrt(model) - spare * likeliest
        paired = _highest(deviations, np.sqrt(real), spare * times)
        self._logs, self._factors = np.log(levels), np.maximum(paired / levels, 1e-6)

    def __call__(self, levels: Floats, stride: int) -> Floats:
        """The real levels for rising, positive levels of the model, from every `stride`-th known pair."""
        factors = np.interp(np.log(levels), self._logs[::stride], self._factors[::stride])
        apart = 1 + 1e-12 * np.arange(len(levels))  # where the real backlog is bounded, levels would coincide
        return np.asarray(np.maximum.accumulate(levels * factors) * apart)


def _highest(deviations: Floats, spreads: Floats, drains: Floats) -> Floats:
    """The most of deviation × spread − drain over the times, for each deviation.

    A parabola through the best three times smooths the result, whose slope the occupancy needs.
    """
    best = np.array([(deviation * spreads - drains).argmax() for deviation in deviations])
    near = np.add.outer([-1, 0, 1], best).clip(0, len(drains) - 1)
    before, top, after = deviations * spreads[near] - drains[near]
    bend = np.where(near[2] - near[0] == 2, 2 * top - before - after, 0.0)
    return np.asarray(top + (after - before) ** 2 / np.where(bend > 0, 8 * bend, np.inf))


def _memory(group: Group) -> float:
    """A time over which a source remembers its state."""
    return group.stream.mean_talk + group.stream.silence.moment(2) / group.stream.silence.moment(1)


def _swing(times: Floats, switching: float) -> Floats:
    """The variance of the integral over each time of a process with covariance exp(−switching |t|)."""
    x = switching * times
    return np.asarray(times**2 * np.where(x < 1e-3, 1 - x / 3 + x**2 / 12, 2 * (x + np.expm1(-x)) / x**2))


def _work_variance(group: Group, times: Floats) -> Floats:
    """Without the ripple of the packets, which is the fast part's: it vanishes at whole numbers of intervals,
    so the ratio to the exponential sources' curve is taken there, and joined to 1 at time 0."""
    interval = group.stream.packet_interval
    whole = interval * whole_numbers(1e3 * _memory(group) / interval, 400)
    exact = count_cumulants([group.stream], whole)[1] * group.service.moment(1) ** 2
    ratios = exact / (group.load_variance * _swing(whole, group.switching))
    joined = np.interp(times, np.append(0.0, whole), np.append(1.0, ratios))
    return np.asarray(joined * group.load_variance * _swing(times, group.switching))
