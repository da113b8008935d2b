"""What can be measured: the key of a row, the `[measure]` table, and claims."""

from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from busyhour.model.description import Description
from busyhour.model.errors import InputError
from busyhour.model.fields import Fraction, Items, Label, NonNegative, to_number, whole_number

HIGHEST_ORDER = 50
Order = Annotated[int, Field(ge=1), BeforeValidator(lambda value: whole_number(value, 1, HIGHEST_ORDER))]


class Key(NamedTuple):
    """What a row is about. `stream` is None for all streams together; `at` is the metric's argument."""

    metric: str
    stream: str | None = None
    at: float | None = None

    def __str__(self) -> str:
        argument = "" if self.at is None else f"({self.at:.10g})"
        return f"{self.metric}{argument}" + ("" if self.stream is None else f" {self.stream}")


class Measure(Description):
    """Rows wanted beside the usual ones. Each system takes the keys that have a meaning for it."""

    wait_tail: Items[NonNegative] = ()
    wait_quantile: Items[Fraction] = ()
    occupancy: bool = False
    factorial_moments: Items[Order] = ()
    partial_moments: Items[Order] = ()
    conditional_calls: bool = False

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in super().to_dict().items() if value}

    def with_row(self, key: Key) -> "Measure":
        """This, asking for that row too."""

        def adding(name: str, entry: float | None) -> "Measure":
            return self.replace(**{name: list(dict.fromkeys([*getattr(self, name), entry]))})

        if key.at is None:
            return self
        if moment := partial_moment_of(key.metric):
            return adding("partial_moments", moment[1])
        if key.metric.endswith("factorial_moment"):
            return adding("factorial_moments", key.at)
        if key.metric.endswith("occupancy"):
            return self.replace(occupancy=True)
        if key.metric.startswith("conditional_calls"):
            return self.replace(conditional_calls=True)
        return adding(key.metric, key.at)


class Claim(Description):
    """Somebody's number for a row, right to a relative `tolerance` or else to the `decimals` written."""

    metric: Label
    stream: Label | None = None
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
            raise InputError(
                "a bare 0 would allow any figure up to its next digit; write it as 0.0000, say", "value"
            )
        return self

    def replace(self, **changes: object) -> Self:
        """A checked copy with some arguments changed. A new value counts its own decimals."""
        return super().replace(**({"decimals": None} if "value" in changes else {}) | changes)

    @property
    def leeway(self) -> float:
        """How far from `value` the truth may lie."""
        return self.tolerance * self.value if self.tolerance else 0.5 * 10.0 ** -(self.decimals or 0)


def partial_moment_metric(traffic: str, order: int) -> str:
    """The name of E[N (N-1) ... (N-order+1); `at` trunks busy] for "overflow" or "freed" traffic."""
    return f"{traffic}_partial_moment_{order}"


def partial_moment_of(metric: str) -> tuple[str, int] | None:
    """The traffic and the order, if the metric is a partial moment."""
    traffic, found, order = metric.partition("_partial_moment_")
    return (traffic, int(order)) if found and order.isdecimal() else None
