"""Drawing a document's plots with Matplotlib, without touching its global state."""

import io
import itertools
import textwrap
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from busyhour.model.arrays import Floats
from busyhour.validation.report.blocks import Curves, Forest, Line, Map, Numbers, Plot, Routes, Scatter
from busyhour.validation.report.formatting import printable
from busyhour.validation.report.routes import draw_routes
from busyhour.validation.report.scatter import draw_scatter

_WIDTH = 6.4
_STYLE = {
    # Every setting, so that none is the user's. Setting the backend would make Matplotlib choose one.
    **{name: value for name, value in mpl.rcParamsDefault.items() if name != "backend"},
    "font.size": 10,
    "svg.fonttype": "none",
    "svg.hashsalt": "busyhour",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
# Safe for the colour-blind.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d")
_DASHES = ("-", "--", "-.", ":")
_MEASURED = "#333b47"
_VERDICTS = {
    "agree": ("#0b7d4f", "o"),
    "off": ("#c77700", "s"),
    "disagree": ("#c4262e", "X"),
    "inconclusive": ("#7b8594", "d"),
}


def draw(plot: Plot, file_format: str) -> bytes:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type,unused-ignore]
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with fonts of its own
        height = 1.2 + 0.24 * len(plot.deviations) if isinstance(plot, Forest) else 3.9
        if isinstance(plot, Routes):
            height = 2 + 0.22 * len(plot.links)
        figure = Figure(figsize=(_WIDTH, height), layout="constrained")
        axes = figure.add_subplot()
        match plot:
            case Curves():
                _curves(axes, plot)
            case Forest():
                _forest(axes, plot)
            case Map():
                _map(axes, plot)
            case Routes():
                draw_routes(axes, plot, _literal)
            case Scatter():
                draw_scatter(axes, plot, _literal)
        picture = io.BytesIO()
        figure.savefig(
            picture, format=file_format, dpi=130, metadata={"Date": None} if file_format == "svg" else {}
        )
    return picture.getvalue()


def _literal(text: str, most: int = 60) -> str:
    """Matplotlib would read text between dollar signs as mathematics."""
    text = printable(text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def _numbers(values: Numbers | None, log: bool) -> Floats:
    numbers = np.array(values, dtype=float)
    return np.where(np.isfinite(numbers) & ((numbers > 0) | (not log)), numbers, np.nan)


def _curves(axes: Axes, plot: Curves) -> None:
    styles = zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES), strict=False)
    sole_measurement = sum(line.style != "line" for line in plot.lines) == 1
    handles = []
    for line in plot.lines:
        colour, dashes = (_MEASURED, "-") if line.style != "line" and sole_measurement else next(styles)
        handles.append(_line(axes, line, colour, dashes, plot.log_y))
    drawn = np.concatenate([_numbers(line.y, plot.log_y) for line in plot.lines] or [np.empty(0)])
    if plot.log_y and np.isfinite(drawn).any():
        axes.set_yscale("log")
        if plot.floor and np.nanmin(drawn) < plot.floor < np.nanmax(drawn):
            axes.set_ylim(plot.floor, 2 * np.nanmax(drawn))
    if plot.log_x:
        axes.set_xscale("log")
    elif all(isinstance(x, int) for line in plot.lines for x in line.x):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.set(xlabel=_literal(plot.x_label), ylabel=textwrap.fill(_literal(plot.y_label, 80), 42))
    axes.grid(alpha=0.25)
    labels = [_literal(line.label, 40) for line in plot.lines]
    columns = max(1, min(4, 84 // (8 + max(map(len, labels), default=0))))
    axes.figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def _line(axes: Axes, line: Line, colour: str, dashes: str, log: bool) -> Any:
    x, y = _numbers(line.x, False), _numbers(line.y, log)
    if line.style == "line":
        return axes.plot(x, y, dashes, color=colour, linewidth=1.7, marker="." if len(x) < 12 else "")[0]
    handle = axes.plot(x, y, "o", color=colour, markersize=3 if len(x) > 25 else 4.5, zorder=3)[0]
    if line.low is None or line.high is None:
        return handle
    low, high = _numbers(line.low, log), _numbers(line.high, log)
    if line.style == "band":
        return axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0), handle
    axes.vlines(x, low, high, color=colour, linewidth=1.2)
    return handle


def _forest(axes: Axes, plot: Forest) -> None:
    """Errors beyond the tolerance are squeezed, so that a factor of 100 and 0.1% can share the axis."""
    tolerance = 100 * plot.tolerance
    for row, deviation in enumerate(plot.deviations):
        colour, marker = _VERDICTS[deviation.verdict]
        axes.plot(100 * np.array([deviation.low, deviation.high]), [row, row], color=colour, linewidth=2)
        axes.plot(100 * deviation.error, row, marker, color=colour, markersize=5.5, label=deviation.verdict)
    axes.axvspan(-tolerance, tolerance, color="#0b7d4f", alpha=0.08, linewidth=0)
    axes.axvline(0, color=_MEASURED, linewidth=0.8)
    lowest = min(-1.15 * tolerance, *(130 * deviation.low for deviation in plot.deviations))
    highest = max(1.15 * tolerance, *(130 * deviation.high for deviation in plot.deviations))
    if max(highest, -lowest) > 5 * tolerance:
        axes.set_xscale("symlog", linthresh=tolerance, linscale=0.8)
        marks = [sign * size for sign in (-1, 1) for size in (tolerance, 5 * tolerance, 100)]
        axes.set_xticks([0, *marks, *(10.0**power for power in range(3, 12, 2))])
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:+g}%" if x else "0"))
    axes.set_yticks(range(len(plot.deviations)), [_literal(d.label, 54) for d in plot.deviations], fontsize=9)
    axes.set(
        xlim=(lowest, highest),
        ylim=(len(plot.deviations) - 0.4, -0.6),
        xlabel=f"formula relative to {plot.reference}",
    )
    handles = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    axes.figure.legend(handles.values(), handles, loc="outside upper right", ncols=4, handletextpad=0)


def _map(axes: Axes, plot: Map) -> None:
    values = np.array(plot.values, dtype=float)
    colours = mpl.colormaps["RdBu_r" if plot.signed else "RdYlBu"].with_extremes(bad="#d8dde4")
    low, high = plot.limits
    image = axes.imshow(values, cmap=colours, vmin=low, vmax=high, aspect="auto", origin="lower")
    scale = axes.figure.colorbar(image, ax=axes)
    scale.set_label("\n".join(textwrap.wrap(_literal(plot.scale_label, 90), 45)))
    for set_ticks, labels in zip((axes.set_xticks, axes.set_yticks), plot.ticks, strict=True):
        step = 1 + len(labels) // 11
        set_ticks(range(0, len(labels), step), [_literal(label, 14) for label in labels[::step]])
    if len(plot.ticks[0]) <= 10 and len(plot.ticks[1]) <= 16:
        for (row, column), value in np.ndenumerate(values):
            ink = "white" if abs((value - low) / (high - low) - 0.5) > 0.33 else "black"
            axes.text(
                column, row, _literal(plot.texts[row][column]), ha="center", va="center", size=8, color=ink
            )
    axes.set(xlabel=_literal(plot.labels[0]), ylabel=_literal(plot.labels[1], 45))
