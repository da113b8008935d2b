"""Sums by level, in memory that depends on the levels visited and not on the length of the run."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from busyhour.model.arrays import Floats, Ints


class _Span(NamedTuple):
    low: int
    sums: Floats  # for levels low, low + 1, ...; by replication in a first axis, once stacked

    @property
    def end(self) -> int:
        return self.low + int(self.sums.shape[-1])


class Tally:
    """One replication's named histograms. A plain sum is a histogram with the one level 0.

    A name exists once it has been added to, even with nothing. Reading any other is an error, and never zeros.
    """

    def __init__(self) -> None:
        self.spans: dict[str, _Span] = {}

    def add(self, name: str, terms: Floats | Ints | Sequence[Any], low: int = 0) -> None:
        span, sums = self.spans.get(name), np.array(terms, dtype=float)
        if span is None or not len(span.sums):
            self.spans[name] = _Span(low if len(sums) else 0, sums)
        elif low == span.low and len(sums) == len(span.sums):
            np.add(span.sums, sums, span.sums)
        elif len(sums):
            if low < span.low or low + len(sums) > span.end:
                below, above = np.zeros(max(span.low - low, 0)), np.zeros(max(low + len(sums) - span.end, 0))
                span = self.spans[name] = _Span(
                    span.low - len(below), np.concatenate([below, span.sums, above])
                )
            span.sums[low - span.low : low - span.low + len(sums)] += sums

    def count(self, name: str, levels: Ints, weights: Floats | None = None) -> None:
        """Add 1, or a weight, at each of `levels`."""
        low = int(levels.min()) if len(levels) else 0
        self.add(name, np.bincount(levels - low if low else levels, weights), low)

    @classmethod
    def sum_of(cls, parts: Sequence["Tally"]) -> "Tally":
        whole = cls()
        for part in parts:
            for name, (low, sums) in part.spans.items():
                whole.add(name, sums, low)
        return whole


class Tallies:
    """The tallies of R replications side by side. Each reading is an array (R,)."""

    def __init__(self, tallies: Sequence[Tally]) -> None:
        self.count = len(tallies)
        self._spans: dict[str, _Span] = {}
        self._wholes: dict[str, Floats] = {}
        for name in tallies[0].spans:
            spans = [tally.spans[name] for tally in tallies]
            low = min((span.low for span in spans if len(span.sums)), default=0)
            stacked = np.zeros((len(spans), max(span.end for span in spans) - low))
            for row, span in zip(stacked, spans, strict=True):
                if len(span.sums):
                    row[span.low - low : span.end - low] = span.sums
            self._spans[name] = _Span(low, stacked)

    @property
    def size(self) -> int:
        """How many sums it holds."""
        return sum(span.sums.size for span in self._spans.values())

    def mapped(self, change: Callable[[Floats], Floats]) -> "Tallies":
        """With each histogram's sums (R, n) changed into (R', n)."""
        other = copy.copy(self)
        other._spans = {name: _Span(low, change(sums)) for name, (low, sums) in self._spans.items()}
        other.count, other._wholes = len(other._spans["level"].sums), {}
        return other

    def histogram(self, name: str) -> tuple[Ints, Floats]:
        """The levels (n,), and the sums at them (R, n)."""
        span = self._spans[name]
        return np.arange(span.low, span.end), span.sums

    def at(self, name: str, level: float) -> Floats:
        span = self._spans[name]
        return span.sums[:, int(level) - span.low] if span.low <= level < span.end else np.zeros(self.count)

    def whole(self, name: str) -> Floats:
        if name not in self._wholes:
            self._wholes[name] = self.total(name, np.ones_like)
        return self._wholes[name]

    def total(self, name: str, weight: Callable[[Floats], object]) -> Floats:
        """The sum over levels, each weighted by a function of the level."""
        levels, sums = self.histogram(name)
        return np.asarray((sums * np.asarray(weight(levels.astype(float)))).sum(axis=1))
