"""Small scenarios that several test files share."""

import math

import busyhour as b

BURSTS = b.MMPP(rates=[1, 6], generator=[[-0.5, 0.5], [2, -2]])

DISTRIBUTIONS = [
    b.Exponential(rate=2),
    b.Deterministic(mean=0.7),
    b.Erlang(stages=3, mean=2),
    b.Gamma(mean=1, cv=1.3),
    b.Lognormal(mean=2, cv=0.6),
    b.Hyperexponential(probabilities=[0.8, 0.2], rates=[4, 0.5]),
    b.Coxian(mean=1, cv=1.5),
    b.Coxian(rates=[1, 2, 3], proceed=[0.5, 0.9]),
    b.PhaseType(initial=[0.3, 0.7], generator=[[-1.5, 0.5], [2, -4]]),
    b.Geometric(mean=1, step=0.25),
    b.Uniform(low=0.5, high=2),
    b.Discrete(values=[0, 1, 4], probabilities=[0.2, 0.5, 0.3]),
    b.Mixture(parts=[b.Deterministic(mean=1), b.Exponential(mean=3)], probabilities=[0.6, 0.4]),
]


def markovian(rate, servers=1, waiting_places=math.inf, **more):
    """M/M/n with a mean service time of 1."""
    streams = [b.Stream(arrivals=b.Poisson(rate=rate))]
    service = b.Exponential(mean=1)
    return b.Queue(servers=servers, waiting_places=waiting_places, service=service, streams=streams, **more)


def row_of(result, metric, stream=None, at=None, method=None):
    (row,) = (
        row
        for row in result.to_dict()["rows"]
        if (row["metric"], row["stream"], row["at"]) == (metric, stream, at)
        and method in (None, row.get("method"))
    )
    return row


EVERY_FEATURE = {
    "access": b.Queue(
        servers=3,
        waiting_places=2,
        service=b.Coxian(mean=1, cv=1.5),
        streams=[
            b.Stream(name="open", arrivals=b.Renewal(interarrival=b.Erlang(stages=2, mean=1))),
            b.Stream(
                name="by phase", arrivals=BURSTS, access=[[1, 1], [1, 0.8], [0.9, 0.5], [0.7, 0.2], [0.3, 0]]
            ),
            b.Stream(
                name="held", arrivals=b.IPP(rate=2, mean_on=1, mean_off=3), access=b.Reservation(limit=3)
            ),
            b.Stream(
                name="map",
                arrivals=b.MAP(d0=[[-2, 0.5], [0, -0.5]], d1=[[0.5, 1], [0.4, 0.1]]),
                access=b.GeometricAccess(c=0.5),
            ),
        ],
        measure=b.Measure(wait_tail=[0.5], wait_quantile=[0.9], occupancy=True),
    ),
    "unlimited": markovian(2.4, 3, measure=b.Measure(wait_tail=[0, 1], wait_quantile=[0.2, 0.95])),
    "overload": b.load("example:packet-buffer"),
    "link": b.load("example:on-off-link").replace(
        capacity=6, fictitious_capacity=9, measure=b.Measure(occupancy=True, conditional_calls=True)
    ),
    "overflow": b.Overflow(
        servers=3,
        service=b.Exponential(mean=1.5),
        streams=[b.Stream(name="a", arrivals=BURSTS), b.Stream(name="b", arrivals=b.Poisson(rate=0.5))],
        measure=b.Measure(factorial_moments=[3], partial_moments=[1, 2], occupancy=True),
    ),
    "smooth": b.Overflow(
        servers=5,
        service=b.Exponential(mean=3),
        streams=[b.Stream(arrivals=b.TwoMoment(mean=5, peakedness=0.7))],
    ),
}
