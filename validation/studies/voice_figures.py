"""The six figures of Heffes and Lucantoni, "A Markov modulated characterization of packetized voice and data
traffic and related statistical multiplexer performance", with the two-scale model and fresh simulations.

Figures 7 and 8 are ours. They show the finite buffer and the bit dropping that the paper describes but does not plot.
"""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from busyhour.analytic.multiplexer.dispersion import dispersion_curves
from busyhour.model.arrivals import Poisson
from busyhour.model.distributions import Geometric
from busyhour.model.io.scenario_file import load
from busyhour.model.measure import Measure
from busyhour.model.metrics import Key
from busyhour.model.streams import DataStream
from busyhour.model.systems.multiplexer import BitDropping, Multiplexer
from busyhour.validation.report import formatting
from busyhour.validation.report.blocks import Block, Curves, Line, Paragraph, Table
from busyhour.validation.report.row_tables import estimate_cell
from busyhour.validation.studies.context import StudyContext
from busyhour.validation.sweeps.view import PointData, SweepView

_METHODS = ("two_scale", "heffes_lucantoni", "poisson")
_SOURCES = "streams.voice.sources"
_DELAYS = (0.5, 1, 2, 3, 4.5, 6, 9, 12, 16, 20, 30, 40, 50, 65, 80, 100)
_DATA_BYTES = 50


def run(study: StudyContext) -> Iterator[Block]:
    line = load("example:voice-multiplexer").replace(measure=Measure())
    assert isinstance(line, Multiplexer)
    arrivals = study.choose(40_000_000, 60_000)
    options = {"validate": True, "method": _METHODS, "rare": "off", "arrivals": arrivals}
    yield Paragraph(
        "Packets of 64 bytes every 16 ms, talkspurts of 352 ms and silences of 650 ms, on 1.536 Mb/s."
    )
    yield _dispersion(study, line)

    sources = study.choose([60, 80, 90, 100, 110, 115, 120, 125, 130], [80, 120])
    view = study.sweep(line, {_SOURCES: sources}, **options)
    yield from _figure(study, view, 2, Key("mean_wait"), "sources", sources)
    yield from _figure(study, view, 3, Key("wait_std"), "sources", sources)

    loads = study.choose([0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35], [0.2])
    data = DataStream(arrivals=Poisson(rate=0.1), packet_bytes=Geometric(mean=_DATA_BYTES))
    shared = line.replace(streams=[line.streams[0].replace(sources=80), data])
    rates = [share / (_DATA_BYTES * line.byte_time) for share in loads]
    view = study.sweep(shared, {"streams.data.arrivals.rate": rates}, **options)
    yield from _figure(study, view, 4, Key("mean_wait"), "data load beside 80 sources", loads)

    tails = line.replace(measure=Measure(wait_tail=_DELAYS))
    counts = study.choose([125, 120], [120])
    view = study.sweep(tails, {_SOURCES: counts}, **options | {"arrivals": study.choose(100_000_000, 60_000)})
    later = study.sweep(tails, {_SOURCES: counts, "fit.t2": [1000]}, method="heffes_lucantoni")
    for index, count in enumerate(counts):
        lines = _tail_lines(study, view, index, 5, count)
        yield _tail_plot(f"Figure 5: the waiting tail at {count} sources.", lines)
        refit = dataclasses.replace(
            _tail_lines(study, later, index, 6, count)[0], label="the fit with t2 = 1 s"
        )
        kept = [curve for curve in lines if curve.label != "poisson"]
        yield _tail_plot(f"Figure 6: matching the skew at 1 s, at {count} sources.", [*kept, refit])
        yield _skew_table(study, view.points[index], later.points[index], count)

    yield Paragraph(
        "The paper also describes a finite buffer and bit dropping. Figures 7 and 8 are not in it."
    )
    places = study.choose([5, 10, 20, 40, 60, 100, 150], [10])
    view = study.sweep(line, {"waiting_places": places}, **options)
    yield from _figure(study, view, 7, Key("call_congestion"), "waiting places for 120 sources", places)
    sources = study.choose([120, 130, 140, 150, 160, 170], [150])
    dropping = line.replace(waiting_places=100, overload=[BitDropping(above=30, voice_bytes=48)])
    view = study.sweep(dropping, {_SOURCES: sources}, **options)
    yield from _figure(study, view, 8, Key("mean_wait"), "sources, cut to 48 bytes above 30 present", sources)


def _skew_table(study: StudyContext, usual: PointData, later: PointData, sources: int) -> Table:
    """Both of the paper's choices of t2, against the one simulation."""
    cells = []
    for key in (Key("mean_wait"), Key("wait_tail", None, 50)):
        first, second = (
            study.record(point, key, "heffes_lucantoni", figure=6, x=sources, t2=t2)
            for t2, point in ((500, usual), (1000, later))
        )
        truth = first["estimate"]
        errors = (
            formatting.relative_error(row["value"] / truth - 1 if truth else None) for row in (first, second)
        )
        cells.append((key.in_words("ms"), estimate_cell(first), *errors))
    caption = f"Figure 6: the error of heffes_lucantoni at {sources} sources"
    return Table(("metric", "simulated", "t2 = 500 ms", "t2 = 1 s"), cells, 1, caption)


def _dispersion(study: StudyContext, line: Multiplexer) -> Curves:
    times = np.geomspace(1, 1e5, 41).tolist()
    lines = [
        Line(name, times, curve.tolist()) for name, curve in dispersion_curves(line, np.array(times)).items()
    ]
    for curve in lines:
        points = zip(curve.x, curve.y, strict=True)
        study.records += [
            {"figure": 1, "metric": "dispersion", "at": t, "method": curve.label, "value": y}
            for t, y in points
        ]
    return Curves(
        "Figure 1: the index of dispersion for counts.", "interval (ms)", "variance / mean", lines, log_x=True
    )


def _figure(
    study: StudyContext, view: SweepView, number: int, key: Key, x_label: str, x: Sequence[float]
) -> Iterator[Block]:
    cells = []
    for value, point in zip(x, view.points, strict=True):
        rows = [study.record(point, key, method, figure=number, x=value) for method in _METHODS]
        errors = (formatting.relative_error(row["relative_error"]) for row in rows)
        cells.append((f"{value:g}", estimate_cell(rows[0]), *errors))
    y_label = view.labels(key)
    yield Curves(
        f"Figure {number}: {y_label} against {x_label}.", x_label, y_label, view.lines(key, x), log_y=True
    )
    yield Table(
        (x_label, "simulated", *_METHODS), cells, 1, f"Figure {number}: each method's error in {y_label}"
    )


def _tail_lines(study: StudyContext, view: SweepView, index: int, number: int, sources: int) -> list[Line]:
    lines = []
    for method in view.methods:
        rows = [
            study.record(view.points[index], Key("wait_tail", None, at), method, figure=number, x=sources)
            for at in _DELAYS
        ]
        lines.append(Line(method, _DELAYS, [row["value"] if row["reliable"] else None for row in rows]))
    if "estimate" in rows[0]:
        y, low, high = ([row[name] for row in rows] for name in ("estimate", "ci_low", "ci_high"))
        lines.append(Line("simulation", _DELAYS, y, low, high, "points"))
    return lines


def _tail_plot(caption: str, lines: Sequence[Line]) -> Curves:
    return Curves(caption, "t (ms)", "P(wait > t)", lines, log_y=True, floor=1e-6)
