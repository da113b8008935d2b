"""From the backlog of exponential on-off sources to that of the real ones, by their variance-time curves."""

import numpy as np

from busyhour.analytic.markov.counts import dispersion_shape
from busyhour.analytic.multiplexer.counts import count_cumulants
from busyhour.analytic.multiplexer.interpolation import log_spaced_integers
from busyhour.analytic.multiplexer.on_off import Group, OnOffModel
from busyhour.model.arrays import Floats


class BacklogMap:
    """Pairs each backlog of the fluid model with the real backlog that is as likely.

    Real talkspurts are whole numbers of packets, silences need not be exponential, and groups switch at
    their own speeds. All that shows in V(t), the variance of the work brought in a time t. With spare
    capacity μ, the backlog that lies β standard deviations out is max over t of β √V(t) − μ t. Levels with
    the same β are paired, which for Gaussian traffic makes the exponents of the two tails agree throughout.
    The number of pairs was chosen by trial, to keep three digits where groups switch at very unlike speeds.
    """

    def __init__(self, model: OnOffModel, jump_variance: float) -> None:
        relaxation = max(map(_relaxation_time, model.groups))
        times = np.geomspace(model.interval / 1e3, relaxation * 1e5, 3000)
        variance = model.mean * (1 - model.activity) * model.peak**2
        spare = (model.capacity - model.mean) * model.peak
        real = jump_variance * times + sum(_work_variance(group, times) for group in model.groups)

        # Each time is the critical time scale of one level of the model: the maximiser for that level's β.
        critical = np.geomspace(10 * times[0], times[-1] / 100, 4001)
        modelled = jump_variance * critical + variance * _integral_variance(critical, model.switching)
        slope = jump_variance - 2 * variance * np.expm1(-model.switching * critical) / model.switching
        deviations = 2 * spare * np.sqrt(modelled) / slope
        levels = deviations * np.sqrt(modelled) - spare * critical
        paired = _maximum(deviations, np.sqrt(real), spare * times)
        self._logs, self._factors = np.log(levels), np.maximum(paired / levels, 1e-6)

    def __call__(self, levels: Floats, stride: int) -> Floats:
        """The real levels for rising, positive levels of the model, from every `stride`-th known pair."""
        factors = np.interp(np.log(levels), self._logs[::stride], self._factors[::stride])
        apart = 1 + 1e-12 * np.arange(len(levels))  # where the real backlog is bounded, levels would coincide
        return np.asarray(np.maximum.accumulate(levels * factors) * apart)


def _maximum(deviations: Floats, spreads: Floats, drains: Floats) -> Floats:
    """The maximum over t of β √V(t) − μ t, for each β in `deviations`, given √V and μ t on a grid of times.

    A parabola through the best three times smooths the result, whose slope the occupancy needs.
    """
    best = np.array([(deviation * spreads - drains).argmax() for deviation in deviations])
    near = np.add.outer([-1, 0, 1], best).clip(0, len(drains) - 1)
    before, top, after = deviations * spreads[near] - drains[near]
    bend = np.where(near[2] - near[0] == 2, 2 * top - before - after, 0.0)
    return np.asarray(top + (after - before) ** 2 / np.where(bend > 0, 8 * bend, np.inf))


def _relaxation_time(group: Group) -> float:
    """A mean talkspurt and a mean length-biased silence: the scale on which a source's correlations decay."""
    return group.stream.mean_talk + group.stream.silence.moment(2) / group.stream.silence.moment(1)


def _integral_variance(times: Floats, switching: float) -> Floats:
    """Of the integral over each time of a process with covariance exp(−switching |t|)."""
    return np.asarray(2 * times * dispersion_shape(switching * times) / switching)


def _work_variance(group: Group, times: Floats) -> Floats:
    """V(t) without the periodic term of the packets, which is the cell scale's. That vanishes at whole numbers
    of intervals, so the ratio to the exponential sources' curve is taken there, and joined to 1 at time 0."""
    interval = group.stream.packet_interval
    whole = interval * log_spaced_integers(1e3 * _relaxation_time(group) / interval, 400)
    exact = count_cumulants([group.stream], whole)[1] * group.service.moment(1) ** 2
    ratios = exact / (group.load_variance * _integral_variance(whole, group.switching))
    joined = np.interp(times, np.append(0.0, whole), np.append(1.0, ratios))
    return np.asarray(joined * group.load_variance * _integral_variance(times, group.switching))
