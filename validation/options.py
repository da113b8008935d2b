"""The options of solving, simulating and comparing, checked once for Python and the command line."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator

from busyhour.model.errors import InputError, quoted
from busyhour.model.fields import Fraction, to_tuple, whole
from busyhour.model.progress import ignore_progress
from busyhour.simulation.output_analysis.options import RunOptions, Share
from busyhour.validation.formula import Formula

# With the seed and the length of the run, these fix every row.
SHAPE_THE_ROWS = (
    "method",
    "digits",
    "stop_tolerance",
    "relaxation",
    "aggregation",
    "surrogate",
    "rare",
    "control_variates",
    "confidence",
    "tolerance",
)


def _methods(given: Any) -> tuple[str | Formula, ...]:
    several = not (isinstance(given, str | Formula) or callable(given))
    chosen = tuple(Formula.of(m) if callable(m) else m for m in (to_tuple(given) if several else [given]))
    for method in chosen:
        if not isinstance(method, str | Formula):
            raise InputError(f"must be a method's name or a function, not {quoted(method)}")
        if isinstance(method, str) and ":" in method:
            raise InputError(
                f"only the command line loads {quoted(method)}; in Python, pass the function itself"
            )
    return chosen


class Options(RunOptions):
    method: Annotated[tuple[str | Formula, ...], PlainValidator(_methods)] = ()
    digits: Annotated[int, whole(16, 10_000)] | None = None
    stop_tolerance: Fraction | None = None
    relaxation: Annotated[float, Field(gt=0, lt=2)] | None = None
    aggregation: bool = False

    surrogate: bool = False

    tolerance: Share = 0.05
    runs_compared: int = 1  # a sweep shares its probability of a false alarm among this many

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From those arguments of a public function that are options. None stands for the default."""
        chosen = {key: value for key, value in given.items() if value is not None and key in cls.model_fields}
        for other in ("precision", "max_seconds"):
            if "arrivals" in chosen and other in chosen:
                raise InputError(f"fixes the length of the run, so it cannot go with {other}", "arrivals")
        return cls(**chosen)

    def check_validate(self, validate: object, replays: bool = False) -> None:
        """For sweeps and sizing, which simulate only when asked to, unless they replay a trace."""
        if not isinstance(validate, bool):
            raise InputError(f"must be True or False, not {quoted(validate)}", "validate")
        simulating = self.changed("arrivals", "surrogate", "rare", "control_variates")
        simulating |= {} if replays else self.changed("precision", "max_seconds", "confidence")
        if simulating and not validate:
            raise InputError("is about simulating, so needs `validate` (--validate)", next(iter(simulating)))

    @property
    def method_names(self) -> list[str]:
        return [method for method in self.method if isinstance(method, str)]

    @property
    def formulas(self) -> list[Formula]:
        return [method for method in self.method if isinstance(method, Formula)]

    def quiet(self) -> "Options":
        """Without what belongs to this process, so that they can be pickled."""
        return self.replace(progress=ignore_progress, scheduler=None)

    def changed(self, *names: str) -> dict[str, Any]:
        """Those of the named options that differ from their defaults, as JSON can hold them."""
        defaults, own = type(self).model_fields, dict(self) | {"method": tuple(map(str, self.method))}
        return {name: own[name] for name in names if own[name] != defaults[name].default}
