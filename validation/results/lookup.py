"""Finding the one number that `Result.value` is asked for."""

import math
import warnings
from collections.abc import Sequence

from busyhour.model.errors import InputError, quoted, suggestion
from busyhour.model.fields import to_number
from busyhour.model.metrics import METRICS, Key, metric_suggestion
from busyhour.model.systems.base import check_link
from busyhour.validation.results.rows import UNSOLVED, Row, key_of

_MOST_LISTED = 12


def value_of(rows: Sequence[Row], streams: Sequence[str], key: Key, method: str | None) -> float:
    if method is None:
        rows = [row for row in rows if row.get("method") != "claim"]
    rows = _with_key(rows, streams, key)
    if method == "record" and rows[0].get("record") is not None:
        return float(rows[0]["record"])
    known = dict.fromkeys(row["method"] for row in rows if row.get("method"))
    if method not in (None, *known):
        advice = suggestion(str(method), known) if known else "it was only simulated"
        raise InputError(f"{quoted(method)} gives no {key_of(rows[0])} here; {advice}", "method")
    rows = [row for row in rows if method in (None, row.get("method"))]
    row = min(rows, key=lambda row: (not row.get("exact"), not row.get("reliable")))
    source = row.get("method") or "the simulation"
    value = row["value" if row.get("method") else "estimate"]
    if value is None:
        raise InputError(f"{source} gives no finite value for {key_of(row)}")
    if reason := _caveat(row):
        warnings.warn(f"{key_of(row)} by {source} is not reliable: {reason}", RuntimeWarning, stacklevel=3)
    return float(value)


def _with_key(rows: Sequence[Row], streams: Sequence[str], key: Key) -> list[Row]:
    metric, stream, at, link = key
    if not (found := [row for row in rows if row["metric"] == metric]):
        measure = METRICS[metric].measure if isinstance(metric, str) and metric in METRICS else None
        advice = metric_suggestion(metric, dict.fromkeys(row["metric"] for row in rows))
        advice = f"the scenario asks for it with `measure.{measure}`" if measure else advice
        raise InputError(f"this result has no {quoted(metric)}; {advice}", "metric")
    check_link(link, list(dict.fromkeys(row["link"] for row in rows if row.get("link"))))
    if found[0].get("link") and (stream or not link):
        raise InputError(f"{metric} is given for each link, as with link={found[0]['link']!r}", "link")
    if not (found := [row for row in found if row.get("link") == link]):
        raise InputError(f"{metric} is not given for the link {link!r}", "link")
    if stream not in (None, *streams):
        raise InputError(f"there is no stream {quoted(stream)}; {suggestion(str(stream), streams)}", "stream")
    offered = dict.fromkeys(row["stream"] for row in found)
    if len(streams) > 1 and not (found := [row for row in found if row["stream"] == stream]):
        raise InputError(f"{metric} is given only for stream={' or '.join(map(repr, offered))}", "stream")
    points = list(dict.fromkeys(row["at"] for row in found))
    if not (found := [row for row in found if _same_argument(row["at"], at)]):
        listed = ", ".join(map(str, points[:_MOST_LISTED])) + ", ..." * (len(points) > _MOST_LISTED)
        raise InputError(
            f"must be {'one of ' * (len(points) > 1)}{listed} for {metric}, not {quoted(at)}", "at"
        )
    return found


def _same_argument(own: float | None, asked: float | None) -> bool:
    """To rounding, so that 0.1 + 0.2 finds 0.3, though not so loosely that a quantile's nines are confused."""
    return (
        own is asked if own is None or asked is None else math.isclose(own, to_number(asked), rel_tol=1e-15)
    )


def _caveat(row: Row) -> str | None:
    if row.get("method"):
        return None if row["reliable"] else "fewer than three of its digits stand"
    return str(row["note"] or "").removeprefix(UNSOLVED).removeprefix("; ") or None
