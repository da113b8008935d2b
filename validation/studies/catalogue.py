"""The table of studies."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from busyhour.model.errors import InputError, suggestion
from busyhour.validation.report.blocks import Block
from busyhour.validation.studies.context import StudyContext

from . import (
    bistability,
    brandt_table,
    burstiness,
    calibration,
    classic_formulas,
    everyday,
    krieger_tables,
    on_off_error,
    tralhao_grid,
    voice_figures,
)


class Study(NamedTuple):
    title: str
    run: Callable[[StudyContext], Iterable[Block]]


STUDIES = {
    "krieger-tables": Study("Krieger and Wagner's Tables 1 to 3, solved and simulated", krieger_tables.run),
    "brandt-table": Study("Brandt and Brandt's Table 4.1, solved and simulated", brandt_table.run),
    "tralhao-grid": Study("Tralhão's three methods: residuals, iterations and true errors", tralhao_grid.run),
    "voice-figures": Study("Heffes and Lucantoni's six figures, with the two-scale model", voice_figures.run),
    "on-off-error": Study(
        "The batch ON-OFF product form, on its own system and on another", on_off_error.run
    ),
    "burstiness": Study("How far Poisson and two-moment assumptions mislead", burstiness.run),
    "bistability": Study("A full mesh's two stable states, and trunk reservation", bistability.run),
    "classic-formulas": Study(
        "Where seven classic approximations are within 5% and 20%", classic_formulas.run
    ),
    "everyday": Study("The default methods against simulation, on random everyday scenarios", everyday.run),
    "calibration": Study("The validator's own coverage, false alarms and power", calibration.run),
}


def study_named(name: str) -> Study:
    if name not in STUDIES:
        raise InputError(f"there is no study {name!r}; {suggestion(name, STUDIES)}")
    return STUDIES[name]
