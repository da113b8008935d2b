"""The result of sizing, and how it reads."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from busyhour.validation import formatting
from busyhour.validation.output import Output
from busyhour.validation.report.blocks import Block, Code, Heading, Paragraph, Table
from busyhour.validation.result import Result, as_flags, scenario_title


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

    def _title(self) -> str:
        return scenario_title(self._data)

    def _finding(self) -> Iterator[Block]:
        data, key = self._data, self._data["find"]
        if self.found is None:
            yield Paragraph(data["reason"], "off")
            return
        at_found, neighbour = data["at_found"], data["neighbour"]
        extreme = "least" if data["least"] else "most"
        yield Paragraph(
            f"{key} = {self.found:.9g} is the {extreme} that meets the target{'s' * (len(at_found['targets']) > 1)}.",
            "agree",
        )
        cells = [
            (
                f"{side['value']:.9g}",
                check["target"],
                "met" if check["met"] else "missed",
                formatting.significant(check["value"], 7),
            )
            for side in (at_found, neighbour)
            for check in side["targets"]
        ]
        yield Table((key, "target", "", "value"), cells, 3)
        if neighbour["problem"]:
            yield Paragraph(
                f"At {neighbour['value']:.9g} there is no working system: {neighbour['problem']}."
            )
        approximate = {side["method"] for side in (at_found, neighbour) if side.get("exact") is False}
        if approximate:
            advice = "" if "seed" in data else " --validate simulates it."
            yield Paragraph(
                f"This answer rests on {' and '.join(sorted(approximate))}, which is approximate here.{advice}",
                "off",
            )
        yield from map(Paragraph, data["search_notes"])

    def _summary(self) -> Iterator[Block]:
        yield from self._finding()
        if self._answer:
            yield from self._answer._summary()

    def _report(self) -> Iterator[Block]:
        yield from self._finding()
        question = as_flags({"find": self._data["find"], "target": self._data["targets"]})
        yield Code(shlex.join(["busyhour", "size", "scenario.toml", *question]))
        if self._answer:
            yield Heading("The system at that value")
            yield from self._answer._report()
