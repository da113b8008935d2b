import numpy as np
import pytest

import busyhour as b
from busyhour.analytic.multiplexer.dispersion import dispersion_curves
from busyhour.simulation.inputs.superposition import Superposition
from busyhour.simulation.inputs.time_base import time_base
from busyhour.simulation.output_analysis.dispersion import measured_dispersion
from busyhour.simulation.output_analysis.intervals import interval


def test_voice_sources_start_in_their_steady_state():
    """From time 0, the paper's source sends 10.978044 packets in 500 ms, with a variance of 119.532913."""
    line = b.load("example:voice-multiplexer", set={"streams.voice.sources": 1})
    counts, end = [], time_base(line).ticks(500)
    for seed in range(1500):
        arrivals = Superposition(line, np.random.SeedSequence(seed)).take(40)
        counts.append(np.searchsorted(arrivals.times, end))
    for values, wanted in ((np.array(counts), 10.978044), ((np.array(counts) - 10.978044) ** 2, 119.532913)):
        assert abs(values.mean() - wanted) < 4 * values.std() / np.sqrt(len(values))


@pytest.mark.parametrize("silence", [b.Exponential(mean=650), b.Erlang(stages=3, mean=400)])
def test_voice_and_data_have_the_dispersion_that_renewal_theory_gives(silence):
    line = b.load(
        "example:voice-and-data", set={"streams.voice.silence": silence, "streams.voice.sources": 30}
    )
    measured = measured_dispersion(line, np.random.SeedSequence(3), 6)
    exact = dispersion_curves(line, np.array(list(measured)))["sources"]
    for statistic, wanted in zip(measured.values(), exact, strict=True):
        found = interval(statistic, 0.9999, 1)
        assert found.low <= wanted <= found.high


def test_streams_are_merged_in_order_of_time():
    traffic = Superposition(b.load("example:voice-and-data"), np.random.SeedSequence(4))
    taken = [traffic.take(5000) for _ in range(40)]
    assert (np.diff(np.concatenate([arrivals.times for arrivals in taken])) >= 0).all()
    assert set(np.concatenate([arrivals.streams for arrivals in taken])) == {0, 1}
