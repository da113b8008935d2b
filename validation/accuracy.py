"""How good an approximate method was in the `everyday` study, and whether a scenario is like those studied.

`accuracy.json` holds the study's summary. `benchmarks/accuracy.py` writes it.
"""

import functools
import json
import math
from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any

from busyhour.analytic.markov.arrivals import superpose
from busyhour.analytic.markov.counts import markov_limiting_dispersion
from busyhour.analytic.method import Value
from busyhour.model.arrivals import Modulated
from busyhour.model.features import features
from busyhour.model.metrics import METRICS, Key
from busyhour.model.streams import VoiceStream
from busyhour.model.systems import Scenario
from busyhour.validation.report.formatting import percent, significant

KINDS = {"mean": "means", "tail": "tails and probabilities below 1%", "loss": "losses"}
NOT_STUDIED = "How far this approximation is out has not been studied; `validate` measures it."
_MARGIN = 1.25  # by which a trait may pass the most extreme scenario drawn; chosen


@functools.cache
def studied() -> Mapping[str, Mapping[str, Any]]:
    """By system, and then by method."""
    text = resources.files(__package__).joinpath("accuracy.json").read_text(encoding="utf-8")
    return dict(json.loads(text)["systems"])


def traits(scenario: Scenario) -> dict[str, float]:
    """Numbers on which an approximation's error depends. Those that a scenario lacks are left out."""
    sources = scenario.sources()
    bursts = [markov_limiting_dispersion(superpose([s])) for s in sources if isinstance(s, Modulated)]
    means = [time.moment(1) for time in scenario.holding_times()]
    found = {
        "load": scenario.load,
        "capacity": scenario.load and scenario.offered_load / scenario.load,
        "number of streams": len(sources),
        "number of voice sources": sum(s.sources for s in sources if isinstance(s, VoiceStream)),
        "index of dispersion": max(bursts, default=0),
        "ratio of mean holding times": max(means) / min(means),
        "largest 1 + cv²": max(time.moment(2) / time.moment(1) ** 2 for time in scenario.distributions()),
    }
    return {name: float(value) for name, value in found.items() if value}


def accuracy_of(scenario: Scenario, method: str, values: Mapping[Key, Value]) -> dict[str, Any] | None:
    """For a result's JSON. None where the study never saw this method as the default."""
    if not (record := studied().get(scenario.system, {}).get(method)):
        return None
    figures = {name: record[name] for name in ("scenarios", "typical", "worst")}
    return figures | {"outside": list(_beyond(record, scenario, values))}


def _beyond(record: Mapping[str, Any], scenario: Scenario, values: Mapping[Key, Value]) -> Iterator[str]:
    yield from (f"`{key}`" for name, key in features(scenario).items() if name not in record["features"])
    for name, value in traits(scenario).items():
        low, high = record["traits"].get(name, (0, math.inf))
        if not low / _MARGIN <= value <= high * _MARGIN:
            yield f"its {name} is {value:.3g}, not {low:.3g} to {high:.3g}"
    kinds = dict.fromkeys(key.metric for key in values if key.metric not in record["metrics"])
    yield from ([", ".join(METRICS[metric].in_general for metric in kinds)] if kinds else [])
    probabilities = (
        v.value for key, v in values.items() if key.about.kind == "probability" and key.metric not in kinds
    )
    if 0 < min(probabilities, default=1) < record["smallest"]:
        yield f"probabilities below {record['smallest']:.0e}".replace("e-0", "e-")


def error_text(error: float | None) -> str:
    """`error` is the factor by which a value is out, either way, less 1. None is a value that was missing."""
    if error is None:
        return "no answer"
    return percent(error) if error < 1 else f"a factor of {significant(1 + error, 2)}"


def accuracy_note(accuracy: Mapping[str, Any]) -> str:
    errors = ", ".join(
        f"{error_text(typical)} ({error_text(accuracy['worst'][kind])}) in {KINDS[kind]}"
        for kind, typical in accuracy["typical"].items()
    )
    note = f"Typical (and worst) error in {accuracy['scenarios']} random scenarios: {errors}."
    if accuracy["outside"]:
        note += f" They did not cover this case: {'; '.join(accuracy['outside'])}."
    return note
