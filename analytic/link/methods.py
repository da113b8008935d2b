"""The methods that solve a link, in order of preference."""

from busyhour.analytic.link import chain_size, engset, product_form, roberts
from busyhour.analytic.link.classes import grid_of, listed_sizes, loads
from busyhour.analytic.link.closure import plan
from busyhour.analytic.method import Method, above_limit, deferred
from busyhour.analytic.numerics.precision import DOUBLES
from busyhour.analytic.reduced import ignoring_silent_streams
from busyhour.model.features import BATCHES, FINITE_SOURCES, MODELLED_ARRIVALS, ON_OFF_CALLS
from busyhour.model.systems.link import Link

# Budgets of time and memory.
MOST_CELLS = 50_000_000  # of the recursion: levels times classes, 16 bytes each
MOST_TERMS = 10**10
_SECONDS_PER_TERM = 4e-9
LOAD_RANGE = 1e100  # erlangs: one step of the recursion then stays within the range of doubles

_GENERAL = (
    BATCHES | ON_OFF_CALLS | MODELLED_ARRIVALS | FINITE_SOURCES | {"streams.reservation", "batch_moves"}
)


def _load_limits(link: Link) -> str | None:
    for stream in link.streams:
        for load in loads(stream, DOUBLES)[: 2 if stream.off_probability else 1]:
            if not 1 / LOAD_RANGE <= load <= LOAD_RANGE:
                limits = f"{1 / LOAD_RANGE:g} to {LOAD_RANGE:g} erlangs"
                return f"needs loads of {limits}, but {stream.name} offers {load:g}"
    return None


def _product_form_limits(link: Link) -> str | None:
    grid = grid_of(link)
    if product_form.has_pausing_sources(link):
        if grid.total_capacity > grid.capacity:
            return "needs the fictitious capacity to equal the capacity where finite sources go OFF"
        if any(key.at is not None for key in link.keys_wanted()):
            return "gives no rows by level where finite sources go OFF"
    cells = (grid.capacity + 1) * (len(link.streams) + 1)
    cells += (grid.total_capacity + 1) * (len(grid.pausing) + 1) if grid.pausing else 0
    sizes = sum(listed_sizes(s.batch, link.total_capacity // s.bandwidth) for s in link.streams)
    return (
        above_limit(cells, "numbers in a table", MOST_CELLS)
        or above_limit(grid.total_capacity * sizes + engset.terms(link), "terms", MOST_TERMS)
        or _load_limits(link)
    )


_METHODS: tuple[Method[Link], ...] = (
    Method(
        name="product_form",
        summary="The published recursion for the batch Poisson ON-OFF link, which extends those of Kaufman and "
        "Roberts and of Kaufman and Rege. It is exact unless batches go OFF one call at a time, or can be "
        "OFF though larger than the real link. Finite sources join it by convolution.",
        limits=_product_form_limits,
        is_exact=lambda link: not product_form.inexact_classes(link),
        solve=product_form.solve,
        handles=BATCHES | ON_OFF_CALLS | FINITE_SOURCES | {"streams.arrivals=poisson", "batch_moves"},
        published=True,
        takes_digits=True,
        gives_way=lambda link: bool(product_form.inexact_classes(link)),  # the closure is then far nearer
        seconds=lambda link: engset.terms(link) * _SECONDS_PER_TERM,
    ),
    Method(
        name="markov_chain",
        summary="The global balance equations of the Markov chain on each class's calls ON and OFF, and on "
        "the phases of its arrivals. It is always exact, but serves only small links.",
        limits=lambda link: chain_size.limits(link) or _load_limits(link),
        is_exact=lambda _: True,
        solve=deferred("link.markov_chain"),
        handles=_GENERAL,
        seconds=chain_size.seconds,
    ),
    Method(
        name="moment_closure",
        summary="A Markov chain on the units in use and the arrival phases alone, solved together with each "
        "class's mean calls in each of its states. Their covariances are taken from independent classes.",
        limits=lambda link: _load_limits(link) or plan.limits(link),
        is_exact=lambda _: False,
        solve=deferred("link.closure.solver"),
        handles=_GENERAL,
    ),
    Method(
        name="roberts",
        summary="The usual recursion for trunk reservation. It is that of Kaufman and Roberts, with each class "
        "left out above its limit, and takes no account of holding times.",
        limits=_product_form_limits,
        is_exact=lambda link: not any(stream.reservation for stream in link.streams),
        solve=roberts.solve,
        handles={"streams.arrivals=poisson", "streams.reservation"},
        published=True,
    ),
)
METHODS = tuple(map(ignoring_silent_streams, _METHODS))
