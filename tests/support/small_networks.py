"""Networks in few words, for the tests of their solvers."""

import itertools

import busyhour as b

EXPONENTIAL = b.Exponential(mean=1)
BURSTS = b.MMPP(rates=[2, 8], generator=[[-0.5, 0.5], [2, -2]])


def network(links, *streams, service=EXPONENTIAL, **more):
    """Links are capacities or (capacity, reservation) by name. A stream is its arrivals, and routes such as "A B"."""
    sizes = {name: size if isinstance(size, tuple) else (size, 0) for name, size in links.items()}
    return b.Network(
        service=service,
        links=[b.NetworkLink(name=name, capacity=c, reservation=r) for name, (c, r) in sizes.items()],
        streams=[
            b.NetworkStream(
                name=f"s{n}",
                arrivals=b.Poisson(rate=arrivals) if isinstance(arrivals, int | float) else arrivals,
                routes=[route.split() for route in routes],
            )
            for n, (arrivals, *routes) in enumerate(streams)
        ],
        **more,
    )


def full_mesh(nodes, capacity, erlangs, reservation=0):
    """Each pair of nodes has a link and a stream, which then tries every route of two links."""
    pairs = list(itertools.combinations(range(nodes), 2))
    name = {pair: f"{a}-{z}" for a, z in pairs for pair in ((a, z), (z, a))}
    vias = {
        (a, z): [(z + step) % nodes for step in range(1, nodes) if (z + step) % nodes != a] for a, z in pairs
    }
    streams = [(erlangs, name[a, z], *(f"{name[a, v]} {name[v, z]}" for v in vias[a, z])) for a, z in pairs]
    return network({name[pair]: (capacity, reservation) for pair in pairs}, *streams)


def values(scenario, method=None):
    """Each row's value by (metric, stream or link, at), once it is seen to be reliable."""
    rows = b.solve(scenario, method=method).rows
    assert all(row["reliable"] or row["value"] < 1e-6 for row in rows)
    return {(row["metric"], row["stream"] or row.get("link"), row["at"]): row["value"] for row in rows}
