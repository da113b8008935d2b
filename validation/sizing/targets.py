"""Targets such as `call_congestion<=0.01` and `wait_tail(0.5)[voice]<=2%`."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import to_number
from busyhour.model.metrics import METRICS, Key, metric_suggestion
from busyhour.model.systems import Scenario
from busyhour.validation.figures import NAME_FORM, key_in, name_of, row_for
from busyhour.validation.results.reasons import TOO_WIDE
from busyhour.validation.results.rows import Row, key_of

EACH = "*"
_FORM = re.compile(NAME_FORM + r"(?P<sense>[<>]=?|≤|≥)\s*(?P<limit>[^\s%]+)\s*(?P<percent>%?)\s*")


class Target(NamedTuple):
    key: Key
    at_most: bool
    limit: float

    def excess(self, value: float) -> float:
        """Above 0 where the target is missed."""
        return value - self.limit if self.at_most else self.limit - value

    @property
    def signed_limit(self) -> float:
        return self.limit if self.at_most else -self.limit

    def in_simulation(self, rows: Sequence[Row]) -> dict[str, Any] | None:
        """The estimate, and whether its whole interval meets the target (None: it straddles it)."""
        row = next((row for row in rows if key_of(row) == self.key and row.get("estimate") is not None), None)
        if row is None:
            return None
        ends = {self.excess(math.inf if end is None else end) <= 0 for end in (row["ci_low"], row["ci_high"])}
        unsettled = row.get("verdict") == "inconclusive" and not row["note"].startswith(TOO_WIDE)
        unsettled = row["arrivals_needed"] is not None if "record" in row else unsettled
        met = ends.pop() if len(ends) == 1 and not unsettled else None
        return {name: row[name] for name in ("estimate", "ci_low", "ci_high")} | {"met": met}

    def __str__(self) -> str:
        return f"{name_of(self.key)} {'<=' if self.at_most else '>='} {self.limit:.10g}"


def parse_targets(text: str, scenario: Scenario) -> list[Target]:
    """Without a stream or link a target is for all together, or for each where the metric has no such row."""
    parts = _FORM.fullmatch(text)
    if not parts or parts["metric"] == "P":  # a table's words, such as P(wait > 2), have the form of a name
        form = f"must look like call_congestion<=0.01 or wait_tail(2)[voice]<=0.05, not {quoted(text)}"
        known = dict.fromkeys(key.metric for key in scenario.keys_wanted())
        raise InputError(f"{form}; {metric_suggestion(text, known)}", "target")
    try:
        asked = key_in(parts, scenario)
        limit = to_number(parts["limit"]) / (100 if parts["percent"] else 1)
        if not 0 < limit < math.inf:
            raise InputError(f"the limit must be a finite number above 0, not {parts['limit']}")
        if limit >= 1 and parts["metric"] in METRICS and METRICS[parts["metric"]].kind == "probability":
            raise InputError(f"a probability is below 1; did you mean {parts['limit']}%?")
        given, keys = {key.subject for key in scenario.keys_wanted() if key.metric == asked.metric}, [asked]
        if asked.subject == EACH or (asked.subject is None and given and None not in given):
            if asked.metric in scenario.link_metrics:
                keys = [asked._replace(link=name) for name in scenario.link_names]
            else:
                keys = [asked._replace(stream=name) for name in scenario.stream_names]
            keys = [key for key in keys if key.subject in given] or keys
        return [Target(row_for(key, scenario), parts["sense"][0] in "<≤", limit) for key in keys]
    except InputError as error:
        raise InputError(f"{text}: {error}", "target") from None
