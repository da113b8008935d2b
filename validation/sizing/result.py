"""The result of sizing, and how it reads."""

from collections.abc import Iterator, Mapping
from typing import Any

from busyhour.validation.report.blocks import Block, Paragraph, Table
from busyhour.validation.report.formatting import significant, with_interval
from busyhour.validation.report.repeating import repeating
from busyhour.validation.results.output import Output
from busyhour.validation.results.result import Result

_OUTCOMES = {True: "meets it", False: "misses it", None: "is too near or too unsure to settle it"}


class SizeResult(Output):
    """The value `found`, its neighbour that fails, and the scenario's rows at that value."""

    def __init__(self, data: Mapping[str, Any], answer: Result | None) -> None:
        super().__init__("size", data)
        self._answer = answer

    @property
    def found(self) -> float | None:
        """The value that just meets the targets, or None if there is none."""
        value: float | None = self._data["found"]
        return value

    def _answer_text(self) -> str:
        data = self._data
        extreme, plural = "least" if data["least"] else "most", "s" * (len(data["at_found"]["targets"]) > 1)
        return f"{data['find']} = {self.found:.9g} is the {extreme} that meets the target{plural}"

    def _target(self, check: Mapping[str, Any]) -> str:
        return " ".join([self._metric(check), *check["target"].split(" ")[-2:]])

    def _metric(self, check: Mapping[str, Any]) -> str:
        return self._labels.of_name(check["target"].rsplit(" ", 2)[0])

    def _remarks(self) -> Iterator[Block]:
        if (neighbour := self._data["neighbour"])["problem"]:
            yield Paragraph(
                f"At {neighbour['value']:.9g} there is no working system: {neighbour['problem']}."
            )
        yield from map(Paragraph, self._data["search_notes"])

    def _finding(self) -> Iterator[Block]:
        data, key = self._data, self._data["find"]
        if self.found is None:
            yield Paragraph(data["reason"], "off")
            yield from map(Paragraph, data["search_notes"])
            return
        at_found, neighbour = data["at_found"], data["neighbour"]
        approximate = {side["method"] for side in (at_found, neighbour) if side["exact"] is False}
        simulated = [check for check in at_found["targets"] if check.get("simulation")]
        answer = self._answer_text()
        if any(check["simulation"]["met"] is False for check in simulated):
            yield Paragraph(
                f"The simulation misses the target. By {at_found['method']} alone, {answer}.", "off"
            )
        else:
            yield Paragraph(f"{answer}.", "inconclusive" if approximate else "agree")
        cells = []
        for side in (at_found, neighbour):
            for check in side["targets"]:
                outcome, value = "met" if check["met"] else "missed", significant(check["value"], 7)
                cells.append((f"{side['value']:.9g}", self._target(check), outcome, value))
        yield Table((key, "target", "", "value"), cells, 3)
        for check in simulated:
            *interval, met = check["simulation"].values()
            yield Paragraph(
                f"{self._target(check)}: the simulation gives {with_interval(*interval)}, which {_OUTCOMES[met]}."
            )
        if approximate:
            advice = "" if "seed" in data else " `validate` (--validate) simulates it."
            yield Paragraph(
                f"This answer rests on {' and '.join(sorted(approximate))}, which is approximate here.{advice}",
                "off",
            )
        yield from self._remarks()

    def _summary(self) -> Iterator[Block]:
        yield from self._finding()
        if self._answer:
            yield from self._answer._summary()

    def _details(self) -> Iterator[Block]:
        if self._answer:
            yield from self._answer._findings()

    def _report(self) -> Iterator[Block]:
        yield from self._finding()
        yield from self._details()
        data = self._data
        question = {"find": data["find"], "target": data["targets"], "validate": data["validate"]}
        yield from repeating(data, self._source, question | data["options"])
