"""The two stable states of a full mesh with alternate routes, and their removal by trunk reservation."""

from collections.abc import Iterator

from busyhour.model.systems import Network
from busyhour.validation.commands import simulate, solve
from busyhour.validation.report import formatting
from busyhour.validation.report.blocks import Block, Curves, Line, Paragraph, Table
from busyhour.validation.results.rows import Row
from busyhour.validation.studies.context import StudyContext
from busyhour.validation.studies.meshes import full_mesh

_NODES, _TRUNKS, _RESERVATIONS = 10, 100, (0, 5)
_STARTS = ("empty", "congested")


def _mesh(erlangs: float, reservation: int) -> Network:
    mesh = full_mesh(_NODES, _TRUNKS, erlangs, _NODES - 2)
    return mesh.replace(links=[link.replace(reservation=reservation) for link in mesh.links])


def _losses(study: StudyContext, mesh: Network, holding_times: int) -> list[Row]:
    """From each start, by the fixed point and by simulation."""
    solved = solve(mesh, method="erlang_fixed_point").to_dict()
    several = [found["call_congestion"] for found in solved["methods"][0].get("solutions", ())]
    run = study.call(simulate, mesh, arrivals=round(holding_times * mesh.offered_load), engine="compiled")
    values, note = several or [solved["rows"][0]["value"]] * 2, run["rows"][0]["note"]
    return [
        {"start": start, "value": value, **run["starts"][start], "note": note}
        for start, value in zip(_STARTS, values, strict=True)
    ]


def run(study: StudyContext) -> Iterator[Block]:
    loads, holding_times = study.choose(([78, 80, 82, 84, 86, 88, 90], 960), ([82], 128))
    yield Paragraph(
        f"{_NODES} nodes, with {_TRUNKS} trunks and a Poisson stream between every two. A call tries the direct link, "
        f"and then all {_NODES - 2} routes of two links. Those calls take two trunks, so a congested mesh sends "
        "yet more the long way, and can stay congested at a load that an empty one carries. Each replication "
        f"measures {holding_times / 32:.0f} holding times. Where the starts differ, neither figure is a long-run loss."
    )
    for reservation in _RESERVATIONS:
        points = [_losses(study, _mesh(erlangs, reservation), holding_times) for erlangs in loads]
        cells, lines = [], []
        for erlangs, rows in zip(loads, points, strict=True):
            study.records += [{"reservation": reservation, "erlangs": erlangs} | row for row in rows]
            solved = (formatting.significant(row["value"], 3) for row in rows)
            simulated = (formatting.with_interval(r["estimate"], r["ci_low"], r["ci_high"]) for r in rows)
            cells.append((f"{erlangs}", *solved, *simulated))
        for start, rows in zip(_STARTS, map(list, zip(*points, strict=True)), strict=True):
            value, *measured = (
                [row[key] for row in rows] for key in ("value", "estimate", "ci_low", "ci_high")
            )
            lines.append(Line(f"fixed point from {start}", loads, value))
            lines.append(
                Line(f"simulated from {start}", loads, measured[0], measured[1], measured[2], "points")
            )
        caption = f"{reservation} trunks reserved" if reservation else "No reservation"
        yield Curves(f"{caption}.", "erlangs between two nodes", "call congestion", lines)
        columns = ("erlangs", "solved, empty", "congested", "simulated, empty", "congested")
        yield Table(columns, cells, 0, caption)
