"""Figures from a user's code: a dict whose keys name rows, as `wait_tail(0.5)[voice]` does."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from busyhour.model.errors import InputError, quoted, suggestion
from busyhour.model.fields import to_number
from busyhour.model.measure import Claim
from busyhour.model.metrics import METRICS, Key
from busyhour.model.systems import Scenario
from busyhour.model.systems.base import check_link

NAME_FORM = (
    r"\s*(?P<metric>\w+)\s*(?:\((?P<at>[^)]*)\))?\s*(?:\[(?P<subject>.+)\])?\s*(?:\((?P<late_at>[^)]*)\))?\s*"
)
_ROUNDING = 1e-12  # by which a probability may pass 1, as a sum of right terms can


class FigureError(InputError):
    """Figures that cannot be read. The fault is in the user's code, and no other point would mend it."""


class Figures(NamedTuple):
    values: dict[Key, float]  # as given, NaN included; see `why_impossible`
    left_out: list[str]  # a sentence for each well-formed name of a row that this scenario lacks


def key_in(parts: re.Match[str], scenario: Scenario) -> Key:
    """From a match of NAME_FORM. The metric tells whether its square brackets name a stream or a link."""
    at = parts["at"] or parts["late_at"]
    key = Key(parts["metric"], at=to_number(at) if at else None)
    if key.metric in scenario.link_metrics:
        return key._replace(link=parts["subject"])
    return key._replace(stream=parts["subject"])


def name_of(key: Key) -> str:
    """As it can be typed."""
    return f"{Key(key.metric, at=key.at)}" + ("" if key.subject is None else f"[{key.subject}]")


def parse_name(name: object, scenario: Scenario) -> Key:
    """A name that is spelt rightly. The scenario may still lack its row; see `row_for`."""
    if not isinstance(name, str) or not (parts := re.fullmatch(NAME_FORM, name)):
        raise FigureError(f"a figure's name looks like mean_wait or wait_tail(2)[voice], not {quoted(name)}")
    try:
        key, streams = key_in(parts, scenario), scenario.stream_names
        if key.metric not in METRICS:
            own = dict.fromkeys(row.metric for row in scenario.keys_wanted())
            near = suggestion(key.metric, METRICS)
            if not near.endswith("?"):
                near = suggestion(key.metric, own)
            elif not any(repr(metric) in near for metric in own):  # it may be another system's
                near += f" This scenario's rows are {', '.join(own)}"
            raise InputError(near)
        if key.stream not in (None, *streams):
            raise InputError(f"no stream has that name; {suggestion(str(key.stream), streams)}")
        check_link(key.link, scenario.link_names)
        if (key.at is None) != (key.about.at is None):
            raise InputError(
                f"it takes {f'a {key.about.at} in round brackets' if key.about.at else 'no argument'}"
            )
    except InputError as error:
        raise FigureError(f"there is no figure {quoted(name)}; {error.cause}") from None
    return key


def row_for(key: Key, scenario: Scenario) -> Key:
    """The scenario's own key for that row, or an InputError that says why it has none."""
    return scenario.claim_key(Claim(metric=key.metric, stream=key.stream, link=key.link, at=key.at, value=1))


def read_figures(given: object, scenario: Scenario) -> Figures:
    """A value of None is a figure not given."""
    if not isinstance(given, Mapping):
        raise FigureError(f'figures come as a dict such as {{"call_congestion": 0.01}}, not {quoted(given)}')
    figures = Figures({}, [])
    for name, value in given.items():
        key = parse_name(name, scenario)
        try:
            key = row_for(key, scenario)
        except InputError as error:
            figures.left_out.append(f"{name} is left out, as this scenario has no such row: {error.cause}.")
            continue
        if key in figures.values:
            raise FigureError(f"{quoted(name)} names the same row as an earlier figure")
        if value is not None:
            figures.values[key] = _number(name, value)
    return figures


def _number(name: str, value: Any) -> float:
    """Whatever has `__float__`, such as mpmath's numbers. The root of a negative number is NaN."""
    try:
        if isinstance(value, str | bytes | bool):
            raise TypeError
        number = np.asarray(value).item()
        if isinstance(number, complex):
            return math.nan if number.imag else number.real
        return float(number)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        raise FigureError(f"the figure {name} must be one number, not {quoted(value)}") from None


def why_impossible(key: Key, value: float) -> str | None:
    """The reason, as the end of a sentence about the figure, where no system could have this value."""
    if not math.isfinite(value):
        return f"is {value}"
    if key.about.kind == "probability" and not 0 <= value <= 1 + _ROUNDING:
        return f"is {value:.12g}, a probability outside [0, 1]"
    return f"is {value:.12g}, below 0" if value < 0 else None


def with_rows(scenario: Scenario, keys: Iterable[Key]) -> Scenario:
    """The scenario, asking for those rows too."""
    measure = scenario.measure
    for key in keys:
        measure = measure.with_row(key)
    return scenario if measure == scenario.measure else scenario.replace(measure=measure)
