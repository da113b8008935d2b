import math

import pytest

import busyhour as b


def clocked(servers, service, places, **more):
    streams = [b.Stream(arrivals=b.Renewal(interarrival=b.Deterministic(mean=0.1)))]
    measure = b.Measure(occupancy=True, service_level=[0.05])
    fixed = b.Deterministic(mean=service)
    return b.Queue(
        servers=servers, waiting_places=places, service=fixed, streams=streams, measure=measure, **more
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "queue",
    [
        clocked(1, 0.08, math.inf),
        clocked(3, 0.3, 0),
        clocked(2, 0.3, 0),
        clocked(7, 1.25, 0),
        clocked(5, 0.45, 2, patience=b.Exponential(mean=1)),
    ],
)
def test_every_row_is_what_a_run_counts(queue):
    solved = b.solve(queue)
    assert {(row["method"], row["exact"], row["reliable"]) for row in solved.rows} == {
        ("periodic", True, True)
    }
    for row in b.simulate(queue, seed=1, arrivals=100_000, rare="off", engine="compiled", jobs=1).rows:
        value = solved.value(row["metric"], at=row["at"])
        assert value == pytest.approx(row["estimate"], abs=0.01), row  # a run ends within a period


def test_an_overloaded_line_with_patience_is_refused_and_not_guessed():
    with pytest.raises(b.InputError, match="simulate"):
        b.solve(clocked(3, 0.35, math.inf, patience=b.Exponential(mean=1)))
