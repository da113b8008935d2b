"""The methods that solve a network, in order of preference."""

import math

from busyhour.analytic.fitted_times import infinite_variance, interarrival_times
from busyhour.analytic.markov.arrivals import arrival_order
from busyhour.analytic.method import Method, TooLarge, above_limit, deferred
from busyhour.analytic.network.states import Lattice, has_product_form, is_exponential
from busyhour.analytic.reduced import ignoring_silent_streams
from busyhour.model.features import MODELLED_ARRIVALS
from busyhour.model.systems import Network

# Budgets of time and memory.
MOST_STATES = 1_000_000
MOST_PHASES = 512
MOST_CELLS = 5_000_000  # in a table by link
MOST_PAIRS = 20_000
MOST_TRIPLES = 3_000_000  # of the links that a stream can try, over all streams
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
        return TooLarge(f"would need at least {size} states, above its limit of {MOST_STATES:,}")
    return above_limit(phases, "phases of the arrivals", MOST_PHASES)


def _table_limits(network: Network) -> str | None:
    return above_limit(len(network.links) * network.top_level, "numbers in a table", MOST_CELLS)


def _pair_limits(network: Network) -> str | None:
    if reason := infinite_variance(interarrival_times(network)):
        return reason
    links, bursty = len(network.links), [s for s in network.streams if s.arrivals.type != "poisson"]
    tried = [sum(map(len, stream.routes)) for stream in network.streams]
    pairs = min(sum(math.comb(n, 2) for n in tried), math.comb(links, 2))
    return (
        above_limit(pairs + sum(len(route) for s in bursty for route in s.routes), "pairs", MOST_PAIRS)
        or above_limit(sum(n**3 for n in tried), "triples of links", MOST_TRIPLES)
        or above_limit(
            4 * links * (network.top_level + links + len(bursty)), "numbers in a table", MOST_CELLS
        )
    )


def _is_separate_erlang_groups(network: Network) -> bool:
    return has_product_form(network) and all(len(stream.routes[0]) == 1 for stream in network.streams)


_METHODS: tuple[Method[Network], ...] = (
    Method(
        name="markov_chain",
        summary="The global balance equations of the Markov chain on the calls on each route and the phases of "
        "the arrivals. It is exact, but serves only small networks.",
        limits=_chain_limits,
        is_exact=lambda _: True,
        solve=deferred("network.markov_chain"),
        handles=_HANDLED,
        seconds=lambda network: _states(network, MOST_STATES) / _STATES_A_SECOND,
    ),
    Method(
        name="pair_approximation",
        summary="Solves a small Markov chain for every two links that a stream can try, and for each of them with "
        "the stream's phase. So overflow stays peaked, and links that share calls fill together.",
        limits=_pair_limits,
        is_exact=lambda _: False,
        solve=deferred("network.pairs"),
        handles=_HANDLED,
    ),
    Method(
        name="erlang_fixed_point",
        summary="The reduced-load approximation. It takes the links to be independent, and all traffic to be "
        "Poisson, overflow too. So it understates the loss on groups that are offered overflow.",
        limits=_table_limits,
        is_exact=_is_separate_erlang_groups,
        solve=deferred("network.erlang"),
        handles=_HANDLED,
        published=True,
    ),
)
METHODS = tuple(map(ignoring_silent_streams, _METHODS))
