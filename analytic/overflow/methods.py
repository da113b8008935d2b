"""The methods that solve an overflow system, in order of preference."""

from busyhour.analytic.classic.methods import LOSS_FORMULAS
from busyhour.analytic.fitted_times import Fitting, interarrivals_to_fit
from busyhour.analytic.markov.arrivals import arrival_order
from busyhour.analytic.method import Method, TooLarge, above_limit, deferred
from busyhour.analytic.overflow import brandt, markov_chain
from busyhour.analytic.overflow.renewal import is_renewal
from busyhour.analytic.queue.closure.method import closure_limits
from busyhour.model.distributions.quadrature import rate_limits
from busyhour.model.features import MODELLED_ARRIVALS
from busyhour.model.systems.overflow import Overflow

MOST_TRUNKS = 20_000_000  # this and the next are budgets of memory
MOST_BLOCK_ENTRIES = 20_000_000  # levels times phases squared; the chain holds about ten arrays of that size
_MOST_LEVELS = 200_000  # of the closure; a budget of time and memory
_QUICK_ENTRIES = 2_000_000  # the same for a fit: a few seconds' work
_FIT_ORDERS = (40, 28, 20, 14, 10, 7, 5, 4, 3, 2, 1)  # each about halves the entries


def _brandt_limits(group: Overflow) -> str | None:
    if not is_renewal(group):
        return "needs one renewal stream (Poisson, IPP and two-moment streams are), or only Poisson streams"
    if group.servers > MOST_TRUNKS:
        return TooLarge(f"takes up to {MOST_TRUNKS:,} trunks, not {group.servers:,}")
    most = brandt.most_trunks_split(group)
    if group.servers > most and _wants_split(group) and _chain_limits(group) is None:
        return f"gives rows by the number of busy trunks up to {most:,} trunks; markov_chain has them here"
    components = [part for time in interarrivals_to_fit(group).values() for part in time.components()]
    return rate_limits(components, 1 / group.service.moment(1))


def _wants_split(group: Overflow) -> bool:
    claimed = any(brandt.is_by_trunks(group.claim_key(claim)) for claim in group.claims)
    return claimed or group.measure.occupancy or bool(group.measure.partial_moments)


def _chain_limits(group: Overflow) -> str | None:
    phases = arrival_order(group.sources())
    if phases is None:
        return "needs Markovian arrivals, and a renewal stream here is not phase-type"
    entries = (group.servers + 1) * phases**2
    if entries > MOST_BLOCK_ENTRIES:
        blocks = f"{group.servers + 1:,} blocks of {phases:,} by {phases:,} phases"
        return TooLarge(f"would need {blocks}, above its limit of {MOST_BLOCK_ENTRIES:,} entries")
    return None


def _chain_seconds(group: Overflow) -> float:
    """Fitted to timings on one core."""
    return 1e-6 * (group.servers + 1) * (arrival_order(group.sources()) or 0) ** 2


def _closure_limits(group: Overflow) -> str | None:
    work = (group.servers + 1) * len(group.streams)
    return closure_limits(group, group.servers) or above_limit(work, "levels over all streams", _MOST_LEVELS)


def _is_quick(fitted: Overflow, _: int) -> bool:
    return (fitted.servers + 1) * (arrival_order(fitted.sources()) or 0) ** 2 <= _QUICK_ENTRIES


METHODS: tuple[Method[Overflow], ...] = (
    Method(
        name="brandt_moments",
        summary="Potter's moments of the overflow and Brandt and Brandt's moments of the freed carried traffic, "
        "for the GI/M/C/0 system. They need only the Laplace-Stieltjes transform of the interarrival time.",
        limits=_brandt_limits,
        is_exact=lambda _: True,
        solve=brandt.solve,
        handles=MODELLED_ARRIVALS - {"streams.arrivals=mmpp", "streams.arrivals=map"},
        published=True,
        takes_digits=True,
    ),
    Method(
        name="markov_chain",
        summary="The Markov chain on busy trunks and arrival phases, with one linear system for each factorial "
        "moment. It takes any number of Markovian arrival processes.",
        limits=_chain_limits,
        is_exact=lambda _: True,
        solve=markov_chain.solve,
        handles=MODELLED_ARRIVALS,
        seconds=_chain_seconds,
    ),
    Method(
        name="moment_closure",
        summary="The same chain, with the streams' phases replaced by the few functions of them that a trunk group "
        "feels. For a stream's own rows, that stream is kept whole.",
        limits=_closure_limits,
        is_exact=lambda _: False,
        solve=deferred("overflow.projected"),
        handles=MODELLED_ARRIVALS,
    ),
    Fitting(interarrivals_to_fit, _FIT_ORDERS, _is_quick, _chain_limits, markov_chain.solve).method(
        name="phase_type_fit",
        summary="Replaces interarrival times that are not phase-type by Coxian ones with the same first three "
        "moments, as far as the size of the chain allows, and solves the Markov chain of that system.",
        handles=MODELLED_ARRIVALS,
    ),
    *LOSS_FORMULAS,
)
