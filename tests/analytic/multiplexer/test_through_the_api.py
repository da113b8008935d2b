"""The methods as users meet them."""

import pytest

import busyhour


def test_matching_the_skew_at_one_second_about_maximises_the_high_rate():
    """So the paper says of its Figure 6; it holds for (14d), and not for the central moment."""

    def high_rate(t2):
        line = busyhour.load("example:voice-multiplexer", set={"fit.t2": t2})
        return busyhour.solve(line, method="heffes_lucantoni").to_dict()["methods"][0]["arrivals"]["rates"][0]

    assert high_rate(1000) > max(high_rate(t2) for t2 in (500, 750, 2000, 4000))


def test_markovian_data_alone_are_solved_as_the_queue_that_they_are():
    arrivals = busyhour.MMPP(rates=[0, 1, 3], generator=[[-1, 1, 0], [0, -1, 1], [1, 0, -1]])
    data = busyhour.DataStream(arrivals=arrivals, packet_bytes=busyhour.Exponential(mean=50))
    line = busyhour.Multiplexer(line_kbps=800, streams=[data])
    queue = busyhour.Queue(
        servers=1,
        waiting_places="inf",
        service=busyhour.Exponential(mean=0.5),
        streams=[{"arrivals": arrivals}],
    )
    ours, wanted = (busyhour.solve(scenario).to_frame() for scenario in (line, queue))
    assert ours["exact"].all()
    assert list(ours["value"]) == pytest.approx(list(wanted["value"]), rel=1e-9)
