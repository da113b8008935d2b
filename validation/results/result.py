"""The result of solving, simulating or validating one scenario."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import Any

from busyhour.model.errors import InputError
from busyhour.model.metrics import Key
from busyhour.validation.report import row_tables
from busyhour.validation.report.blocks import Block, Heading, Paragraph
from busyhour.validation.report.notes import note_blocks, warning_blocks
from busyhour.validation.report.repeating import repeating
from busyhour.validation.results.lookup import value_of
from busyhour.validation.results.output import Output
from busyhour.validation.results.rows import is_rare, key_of, problems_in

_MOST_ON_A_TERMINAL = 120
_MOST_IN_A_REPORT = 400
_VERDICTS = (
    "agree: an exact value is not refuted by an interval within the tolerance, or an approximate one is shown to "
    "lie within it. off: an approximation is shown to miss by more than the tolerance. disagree: an exact value or "
    "a claim is refuted; if all are right, about one run in a hundred has such a row. inconclusive: this run "
    "cannot tell, for the reason given."
)
_SIMULATION = (
    "The simulation runs the system call by call. It reads the same scenario as the solvers, but uses none of "
    "their code or answers."
)
_STEERING = (
    " Its rare-event estimates are steered by formulas of its own, which choose levels or tilts. Weights undo "
    "the steering, so a poor choice widens an interval. A tilt's weights do rest on the model's transforms."
)
_VERDICTS_OF_A_REPLAY = (
    "agree: the model is within the tolerance of what the record did. off: it misses the record by more. "
    "inconclusive: the record cannot tell, for the reason given."
)


def run_paragraph(data: Mapping[str, Any]) -> Paragraph:
    level = f"Intervals are {100 * data['confidence']:g}%."
    if "simulator" in data:
        return Paragraph(
            f"Seed {data['seed']}. {data['replications']:,} replications of {data['simulator']}. {level}"
        )
    parts = "parts of one replay" if data["replayed"] else "replications"
    engine = "SimPy" if data["engine"] == "simpy" else "the compiled engine"
    if data["events_checked"]:
        engine += f", which matched SimPy on the first {data['events_checked']:,} events"
    return Paragraph(
        f"Seed {data['seed']}. {data['arrivals']:,} arrivals in {data['replications']} {parts}, after a warm-up of "
        f"{data['warm_up']:,}{'' if data['replayed'] else ' each'}, on {engine}. {level}"
    )


class Result(Output):
    """What `solve`, `simulate` and `validate` return. It prints as a table, and can be pickled.

    `value(metric)` gives one number and `rows` all of them. `to_frame()`, `to_dict()`, `to_csv(file)` and
    `to_html(file)` give other views.
    """

    def __init__(self, command: str, data: Mapping[str, Any], plots: Callable[[], Iterable[Block]]) -> None:
        if "links" in data.get("scenario", ()):  # so that all of a network's rows have the same keys
            data = {**data, "rows": [dict.fromkeys(Key._fields) | row for row in data["rows"]]}
        super().__init__(command, data)
        self._plots = plots

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each row."""
        return [dict(row) for row in self._data["rows"]]

    def value(
        self,
        metric: str,
        stream: str | None = None,
        at: float | None = None,
        method: str | None = None,
        *,
        link: str | None = None,
    ) -> float:
        """One row's solver value, or its estimate where there is none.

        A RuntimeWarning comes with a value that is not `reliable`, and with an estimate that is in doubt.

        metric: as in `rows`, such as "call_congestion". A row that is not there raises InputError.
        stream: a stream's name; None for all streams together. With only one stream, either serves.
        at: the metric's argument, such as the time of a `wait_tail`.
        method: by default the first exact one, or else the first. Only "claim" gives a claim's number, and
            only "record" what a replayed trace did.
        link: in a network, a link's name.

        >>> import busyhour
        >>> result = busyhour.solve("example:erlang-b", set={"measure.occupancy": True})
        >>> round(result.value("occupancy", at=8), 4)
        0.1407
        """
        asked = [entry for entry in self._data.get("methods", ()) if method in (None, entry["name"])]
        if asked and all(str(entry.get("problem")).startswith("raised") for entry in asked):
            raise InputError(problems_in({"methods": asked})[0], "method")
        streams = [entry["name"] for entry in self._data["scenario"]["streams"]]
        return value_of(self._data["rows"], streams, Key(metric, stream, at, link), method)

    def assert_agrees(self, *, allow_inconclusive: bool = False) -> None:
        """For tests: raise an AssertionError that holds the table, unless every row of `validate` agrees.

        allow_inconclusive: let undecided rows pass, provided that some row agrees.
        """
        __tracebackhide__ = True  # pytest then points at the caller
        data = self._data
        if data["command"] != "validate":
            raise InputError(f"only `validate` gives verdicts, and this is the result of `{data['command']}`")
        found = [row["verdict"] for row in data["rows"]]
        passing = {"agree", "inconclusive"} if allow_inconclusive and "agree" in found else {"agree"}
        if failing := sum(verdict not in passing for verdict in found):
            raise AssertionError(f"{failing} of {len(found)} rows are not shown to agree.\n\n{self!r}")
        if data["interrupted"] or problems_in(data):
            raise AssertionError(f"The run was interrupted, or a function failed.\n\n{self!r}")

    def _warnings(self, already_said: Container[str]) -> tuple[list[str], list[str]]:
        """The one that stands above the numbers, and the others."""
        own = self._data.get("warnings", [])
        return [w for w in own[:1] if w not in already_said], [w for w in own[1:] if w not in already_said]

    def _notes(self, already_said: Container[str]) -> Iterator[Block]:
        """What casts doubt on the numbers comes before what only describes the run."""
        data = self._data
        yield from warning_blocks(self._warnings(already_said)[1])
        methods = (method for method in data.get("methods", ()) if method["notes"])
        yield from note_blocks(f"{method['name']}: {' '.join(method['notes'])}" for method in methods)
        lesser = (note for note in data["notes"] if note not in data.get("warnings", ()))
        yield from note_blocks(note for note in lesser if note not in already_said)

    def _headline(self, already_said: Container[str]) -> Iterator[Block]:
        yield from warning_blocks(self._warnings(already_said)[0])
        yield from (Paragraph(f"FAILED  {problem}", "disagree") for problem in problems_in(self._data))
        if self._data["command"] == "validate":
            yield from row_tables.headline(self._data["rows"], self._labels)

    def _summary(self, already_said: Container[str] = ()) -> Iterator[Block]:
        data = self._data
        yield from self._headline(already_said)
        if "title" in data["scenario"]:
            yield Heading(self._title())
        yield from row_tables.row_tables(data["rows"], self._labels, _MOST_ON_A_TERMINAL)
        yield from self._notes(already_said)
        if "seed" in data:
            yield run_paragraph(data)

    def _findings(self, already_said: Container[str] = ()) -> Iterator[Block]:
        data = self._data
        is_network = "links" in data["scenario"]
        yield from self._headline(already_said)
        yield from self._plots() if is_network else ()  # its diagram says more than its many rows
        yield Heading("Results")
        yield from row_tables.row_tables(data["rows"], self._labels, _MOST_IN_A_REPORT)
        yield from self._notes(already_said)
        if data["command"] == "validate":
            yield Paragraph(_VERDICTS_OF_A_REPLAY if data["replayed"] else _VERDICTS)
            yield Heading("Model against record" if data["replayed"] else "Formula against simulation")
            yield from row_tables.forests(data["rows"], self._labels, data["tolerance"], data["confidence"])
        yield from () if is_network else self._plots()
        yield Heading("Methods")
        for method in data.get("methods", ()):
            standing = "exact" if method["exact"] else "an approximation"
            yield Paragraph(f"{method['name']} is {standing} here. {method['summary']}")
        if "simulator" in data:
            yield run_paragraph(data)
        elif "seed" in data:
            steered = any(map(is_rare, data["rows"]))
            yield Paragraph(f"{_SIMULATION}{_STEERING * steered} {run_paragraph(data).text}")
        yield from self._labels.identifiers(map(key_of, data["rows"]))

    def _report(self) -> Iterator[Block]:
        yield from self._findings()
        source = () if "simulator" in self._data else self._source  # no command runs a user's simulator
        yield from repeating(self._data, source, self._data["options"])
