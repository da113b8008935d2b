"""Access that is open only in a phase without arrivals."""

import pytest

import busyhour


@pytest.mark.parametrize("servers", [1, 2])
def test_all_are_lost_and_nobody_is_present(servers):
    arrivals = {"type": "ipp", "rate": 1, "mean_on": 2, "mean_off": 2}
    queue = busyhour.Queue(
        servers=servers,
        waiting_places=3 - servers,
        service={"type": "erlang", "stages": 2, "mean": 1},
        streams=[{"name": "a", "arrivals": arrivals, "access": [[0, 1], [0, 1], [1, 0]]}],
    )
    values = {row["metric"]: row["value"] for row in busyhour.solve(queue).rows}
    assert values["call_congestion"] == pytest.approx(1)
    assert values["mean_in_system"] == 0
