"""The options of an audit, checked once for Python and the command line."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from busyhour.model.fields import Items, Label, NonNegative, whole
from busyhour.validation.options import Options


class AuditOptions(Options):
    figures: Annotated[Items[Label], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)] = ()
    floor: NonNegative = 0.0
    reference: Literal["auto", "exact", "simulation"] = "auto"
    points: Annotated[int, whole(1, 100_000)] | None = None
    longest_run: Annotated[int, whole(1000, 10**12)] = 10**7
