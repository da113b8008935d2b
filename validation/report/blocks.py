"""The parts of a document. All text in them is plain; each renderer makes it safe for its own medium."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

Numbers: TypeAlias = Sequence[float | None]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    tone: str = ""  # a verdict or "warning", which gives it emphasis and colour


@dataclass(frozen=True)
class Code:
    """Text to be copied, so it is never wrapped."""

    text: str


@dataclass(frozen=True)
class Table:
    """Cells that hold a verdict are coloured. The columns from `numbers_from` on are aligned right."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers_from: int = 1
    caption: str = ""


@dataclass(frozen=True)
class Line:
    """A curve, or a measurement with its interval if `low` and `high` are given."""

    label: str
    x: Numbers
    y: Numbers
    low: Numbers | None = None
    high: Numbers | None = None
    style: Literal["line", "band", "points"] = "line"


@dataclass(frozen=True)
class Curves:
    caption: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    log_x: bool = False
    log_y: bool = False
    floor: float | None = None  # the lowest y worth showing


@dataclass(frozen=True)
class Deviation:
    label: str
    error: float
    low: float
    high: float
    verdict: str


@dataclass(frozen=True)
class Forest:
    """Relative errors with their intervals, beside the tolerance."""

    caption: str
    deviations: Sequence[Deviation]
    tolerance: float
    reference: str = "simulation"


@dataclass(frozen=True)
class Map:
    """A value over a grid: `values[row][column]`, with `texts` written in the cells."""

    caption: str
    labels: Sequence[str]  # of the horizontal axis, then the vertical
    ticks: Sequence[Sequence[str]]
    values: Sequence[Numbers]
    texts: Sequence[Sequence[str]]
    scale_label: str
    limits: tuple[float, float]
    signed: bool = False  # colours diverge from 0; otherwise high is good


@dataclass(frozen=True)
class Scale:
    label: str
    low: float
    high: float
    whole: bool
    log: bool


@dataclass(frozen=True)
class Mark:
    at: Sequence[float]  # on each scale
    error: float | None
    kind: Literal["holds", "fails", "broke", "undecided", "skipped"]


@dataclass(frozen=True)
class Scatter:
    """Relative errors at scattered points: as heights along one scale, or as colours over two."""

    caption: str
    scales: Sequence[Scale]
    marks: Sequence[Mark]
    tolerance: float
    named: Mapping[str, Sequence[float]]  # points to ring
    safe: Sequence[Sequence[float]]  # the ends of a region on each scale, or none
    filled: bool


@dataclass(frozen=True)
class DrawnLink:
    name: str
    capacity: int
    reservation: int
    load: float | None
    loss: float | None


@dataclass(frozen=True)
class DrawnStream:
    name: str
    loss: float | None
    routes: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Routes:
    """A network, or a part of it that has all the links of its streams."""

    caption: str
    links: Sequence[DrawnLink]
    streams: Sequence[DrawnStream]


Plot: TypeAlias = Curves | Forest | Map | Routes | Scatter
Block: TypeAlias = Heading | Paragraph | Code | Table | Plot
