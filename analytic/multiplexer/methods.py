"""The methods that solve a `multiplexer`, best first."""

from collections.abc import Callable, Set

from busyhour.analytic.markov.two_state_fit import NoFitError
from busyhour.analytic.method import Method
from busyhour.analytic.multiplexer import surrogates, two_scale
from busyhour.analytic.multiplexer.counts import infinite_moment
from busyhour.analytic.single_server import solver
from busyhour.model.features import MODELLED_ARRIVALS, OVERLOAD, WAITING
from busyhour.model.streams import VoiceStream
from busyhour.model.systems.multiplexer import Multiplexer


def _has_one_size(multiplexer: Multiplexer) -> bool:
    return len({stream.packet_bytes for stream in multiplexer.streams}) == 1


def _is_its_own_fit(multiplexer: Multiplexer) -> bool:
    replaced = surrogates.not_poisson(multiplexer).values()
    return _has_one_size(multiplexer) and surrogates.own_fit(*replaced) is not None


def _unlike_a_queue(multiplexer: Multiplexer) -> str | None:
    if any(isinstance(stream, VoiceStream) for stream in multiplexer.streams):
        return "takes data streams only"
    return None if _has_one_size(multiplexer) else "needs every stream to have the same packet sizes"


def _through_queue(
    name: str,
    summary: str,
    build: Callable[[Multiplexer], surrogates.Surrogate],
    is_exact: Callable[[Multiplexer], bool],
    handles: Set[str],
    own_limits: Callable[[Multiplexer], str | None] = lambda multiplexer: None,
    published: bool = False,
) -> Method[Multiplexer]:
    def limits(multiplexer: Multiplexer) -> str | None:
        try:
            return own_limits(multiplexer) or solver.limits(build(multiplexer).queue)
        except NoFitError as error:
            return f"has no fit, as {error.cause}"

    return Method(
        name,
        summary,
        limits,
        is_exact,
        lambda multiplexer, options: build(multiplexer).solve(options),
        handles,
        published=published,
        surrogate=lambda multiplexer: build(multiplexer).queue,
    )


METHODS: tuple[Method[Multiplexer], ...] = (
    Method(
        "two_scale",
        "Adds a burst-scale wait, the backlog of a fluid queue fed by the number of active sources, to a "
        "cell-scale wait among the packets of one packet interval, which for voice alone is the nD/D/1 queue's. "
        "With a finite buffer, bit dropping or bursty data, one Markov chain of the workload carries both scales.",
        two_scale.limits,
        lambda multiplexer: False,
        two_scale.solve,
        {f"streams.arrivals={tag}" for tag in ("poisson", "ipp", "mmpp", "two_moment")} | WAITING | OVERLOAD,
    ),
    _through_queue(
        "heffes_lucantoni",
        "Replaces the streams that are not Poisson by a two-state MMPP with the same rate, the same index of "
        "dispersion at t1 and in the long run, and the same third moment at t2. Packet times are drawn from "
        "the mixture of all streams, and that one-server queue is solved exactly.",
        surrogates.fitted_surrogate,
        _is_its_own_fit,
        MODELLED_ARRIVALS | WAITING | OVERLOAD,
        infinite_moment,
        published=True,
    ),
    _through_queue(
        "poisson",
        "Takes every stream as Poisson, which ignores talkspurts and bursts, and solves that M/G/1 queue.",
        surrogates.poisson_surrogate,
        lambda multiplexer: not surrogates.not_poisson(multiplexer),
        MODELLED_ARRIVALS | WAITING | OVERLOAD,
    ),
    _through_queue(
        "embedded_chain",
        "Solves Markovian data streams with one distribution of packet sizes as the one-server queue that they are.",
        surrogates.data_surrogate,
        lambda multiplexer: not _unlike_a_queue(multiplexer),
        MODELLED_ARRIVALS | WAITING,
        _unlike_a_queue,
    ),
)
