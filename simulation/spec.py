"""What a system gives the simulator. Nothing outside the system's own folder knows more of it.

Arrivals come in blocks. The call maker attaches random numbers to them, an engine turns those calls into a log of
events, and the collector folds the log into a tally.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, Protocol, TypeVar

import numpy as np

from busyhour.model.metrics import Key
from busyhour.model.systems import Scenario
from busyhour.simulation.controls.martingales import Path
from busyhour.simulation.inputs.superposition import Arrivals
from busyhour.simulation.rare.estimator import Estimator
from busyhour.simulation.statistic import Quantile, Statistic
from busyhour.simulation.tally import Tallies, Tally

S = TypeVar("S", bound=Scenario)
EngineName = Literal["simpy", "compiled"]


class Engine(Protocol):
    handles: frozenset[str]  # the features that it simulates; any other is refused

    def __init__(self, system: Any, seeds: np.random.SeedSequence) -> None: ...

    def run(self, calls: Any) -> Any:
        """Carry on to the last of `calls`, and return the log: a named tuple of arrays.

        One that handles traces takes no calls as their end and runs until all have left, or has an `empty_call`.
        One that handles finite sources logs `called`; see `inputs/finite_sources.py`.
        """


class Paths(Protocol):
    """From calls and their log to the system's state and its own martingales, for control variates."""

    handles: frozenset[str]  # with any other feature, the estimates are plain

    def __init__(self, system: Any) -> None: ...

    def __call__(self, calls: Any, log: Any) -> Path: ...


class Collector(ABC):
    @abstractmethod
    def collect(self, tally: Tally, calls: Any, log: Any) -> None:
        """Add a log's sums, with the histogram "level": the time spent at each value of the main state."""

    @abstractmethod
    def statistic(self, tallies: Tallies, key: Key) -> Statistic | Quantile: ...

    def tail_grid(self, tallies: Tallies, points: int) -> list[float]:
        """Times at which `wait_tail` can be read from the tallies, for a plot."""
        return []


@dataclass(frozen=True)
class Spec(Generic[S]):
    call_maker: Callable[[S, np.random.SeedSequence], Callable[[Arrivals], Any]]
    collector: Callable[[S], Collector]
    paths: type[Paths]
    simpy: type[Engine]
    compiled: Callable[[], type[Engine]]  # imports it, so that a short run never loads Numba
    rare_estimators: Sequence[Estimator] = ()  # in order of preference
    events_per_arrival: Callable[[S], float] = lambda system: 2.0  # an arrival and a departure
    lifetimes: Callable[[S], Sequence[tuple[float, str]]] = lambda _: ()  # that outlast its holding times
    may_be_bistable: Callable[[S], bool] = lambda _: False  # if so, half the replications start congested
    empty_call: Callable[[float], Any] | None = None  # asks for nothing, but moves the clock to that time

    def engine(self, name: EngineName) -> type[Engine]:
        return self.simpy if name == "simpy" else self.compiled()
