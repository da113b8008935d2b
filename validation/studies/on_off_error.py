"""The batch ON-OFF product form against the exact Markov chain, for batches that move together and singly."""

import itertools
from collections.abc import Iterator, Sequence

from busyhour.model.batches import FixedBatch
from busyhour.model.metrics import Key
from busyhour.model.streams import LinkStream
from busyhour.model.systems.link import Link
from busyhour.validation.report import formatting
from busyhour.validation.report.blocks import Block, Paragraph, Table
from busyhour.validation.report.maps import error_map
from busyhour.validation.results.rows import Row
from busyhour.validation.studies.context import StudyContext

_CAPACITY, _ERLANGS, _MEAN_OFF = 30, 10, 20
_SMALL_CAPACITY, _SMALL_ERLANGS = 10, 3  # batches that move together have many more states
_METRICS = ("time_congestion", "call_congestion")


def _calls(batch: int, sigma: float, erlangs: float = _ERLANGS) -> LinkStream:
    lifetime = (1 + sigma * _MEAN_OFF) / (1 - sigma)
    rate = erlangs / (batch * lifetime)
    return LinkStream(
        bandwidth=1,
        rate=rate,
        mean_on=1,
        mean_off=_MEAN_OFF,
        off_probability=sigma,
        batch=FixedBatch(size=batch),
    )


def _compared(
    study: StudyContext, link: Link, ratio: float, cases: Sequence[tuple[int, float]], erlangs: float
) -> Iterator[Row]:
    """The product form's congestions for each batch size and σ, with the chain's beside them."""
    points = [
        {"fictitious_capacity": round(ratio * link.capacity), "streams.calls": _calls(*case, erlangs)}
        for case in cases
    ]
    view = study.sweep(link, points, method=("product_form", "markov_chain"))
    for metric, ((batch, sigma), point) in itertools.product(_METRICS, zip(cases, view.points, strict=True)):
        key, case = Key(metric, "calls"), {"ratio": ratio, "batch": batch, "sigma": sigma}
        row = study.record(point, key, "product_form", batch_moves=link.batch_moves, **case)
        chain = view.row(point, key, "markov_chain")["value"]
        row.update(reference=chain, reference_method="markov_chain", reference_error=row["value"] / chain - 1)
        yield row


def run(study: StudyContext) -> Iterator[Block]:
    yield from _together(study)
    yield from _singly(study)


def _together(study: StudyContext) -> Iterator[Block]:
    batches, sigmas = study.choose([2, 4, 8, 16], [4]), study.choose([0.1, 0.5], [0.1])
    link = Link(capacity=_SMALL_CAPACITY, batch_moves="together", streams=[_calls(1, 0)])
    yield Paragraph(
        "The product form is exact for the paper's batches, which go OFF and return together, provided that C* = C "
        f"or that every batch fits the real link. Here one class offers {_SMALL_ERLANGS} erlangs, ON and OFF "
        f"together, to C = {_SMALL_CAPACITY} units. The error is the largest in either congestion, for σ = "
        f"{' and '.join(map(str, sigmas))}."
    )
    cells = []
    for ratio in study.choose((1.0, 1.5), (1.0,)):
        rows = list(_compared(study, link, ratio, list(itertools.product(batches, sigmas)), _SMALL_ERLANGS))
        for fits in dict.fromkeys(batch <= link.capacity for batch in batches):
            own = [row for row in rows if (row["batch"] <= link.capacity) == fits]
            worst = max((row["reference_error"] for row in own), key=abs)
            sizes = ", ".join(dict.fromkeys(str(row["batch"]) for row in own))
            error = "below 1e-10" if abs(worst) < 1e-10 else formatting.relative_error(worst)
            cells.append((f"{ratio:g}", sizes, "yes" if all(row["exact"] for row in own) else "no", error))
    yield Table(("C*/C", "batch", "marked exact", "error"), cells, 1, "Batches that move together")


def _singly(study: StudyContext) -> Iterator[Block]:
    batches = study.choose([1, 2, 4, 8, 16], [1, 4])
    sigmas = study.choose([0, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9], [0, 0.1])
    link = Link(capacity=_CAPACITY, streams=[_calls(1, 0)])
    yield Paragraph(
        f"One class on C = {_CAPACITY} units, with a mean ON period of 1 and a mean OFF period of {_MEAN_OFF}. "
        f"The rate keeps {_ERLANGS} erlangs offered, ON and OFF together. Each call now moves singly, so the "
        "product form is exact only for single arrivals or σ = 0, and the errors are those of using it for another "
        "system than the paper's."
    )
    ticks = [[f"{sigma:g}" for sigma in sigmas], list(map(str, batches))]
    worst_cases = []
    for ratio in (1.0,) if study.quick else (1.0, 1.2, 1.5):
        compared = list(_compared(study, link, ratio, list(itertools.product(batches, sigmas)), _ERLANGS))
        for metric in _METRICS:
            rows = [row for row in compared if row["metric"] == metric]
            errors = [[row["reference_error"] for row in rows if row["batch"] == batch] for batch in batches]
            words = Key(metric).in_words()
            caption = f"C*/C = {ratio:g}: the product form's error in {words}."
            yield error_map(caption, ("σ, the probability of going OFF", "calls in a batch"), ticks, errors)
            worst = max(rows, key=lambda row: abs(row["reference_error"]))
            case = (f"{worst[name]:g}" for name in ("ratio", "batch", "sigma"))
            values = (formatting.significant(worst[name], 3) for name in ("reference", "value"))
            worst_cases.append((words, *case, *values, formatting.relative_error(worst["reference_error"])))
    yield Table(
        ("metric", "C*/C", "batch", "σ", "chain", "product form", "error"),
        worst_cases,
        1,
        "The worst points for calls that move singly",
    )
