"""Maximum likelihood for an MMPP, with the number of phases chosen by the Bayesian information criterion."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from busyhour.analytic.fit.likelihood import Parameters, log_likelihood
from busyhour.analytic.fit.symbols import Counts, Gaps
from busyhour.model.arrays import Floats

MOST_PHASES_TRIED = 5
MOST_ITERATIONS = 400
PATIENCE = 8  # iterations that must together gain less than
LEAST_GAIN = 0.02  # in log-likelihood, where 0.5 is one standard error


class Candidate(NamedTuple):
    """The best MMPP found for a number of phases, in the units of its symbols."""

    point: Parameters
    log_likelihood: float
    converged: bool = True

    @property
    def phases(self) -> int:
        return len(self.point.rates)

    def bic(self, observations: int) -> float:
        return self.phases**2 * math.log(observations) - 2 * self.log_likelihood


def candidates(
    symbols: Gaps | Counts, phases: int | None, progress: Callable[[float, str], None]
) -> list[Candidate]:
    """Fits of 1, 2, ... phases: up to `phases`, or if that is None until BIC stops falling."""
    size, most = len(symbols.sequence), phases or MOST_PHASES_TRIED
    poisson = Parameters(np.array([_mean_rate(symbols)]), np.zeros((1, 1)))
    found = [Candidate(poisson, log_likelihood(symbols, poisson)[0])]
    while len(found) < most:
        progress(len(found) / most, f"fitting {len(found) + 1} phases")
        to_beat = found[-1].log_likelihood + (2 * len(found) + 1) * math.log(size) / 2
        best = _best_start(symbols, found[-1].point)
        found.append(_climb(symbols, best, MOST_ITERATIONS, -math.inf if phases else to_beat))
        if phases is None and found[-1].log_likelihood <= to_beat:
            break
    return found


def _mean_rate(symbols: Gaps | Counts) -> float:
    return 1.0 if isinstance(symbols, Gaps) else float(symbols.sequence.mean())


def _best_start(symbols: Gaps | Counts, smaller: Parameters) -> Parameters:
    """The likelihood has local peaks, so several starts race, and the worse ones drop out in two rounds."""
    starts = [*_level_starts(symbols, len(smaller.rates) + 1), *_split_starts(symbols, smaller)]
    for iterations, survivors in ((5, 3), (10, 1)):
        climbed = [_climb(symbols, start, iterations) for start in starts]
        climbed.sort(key=lambda candidate: -candidate.log_likelihood)
        starts = [candidate.point for candidate in climbed[:survivors]]
    return starts[0]


def _level_starts(symbols: Gaps | Counts, m: int) -> Iterator[Parameters]:
    """For each of several time scales, phases at the levels that the rate takes over that scale."""
    block = 2 if isinstance(symbols, Gaps) else 1
    while True:
        local = np.sort(symbols.local_rates(min(block, len(symbols.sequence))))
        rates = np.quantile(local, (np.arange(m) + 0.5) / m) + _mean_rate(symbols) * np.linspace(0.01, 0.1, m)
        yield Parameters(rates, (1 - np.eye(m)) / (3 * block * (m - 1)))
        if (block := 12 * block) > len(symbols.sequence) / 20:
            return


def _split_starts(symbols: Gaps | Counts, smaller: Parameters) -> Iterator[Parameters]:
    """The fit with one phase fewer, with one of its phases made two, or with a rare burst added to it."""
    m = len(smaller.rates)
    busiest = int(smaller.rates.argmax())
    for phase, factors, share in [*((k, (0.7, 1.3), 0.5) for k in range(m)), (busiest, (0.95, 4.0), 0.02)]:
        order = [*range(m), phase]
        rates, moves = smaller.rates[order], smaller.moves[np.ix_(order, order)]
        rates[[phase, m]] *= factors
        moves[:, [phase, m]] *= 1 - share, share
        pace = rates[m] if isinstance(symbols, Gaps) else 1.0
        switching = max(float(smaller.moves[phase].sum()), pace / 20)
        moves[phase, m], moves[m, phase] = switching * share, switching * (1 - share)
        yield Parameters(rates, moves)


def _climb(
    symbols: Gaps | Counts, start: Parameters, iterations: int, to_beat: float = -math.inf
) -> Candidate:
    """L-BFGS in x = 2 √(rate × time spent in its phase), twice the root of the expected number of events.

    Were the phases seen, every x would have a standard error of 1, so the problem is well scaled; and a rate
    can reach zero, which its logarithm cannot. A climb that is too slow ever to pass `to_beat` is given up.
    """
    m, size = len(start.rates), len(symbols.sequence)
    diagonal = np.eye(m, dtype=bool)  # where the rates of arrival are packed
    exposure = np.maximum(start.shares * size, 1e-3)[:, None]
    lowest = np.where(diagonal, 1e-7, 1e-5) / size
    highest = np.where(diagonal, symbols.limits[0], symbols.limits[1] / (m - 1))

    def to_x(packed: Floats) -> Floats:
        return np.asarray(2 * np.sqrt(np.clip(packed, lowest, highest) * exposure)).ravel()

    def to_point(x: Floats) -> Parameters:
        packed = x.reshape(m, m) ** 2 / (4 * exposure)
        return Parameters(packed[diagonal], np.where(diagonal, 0.0, packed))

    def loss(x: Floats) -> tuple[float, Floats]:
        value, slope = log_likelihood(symbols, to_point(x))
        packed = slope.moves + np.diag(slope.rates)
        return -value, -(packed * x.reshape(m, m) / (2 * exposure)).ravel()

    history: list[float] = []

    def watch(intermediate_result: OptimizeResult) -> None:
        history.append(-intermediate_result.fun)
        if len(history) > PATIENCE:
            gain = history[-1] - history[-1 - PATIENCE]
            if gain < max(LEAST_GAIN, (to_beat - history[-1]) / 50):
                raise StopIteration

    # A rate at zero has no slope in x and would stay there, so each starts at a tenth of an event or more.
    first = to_x(np.maximum(start.moves + np.diag(start.rates), 0.1 / size))
    result = minimize(
        loss,
        first,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([to_x(lowest), to_x(highest)]),
        callback=watch,
        options={"maxiter": iterations, "maxcor": 40, "ftol": 0.0, "gtol": 2e-3},
    )
    return Candidate(to_point(result.x), -float(result.fun), result.nit < iterations)
