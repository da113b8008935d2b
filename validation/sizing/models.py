"""The models of a record that are sized beside it: its fit, and what Erlang's formulas assume."""

from collections.abc import Callable, Mapping
from typing import Any

from busyhour.model.arrivals import Poisson
from busyhour.model.distributions import Exponential
from busyhour.model.streams import VoiceStream
from busyhour.model.systems import Link, Scenario, traces_of
from busyhour.model.systems.waiting import WaitingSystem
from busyhour.model.time_units import HOUR
from busyhour.model.trace.daily import busy_hour


def models_of(scenario: Scenario) -> dict[str, Callable[[Any], Scenario]]:
    """By name, each as a function of the scenario at a trial value."""
    models: dict[str, Callable[[Any], Scenario]] = {
        "fitted": lambda trial: trial,
        "erlang": lambda trial: _erlang(trial, {}),
    }
    if _busy_rates(scenario):
        models["busy_hour_erlang"] = lambda trial: _erlang(trial, _busy_rates(trial))
    return models


def _busy_rates(scenario: Scenario) -> dict[str, float]:
    """Of the dated traces that run through more than a part of the day."""
    rates = {}
    for name, trace in traces_of(scenario).items():
        record = trace.record()
        is_long = record.calendar and record.duration * record.calendar.unit_seconds > 2 * HOUR
        if is_long and not trace.window and (busiest := busy_hour(record)):
            rates[name] = busiest.rate
    return rates


def _erlang(scenario: WaitingSystem | Link, rates: Mapping[str, float]) -> Any:
    """Poisson arrivals and exponential services of the same means, or with `rates` where it names the stream."""
    streams = []
    for number, stream in enumerate(scenario.streams):
        if not isinstance(stream, VoiceStream):
            arrivals = Poisson(rate=rates.get(stream.name, scenario.stream_rates()[number]))
            mean = scenario.mean_holding_time(number) / getattr(scenario, "byte_time", 1)
            rest = (
                {"rate": None} if isinstance(scenario, Link) else {scenario.size_key: Exponential(mean=mean)}
            )
            stream = stream.replace(arrivals=arrivals, **rest)
        streams.append(stream)
    return scenario.replace(streams=streams)
