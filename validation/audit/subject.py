"""The formula or the method under audit, asked for the chosen figures."""

import dataclasses

from busyhour.analytic import solving
from busyhour.model.errors import InputError
from busyhour.model.metrics import Key
from busyhour.model.systems import Scenario
from busyhour.simulation.output_analysis.workers import OutOfTimeError
from busyhour.validation.audit.clock import Clock
from busyhour.validation.audit.options import AuditOptions
from busyhour.validation.figures import name_of, parse_name, row_for, with_rows
from busyhour.validation.fitting.in_scenario import with_fitted_traces
from busyhour.validation.formula import Answer, Formula
from busyhour.validation.solutions import run_method


class Subject:
    def __init__(self, options: AuditOptions, clock: Clock) -> None:
        self.options, self.clock, self.method = options, clock, options.method[0]
        self.name = self.method.name if isinstance(self.method, Formula) else self.method
        self.left_out: dict[str, None] = {}  # notes on figures that a scenario lacks, in order

    def answer(self, scenario: Scenario) -> tuple[Scenario, Answer | InputError]:
        """The scenario, asking for the chosen rows; and those figures, or the reason why there are none here."""
        chosen, absent = [], []
        for key in self._asked(scenario):
            try:
                chosen.append(row_for(key, scenario))
            except InputError as error:
                absent.append(f"{name_of(key)}: {error.cause}")
        if absent and not chosen:
            return scenario, InputError("; ".join(absent), "figures")
        scenario = with_rows(scenario, chosen)
        answer = self._evaluate(with_fitted_traces(scenario)[0])
        if isinstance(answer, InputError):
            return scenario, answer
        self.left_out |= dict.fromkeys(() if chosen else answer.left_out)
        values = {key: value for key, value in answer.values.items() if key in chosen or not chosen}
        values |= {key: 0.0 for key, value in values.items() if -self.options.floor <= value < 0}
        if not (values or answer.exception):
            wanted = " or ".join(map(name_of, chosen)) or "figure"
            cause = " ".join([f"{self.name} gives no {wanted}.", *answer.left_out])
            return scenario, InputError(cause, "method")
        return scenario, dataclasses.replace(answer, values=values)

    def _asked(self, scenario: Scenario) -> list[Key]:
        try:
            return [parse_name(name, scenario) for name in self.options.figures]
        except InputError as error:
            raise error.under("figures") from None

    def _evaluate(self, scenario: Scenario) -> Answer | InputError:
        """A refusal by one of our methods is returned. A misspelt name is raised, as no other point would mend it."""
        if isinstance(self.method, Formula):
            return self.method.answer(scenario)
        solving.check_names(scenario, [self.method])
        try:
            method = solving.choose_methods(scenario, [self.method])[0]
            solution = run_method(method, scenario, self.options.replace(progress=self.clock.tick))
        except InputError as error:
            return error
        except (OutOfTimeError, MemoryError):
            raise
        except Exception as error:
            return Answer.of(error)
        return Answer({key: each.value for key, each in solution.values.items()})
