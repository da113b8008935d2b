"""One point of an audit, and what was found there."""

import math
from dataclasses import dataclass, field

from busyhour.model.arrays import Floats
from busyhour.model.systems import Scenario
from busyhour.validation.audit.checks import SIMULATION, Check, Status
from busyhour.validation.audit.space import Point
from busyhour.validation.figures import why_impossible

FIRST_RUN = 300_000  # arrivals; a much shorter run costs nearly as much, in choosing its warm-up


@dataclass(eq=False)
class Trial:
    point: Point
    place: Floats  # in the unit cube
    scenario: Scenario | None = None
    checks: list[Check] = field(default_factory=list)
    problem: str | None = None  # why it was skipped, or how it failed whatever the reference says
    exception: str | None = None
    run: dict[str, int] = field(default_factory=dict)  # the seed and arrivals of its simulation
    replayed: bool = False

    @property
    def status(self) -> Status:
        found = {check.status for check in self.checks} | ({"fails"} if self.exception else set())
        order: tuple[Status, ...] = "fails", "undecided", "holds"
        return next((status for status in order if status in found), "skipped")

    @property
    def distance(self) -> float:
        """From the low ends of the ranges."""
        return math.hypot(*self.place)

    @property
    def is_invalid(self) -> bool:
        """Did the formula raise, or give an impossible figure?"""
        return self.status == "fails" and self.problem is not None

    @property
    def deciding_check(self) -> Check | None:
        """The figure that gives the point its status."""
        own = [check for check in self.checks if check.status == self.status]
        return max(
            own,
            key=lambda c: (bool(why_impossible(c.key, c.value)), c.proven_error, abs(c.relative_error or 0)),
            default=None,
        )

    @property
    def proven_error(self) -> float:
        return check.proven_error if (check := self.deciding_check) and not self.is_invalid else 0.0

    @property
    def arrivals_needed(self) -> float:
        """To decide one more of its figures. It is infinite where no run would."""
        needs = [c.arrivals_needed for c in self.checks if c.status == "undecided" and c.source == SIMULATION]
        if self.replayed or not needs:
            return math.inf
        # The first run is too short for the rare-event estimators, and says little of what they would need.
        return min(*needs, 3 * FIRST_RUN) if self.run["arrivals"] <= FIRST_RUN else min(needs)
