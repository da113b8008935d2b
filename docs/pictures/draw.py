"""Redraw the pictures of the README and the docs, and print the studies' findings. It takes some minutes."""

from pathlib import Path

import busyhour
from busyhour.validation.report.blocks import Plot
from busyhour.validation.report.plots import draw
from busyhour.validation.results.output import Output

FROM_STUDIES = {
    "tralhao-grid": {"recursion-digits": "tralhao_recursion"},
    "on-off-error": {"on-off-error": "C*/C = 1: the product form's error in time congestion"},
    "voice-figures": {"voice-deviation": "Figure 3"},
    "burstiness": {"burstiness": "Bursts take up 1% "},
    "bistability": {"bistability": "No reservation"},
    "krieger-tables": {"krieger-table-3": "Table 3: call congestion"},
    "brandt-table": {"brandt-peakedness": "overflow peakedness"},
}


def save(result: Output, name: str, caption: str) -> None:
    plot = next(block for block in result._report() if isinstance(block, Plot) and caption in block.caption)
    Path(__file__).with_name(f"{name}.png").write_bytes(draw(plot, "png"))


def shortcut(queue: busyhour.Queue) -> dict[str, float]:
    """The README's formula, for a mean service time of 1."""
    n, load = queue.servers, queue.load
    return {"mean_wait": load ** ((2 * n + 2) ** 0.5 - 1) / (n * (1 - load))}


def draw_audit() -> None:
    over = {"servers": (1, 50), "load": (0.6, 0.99)}
    save(
        busyhour.audit("example:erlang-b", shortcut, over, set={"waiting_places": "inf"}, seed=1), "audit", ""
    )


if __name__ == "__main__":
    draw_audit()
    save(
        busyhour.validate("example:voice-multiplexer", seed=1, arrivals=10**8),
        "voice-tail",
        "an admitted arrival waits longer",
    )
    for study, pictures in FROM_STUDIES.items():
        findings = busyhour.study(study, seed=1)
        print(findings, end="\n\n")
        for name, caption in pictures.items():
            save(findings, name, caption)
