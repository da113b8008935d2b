"""Importance sampling of windows of time, for a line that many voice sources share.

A sample runs the line from empty through a window, with its sources stationary, and tallies the end of it. Its
traffic is drawn with the probability p_c under tilt c, which favours packets and work within some span before the
end. With L_c the density of that tilt relative to the original, the sample's likelihood ratio is 1 / Σ_c p_c L_c.

A voice source has no simple tilt over a finite span. So each source gets a pool of paths of its own,
from which a window picks one with a probability in proportion to exp(gains · packets). That is an exact tilt of the
pool, and the pool is an unbiased sample of the source, so the estimate is unbiased for pools of any size.

Where the likeliest routes fit in a far shorter window, most samples take that. A few take the long one, and estimate
what the short one misses: they are served twice, from the start of each. This is multilevel Monte Carlo.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array
from scipy.special import logsumexp

from busyhour.model.arrays import Floats, Ints
from busyhour.model.metrics import Key
from busyhour.model.streams import VoiceStream
from busyhour.model.systems.multiplexer import Multiplexer
from busyhour.simulation.multiplexer.rare.bounds import Segment, Tier, Voices
from busyhour.simulation.multiplexer.rare.line import Line, Packets, Talkspurts, run_windows
from busyhour.simulation.multiplexer.rare.mixture import Mixture, choose_tilts
from busyhour.simulation.multiplexer.rare.paths import draw_paths, talkspurts
from busyhour.simulation.queue.rare.parts import (
    ADMITTED,
    FIRST_TAIL,
    LOST,
    OFFERED,
    TIME,
    TIME_FULL,
    QueueParts,
    ratios,
)
from busyhour.simulation.rare.clocks import CONSTANT, Clock, PhaseTable, phase_table
from busyhour.simulation.rare.estimator import NotApplicableError, Ratio
from busyhour.simulation.rare.tilting import tilt_clock

PATHS_AT_ONCE, MOST_TALKSPURTS = 4096, 1_000_000  # budgets of memory; the latter for the windows of one round
POOL_SIZE = 3.0  # times the spread, so that the pools' mean weights together vary by about 1 / √3
# Rules of thumb, which only share out the effort. Costs are in plain arrivals.
LONG_SHARE = 0.15  # of the effort, for what a short window misses
WINDOW_SPREAD = 50.0  # a typical relative variance of one window, times what a lattice takes off a pool's
LATTICE_SIZE = 250  # paths in a pool, for its lattice to do that
PACKET_COST, PICK_COST, PATH_COST, TALKSPURT_COST, TILT_COST = 0.2, 1.0, 1.0, 0.25, 0.1

Drawn = Iterator[tuple[Talkspurts, Floats]]  # each with its term of log E[exp(gains · packets)] (C,)


@dataclass(frozen=True)
class Windows:
    """The experiment, which is the sum of its terms."""

    terms: list["Term"]
    rates: Floats  # (S,)
    ratios: tuple[Ratio, ...]

    def run(self, effort: int, rng: Generator) -> Floats:
        tally = np.sum([term.run(effort, rng) for term in self.terms], axis=0)
        tally[0, TIME], tally[:, OFFERED] = 1.0, self.rates
        poisson = [
            voice is None for voice in self.terms[0].voices
        ]  # whose mean losses vary less than a count
        tally[poisson, LOST] = self.rates[poisson] * tally[0, TIME_FULL]
        tally[:, ADMITTED] = np.maximum(self.rates - tally[:, LOST], 0.0)
        return np.array([ratio.sums(tally, tally) for ratio in self.ratios])

    def diagnostics(self, effort: int, sums: Floats) -> list[str | None]:
        factor = self.terms[0].mixture.spread / self.terms[0].budget(effort)[1]
        reason = f"too few paths of each source were drawn; it needs at least {factor:.2g} times the effort"
        return [reason if factor > 1 else None] * len(self.ratios)


@dataclass(frozen=True)
class Term:
    """Windows of one length, with C tilts over the A cells and S streams of `line`."""

    line: Line
    voices: Voices
    rates: Floats  # (S,)
    mixture: Mixture
    log_ratios: Floats  # (C, 3, A, S) the terms of log L_c for a packet, a tilted size, and a unit of it
    share: float  # of the effort

    def budget(self, effort: int) -> tuple[int, int, int]:
        """Rounds, each with fresh pools; the paths in a pool; and the windows drawn from them."""
        span, voices = self.line.edges[-1], list(filter(None, self.voices))
        sources, spurts = sum(v.sources for v in voices), sum(v.sources * talkspurts(v, span) for v in voices)
        path_cost = sources * (PATH_COST + TILT_COST * len(self.log_ratios)) + TALKSPURT_COST * spurts
        window_cost = PACKET_COST * span * self.rates.sum() + PICK_COST * (sources + spurts)
        windows_a_path = math.sqrt(WINDOW_SPREAD / self.mixture.spread * path_cost / window_cost)
        paths = self.share * effort / (path_cost + windows_a_path * window_cost)
        rounds = max(
            1, int(paths / max(POOL_SIZE * self.mixture.spread, PATHS_AT_ONCE / sources, LATTICE_SIZE))
        )
        cells = len(self.line.edges) * len(self.rates)
        windows = min(windows_a_path * paths / rounds, MOST_TALKSPURTS / (spurts + cells))
        return rounds, math.ceil(paths / rounds), math.ceil(windows)

    def run(self, effort: int, rng: Generator) -> Floats:
        """The tally (S, columns) of a unit of time."""
        rounds, paths, windows = self.budget(effort)
        tally = np.sum([self._round(paths, windows, rng) for _ in range(rounds)], axis=0)
        return np.asarray(tally / (rounds * windows * self.mixture.observed))

    def _round(self, paths: int, windows: int, rng: Generator) -> Floats:
        """The weighted tally (S, columns) of windows drawn from one set of pools."""
        strata = (np.arange(windows) + rng.random()) / windows
        tilts = np.searchsorted(np.cumsum(self.mixture.probabilities[:-1]), strata)
        drawn: list[tuple[Talkspurts, Floats]] = []
        for stream, voice in enumerate(self.voices):
            if voice:
                drawn += self._talk(stream, voice, tilts, paths, rng)
            else:
                drawn += self._poisson(stream, tilts, rng)
        parts, log_mgfs = zip(*drawn, strict=True)
        columns = list(map(np.concatenate, zip(*parts, strict=True)))
        order = np.argsort(columns[0], kind="stable")
        spurts = Talkspurts(*(column[order] for column in columns))
        most = int(np.bincount(spurts.windows, spurts.packets, 1).max()) + 1
        room, spare = (
            Packets(*(np.zeros(most, t) for t in (np.uint32, float, np.uint8, float))) for _ in "ab"
        )
        brought = np.zeros((windows, *self.log_ratios.shape[1:]))
        tallies = np.zeros((windows, 2, len(self.rates), FIRST_TAIL + 1))
        run_windows(self.line, tilts, spurts, (room, spare), (brought, tallies), rng)
        log_ratios = np.einsum("wkas,ckas->wc", brought, self.log_ratios) - np.sum(log_mgfs, axis=0)
        weights = np.exp(-logsumexp(log_ratios, axis=1, b=self.mixture.probabilities))
        return np.asarray(np.einsum("w,wsc->sc", weights, tallies[:, 0] - tallies[:, 1]))

    def _poisson(self, stream: int, tilts: Ints, rng: Generator) -> Drawn:
        edges, widths = self.line.edges, np.diff(self.line.edges, prepend=0.0)
        means = self.rates[stream] * widths * np.exp(self.log_ratios[:, 0, :, stream])
        counts = rng.poisson(means[tilts]).ravel()
        windows, cells = np.divmod(np.arange(len(counts)), len(edges))
        spurts = Talkspurts(
            windows, (edges - widths)[cells], widths[cells], counts, np.full(len(cells), stream)
        )
        yield spurts, means.sum(1) - self.rates[stream] * edges[-1]

    def _talk(self, stream: int, voice: VoiceStream, tilts: Ints, size: int, rng: Generator) -> Drawn:
        """For a few sources at a time, the talkspurts picked from their pools of `size` paths."""
        edges, step = self.line.edges, max(1, PATHS_AT_ONCE // size)
        # The counts run from age 0. A dense product would start BLAS's threads, which slow the replications'.
        by_count = csr_array(-np.diff(self.log_ratios[:, 0, :, stream], append=0.0))
        for done in range(0, voice.sources, step):
            sources = min(step, voice.sources - done)
            paths = draw_paths(voice, edges, sources, size, rng)
            weights = (by_count @ paths.counts.T).reshape(-1, sources, size)
            tops = weights.max(axis=2, keepdims=True)
            totals = np.exp(np.subtract(weights, tops, out=weights), out=weights).sum(axis=2)
            # All pools' running weights lie in one rising array, so one search makes every pick.
            running, pools = np.cumsum(weights), tilts[:, None] * sources + np.arange(sources)
            marks = running[(pools + 1) * size - 1] - totals[tilts] * rng.random(pools.shape)
            within = np.clip(np.searchsorted(running, marks) - pools * size, 0, size - 1)
            picks = (within + size * np.arange(sources)).ravel()

            number = paths.bounds[picks + 1] - paths.bounds[picks]
            taken = np.repeat(paths.bounds[picks + 1] - np.cumsum(number), number) + np.arange(number.sum())
            windows, starts = np.repeat(np.arange(len(picks)) // sources, number), paths.starts[taken]
            fitting = np.ceil((edges[-1] - starts) / voice.packet_interval).astype(int)
            packets = np.minimum(paths.packets[taken], fitting)
            spurts = Talkspurts(windows, starts, np.zeros(len(taken)), packets, np.full(len(taken), stream))
            yield spurts, (np.log(totals / size) + tops[:, :, 0]).sum(axis=1)


def prepare(system: Multiplexer, keys: Sequence[Key]) -> Windows:
    """The experiment for `keys`, which are all congestions, or the tails at one wait."""
    parts, wait = QueueParts(system), keys[0].at
    voices = [stream if isinstance(stream, VoiceStream) else None for stream in system.streams]
    if not any(voices) or not all(clock.closed_under_tilting.all() for clock in parts.services):
        raise NotApplicableError("tilted windows need voice sources, and no uniform or lognormal packet size")
    tiers = [Tier.of(parts, tier) for tier in range(len(parts.services))]
    uncut = tiers[parts.tiers(np.ones(1, dtype=int))[0]]
    first, *others = choose_tilts(voices, parts.rates, uncut, *_segments(system, tiers, wait))
    term = partial(_term, parts, voices, wait)
    terms = [term(long, first.edges[-1], LONG_SHARE) for long in others]
    return Windows([term(first, 0.0, 1 - LONG_SHARE * len(terms)), *terms], parts.rates, ratios(system, keys))


def _term(
    parts: QueueParts, voices: Voices, wait: float | None, mixture: Mixture, late_start: float, share: float
) -> Term:
    system = parts.system
    # With bit dropping, packets that come later shorten a wait, so the window runs on untilted.
    lag = (wait or 0.0) * bool(system.thresholds)
    gains, size_tilts = (np.insert(table, 0, 0.0, axis=1) for table in (mixture.gains, mixture.size_tilts))
    sizes, size_rows, size_log_z = _tilted_sizes(parts.stream_services(0), size_tilts)
    fixed = np.array([c.means[0] * (list(c.kinds) == [CONSTANT]) for c in parts.distinct_services])
    line = Line(
        edges=np.r_[0.0, mixture.edges] + lag,
        observed=(lag, lag + mixture.observed),
        late_start=float(late_start and late_start + lag),
        intervals=np.array([voice.packet_interval if voice else 0.0 for voice in voices], dtype=float),
        capacity=float(system.capacity),
        wait=math.inf if wait is None else float(wait),
        sizes=sizes,
        size_rows=size_rows,
        unserved=int(system.capacity - 1) if wait is None else 0,
        fixed_sizes=fixed[parts.service_numbers[0]],
        thresholds=np.array([above for above in system.thresholds if above < system.capacity], dtype=int),
        cuts=fixed[parts.service_numbers],
    )
    log_ratios = np.stack([gains, size_log_z, size_tilts], axis=1)
    return Term(line, voices, parts.rates, mixture, log_ratios, share)


def _segments(system: Multiplexer, tiers: list[Tier], wait: float | None) -> tuple[Segment, list[Segment]]:
    """The rise from the highest threshold below the event, and the rises to that threshold at each slower tier."""
    floors = [0, *system.thresholds]
    # The level of the event, for a wait as served below each threshold.
    levels = [system.capacity - 1 if wait is None else wait / tier.mean for tier in (tiers[0], *tiers[:-1])]
    top = max((tier for tier, floor in enumerate(floors) if floor < levels[tier]), default=0)
    if wait is None:
        last = Segment(tiers[top], system.capacity - floors[top], unserved=system.capacity - 1)
    elif wait / tiers[top].mean < system.capacity:
        last = Segment(tiers[top], -floors[top], work=wait)
    else:
        raise NotApplicableError("such a wait takes a full line of long packets")
    below = [tier for tier in range(top) if floors[tier] < floors[top]]
    return last, [Segment(tiers[tier].two_sided(), floors[top] - floors[tier]) for tier in below]


def _tilted_sizes(services: Sequence[Clock], tilts: Floats) -> tuple[PhaseTable, Ints, Floats]:
    """The services under `tilts` (..., streams), with the row that starts each, and -log E[exp(θ · service)]."""
    clocks: list[Clock] = []
    rows, log_z = np.zeros(tilts.shape, dtype=int), np.zeros(tilts.shape)
    for stream, service in enumerate(services):
        for tilt in np.unique(tilts[..., stream]):
            tilted, here = tilt_clock(service, float(tilt)), tilts[..., stream] == tilt
            rows[here, stream], log_z[here, stream] = len(clocks), tilted.log_z
            clocks.append(tilted.clock)
    table = phase_table([], clocks)
    return table, len(table.kinds) + rows, log_z
