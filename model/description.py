"""The base of every class that a scenario is built from: immutable, checked, and plain in its errors."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from busyhour.model.errors import InputError, quoted, suggestion
from busyhour.model.fields import one_of
from busyhour.model.rounding import Mended, unmended
from busyhour.model.signatures import readable

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


@dataclass_transform(kw_only_default=True, field_specifiers=(Field,))
class _Documented(ModelMetaclass):
    """Makes `help` and `inspect.signature` show a class's fields, and leave out pydantic's members."""

    @property
    def __signature__(cls: Any) -> inspect.Signature:
        cls.model_rebuild()  # resolves the fields' forward references
        parameters = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=inspect.Parameter.empty if field.is_required() else field.default,
                annotation=field.annotation,
            )
            for name, field in cls.model_fields.items()
        ]
        return readable(
            sorted(parameters, key=lambda p: (p.default is not p.empty, p.name in cls.not_features))
        )

    @__signature__.setter
    def __signature__(cls, _: object) -> None:
        """Pydantic assigns its own when it builds the class, with every validator spelt out."""

    def __dir__(cls) -> list[str]:
        return [name for name in super().__dir__() if not (name.startswith("_") or name in vars(BaseModel))]


class Description(BaseModel, metaclass=_Documented):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    # See `features`. The second is for a class whose own fields are read by its methods alone.
    not_features: ClassVar[frozenset[str]] = frozenset()
    hides_its_fields: ClassVar[bool] = False
    essential: ClassVar[frozenset[str]] = frozenset()  # count as required, though another key can stand in

    if not TYPE_CHECKING:  # type checkers keep the signature that the fields give

        def __init__(self, /, **given):
            for key in given:
                if (
                    key in ("scv", "cv2") and "cv" in type(self).model_fields
                ):  # a mere renaming would be wrong
                    raise InputError("unknown key; give its square root as 'cv'", key)
                if key not in type(self).model_fields:
                    raise InputError(f"unknown key; {suggestion(key, type(self).model_fields)}", key)
            try:
                super().__init__(**given)
            except ValidationError as error:
                raise _first_fault(error, given) from None

        def __setattr__(self, name, value):
            raise InputError(f"cannot be changed; replace({name}=...) gives a changed copy", name)

    @classmethod
    @functools.cache
    def own_fields(cls) -> frozenset[str]:
        """Those of the class that a file's table would build, without any that a subclass of it adds."""
        lineage = [kind for kind in cls.__mro__ if issubclass(kind, Description) and kind.model_fields]
        tagged = (kind for kind in lineage if kind.__annotations__.keys() & {"system", "type"})
        return frozenset(next(tagged, lineage[-1]).model_fields)

    def _value_features(self) -> Iterator[tuple[str, str]]:
        """Values of its fields that code must be taught as if they were new fields: each feature, and its key."""
        yield from ()

    def replace(self, **changes: object) -> Self:
        """A checked copy with some arguments changed."""
        kept = {name: unmended(getattr(self, name)) for name in type(self).model_fields}
        return type(self)(**kept | changes)

    def to_dict(self) -> dict[str, Any]:
        """The shape that a scenario file has, fit for strict JSON and for TOML."""
        fields = {
            name: getattr(self, name)
            for name, field in type(self).model_fields.items()
            if name in self.own_fields() or getattr(self, name) != field.default
        }
        tags = {name: fields[name] for name in ("system", "type") if name in fields}
        plain = {name: as_written(value) for name, value in (tags | fields).items()}
        return {name: value for name, value in plain.items() if value not in (None, [], {})}


def as_written(value: Any) -> Any:
    """A Python value as a scenario file would hold it, with "inf" for infinity."""
    value = unmended(value)
    if isinstance(value, Description):
        return value.to_dict()
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Real) and not math.isinf(value):
        return value if isinstance(value, float) else float(value)
    if isinstance(value, Mapping):
        return {str(key): as_written(item) for key, item in value.items()}
    return [as_written(item) for item in value] if isinstance(value, Iterable) else str(value)


def mending_notes(value: object, key: str = "") -> Iterator[str]:
    """A note for each sum that was mended anywhere within `value`, under its dotted key."""
    if isinstance(value, Mended):
        yield f"{key}: {value.note}"
    elif isinstance(value, Description):
        for name, part in value:
            yield from mending_notes(part, f"{key}.{name}" if key else name)
    elif isinstance(value, tuple) and value and isinstance(value[0], Description):
        for number, entry in enumerate(value, 1):
            yield from mending_notes(entry, f"{key}.{getattr(entry, 'name', number)}")


def _first_fault(error: ValidationError, given: Mapping[str, Any]) -> InputError:
    fault = error.errors()[0]
    key = _key_path(fault["loc"], given)
    inner = fault.get("ctx", {}).get("error")
    if isinstance(inner, InputError):
        return inner.under(key)
    if fault["type"] == "missing":
        inner = (entry for value in given.values() if isinstance(value, list) for entry in value)
        astray = any(isinstance(entry, Mapping) and key in entry for entry in inner)
        return InputError("is missing" + "; it must stand above the first [[...]] heading" * astray, key)
    if fault["type"] == "model_type":
        return InputError(f"must be a table of keys, not {quoted(fault['input'])}", key)
    return InputError(f"{fault['msg'].replace('Input should', 'must')}, not {quoted(fault['input'])}", key)


def _key_path(location: tuple[int | str, ...], given: Mapping[str, Any]) -> str:
    """A dotted path as `--set` takes it: list entries by name where they have one, else counted from 1."""
    steps = [str(step + 1) if isinstance(step, int) else step for step in location]
    if len(location) > 1 and isinstance(index := location[1], int):
        entries = given.get(str(location[0]))
        if isinstance(entries, list | tuple) and isinstance(entries[index], Mapping):
            steps[1] = str(entries[index].get("name") or steps[1])
    return ".".join(steps)


def builder(union: Any, tag: str = "type") -> Callable[[object], Any]:
    """A function that turns a table into the member of `union` that its tag names, in any letter case."""
    classes = {member.model_fields[tag].default: member for member in get_args(union)}

    def build(value: object) -> Any:
        if isinstance(value, union):
            return value
        if not isinstance(value, Mapping):
            example = f'{{ {tag} = "{next(iter(classes))}", ... }}'
            raise InputError(f"must be a table such as {example}, not {quoted(value)}")
        if tag not in value:
            raise InputError(f"is missing; choose from {', '.join(classes)}", tag)
        name = one_of(value[tag], classes, tag)
        return classes[name](**{str(key): item for key, item in value.items()} | {tag: name})

    return build


def by_tag(union: Any) -> BeforeValidator:
    return BeforeValidator(builder(union))
