"""The `two_scale` method: where it applies, and which of its two models serves."""

import dataclasses
import math

from busyhour.analytic.method import Solution, SolveOptions
from busyhour.analytic.multiplexer.counts import infinite_moment
from busyhour.analytic.multiplexer.decomposition import rows as decomposition
from busyhour.analytic.multiplexer.on_off import on_off_model
from busyhour.analytic.multiplexer.workload import rows as workload
from busyhour.model.arrivals import IPP, MMPP, Poisson
from busyhour.model.streams import VoiceStream
from busyhour.model.systems.multiplexer import Multiplexer


def _scales_add(multiplexer: Multiplexer) -> bool:
    """Can each scale be solved by itself, in closed form? That is sharper than one chain for both."""
    steady = all(isinstance(source, VoiceStream | Poisson) for source in multiplexer.sources())
    return steady and multiplexer.waiting_places == math.inf and not multiplexer.overload


def limits(multiplexer: Multiplexer) -> str | None:
    sources = multiplexer.sources()
    if not any(isinstance(source, VoiceStream) for source in sources):
        return "needs a voice stream"
    if not all(isinstance(source, VoiceStream | Poisson | IPP | MMPP) for source in sources):
        return "needs all data to be Poisson, an IPP or an MMPP"
    if reason := infinite_moment(multiplexer, of_sizes_too=True):
        return reason
    if max(group.peak for group in on_off_model(multiplexer).groups) > 1:
        return "needs a line that is as fast as one active source"
    return (decomposition.limits if _scales_add(multiplexer) else workload.limits)(multiplexer)


def solve(multiplexer: Multiplexer, _: SolveOptions) -> Solution:
    solution = (decomposition.solve if _scales_add(multiplexer) else workload.solve)(multiplexer)
    if on_off_model(multiplexer).capacity >= 3:
        return solution
    note = "The line carries fewer than three active sources, too few for the scales to separate."
    return dataclasses.replace(solution, notes=(note, *solution.notes))
