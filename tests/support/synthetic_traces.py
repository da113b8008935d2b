"""Arrivals of known processes, made without any of the product's code."""

import numpy as np


def mmpp_times(rates, generator, size, rng):
    """The first `size` arrival times: a path of phases, then a Poisson number spread over each stay."""
    rates, generator = np.array(rates, dtype=float), np.array(generator, dtype=float)
    leaving = -np.diag(generator)
    onward = np.cumsum((generator + np.diag(leaving)) / leaving[:, None], axis=1)
    phase, expected, path, stays = 0, 0.0, [], []
    while expected < size + 10 * size**0.5:
        path.append(phase)
        stays.append(rng.exponential(1 / leaving[phase]))
        expected += rates[phase] * stays[-1]
        phase = int(np.searchsorted(onward[phase], rng.random()))
    stay = np.repeat(np.arange(len(path)), rng.poisson(rates[path] * stays))
    return np.sort(np.cumsum(stays)[stay] - np.array(stays)[stay] * rng.random(len(stay)))[:size]


def varying_poisson_times(rate_at, peak, duration, rng):
    """Poisson arrivals whose rate follows a function of time that stays below `peak`."""
    times = np.sort(rng.uniform(0, duration, rng.poisson(peak * duration)))
    return times[rng.random(len(times)) * peak < rate_at(times)]
