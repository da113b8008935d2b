"""Timing, and checking that what was timed gave the right answer."""

import subprocess
import sys
import time
from collections.abc import Callable
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Line: TypeAlias = tuple[str, str, str, str]  # the work, our result, what it is set against, the ratio


def best_of(
    work: Callable[[], T], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, T]:
    """The least time, which leaves out compiling and loading when there are several repeats."""
    times = []
    for _ in range(repeats):
        start = clock()
        answer = work()
        times.append(clock() - start)
    return min(times), answer


def require_match(who: str, got: float, wanted: float, relative: float) -> None:
    if not abs(got - wanted) <= relative * abs(wanted):
        sys.exit(f"the answers differ: {who} gives {got}, and the reference is {wanted}")


def in_fresh_process(script: str) -> tuple[float, float, str]:
    """Seconds, peak MiB (on Linux), and what the script printed."""
    peak = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"
    seconds, output = best_of(
        lambda: subprocess.check_output([sys.executable, "-c", script + peak], text=True), 1
    )
    printed, _, kibibytes = output.strip().rpartition("\n")
    return seconds, int(kibibytes) / 1024, printed


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1000 * seconds:.3g} ms"


def speed(per_second: float) -> str:
    return f"{per_second / 1e6:.3g}M/s" if per_second >= 1e6 else f"{per_second / 1e3:.3g}k/s"


def ratio(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
