"""The JSON Schema of scenario files, generated from the classes."""

import json
from typing import Annotated, Any

from pydantic import Field, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from busyhour.model.batches import FixedBatch
from busyhour.model.distributions import ANY_DISTRIBUTION, distribution_union
from busyhour.model.io.scenario_file import SCENARIO_SCHEMA
from busyhour.model.load import LOAD
from busyhour.model.measure import Measure
from busyhour.model.systems import Scenario
from busyhour.model.systems.multiplexer import FitTimes


def scenario_schema() -> dict[str, Any]:
    for default in (Measure, FixedBatch, FitTimes):
        default.model_rebuild()  # older pydantic cannot write out a default whose class is still deferred
    union: Any = Annotated[distribution_union(), Field(discriminator="type")]
    both = TypeAdapter(tuple[Scenario, union]).json_schema()
    scenario, distributions = both["prefixItems"]

    def filled(node: dict[str, Any]) -> dict[str, Any]:
        """The fields were declared before all classes of distribution existed, and so hold only a mark."""
        rest = {key: item for key, item in node.items() if key != "$comment"}
        return distributions | rest if node.get("$comment") == ANY_DISTRIBUTION else node

    schema = {"$defs": json.loads(json.dumps(both["$defs"]), object_hook=filled), **scenario}
    for definition in schema["$defs"].values():
        properties = definition["properties"]
        # Python's classes imply their tag, but a file must give it.
        for tag in {"type", "system"} & properties.keys():
            definition["required"] = [tag, *definition.get("required", ())]
        for name, field in properties.items():
            if "discriminator" in field:  # pydantic gave the mark no title
                field.setdefault("title", name.replace("_", " ").title())
        if "system" in properties:
            properties |= {"schema": {"const": SCENARIO_SCHEMA}, "$schema": {"type": "string"}}
            properties[LOAD] = {"type": "number", "minimum": 0}
        if "waiting_places" in properties and properties["waiting_places"]["default"]:
            properties["waiting_places"]["default"] = "inf"
    return {"$schema": GenerateJsonSchema.schema_dialect, "title": "busyhour scenario", **schema}
