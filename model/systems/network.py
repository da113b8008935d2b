"""The `network` system: links, and streams that try their routes in order, with trunk reservation."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, Self

from pydantic import field_validator, model_validator

from busyhour.model.arrivals import ArrivalsField, Process, as_process
from busyhour.model.description import Description
from busyhour.model.distributions import Distribution, DistributionField
from busyhour.model.errors import InputError, suggestion
from busyhour.model.fields import Count, Items, Label, Level, SomeItems
from busyhour.model.measure import Measure
from busyhour.model.metrics import Key
from busyhour.model.systems.base import System, check_names_differ

_FOR_EACH_LINK = ("mean_busy", "time_congestion", "link_loss", "offered_mean", "offered_peakedness")


class NetworkLink(Description):
    """A group of trunks in a `Network`.

    name: as routes name it. It labels its rows.
    capacity: the number of trunks.
    reservation: the trunks that a call must leave free, on any route but its first.
    """

    name: Label
    capacity: Count
    reservation: Level = 0

    not_features = frozenset({"name"})

    @model_validator(mode="after")
    def _reserves_what_it_has(self) -> Self:
        if self.reservation > self.capacity:
            raise InputError(f"{self.reservation} is above the capacity, {self.capacity}", "reservation")
        return self

    def limit(self, choice: int) -> int:
        """A call on its route number `choice`, counted from 0, is admitted while fewer than this are busy."""
        return self.capacity - (self.reservation if choice else 0)


class NetworkStream(Description):
    """Calls offered to a `Network`.

    name: labels its rows.
    arrivals: Poisson, IPP, MMPP, MAP, Renewal or TwoMoment.
    routes: in the order in which they are tried; each a list of links' names, as in [["AB"], ["AT", "TB"]].
    """

    name: Label = "calls"
    arrivals: ArrivalsField
    routes: SomeItems[Items[Label]]

    not_features = frozenset({"name"})

    @field_validator("routes", mode="before")
    @classmethod
    def _are_lists(cls, given: object) -> object:
        if isinstance(given, list | tuple) and any(isinstance(route, str) for route in given):
            raise InputError('each route is a list of its own, as in [["AB"], ["AT", "TB"]]')
        return given

    @model_validator(mode="after")
    def _has_real_routes(self) -> Self:
        for number, route in enumerate(self.routes, 1):
            if not route:
                raise InputError("is an empty route; it needs at least one link", f"routes.{number}")
            if len(set(route)) < len(route):
                twice = Counter(route).most_common(1)[0][0]
                raise InputError(f"names the link {twice!r} twice", f"routes.{number}")
        return self


class Network(System):
    """A loss network with alternate routing and trunk reservation.

    A call takes the first of its routes on which every link admits it, and holds one trunk on each. If there is
    none, it is lost.

    A link is *offered* a call that tries a route through it, if all the other links of that route would admit the
    call. It then carries the call or refuses it. So a route that two links block is offered to neither. A call
    counts once for a link, however many of its routes pass through it. `link_loss` is the share of those calls
    that the link refuses, and `time_congestion` the share of time that all its trunks are busy. `offered_mean` and
    `offered_peakedness` describe an infinite group that takes each of those calls, for a fresh holding time drawn
    from `service`.

    links: a list of NetworkLink.
    service: the distribution of holding times.
    streams: a list of NetworkStream.
    measure, claims: a Measure with further rows, and a list of Claim.
    title, time_unit: labels.
    """

    system: Literal["network"] = "network"
    service: DistributionField
    links: SomeItems[NetworkLink]
    streams: SomeItems[NetworkStream]

    measurable = ("occupancy",)
    occupancy_counts = "busy trunks"
    link_metrics = (*_FOR_EACH_LINK, "occupancy")

    @property
    def link_names(self) -> list[str]:
        return [link.name for link in self.links]

    def numbered_routes(self) -> list[list[tuple[int, ...]]]:
        """Each stream's routes, with each link as its place in `links`."""
        places = {name: place for place, name in enumerate(self.link_names)}
        return [[tuple(places[name] for name in route) for route in s.routes] for s in self.streams]

    @property
    def top_level(self) -> float:
        """Of any one link."""
        return max(link.capacity for link in self.links)

    @property
    def offered_load(self) -> float:
        """With no limit, every call would hold a trunk on each link of its first route."""
        seizures = (
            rate * len(s.routes[0]) for rate, s in zip(self.stream_rates(), self.streams, strict=True)
        )
        return sum(seizures) * self.service.moment(1)

    @property
    def load(self) -> float:
        return self.offered_load / sum(link.capacity for link in self.links)

    def sources(self) -> list[Process]:
        mean = self.service.moment(1)
        return [as_process(stream.arrivals, mean) for stream in self.streams]

    def holding_times(self) -> list[Distribution]:
        return [self.service]

    def _check(self) -> None:
        check_names_differ(self.link_names, "links")
        self._refuse_traces()
        self._check_something_arrives()
        known = dict.fromkeys(self.link_names)
        for stream in self.streams:
            for number, route in enumerate(stream.routes, 1):
                for name in (name for name in route if name not in known):
                    cause = f"there is no link {name!r}; {suggestion(name, known)}"
                    raise InputError(cause, f"streams.{stream.name}.routes.{number}")

    def _offered_links(self) -> set[str]:
        """Those on a route whose other links can admit a call that the earlier routes have refused."""
        closed = {link.name for link in self.links if not link.limit(1)}
        found: set[str] = set()
        for stream in itertools.compress(self.streams, self.stream_rates()):
            found.update(stream.routes[0])
            for choice, route in enumerate(stream.routes[1:], 1):
                for name in set(route) - found:
                    others = set(route) - {name}
                    if not (others & closed or any(map(others.issuperset, stream.routes[:choice]))):
                        found.add(name)
        return found

    def _routes_through(self, name: str) -> Iterator[tuple[int, Sequence[str]]]:
        return (
            (choice, route) for s in self.streams for choice, route in enumerate(s.routes) if name in route
        )

    def most_busy(self, name: str) -> int:
        """A bound on a link's busy trunks. Reservation, or smaller links in series, may keep it from filling."""
        links = {link.name: link for link in self.links}
        highest, calls = 0, dict[frozenset[str], int]()
        for choice, route in self._routes_through(name):
            highest, used = max(highest, links[name].limit(choice)), frozenset(route)
            calls[used] = max(calls.get(used, 0), min(links[other].limit(choice) for other in route))
        return min(highest, sum(calls.values()))

    def rules_out(self, key: Key) -> bool:
        if key.link is None or key.metric not in ("mean_busy", "time_congestion", "link_loss"):
            return False
        own, most = self.links[self.link_names.index(key.link)], self.most_busy(key.link)
        if key.metric == "link_loss":
            return most < min(own.limit(choice) for choice, _ in self._routes_through(key.link))
        return most < (own.capacity if key.metric == "time_congestion" else 1)

    def notes(self) -> list[str]:
        offered = self._offered_links()
        idle = ", ".join(name for name in self.link_names if name not in offered)
        own = [f"These links have no rows, as no call is offered to them: {idle}."] if idle else []
        return super().notes() + own

    def _keys(self, measure: Measure, levels: Sequence[int]) -> Iterator[Key]:
        names, offered = self.stream_names, self._offered_links()
        links = [link for link in self.links if link.name in offered]
        active = itertools.compress(names, self.stream_rates()) if len(names) > 1 else ()
        yield from (Key("call_congestion", name) for name in (None, *active))
        yield from (Key(metric, link=link.name) for metric in _FOR_EACH_LINK for link in links)
        for link in links if measure.occupancy else ():
            yield from (Key("occupancy", None, busy, link.name) for busy in levels if busy <= link.capacity)
