"""Brandt and Brandt, "On the moments of the overflow and freed carried traffic for the GI/M/C/0 system"."""

from collections.abc import Iterator

from busyhour.model.arrivals import TwoMoment
from busyhour.model.distributions import Exponential
from busyhour.model.metrics import Key
from busyhour.model.streams import Stream
from busyhour.model.systems.overflow import Overflow
from busyhour.validation.report.blocks import Block, Curves, Line, Paragraph
from busyhour.validation.studies.context import StudyContext
from busyhour.validation.studies.published import published_finding, published_table

METRICS = ("overflow_mean", "overflow_peakedness", "freed_peakedness")
PEAKEDNESS = (0.8, 8.0)
# Table 4.1. Erlangs and trunks: the three metrics at each peakedness.
TABLE = {
    (60, 64): (3.01, 3.83, 0.77, 13.44, 14.61, 3.35),
    (64, 64): (5.34, 3.69, 0.79, 16.02, 14.61, 3.07),
    (68, 64): (8.17, 3.44, 0.82, 18.77, 14.56, 2.82),
    (248, 256): (6.43, 7.28, 0.77, 28.90, 24.93, 3.55),
    (256, 256): (11.04, 6.93, 0.79, 33.95, 24.68, 3.27),
    (264, 256): (16.64, 6.39, 0.82, 39.32, 24.35, 3.01),
    (1008, 1024): (13.28, 14.19, 0.77, 60.02, 45.95, 3.63),
    (1024, 1024): (22.45, 13.44, 0.79, 70.00, 45.20, 3.34),
    (1040, 1024): (33.58, 12.31, 0.82, 80.60, 44.32, 3.09),
    (4064, 4096): (27.00, 28.03, 0.77, 122.33, 88.13, 3.66),
    (4096, 4096): (45.28, 26.47, 0.79, 142.18, 86.39, 3.38),
    (4128, 4096): (67.48, 24.16, 0.82, 163.27, 84.40, 3.12),
    (16320, 16384): (54.43, 55.72, 0.77, 247.02, 172.54, 3.67),
    (16384, 16384): (90.95, 52.54, 0.79, 286.60, 168.81, 3.39),
    (16448, 16384): (135.29, 47.86, 0.82, 328.66, 164.62, 3.14),
}


def run(study: StudyContext) -> Iterator[Block]:
    calls = Stream(arrivals=TwoMoment(mean=1, peakedness=1))
    group = Overflow(servers=1, service=Exponential(mean=1), streams=[calls])
    largest_simulated = study.choose(256, 64)
    rows = []
    for simulated in (True, False):
        cases = [(m, c, z) for m, c in TABLE for z in PEAKEDNESS if (c <= largest_simulated) == simulated]
        points = [
            {"servers": c, "streams.calls.arrivals": TwoMoment(mean=m, peakedness=z)} for m, c, z in cases
        ]
        options = {"validate": True, "arrivals": study.choose(20_000_000, 50_000)} if simulated else {}
        for (m, c, z), point in zip(cases, study.sweep(group, points, **options).points, strict=True):
            values = TABLE[m, c][3 * PEAKEDNESS.index(z) :]
            for metric, published in zip(METRICS, values, strict=False):
                rows.append(study.record(point, Key(metric), M=m, C=c, Z=z, published=published))
    yield published_finding("Table 4.1", rows, 2)
    yield Paragraph(
        f"M erlangs of peakedness Z are offered to C trunks. Groups of up to {largest_simulated} trunks are "
        "simulated; larger ones would need billions of calls for the same intervals."
    )
    for metric in METRICS:
        own = [row for row in rows if row["metric"] == metric]
        lines = []
        for z in PEAKEDNESS:
            critical = [row for row in own if row["M"] == row["C"] and row["Z"] == z]
            trunks, ours, printed = ([row[name] for row in critical] for name in ("C", "value", "published"))
            lines += [
                Line(f"Z = {z}", trunks, ours),
                Line(f"Z = {z}, paper", trunks, printed, style="points"),
            ]
        words = Key(metric).in_words()
        yield Curves(f"{words} where M = C.", "trunks", words, lines, log_x=True, log_y=True)
        yield published_table(words, ("M", "C", "Z"), own, 2)
