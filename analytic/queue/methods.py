"""The methods that solve a `queue`, best first."""

from busyhour.analytic.classic.methods import DELAY_FORMULAS, LOSS_FORMULAS
from busyhour.analytic.method import Method
from busyhour.analytic.queue.closure.method import MOMENT_CLOSURE
from busyhour.analytic.queue.embedded import EMBEDDED_METHODS
from busyhour.analytic.queue.exact import EXACT_METHODS
from busyhour.analytic.queue.fitted import PHASE_TYPE_FIT
from busyhour.analytic.queue.periodic import PERIODIC
from busyhour.analytic.queue.published.methods import PUBLISHED_METHODS
from busyhour.analytic.queue.reductions.derived_rows import with_derived_rows
from busyhour.analytic.queue.reductions.pooling import with_own_services
from busyhour.analytic.queue.reductions.unlimited_servers import LITTLES_LAW, with_unlimited_servers
from busyhour.analytic.queue.reductions.zero_rates import with_silent_streams
from busyhour.analytic.single_server.methods import GAP_FIT
from busyhour.analytic.single_server.methods import METHODS as SINGLE_SERVER_METHODS
from busyhour.model.systems.queue import Queue

_TABLE = (
    *EXACT_METHODS,
    LITTLES_LAW,
    PERIODIC,
    *SINGLE_SERVER_METHODS,
    *EMBEDDED_METHODS,
    MOMENT_CLOSURE,
    GAP_FIT,
    PHASE_TYPE_FIT,
    *PUBLISHED_METHODS,
    *LOSS_FORMULAS,
    *DELAY_FORMULAS,
)
METHODS: tuple[Method[Queue], ...] = tuple(
    with_derived_rows(with_silent_streams(with_unlimited_servers(with_own_services(method))))
    for method in _TABLE
)
