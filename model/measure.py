"""The rows that a scenario asks for: its `[measure]` table, and its claims."""

from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from busyhour.model.description import Description
from busyhour.model.errors import InputError
from busyhour.model.fields import Fraction, Items, Label, NonNegative, to_number, whole, word
from busyhour.model.metrics import HIGHEST_ORDER, ON_REQUEST, Key

Order = Annotated[int, Field(ge=1), whole(1, HIGHEST_ORDER)]
OnRequest = Annotated[str, word(*ON_REQUEST)]


class Measure(Description):
    """Rows wanted beside the usual ones. Each system takes the keys that have a meaning for it.

    wait_tail: times t for P(W > t).
    wait_quantile: probabilities at which to give the wait's quantile.
    service_level: times t for the share of all arrivals that start service within t.
    sojourn_tail, sojourn_quantile: as for the wait, for the time from arrival to the end of service.
    metrics: any of "mean_sojourn", "mean_waiting" and "utilisation".
    occupancy: the distribution of the number present, or of the units or trunks in use on a link.
    factorial_moments, partial_moments: orders of those moments of overflow and freed traffic.
    conditional_calls: on a link, the mean calls ON and OFF at each occupancy.
    off_occupancy: on a link, the distribution of the units held by calls OFF, and those calls at each level.
    """

    wait_tail: Items[NonNegative] = ()
    wait_quantile: Items[Fraction] = ()
    service_level: Items[NonNegative] = ()
    sojourn_tail: Items[NonNegative] = ()
    sojourn_quantile: Items[Fraction] = ()
    metrics: Items[OnRequest] = ()
    occupancy: bool = False
    factorial_moments: Items[Order] = ()
    partial_moments: Items[Order] = ()
    conditional_calls: bool = False
    off_occupancy: bool = False

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in super().to_dict().items() if value}

    def with_row(self, key: Key) -> "Measure":
        """This, asking for that row too."""
        metric = key.about
        if metric.measure is None:
            return self
        if isinstance(asked := getattr(self, metric.measure), bool):
            return self.replace(**{metric.measure: True})
        entry = metric.name if metric.at is None else metric.order or key.at
        return self.replace(**{metric.measure: list(dict.fromkeys([*asked, entry]))})


class Claim(Description):
    """Somebody's number for a row, which `validate` judges.

    metric, stream, link, at: the row.
    value: the number claimed.
    tolerance: relative. Without it the claim must be right to its decimals.
    decimals: by default, as many as `value` was written with.
    """

    metric: Label
    stream: Label | None = None
    link: Label | None = None
    at: NonNegative | None = None
    value: Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(to_number)]
    tolerance: Fraction | None = None
    decimals: Annotated[int, Field(ge=-300, le=400)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _count_decimals(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or given.get("decimals") is not None:
            return given
        try:
            exponent = Decimal(str(given.get("value"))).as_tuple().exponent
        except InvalidOperation:
            return given  # the field's own check words this fault
        return {**given, "decimals": -exponent} if isinstance(exponent, int) else given

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.value and not self.tolerance and (self.decimals or 0) < 2:
            raise InputError("a bare 0 would allow anything below 0.5; write it as 0.0000, say", "value")
        return self

    def replace(self, **changes: object) -> Self:
        """A checked copy with some arguments changed. A new value counts its own decimals."""
        return super().replace(**({"decimals": None} if "value" in changes else {}) | changes)

    @property
    def leeway(self) -> float:
        """How far from `value` the truth may lie."""
        return self.tolerance * self.value if self.tolerance else 0.5 * 10.0 ** -(self.decimals or 0)
