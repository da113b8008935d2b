"""The rows' names in words, with the units of their scenario."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self, get_args

from busyhour.model.metrics import TIME, Key
from busyhour.model.systems import Queue, Scenario
from busyhour.validation.figures import NAME_FORM, name_of
from busyhour.validation.report.blocks import Block, Heading, Paragraph, Table

_SYSTEMS = {system.model_fields["system"].default: system for system in get_args(Scenario)}


@dataclass(frozen=True)
class Labels:
    time_unit: str | None
    counted: str

    @classmethod
    def of(cls, scenario: Mapping[str, Any]) -> Self:
        """From a result's JSON, where a sweep's scenario may be incomplete. A trace in it may name the unit."""
        system, streams = _SYSTEMS.get(str(scenario.get("system")), Queue), scenario.get("streams")
        arrivals = (
            [s.get("arrivals") for s in streams if isinstance(s, dict)] if isinstance(streams, list) else []
        )
        parts = [part for part in (scenario, *arrivals) if isinstance(part, Mapping)]
        units = (part.get(key) for key in ("time_unit", "file_unit") for part in parts)
        return cls(system.fixed_time_unit or next(filter(None, units), None), system.occupancy_counts)

    def __call__(self, key: Key) -> str:
        return key.in_words(self.time_unit, self.counted)

    def of_name(self, name: str) -> str:
        """From a name as it is typed, such as `wait_tail(2)[voice]`."""
        parts = re.fullmatch(NAME_FORM, name)
        assert parts
        return self(Key(parts["metric"], parts["subject"], float(parts["at"]) if parts["at"] else None))

    def missing_unit(self, keys: Iterable[Key]) -> Iterator[Paragraph]:
        if not self.time_unit and any(TIME in (key.about.unit, key.about.at) for key in keys):
            yield Paragraph("Times are in the scenario's own unit; `time_unit` names it.")

    def identifiers(self, keys: Iterable[Key]) -> Iterator[Block]:
        """For a report: how to type one row of each metric."""
        examples: dict[str, Key] = {}
        for key in keys:
            examples.setdefault(key.metric, key)
        yield Heading("Identifiers")
        cells = [(self(key), name_of(key)) for key in examples.values()]
        yield Table(("metric", "identifier"), cells, 2)
        if any(key != Key(key.metric) for key in examples.values()):
            yield Paragraph(
                "Claims, Python, JSON and CSV hold what is in brackets as `at`, `stream` or `link`."
            )
