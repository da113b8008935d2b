"""Run the `everyday` study, write the summary that approximate results quote, and print the table for the docs.

    python benchmarks/accuracy.py SEED FOLDER

FOLDER keeps the simulations, which take over an hour of CPU, so a second run only solves. Take a seed that no
method was tuned on.
"""

import json
import sys
from pathlib import Path

import busyhour
from busyhour.validation.studies.everyday_summary import by_method, summary, table

RECORD = Path(__file__).parent.parent / "validation" / "accuracy.json"


def main(seed: int, folder: str) -> None:
    result = busyhour.study("everyday", seed=seed, out=folder)
    cases = result.to_dict()["rows"]
    systems = {
        system: {
            name: summary(own) for name, own in methods.items() if name.isidentifier() and name != "exact"
        }
        for system, methods in by_method(cases).items()
    }
    RECORD.write_text(
        json.dumps({"schema": 1, "seed": seed, "systems": systems}, indent=1, ensure_ascii=False) + "\n",
        "utf-8",
    )
    found = table(cases)
    print(result, end="\n\n")
    for line in (found.columns, ["---"] * len(found.columns), *found.rows):
        print(f"| {' | '.join(line)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
