"""The methods that solve a network, in order of preference."""

import math
from collections.abc import Callable
from importlib import import_module

from busyhour.analytic.markov.arrivals import arrival_order
from busyhour.analytic.method import Method, Solution, SolveOptions, above_limit
from busyhour.analytic.network.states import Lattice, has_product_form, is_exponential
from busyhour.model.features import MODELLED_ARRIVALS
from busyhour.model.systems import Network

# Budgets of time and memory.
MOST_STATES = 1_000_000
MOST_PHASES = 512
MOST_CELLS = 5_000_000  # links times the largest capacity
_STATES_A_SECOND = 30_000  # roughly, on chains of three to six routes
_HANDLED = MODELLED_ARRIVALS | {"links.reservation"}


def _states(network: Network, enough: int) -> int:
    phases = arrival_order(network.sources()) or 1
    return phases * Lattice.of(network).size(enough // phases)


def _chain_limits(network: Network) -> str | None:
    if (phases := arrival_order(network.sources())) is None:
        return "needs Markovian arrivals, and a renewal stream here is not phase-type"
    if not (is_exponential(network) or has_product_form(network)):
        return "needs an exponential `service`, unless every stream is Poisson and has one route"
    if (states := _states(network, MOST_STATES)) > MOST_STATES:
        size = f"{states:,}" if states < 10**12 else f"1e{int(math.log10(states))}"
        return f"would need at least {size} states, above its limit of {MOST_STATES:,}"
    return above_limit(phases, "phases of the arrivals", MOST_PHASES)


def _table_limits(network: Network) -> str | None:
    return above_limit(len(network.links) * network.top_level, "numbers in a table", MOST_CELLS)


def _is_separate_erlang_groups(network: Network) -> bool:
    return has_product_form(network) and all(len(stream.routes[0]) == 1 for stream in network.streams)


def _solver(module: str) -> Callable[[Network, SolveOptions], Solution]:
    return lambda network, options: import_module(f"{__package__}.{module}").solve(network, options)


METHODS: tuple[Method[Network], ...] = (
    Method(
        name="markov_chain",
        summary="The global balance equations of the Markov chain on the calls on each route and the phases of "
        "the arrivals. It is exact, but serves only small networks.",
        limits=_chain_limits,
        is_exact=lambda _: True,
        solve=_solver("markov_chain"),
        handles=_HANDLED,
        seconds=lambda network: _states(network, MOST_STATES) / _STATES_A_SECOND,
    ),
    Method(
        name="erlang_fixed_point",
        summary="The reduced-load approximation. It takes the links to be independent, and all traffic to be "
        "Poisson, overflow too. So it understates the loss on groups that are offered overflow.",
        limits=_table_limits,
        is_exact=_is_separate_erlang_groups,
        solve=_solver("erlang"),
        handles=_HANDLED,
        published=True,
    ),
)
