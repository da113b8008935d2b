"""How long `busyhour validate` takes on each bundled example, at the defaults and on all cores."""

import json
from collections import Counter
from collections.abc import Iterator
from importlib.resources import files

from timing import Line, duration, in_fresh_process

SCRIPT = "import busyhour, json; print(json.dumps(busyhour.validate('example:{}', seed={}{}).to_dict()))"


def measure() -> Iterator[Line]:
    """Each is a whole process, after one short run that compiles. The time is the median of three seeds."""
    for name in sorted(
        path.name[:-5] for path in files("busyhour.examples").iterdir() if path.name.endswith(".toml")
    ):
        in_fresh_process(SCRIPT.format(name, 0, ", max_seconds=3"))
        runs = sorted(in_fresh_process(SCRIPT.format(name, seed, "")) for seed in (1, 2, 3))
        results = [json.loads(printed) for _, _, printed in runs]
        verdicts = Counter(row["verdict"] for result in results for row in result["rows"])
        late = sum("Time was up" in note for result in results for note in result["notes"])
        found = ", ".join(
            f"{count} {verdict}" for verdict, count in verdicts.items()
        ) + f"; time was up in {late}" * bool(late)
        yield (
            f"`validate example:{name}`",
            f"{duration(runs[1][0])}, at most {duration(runs[2][0])}",
            found,
            "",
        )
