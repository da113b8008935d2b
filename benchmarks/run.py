"""Time busyhour and its peers on the same work, check that the answers match, and print the ratios.

    pip install ".[peers]"
    python benchmarks/run.py [GROUP ...]

Run it on an idle machine. It takes about half an hour, and exits with 1 if any answers differ.
"""

import importlib
import os
import platform
import sys

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # every figure but those of --jobs and rare events is for one core


# Imported only when asked for, since `simulators` and `solvers` need the peers.
GROUPS = {
    "efficiency": ("efficiency", "compare"),
    "verdicts": ("verdicts", "measure"),
    "simulators": ("simulators", "compare"),
    "loops": ("simulators", "plain_loops"),
    "scaling": ("scaling", "measure"),
    "rare": ("rare_events", "measure"),
    "solvers": ("solvers", "compare"),
    "networks": ("networks", "compare"),
    "weak-networks": ("networks", "weak_cases"),
    "large": ("solvers", "large"),
    "start": ("scaling", "start_up"),
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - GROUPS.keys():
        sys.exit(f"no group {unknown.pop()!r}; choose from {', '.join(GROUPS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| work | busyhour | against | ratio |\n|---|---|---|---|")
    for name in sys.argv[1:] or GROUPS:
        module, function = GROUPS[name]
        for line in getattr(importlib.import_module(module), function)():
            print(f"| {' | '.join(line)} |", flush=True)


if __name__ == "__main__":
    main()
