"""Krieger and Wagner, "Analysis and application of an MMPP/PH/n/m multi-server model", Tables 1 to 3."""

from collections.abc import Iterator

from busyhour.analytic.queue.size import size_of
from busyhour.model.arrivals import MMPP, Poisson, Renewal
from busyhour.model.distributions import Coxian, Erlang, PhaseType
from busyhour.model.metrics import Key
from busyhour.model.streams import Stream
from busyhour.model.systems.queue import Queue
from busyhour.validation.report.blocks import Block, Curves, Heading, Line, Paragraph, Table
from busyhour.validation.studies.context import StudyContext
from busyhour.validation.studies.published import published_finding, published_table

# Servers, capacity and service phases: states for each arrival phase.
TABLE_1 = {
    (5, 10, 5): 882,
    (5, 10, 10): 13013,
    (10, 10, 5): 3003,
    (10, 10, 10): 184756,
    (20, 200, 5): 1965810,
}
# Coefficient of variation: call congestion of the Poisson stream, the other stream, and both.
TABLE_2 = {
    "PH": {
        0.8: (0.373672, 0.378163, 0.374542),
        1.0: (0.373680, 0.377989, 0.374515),
        1.2: (0.373685, 0.377873, 0.374495),
        1.4: (0.373687, 0.377794, 0.374482),
        1.6: (0.373689, 0.377738, 0.374473),
    },
    "MMPP": {
        0.8: (0.373571, 0.378927, 0.374608),
        1.0: (0.373586, 0.378726, 0.374581),
        1.2: (0.373596, 0.378578, 0.374560),
        1.4: (0.373603, 0.378470, 0.374545),
        1.6: (0.373608, 0.378390, 0.374532),
    },
}
# Coefficient of variation: time and call congestion.
TABLE_3 = {
    0.8: (0.426109, 0.605973),
    1.0: (0.428444, 0.604779),
    1.2: (0.430154, 0.603855),
    1.4: (0.431403, 0.603153),
    1.6: (0.432325, 0.602619),
    1.8: (0.433016, 0.602209),
    2.0: (0.433543, 0.601891),
}

_PHASES = [[-0.5, 0.5], [2.0, -2.0]]
_DATA: dict[str, Renewal | MMPP] = {
    "PH": Renewal(interarrival=PhaseType(initial=[2 / 3, 1 / 3], generator=[[-1.5, 0.5], [2, -4]])),
    "MMPP": MMPP(rates=[1, 2], generator=_PHASES),
}


def _trunks(*streams: Stream) -> Queue:
    return Queue(servers=5, service=Coxian(mean=1, cv=1), streams=streams)


def run(study: StudyContext) -> Iterator[Block]:
    yield Paragraph(
        'The paper says that its Coxian service has "equal rates", which cannot give a coefficient of variation '
        "(cv) above 1. These values use the balanced two-stage fit."
    )
    arrivals = study.choose(20_000_000, 50_000)
    yield from _table_1(study)
    yield from _table_2(study, arrivals)
    yield from _table_3(study, arrivals)


def _table_1(study: StudyContext) -> Iterator[Block]:
    cells = []
    for (servers, capacity, phases), published in TABLE_1.items():
        queue = _trunks(Stream(arrivals=Poisson(rate=1))).replace(
            servers=servers, waiting_places=capacity - servers, service=Erlang(stages=phases, mean=1)
        )
        size = size_of(queue)
        assert size is not None
        case = {"table": 1, "servers": servers, "capacity": capacity, "phases": phases}
        study.records.append(case | {"published": published, "metric": "states", "value": size.states})
        cells.append([f"{number:,}" for number in (servers, capacity, phases, published, size.states)])
    yield Heading("Table 1: states for each arrival phase")
    yield Table(("servers", "capacity", "service phases", "paper", "ours"), cells, 0)


def _table_2(study: StudyContext, arrivals: int) -> Iterator[Block]:
    rows = []
    for model, values in TABLE_2.items():
        queue = _trunks(
            Stream(name="voice", arrivals=Poisson(rate=5)), Stream(name="data", arrivals=_DATA[model])
        )
        view = study.sweep(queue, {"service.cv": list(values)}, validate=True, arrivals=arrivals)
        for point, (cv, printed) in zip(view.points, values.items(), strict=True):
            for stream, published in zip(("voice", "data", None), printed, strict=True):
                labels = {"table": 2, "model": model, "cv": cv, "calls": stream or "both"}
                rows.append(
                    study.record(point, Key("call_congestion", stream), None, **labels, published=published)
                )
    yield Heading("Table 2: call congestion of a Poisson stream and a second one on five trunks")
    yield published_finding("Table 2", rows, 6)
    yield published_table("", ("model", "cv", "calls"), rows, 6)


def _table_3(study: StudyContext, arrivals: int) -> Iterator[Block]:
    queue, cvs = _trunks(Stream(arrivals=MMPP(rates=[5, 30], generator=_PHASES))), list(TABLE_3)
    view = study.sweep(queue, {"service.cv": cvs}, validate=True, arrivals=arrivals)
    yield Heading("Table 3: time and call congestion of MMPP/C2/5/5")
    rows, plots = [], []
    for column, metric in enumerate(("time_congestion", "call_congestion")):
        printed = [TABLE_3[cv][column] for cv in cvs]
        for point, cv, published in zip(view.points, cvs, printed, strict=True):
            rows.append(study.record(point, Key(metric), table=3, cv=cv, published=published))
        lines = [*view.lines(Key(metric), cvs), Line("paper", cvs, printed, style="points")]
        words = view.labels(Key(metric))
        caption = f"Table 3: {words} hardly depends on the service times' spread."
        plots.append(Curves(caption, "cv of the service time", words, lines))
    yield published_finding("Table 3", rows, 6)
    named = [row | {"metric": view.labels(Key(row["metric"]))} for row in rows]
    yield published_table("", ("metric", "cv"), named, 6)
    yield from plots
