"""The pictures in a network's report, from its rows."""

from collections.abc import Iterator, Mapping, Sequence

from busyhour.model.metrics import Key
from busyhour.model.systems.network import Network, NetworkStream
from busyhour.validation.report.blocks import Block, Curves, DrawnLink, DrawnStream, Heading, Line, Routes
from busyhour.validation.results.rows import Row, key_of

Values = Mapping[Key, float]

# What stays legible on a page.
_MOST_LINKS, _MOST_ROUTES, _MOST_CURVES = 30, 30, 6
_WORST_LINKS = 8


def network_blocks(network: Network, rows: Sequence[Row]) -> Iterator[Block]:
    if not rows:
        return
    if "estimate" in rows[0]:
        source, values = "simulation", {key_of(row): row["estimate"] for row in rows}
    else:
        source = rows[0]["method"]
        values = {key_of(row): row["value"] for row in rows if row["method"] == source and row["reliable"]}
    values = {key: value for key, value in values.items() if value is not None}
    links = {}
    for link in network.links:
        offered, loss = (values.get(Key(metric, link=link.name)) for metric in ("offered_mean", "link_loss"))
        load = offered and offered / link.capacity
        links[link.name] = DrawnLink(link.name, link.capacity, link.reservation, load, loss)
    worst = sorted(links, key=lambda name: -(links[name].loss or 0))
    streams, shown = _selection(network, values, worst)
    caption = (
        f"The network, with figures from {'the ' * (source == 'simulation')}{source}. Each column is a route, "
        "with a dot on each of its links. A stream tries its routes from left to right, and its loss follows its "
        "name. A link's load is the erlangs that it is offered for each trunk, and its loss the share that it refuses."
    )
    if len(streams) < len(network.streams) or len(shown) < len(links):
        caption += (
            f" Only {len(streams)} of the {len(network.streams):,} streams and {len(shown)} of the {len(links):,} "
            "links fit here: the streams that lose most, their links, and the links that lose most."
        )
    yield Heading("Network")
    yield Routes(caption, [link for name, link in links.items() if name in shown], streams)
    if len(shown) < len(links):
        each = Line(
            source, [k.load for k in links.values()], [k.loss for k in links.values()], style="points"
        )
        yield Curves(
            "Every link's load and loss.", "erlangs offered for each trunk", "loss", [each], log_y=True
        )
    lines = []
    for name in worst[:_MOST_CURVES]:
        if shares := {k.at: p for k, p in values.items() if k.link == name and k.about.is_occupancy}:
            lines.append(Line(name, list(shares), list(shares.values())))
    if lines:
        caption = "The share of time at each occupancy" + ", on the links that lose most" * (
            len(links) > _MOST_CURVES
        )
        yield Curves(f"{caption}.", network.occupancy_counts, "probability", lines)


def _selection(network: Network, values: Values, worst: Sequence[str]) -> tuple[list[DrawnStream], set[str]]:
    """The streams that lose most, for as long as their routes and links fit."""

    def loss(stream: NetworkStream) -> float | None:
        return values.get(Key("call_congestion", stream.name if len(network.streams) > 1 else None))

    shown = set(worst if len(worst) <= _MOST_LINKS else worst[:_WORST_LINKS])
    chosen, columns = set(), 0
    for stream in sorted(network.streams, key=lambda stream: -(loss(stream) or 0)):
        wider, columns = shown.union(*stream.routes), columns + len(stream.routes)
        if len(wider) > _MOST_LINKS or columns > _MOST_ROUTES:
            break
        shown = wider
        chosen.add(stream.name)
    return [DrawnStream(s.name, loss(s), s.routes) for s in network.streams if s.name in chosen], shown
