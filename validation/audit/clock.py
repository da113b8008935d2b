"""An audit's time limit, shared out among its stages."""

import contextlib
import math
import time
from collections.abc import Iterator, Sized

from busyhour.simulation.output_analysis.workers import OutOfTimeError
from busyhour.validation.audit.options import AuditOptions


class Clock:
    def __init__(self, options: AuditOptions, tried: Sized) -> None:
        self.options, self._tried = options, tried
        self.cut_short: list[str] = []
        self._activity, self._end, self._stage_end = "trying the corners", math.inf, math.inf

    @contextlib.contextmanager
    def stage(self, activity: str, share: float) -> Iterator[None]:
        """It ends early when it has used that share of the time that is left. The first one starts the clock."""
        now = time.monotonic()
        self._end = min(self._end, now + self.options.max_seconds)
        self._activity, self._stage_end = activity, now + share * (self._end - now)
        try:
            yield
        except OutOfTimeError:
            self.cut_short.append(activity)

    def tick(self, *_: object) -> None:
        """Report progress, and end the stage if its time is up. It also serves as the `progress` of a run."""
        done = 1 - min(max(self._end - time.monotonic(), 0) / self.options.max_seconds, 1)
        self.options.progress(done, f"{self._activity}: {len(self._tried)} points")
        if time.monotonic() > self._stage_end:
            raise OutOfTimeError
