"""Drawing a network: a row for each link with its load and loss, and a column for each route.

Links have no end nodes, so there is no map to draw.
"""

from collections.abc import Callable

from matplotlib.axes import Axes

from busyhour.validation.report.blocks import Routes

_FIRST, _ALTERNATE, _FAINT = "#0072b2", "#d55e00", "#e6e9ee"


def _percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.3g}%" if share >= 1e-4 or not share else f"{share:.0e}"


def draw_routes(axes: Axes, plot: Routes, literal: Callable[[str, int], str]) -> None:
    figure, places = axes.figure, {link.name: place for place, link in enumerate(plot.links)}
    axes.remove()
    grid, loads, losses = figure.subplots(1, 3, sharey=True, width_ratios=(4, 1.3, 1.3))
    column, centres, handles = 0, [], {}
    for number, stream in enumerate(plot.streams):
        centres.append(column + (len(stream.routes) - 1) / 2)
        if number % 2 == 0:
            grid.axvspan(
                column - 0.5, column + len(stream.routes) - 0.5, color=_FAINT, alpha=0.6, linewidth=0
            )
        for choice, route in enumerate(stream.routes):
            rows, colour = [places[name] for name in route], _ALTERNATE if choice else _FIRST
            (handles["alternate route" if choice else "first route"],) = grid.plot(
                [column] * len(rows),
                rows,
                "o-",
                color=colour,
                mfc="white" if choice else colour,
                markersize=5,
            )
            column += 1
    grid.xaxis.tick_top()
    names = [f"{literal(stream.name, 16)}: {_percent(stream.loss)}" for stream in plot.streams]
    grid.set_xticks(centres, names, rotation=90, fontsize=8)
    trunks = [
        f"{link.capacity}" + f", {link.reservation} reserved" * bool(link.reservation) for link in plot.links
    ]
    labels = [f"{literal(link.name, 16)} ({size})" for link, size in zip(plot.links, trunks, strict=True)]
    grid.set_yticks(range(len(labels)), labels, fontsize=8)
    grid.set(xlim=(-0.5, max(column, 1) - 0.5), ylim=(len(labels) - 0.5, -0.5), ylabel="link (trunks)")
    grid.grid(axis="y", color="#d8dde4")
    for panel, title, values, written in (
        (
            loads,
            "load",
            [link.load for link in plot.links],
            lambda load: "" if load is None else f"{load:.3g}",
        ),
        (losses, "loss", [link.loss for link in plot.links], _percent),
    ):
        lengths = [value or 0.0 for value in values]
        bars = panel.barh(range(len(values)), lengths, 0.6, color="#7b8594")
        panel.bar_label(bars, list(map(written, values)), padding=3, fontsize=8)
        panel.set(xlim=(0, 2 * max(lengths) or 1), xticks=[])
        panel.set_title(title, loc="left", fontsize=9, y=1)
    for panel in (grid, loads, losses):
        panel.spines[:].set_visible(False)
        panel.tick_params(length=0)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=2, fontsize=9)
