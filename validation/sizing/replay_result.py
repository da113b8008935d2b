"""How the result of sizing on a trace reads."""

from collections.abc import Iterator, Mapping
from typing import Any

from busyhour.validation.report.blocks import Block, Curves, Heading, Line, Paragraph, Table
from busyhour.validation.report.formatting import MISSING, between, significant
from busyhour.validation.report.notes import warning_blocks
from busyhour.validation.report.row_tables import record_cell
from busyhour.validation.sizing.result import SizeResult

_MODELS = {"fitted": "fitted model", "erlang": "Erlang", "busy_hour_erlang": "Erlang, busy hour"}
_WHAT_THEY_ARE = (
    "The record is the trace, replayed call by call. The fitted model is an MMPP, with calls of independent lengths. "
    "Erlang takes calls as Poisson, with exponential lengths."
)
_WHOLE_DAYS = (
    ' The figures are over all the record\'s hours; for the busy hour, give the trace window = "busy_hour".'
)


class ReplaySizeResult(SizeResult):
    """What the record needs, with the answers of its models `beside` it."""

    def _first_warning(self) -> list[str]:
        return list(self._data["warnings"][:1])

    def _finding(self) -> Iterator[Block]:
        data, key = self._data, self._data["find"]
        yield Paragraph(f"{self._answer_text()} on this record.", "agree")
        for number, check in enumerate(data["at_found"]["targets"]):
            yield Table(
                ("sized by", key, "predicted", "on the record", ""),
                [*self._cells(number)],
                1,
                self._target(check),
            )
        is_daily = any(entry["model"] == "busy_hour_erlang" for entry in data["beside"])
        # The first note gives the record's erlangs, in which a wrong unit shows.
        yield from map(Paragraph, [*data["record_notes"][:1], *self._cautions()])
        yield Paragraph(_WHAT_THEY_ARE + _WHOLE_DAYS * is_daily)
        yield from warning_blocks(f"Fitted model: {warning}" for warning in self._first_warning())
        for entry in data["beside"]:
            if entry["reason"]:
                yield Paragraph(f"No answer ({_MODELS[entry['model']]}): {entry['reason'].rstrip('.')}.")
        yield from self._remarks()

    def _summary(self) -> Iterator[Block]:
        yield from self._finding()
        if self._data["validate"] and self._answer:
            yield from self._answer._summary([*self._first_warning(), *self._data["record_notes"][:1]])
        else:
            yield from map(Paragraph, self._data["record_notes"][1:])

    def _details(self) -> Iterator[Block]:
        yield from self._curves()
        if others := self._data["record_notes"][1:]:
            yield Heading("The record")
            yield from map(Paragraph, others)
        if self._answer:
            yield Heading(f"The fitted model, with {self._data['find']} = {self.found:.9g}")
            yield from self._answer._findings([*self._first_warning(), *self._data["record_notes"]])

    def _cells(self, number: int) -> Iterator[tuple[str, ...]]:
        def line(label: str, side: Mapping[str, Any], predicted: str = "") -> tuple[str, ...]:
            if not side["targets"]:
                return label, f"{side['value']:.9g}", predicted, "unstable", "missed"
            check, digits = side["targets"][number], 4 if isinstance(side["value"], int) else 7
            value = record_cell(check["value"], check["low"], check["high"], digits)
            return label, f"{side['value']:.9g}", predicted, value, "met" if check["met"] else "missed"

        data = self._data
        yield line("the record", data["at_found"])
        if data["neighbour"]["targets"]:
            yield line("a step less" if data["least"] else "a step more", data["neighbour"])
        for entry in data["beside"]:
            if entry["found"] is None:
                yield _MODELS[entry["model"]], MISSING, MISSING, MISSING, ""
            else:
                predicted = significant(entry["predicted"]["targets"][number]["value"], 4)
                yield line(_MODELS[entry["model"]], entry["record"], predicted)

    def _cautions(self) -> Iterator[str]:
        data = self._data
        for side in (data["at_found"], data["neighbour"]):
            for check, limit in zip(side["targets"], data["limits"], strict=False):
                if not side["exact"] and check["low"] < limit < (check["high"] or limit):
                    yield (
                        f"At {side['value']:.9g} the record is too near {self._target(check)} for its replays to "
                        "settle it, so another --seed may move the answer a little."
                    )
        ranges = [
            f"{self._metric(check)} {between(days['ci_low'], days['ci_high'])}"
            for check in data["at_found"]["targets"]
            if (days := check.get("simulation")) and days["ci_high"] is not None
        ]
        long_run = f" In the long run, traffic like this gives {', and '.join(ranges)}." * bool(ranges)
        yield f"The answer has no margin for another such day.{long_run}"

    def _curves(self) -> Iterator[Curves]:
        data = self._data
        answers = [data["found"], *(entry["found"] for entry in data["beside"] if entry["found"] is not None)]
        low, high = 0.85 * min(answers), 1.15 * max(answers)
        curves = {"the record": data["tried"]} | {_MODELS[e["model"]]: e["tried"] for e in data["beside"]}
        for number, (check, limit) in enumerate(
            zip(data["at_found"]["targets"], data["limits"], strict=True), 1
        ):
            lines: list[Line] = []
            for label, tried in curves.items():
                if points := [point for point in tried if low <= point[0] <= high]:
                    x, y = ([point[column] for point in points] for column in (0, number))
                    lines.append(Line(label, x, y, style="line" if lines else "points"))
            ends = [pick(x for line in lines for x in line.x if x is not None) for pick in (min, max)]
            lines.append(Line("target", ends, [limit, limit]))
            metric = self._metric(check)
            caption = f"On the record and by each model: {metric}. Zeros are not drawn."
            yield Curves(caption, data["find"], metric, lines, log_y=True, floor=limit / 100)
