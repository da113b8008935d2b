"""What every distribution provides, and how a table in a scenario file finds its class."""

import functools
import math
import operator
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny, WithJsonSchema

from busyhour.model.arrays import Floats, Ints
from busyhour.model.description import Description, builder
from busyhour.model.distributions.families import Components
from busyhour.model.errors import InputError

ANY_DISTRIBUTION = "any distribution"  # marks the places in the JSON Schema where all the classes are listed
_CLASSES: "dict[str, type[Distribution]]" = {}


class Distribution(Description):
    """A random variable X ≥ 0 with a finite, positive mean. A subclass gives `type` its own tag.

    The simulator draws from `sample` and the solvers read `components`. Neither may be written in terms of the
    other, or their agreement would prove nothing.
    """

    type: str

    time_fields: ClassVar[tuple[str, ...]] = ()  # those that `scaled` multiplies
    rate_fields: ClassVar[tuple[str, ...]] = ()  # those that it divides

    not_features = frozenset({"type"})  # a method asks what a distribution can do, not which it is
    hides_its_fields = True

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Registers a class that declares a tag. One that is defined again, as in a notebook, replaces itself."""
        super().__pydantic_init_subclass__(**options)
        if "type" in cls.__annotations__:
            tag = cls.model_fields["type"].default
            if (holder := _CLASSES.get(tag, cls).__name__) != cls.__name__:
                raise TypeError(f"{holder} already has the tag {tag!r}")
            _CLASSES[tag] = cls

    if not TYPE_CHECKING:  # not a validator, which would run before the subclass has checked its fields

        def __init__(self, /, **given):
            super().__init__(**given)
            if not math.isfinite(self.moment(1)):
                raise InputError("has an infinite mean, and so no long-run rate or load")

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[X^order], which may be `math.inf`."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Independent values, (size,)."""

    @abstractmethod
    def sample_residual(self, rng: np.random.Generator, size: int) -> Floats:
        """Independent values (size,) of the stationary residual life, whose density is P(X > x) / E[X].

        That is a uniform fraction of a length-biased value, whose density is x f(x) / E[X].
        """

    @abstractmethod
    def components(self) -> Components:
        """X as a finite mixture of the elementary `families`: pairs of a positive weight and a member."""

    def scaled(self, factor: float) -> Self:
        """The distribution of factor · X."""
        changes = {
            name: operation(value, factor).tolist()
            for names, operation in ((self.time_fields, np.multiply), (self.rate_fields, np.divide))
            for name in names
            if (value := getattr(self, name)) is not None
        }
        return self.replace(**changes)

    def _require_one_of(self, first: str, second: str) -> Self:
        given = [getattr(self, name) is not None for name in (first, second)]
        if sum(given) != 1:
            raise InputError(f"give `{first}` or `{second}`" + ", not both" * all(given))
        return self


def distribution_classes() -> Mapping[str, type[Distribution]]:
    """Every subclass that declares a tag, by its tag."""
    return _CLASSES


def distribution_union() -> Any:
    return functools.reduce(operator.or_, distribution_classes().values())


def _build(value: object) -> object:
    return value if isinstance(value, Distribution) else builder(distribution_union())(value)


DistributionField = Annotated[
    SerializeAsAny[Distribution], BeforeValidator(_build), WithJsonSchema({"$comment": ANY_DISTRIBUTION})
]


def choose(weights: Sequence[float] | Floats, rng: np.random.Generator, size: int) -> Ints:
    """Indices (size,) drawn in proportion to `weights`."""
    bounds, draws = np.cumsum(weights), rng.random(size)
    bounds = bounds[:-1] / bounds[-1]
    if 0 < len(bounds) < 4:  # a search costs a wrongly guessed branch for each draw
        return np.asarray((bounds[:, None] <= draws).sum(axis=0))
    return np.searchsorted(bounds, draws, side="right")
