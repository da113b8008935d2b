"""The likely routes to a rare event on a line, a window that holds them, and a few tilts that cover them all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from busyhour.model.arrays import Floats
from busyhour.simulation.multiplexer.rare.bounds import Pilot, Route, Segment, Tier, Voices
from busyhour.simulation.multiplexer.rare.paths import talkspurts
from busyhour.simulation.rare.estimator import NotApplicableError

NEGLIGIBLE = 10.0  # of exponent above the least: a route left out has about exp(-10) of the probability
# Budgets of time and memory:
CELL_GROWTH, COARSE = 1.1, 3  # with two segments, the last is tried at every third cell
MOST_PACKETS, MOST_TALKSPURTS, MOST_TILTS = 2_000_000, 2000, 48  # in a window, a pilot's path, the mixture
# Rules of thumb:
LEAST_EXPONENT = 6.0  # below it the event is common enough for one long run to do better
CHECKED_WITHIN = 3.0  # of exponent above the least, where the best tilt must have been found
MOST_UNCUT_GAIN = 3.0  # extra, of the one packet that is under way when the line passes a threshold
LIKELY, SHORT_MARGIN = 1.0, 1.4  # of exponent above the least; and a short window over such routes
SHORTER = 4.0  # than the long window, for a short one to pay
FIRST_SPAN = 12.0  # relaxation times of the number talking, which is enough to show the burst scale
LEAD = 12.0  # times the time to deviate across the thresholds, in which a line below them forgets its start
# By trial, so few tilts at this wider spacing are worth repeating to end at these parts of a longer observed time.
FEW_TILTS, WIDE_APART, SHIFTS, LONGER = 8, 2.5, np.array([0.075, 0.325, 0.575, 0.825]), 10.0
UNTILTED = 0.04  # of the windows; this bounds every likelihood ratio by 25
APART = 1.0  # the symmetric Kullback-Leibler divergence between neighbouring tilts near the likeliest route
# By trial, the observed time is at most this share of the last segment, and ends when the log likelihood ratio has
# risen by this much, but is at least this multiple of 1 / θ.
LONGEST_OBSERVED, OBSERVED_RISE, SHORTEST_OBSERVED = 0.25, 0.8, 1.5


class Mixture(NamedTuple):
    """C tilts over A cells and S streams. The first is no tilt."""

    edges: Floats  # (A,)
    probabilities: Floats  # (C,)
    gains: Floats  # (C, A, S) of a packet
    size_tilts: Floats  # (C, A, S)
    observed: float  # how long the end of the window is tallied
    is_shifted: bool  # each tilt is repeated, so that one ends near any time that is tallied
    spread: float  # the relative variance of the weights of a source's paths, summed over the sources


def choose_tilts(
    voices: Voices, rates: Floats, uncut: Tier, last: Segment, earlier: Sequence[Segment]
) -> list[Mixture]:
    """For a window that holds every route that matters, after one for the likeliest alone if that is far shorter.

    The line must pass through each of `earlier` before `last`; the least likely of them sets the tilts.
    """
    groups = list(filter(None, voices))
    shorter = [min(v.mean_talk, v.silence.moment(2) / v.silence.moment(1)) for v in groups]
    relaxation = max(*shorter, *(v.packet_interval for v in groups))
    span, shortest = FIRST_SPAN * max(relaxation, last.tier.mean), last.tier.mean / 4
    while span * rates.sum() < 4 * MOST_PACKETS:
        if max(talkspurts(voice, span) for voice in groups) >= MOST_TALKSPURTS:
            break
        cells = np.arange(math.log(span / shortest, CELL_GROWTH))
        pilot = Pilot(voices, rates, shortest * CELL_GROWTH**cells)
        alone, span = [pilot.route((last,), (cell,)) for cell in range(len(pilot.edges))], 4 * span
        routes, window = _likely_routes(pilot, alone, earlier)
        if _least(routes if earlier else alone) < LEAST_EXPONENT:
            raise NotApplicableError("the event is too common for tilted windows")
        if window == math.inf:
            continue
        checked = [route for route in routes if route.exponent < routes[0].exponent + CHECKED_WITHIN]
        if any(not route.is_maximum or _has_a_shortcut(route, uncut) for route in checked):
            raise NotApplicableError("a few sources or packets could make the event alone")
        if window * rates.sum() > MOST_PACKETS:
            break
        return _mixtures(pilot, routes, window)
    raise NotApplicableError("a window that holds the event would be too long")


def _mixtures(pilot: Pilot, routes: Sequence[Route], window: float) -> list[Mixture]:
    """A short window holds the last segment of every likely route, and the whole of at least one."""
    likely = np.array([route.cells for route in routes if route.exponent < routes[0].exponent + LIKELY])
    short = SHORT_MARGIN * pilot.edges[max(likely[:, 0].max(), likely[:, -1].min())]
    if window < SHORTER * short:
        return [_cover(pilot, routes, window)]
    first = _cover(pilot, [route for route in routes if pilot.edges[route.cells[-1]] < short], short)
    return [first, _cover(pilot, routes, window, first)]


def _least(routes: Sequence[Route]) -> float:
    return min((route.exponent for route in routes), default=math.inf)


def _likely_routes(pilot: Pilot, alone: list[Route], earlier: Sequence[Segment]) -> tuple[list[Route], float]:
    """The routes that matter, likeliest first, and a window that holds them: infinite if the pilot is too short."""
    lead = LEAD * pilot.time_to_deviate(max(first.packets for first in earlier)) if earlier else 0.0
    if alone[-1].exponent < max(alone[-5].exponent, _least(alone) + NEGLIGIBLE) or lead == math.inf:
        return [], math.inf
    routes = max((_after(pilot, first, alone, lead) for first in earlier), key=_least, default=alone)
    most = _least(routes) + NEGLIGIBLE
    routes = sorted((route for route in routes if route.exponent < most), key=lambda route: route.exponent)
    beyond = max(route.cells[0] for route in routes) + (COARSE if earlier else 1)
    return (routes, pilot.edges[beyond] + lead) if beyond < len(alone) else ([], math.inf)


def _after(pilot: Pilot, first: Segment, alone: Sequence[Route], longest: float) -> list[Route]:
    """Routes with `first` before the last segment. None is likelier than its last segment alone."""
    routes: list[Route] = []
    for route in sorted(alone[:-1:COARSE], key=lambda route: route.exponent):
        if route.exponent > _least(routes) + NEGLIGIBLE:
            break
        (cell,) = route.cells
        for older in sorted({min(cell + step, len(alone) - 1) for step in (1, 2, *range(4, len(alone), 4))}):
            if older == cell + 1 or pilot.edges[older] - pilot.edges[cell] < longest:
                routes.append(pilot.route((*route.segments, first), (cell, older)))
    return routes


def _has_a_shortcut(route: Route, uncut: Tier) -> bool:
    """Might a few long packets, which start below the threshold and so stay whole, be likelier than this route?"""
    last, index = route.segments[0], route.indices[0]
    if last.tier is uncut:
        return False
    tilt = last.tier.tilts[index]
    whole = [np.interp(tilt, uncut.tilts, gains, right=np.inf) for gains in uncut.stream_gains.T]
    if (whole - last.tier.stream_gains[index]).max() > MOST_UNCUT_GAIN:
        return True
    # A wait's segment rises by minus the threshold's packets. So many could hold all of its work.
    return last.work > 0 and (uncut.tilts * last.work + uncut.gains * last.packets).max() < route.exponent


def _cover(pilot: Pilot, routes: Sequence[Route], window: float, like: Mixture | None = None) -> Mixture:
    profiles = np.zeros((len(routes), len(pilot.edges), len(pilot.rates)))
    for profile, route in zip(profiles, routes, strict=True):
        for segment, cell, index in list(zip(route.segments, route.cells, route.indices, strict=True))[::-1]:
            profile[: cell + 1] = max(segment.tier.gains[index], 0.0)
    rough = pilot.tilted(profiles)[0].sum(axis=2)
    tables = np.stack(list(map(_with_sizes, routes, profiles, rough)), axis=1)
    gains, size_tilts, served_tilts, size_gains, sizes = tables
    packets, spreads = pilot.tilted(gains)
    excess = np.array([route.exponent - routes[0].exponent for route in routes])
    tilts = np.hstack([gains - size_gains, served_tilts])
    means = np.hstack([packets, packets * sizes])
    kept = _far_apart(tilts, means, excess, WIDE_APART)
    if not (is_shifted := like.is_shifted if like else len(kept) <= FEW_TILTS):
        kept = _far_apart(tilts, means, excess, APART)

    shares = softmax(-excess[kept] / 2)  # flatter than the bounds, which are rough
    covered = 1 / float(shares @ [1 / _observed(routes[i], pilot.edges, rough[i]) for i in kept])
    observed = like.observed if like else covered * (LONGER if is_shifted else 1)
    both = np.stack([gains[kept], size_tilts[kept]])
    changes = np.diff(both, axis=2, append=0.0).any(axis=(0, 1, 3))
    shifts, own = observed * SHIFTS if is_shifted else np.zeros(1), np.r_[0.0, pilot.edges[changes]]
    edges = np.setdiff1d(np.append(np.add.outer(shifts, own), window + observed), 0.0)
    both = np.pad(both[:, :, changes], ((0, 0), (0, 0), (1, 1), (0, 0)))
    middles = edges - np.diff(edges, prepend=0.0) / 2
    shifted = [both[:, :, np.searchsorted(own, middles - shift)] for shift in shifts]
    gains, size_tilts = np.concatenate([0 * shifted[0][:, :1], *shifted], axis=1)
    probabilities = np.r_[UNTILTED, (1 - UNTILTED) * np.tile(shares, len(shifts)) / len(shifts)]
    spread = max(1.0, float(shares**2 @ spreads[kept] / (shares @ shares)))
    return Mixture(edges, probabilities, gains, size_tilts, observed, is_shifted, spread)


def _far_apart(tilts: Floats, means: Floats, excess: Floats, apart: float) -> list[int]:
    """The routes that differ from all those kept before them, and the more so the less likely they are.

    Between two tilts of one law, the divergence is (difference of tilts) · (difference of tilted means).
    """
    kept: list[int] = []
    for i in range(len(excess)):
        divergences = ((tilts[kept] - tilts[i]) * (means[kept] - means[i])).sum(axis=(1, 2))
        if divergences.min(initial=math.inf) > apart * (1 + excess[i] / 2):
            kept.append(i)
    return kept if len(kept) <= MOST_TILTS else _far_apart(tilts, means, excess, 1.3 * apart)


def _observed(route: Route, edges: Floats, packets: Floats) -> float:
    """A longer observed time sees more packets, but those early in it meet the event far less often than the last."""
    tier, index = route.segments[0].tier, route.indices[0]
    growth = np.cumsum(packets) - edges / tier.tilted_means()[index]
    rise = np.maximum.accumulate(tier.gains[index] * growth)
    risen = np.interp(OBSERVED_RISE, np.r_[0.0, np.maximum(rise, 0.0)], np.r_[0.0, edges])
    longest = min(risen, LONGEST_OBSERVED * edges[route.cells[0]])
    return float(max(longest, SHORTEST_OBSERVED / tier.tilts[index]))


def _with_sizes(route: Route, profile: Floats, packets: Floats) -> Floats:
    """Tables (5, cells, streams) for a route whose arrivals have the gains `profile`, and bring `packets` (cells,).

    They are the gains by stream; the tilt of a size, which is that of the segment that serves it; and for those
    that get served, that tilt again, its gain, and the mean size.
    """
    tables, behind = np.zeros((5, *profile.shape)), np.cumsum(packets) - packets / 2  # how many come later
    means = [np.gradient(segment.tier.stream_gains, segment.tier.tilts, axis=0) for segment in route.segments]
    served_last = packets[: route.cells[0] + 1].sum() + route.segments[-1].packets
    serving = (behind > served_last) * (len(route.cells) - 1)
    tables[0], tables[4] = profile, means[0][0]
    for number, ((tier, *_), index) in enumerate(zip(route.segments, route.indices, strict=True)):
        here = (serving == number) & (np.arange(len(profile)) <= route.cells[-1]) & (tier.tilts[index] > 0)
        served = here & (behind > route.segments[0].unserved)
        tables[0, served] += tier.stream_gains[index] - tier.gains[index]
        tables[1, here] = tables[2, served] = tier.tilts[index] * tier.varies
        tables[3, served], tables[4, served] = tier.stream_gains[index] * tier.varies, means[number][index]
    return tables
