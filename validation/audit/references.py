"""Holding a trial's figures against exact methods, and against simulation."""

import dataclasses
import math
import time
from collections.abc import Mapping

from busyhour.analytic import solving
from busyhour.model.errors import InputError
from busyhour.model.metrics import Key
from busyhour.model.systems import Scenario, traces_of
from busyhour.simulation.output_analysis.workers import OutOfTimeError
from busyhour.validation.audit.checks import SIMULATION, Check
from busyhour.validation.audit.subject import Subject
from busyhour.validation.audit.trial import FIRST_RUN, Trial
from busyhour.validation.figures import why_impossible
from busyhour.validation.formula import Answer, Formula
from busyhour.validation.harness import validate_with
from busyhour.validation.options import Options
from busyhour.validation.solutions import run_method
from busyhour.validation.sweeps.identity import digest

_CONFIDENCE = 0.99  # of the interval that must lie within the tolerance, for a point to hold
_RUNS_EXPECTED = 100  # half the probability of a false alarm is spent on this many runs; see `simulate`
_SHARE_FOR_A_SOLVE = 0.1  # of `max_seconds`. A slower exact method gives way to the simulation.


class References:
    def __init__(self, subject: Subject, seed: int) -> None:
        self.subject, self.options, self.clock, self.seed = subject, subject.options, subject.clock, seed
        self.runs = self.arrivals = 0

    def check_exactly(self, trial: Trial, left: dict[Key, float]) -> dict[Key, float]:
        """Check what the exact methods can, other than the one being audited, and return the other figures."""
        scenario = trial.scenario
        if scenario is None or self.options.reference == SIMULATION or traces_of(scenario):
            return left
        deadline = time.monotonic() + _SHARE_FOR_A_SOLVE * self.options.max_seconds

        def watch(*_: object) -> None:
            if time.monotonic() > deadline and self.options.reference != "exact":
                raise OutOfTimeError

        methods = [m for m in solving.methods_of(scenario) if m.by_default and m.name != self.subject.method]
        for method in sorted(methods, key=lambda m: bool(m.gives_way and m.gives_way(scenario))):
            if not left or method.reason_unsupported(scenario) or not method.is_exact(scenario):
                continue
            try:
                exact = run_method(method, scenario, Options(progress=watch)).values
            except InputError:
                continue
            except OutOfTimeError:
                self.clock.cut_short.append(f"solving by {method.name}")
                break
            for key in [key for key in left if key in exact]:
                if check := Check.against_exact(key, left[key], exact[key], method.name, self.options):
                    impossible = why_impossible(key, left.pop(key))
                    trial.checks.append(dataclasses.replace(check, status="fails") if impossible else check)
        return left

    def simulate(self, trial: Trial, values: Mapping[Key, float], arrivals: int) -> None:
        """Run n, from 0, gets the share c / ((c + n)(c + n + 1)) of the audit's probability of a false alarm.

        The shares sum to 1, and each run has fresh random numbers. So the bound holds however many runs there
        are, and although earlier runs chose where and how long the later ones would be.
        """
        assert trial.scenario
        later = _RUNS_EXPECTED + self.runs
        run = {"seed": int(digest([self.seed, trial.point, arrivals])[:7], 16), "arrivals": arrivals}
        wants_rare = any(key.about.kind == "probability" for key in values)
        options = self.options.replace(
            **run,
            method=Formula(self.subject.name, self.subject.name, Answer(values)),
            runs_compared=math.ceil(later * (later + 1) / _RUNS_EXPECTED),
            confidence=_CONFIDENCE,
            rare=self.options.rare if wants_rare else "off",
            engine=self._engine(trial.scenario, arrivals),
            progress=self.clock.tick,
        )
        data = validate_with(trial.scenario, options).to_dict()
        if data["interrupted"]:
            raise KeyboardInterrupt
        self.runs, self.arrivals = self.runs + 1, self.arrivals + data["arrivals"]
        checks = {c.key: c for c in trial.checks}
        checks |= {
            c.key: c for c in (Check.against_simulation(r, self.options) for r in data["rows"] if r["method"])
        }
        trial.checks, trial.run, trial.replayed = list(checks.values()), run, data["replayed"]

    def _engine(self, scenario: Scenario, arrivals: int) -> str:
        """Holding the compiled engine to SimPy costs more than a short run, so long runs alone do it."""
        from busyhour.simulation.replication import reason_unsupported

        is_short = self.runs and arrivals <= 5 * FIRST_RUN
        if self.options.engine == "auto" and is_short and not reason_unsupported(scenario, "compiled"):
            return "compiled"
        return self.options.engine
