"""Short ways to write links and trunk groups, and to compare two solutions of one."""

from busyhour.analytic.method import SolveOptions
from busyhour.analytic.solving import methods_of
from busyhour.model.io.scenario_file import from_table
from busyhour.model.metrics import Key

BY_LEVEL = {"occupancy": True, "conditional_calls": True, "off_occupancy": True}


def fixed(size):
    return {"type": "fixed", "size": size}


def geometric(mean):
    return {"type": "geometric", "mean": mean}


def table(*probabilities):
    return {"type": "table", "probabilities": probabilities}


def sources(count, rate):
    return {"type": "finite_sources", "sources": count, "rate": rate}


def calls(bandwidth, rate, batch=None, *, on=1.0, off=None, pause=0.0, reservation=0):
    """`rate` may be a table of arrivals."""
    keys = {"bandwidth": bandwidth, "mean_on": on, "mean_off": off, "off_probability": pause}
    keys |= {"arrivals" if isinstance(rate, dict) else "rate": rate, "reservation": reservation}
    return keys | {"batch": batch or fixed(1)}


def link(capacity, *classes, total=None, moves="singly", **measure):
    streams = [{"name": name, **keys} for name, keys in zip("abcdef", classes, strict=False)]
    keys = {"capacity": capacity, "fictitious_capacity": total, "streams": streams, "measure": measure}
    return from_table({"system": "link", "batch_moves": moves, **keys})


def two_moment(mean, peakedness):
    return {"type": "two_moment", "mean": mean, "peakedness": peakedness}


def poisson(rate):
    return {"type": "poisson", "rate": rate}


def renewal(kind, **keys):
    return {"type": "renewal", "interarrival": {"type": kind, **keys}}


def trunks(servers, *arrivals, holding_time=1.0, **measure):
    streams = [{"name": name, "arrivals": keys} for name, keys in zip("abcdef", arrivals, strict=False)]
    service = {"type": "exponential", "mean": holding_time}
    keys = {"servers": servers, "service": service, "streams": streams, "measure": measure}
    return from_table({"system": "overflow", **keys})


def method(scenario, name):
    return next(entry for entry in methods_of(scenario) if entry.name == name)


def solved(scenario, name, **options):
    chosen = method(scenario, name)
    assert chosen.reason_unsupported(scenario) is None
    return chosen.solve(scenario, SolveOptions(**options))


def value(solution, metric, stream=None, at=None):
    return solution.values[Key(metric, stream, at)].value


def assert_same(one, other, relative=1e-8):
    """Each row lies within the two errors of the other, and neither error is above `relative`."""
    assert list(one.values) == list(other.values)
    for key, row in one.values.items():
        rival = other.values[key]
        assert abs(row.value - rival.value) <= row.error + rival.error, key
        assert max(row.error, rival.error) <= relative * row.value + 1e-280, key
        assert (row.error == 0) == (rival.error == 0), key
