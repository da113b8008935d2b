"""One figure at one point, held against an exact value or a simulation."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

from busyhour.analytic.method import Value
from busyhour.model.metrics import Key
from busyhour.validation.audit.options import AuditOptions
from busyhour.validation.figures import name_of
from busyhour.validation.results.reasons import FEW_EVENTS, TOO_WIDE, reason_in
from busyhour.validation.results.rows import Row, finite, key_of

Status = Literal["fails", "undecided", "holds", "skipped"]

SIMULATION = "simulation"
_UNDERFLOW = 1e-290  # near the end of the doubles, a right formula and the reference both lose their digits
_STATUS_OF: dict[str, Status] = {"agree": "holds", "inconclusive": "undecided", "off": "fails"}


@dataclass(frozen=True)
class Check:
    key: Key
    value: float
    status: Status
    source: str | None = None  # of the reference, which lies from `low` to `high`
    reference: float = math.nan
    low: float = 0.0
    high: float = math.inf
    note: str | None = None
    negligible: bool = False  # both sides are below the floor
    arrivals_needed: float = math.inf

    @classmethod
    def against_exact(
        cls, key: Key, value: float, exact: Value, method: str, options: AuditOptions
    ) -> Self | None:
        """None where the exact method's digits do not stand."""
        low, high = max(exact.value - exact.error, 0.0), exact.value + exact.error
        floor, tolerance = max(options.floor, _UNDERFLOW), options.tolerance
        if not (exact.reliable or high <= floor):
            return None
        found = method, exact.value, low, high
        if high <= floor and value <= floor:
            return cls(key, value, "holds", *found, negligible=True)
        if not low * (1 - tolerance) <= value <= high * (1 + tolerance):
            return cls(key, value, "fails", *found)
        if high * (1 - tolerance) <= value <= low * (1 + tolerance):
            return cls(key, value, "holds", *found)
        if exact.error < 1e-3 * tolerance * exact.value:
            return cls(key, value, "undecided", *found, "the error is just at the tolerance")
        return cls(key, value, "undecided", *found, f"{method} has too few digits for this tolerance")

    @classmethod
    def against_simulation(cls, row: Row, options: AuditOptions) -> Self:
        """From a row of `validate`. A run that saw too few events can still put a figure below the floor."""
        key, value, status = key_of(row), row["value"], _STATUS_OF[row["verdict"]]
        # A replay's verdict is on the record, and its interval is about other days.
        names = (
            ("record", "record_low", "record_high") if "record" in row else ("estimate", "ci_low", "ci_high")
        )
        estimate, low, high = (row[name] for name in names)
        found = (
            SIMULATION,
            math.nan if estimate is None else estimate,
            low or 0.0,
            math.inf if high is None else high,
        )
        note = reason_in(row["note"]) or None
        trusted = status != "undecided" or str(note).startswith((FEW_EVENTS, TOO_WIDE))
        if trusted and max(value, found[-1]) <= options.floor:
            return cls(key, value, "holds", *found, negligible=True)
        return cls(key, value, status, *found, note, arrivals_needed=row["arrivals_needed"] or math.inf)

    @property
    def relative_error(self) -> float | None:
        if self.negligible or not self.reference:
            return 0.0 if self.value == self.high == 0 else None
        return finite(self.value / self.reference - 1)

    @property
    def proven_error(self) -> float:
        """The size of the relative error that the reference vouches for, so that noise does not attract a search."""
        if (
            self.negligible
            or self.source is None
            or (self.status == "undecided" and self.source != SIMULATION)
        ):
            return 0.0
        over = self.value / self.high - 1 if self.high else math.inf if self.value else 0.0
        return max(over, 1 - self.value / self.low if self.low else 0.0, 0.0)

    def to_dict(self) -> dict[str, Any]:
        bounds = {"ci_low": self.low, "ci_high": self.high} if self.source == SIMULATION else {}
        return self.key.to_dict() | {
            "figure": name_of(self.key),
            "value": self.value,
            "reference": self.reference,
            "reference_method": self.source,
            "relative_error": self.relative_error,
            "status": self.status,
            "note": "both are below the floor" if self.negligible else self.note,
            **bounds,
        }
