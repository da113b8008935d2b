"""A scenario's features, and the refusal of those that a method, an engine or an estimator does not name.

A feature is a field that is not at its default, named by its dotted path without list positions:
"waiting_places", "streams.off_probability". A part that has a `type` adds it: "streams.arrivals=mmpp". A
class's own required fields are no features, since it cannot be there without them. Nobody lists the features, so a
new field is refused everywhere until each piece of code says that it handles it. A class may also declare that
an extreme value is a feature: "servers=inf".
"""

from collections.abc import Iterator, Set

from busyhour.model.description import Description

# Released features, grouped for brevity. A new one joins no group: each piece of code names it as it learns it.
_PROCESSES = ("poisson", "ipp", "mmpp", "map", "renewal", "two_moment")
MODELLED_ARRIVALS = frozenset(f"streams.arrivals={tag}" for tag in _PROCESSES)
TRACES = frozenset({"streams.arrivals=trace"})
OVERLOAD = frozenset({"overload"})
WAITING = frozenset({"waiting_places"})
ACCESS_FUNCTIONS = frozenset({"streams.access", "streams.access=reservation", "streams.access=geometric"})
BATCHES = frozenset({"streams.batch=fixed", "streams.batch=geometric", "streams.batch=table"})
ON_OFF_CALLS = frozenset({"fictitious_capacity", "streams.mean_off", "streams.off_probability"})

PATIENCE = frozenset({"patience"})
FINITE_SOURCES = frozenset({"streams.arrivals=finite_sources"})
UNLIMITED_SERVERS = frozenset({"servers=inf"})
SILENT_STREAMS = frozenset({"streams.arrivals.rate=0"})
OPEN_ENDED_ACCESS = frozenset({"streams.access=open_ended"})  # a table of probabilities with unlimited room


def features(scenario: Description) -> dict[str, str]:
    """Each feature, with the first key that has it, as in {"streams.access": "streams.voice.access"}."""
    found: dict[str, str] = {}
    for feature, key in _walk(scenario, "", ""):
        found.setdefault(feature, key)
    return found


def unhandled(scenario: Description, handled: Set[str]) -> str | None:
    """The reason to refuse, as the end of a sentence, or None if all the scenario's features are handled."""
    keys = [f"`{key}`" for feature, key in features(scenario).items() if feature not in handled]
    return f"does not handle {', '.join(keys)}" if keys else None


def _walk(part: Description, path: str, key: str) -> Iterator[tuple[str, str]]:
    own = part.own_fields()
    yield from ((path + feature, key + words) for feature, words in part._value_features())
    for name, field in type(part).model_fields.items():
        value = getattr(part, name)
        if name in part.not_features or value == field.get_default(call_default_factory=True):
            continue
        if name in own and part.hides_its_fields:
            continue
        has_tag = isinstance(value, Description) and "type" not in value.not_features
        if has_tag and (tag := getattr(value, "type", "")):
            yield f"{path}{name}={tag}", f'{key}{name}.type = "{tag}"'
        elif not (name in own and (field.is_required() or name in part.essential)):
            yield path + name, key + name
        if isinstance(value, Description):
            yield from _walk(value, f"{path}{name}.", f"{key}{name}.")
        for number, entry in enumerate(value, 1) if isinstance(value, tuple | list) else ():
            if not isinstance(entry, Description):
                break  # a long list of numbers
            yield from _walk(entry, f"{path}{name}.", f"{key}{name}.{getattr(entry, 'name', number)}.")
