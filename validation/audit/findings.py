"""An audit's JSON object."""

from typing import Any

from busyhour.validation.audit import search
from busyhour.validation.audit.region import safe_region
from busyhour.validation.audit.trial import Trial
from busyhour.validation.audit.trials import Trials
from busyhour.validation.figures import name_of
from busyhour.validation.options import SHAPE_THE_ROWS

_MOST_NOTES = 5
_NO_FIGURE = dict.fromkeys(
    ("metric", "stream", "at", "figure", "value", "reference", "reference_method", "relative_error")
)


def findings(trials: Trials, interrupted: bool) -> dict[str, Any]:
    space, options = trials.space, trials.options

    def described(trial: Trial) -> dict[str, Any]:
        facts = {"status": trial.status, "problem": trial.problem, "exception": trial.exception}
        figure = _NO_FIGURE | (trial.deciding_check.to_dict() if trial.deciding_check else {})
        return {"set": space.setting(trial.point)} | figure | facts | trial.run

    def with_scenario(trial: Trial | None) -> dict[str, Any] | None:
        return described(trial) | {"scenario": trial.scenario.to_dict()} if trial and trial.scenario else None

    failing, holding, safe = trials.with_status("fails"), trials.with_status("holds"), safe_region(trials)
    sides = [[min(values), max(values)] for values in zip(*(trial.point for trial in safe), strict=True)]
    repeated = (*SHAPE_THE_ROWS, "figures", "floor", "reference", "points", "longest_run", "max_seconds")
    return {
        "method": trials.subject.name,
        "holds": False if failing else True if holding and not interrupted else None,
        "tolerance": options.tolerance,
        "figures": list(
            dict.fromkeys(name_of(c.key) for trial in trials.tried.values() for c in trial.checks)
        ),
        "over": {r.key: {"low": r.low, "high": r.high, "whole": r.whole, "log": r.log} for r in space.ranges},
        "worst": with_scenario(search.worst(trials)),
        "simplest": with_scenario(search.simplest(trials)),
        "largest_error": with_scenario(search.largest_error(trials)),
        "safe": {"over": dict(zip(space.setting(safe[0].point), sides, strict=True)), "points": len(safe)}
        if safe
        else None,
        "points": [described(t) | {"rows": [c.to_dict() for c in t.checks]} for t in trials.tried.values()],
        "notes": list(trials.subject.left_out)[:_MOST_NOTES],
        "seed": trials.seed,
        "runs": trials.references.runs,
        "arrivals": trials.references.arrivals,
        "cut_short": list(dict.fromkeys(trials.clock.cut_short)),
        "interrupted": interrupted,
        "options": {"over": list(map(str, space.ranges))}
        | options.changed(*repeated)
        | {"seed": trials.seed},
        "scenario": trials.template,
    }
