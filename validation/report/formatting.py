"""Values for people: no more digits than mean something, and no control characters."""

import math
import unicodedata

WIDTH = 80  # of text on a terminal
MOST_DIGITS = 6
MISSING = "-"


def significant(value: float | None, digits: int = MOST_DIGITS) -> str:
    if value is None:
        return MISSING
    if not value or not math.isfinite(value):
        return f"{value:g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -4 <= int(exponent) < 7:
        return f"{float(f'{mantissa}e{exponent}'):.{max(0, digits - 1 - int(exponent))}f}"
    return f"{mantissa}e{int(exponent)}"


def with_error(value: float | None, error: float | None) -> str:
    """The digits that a numerical error leaves standing, up to six."""
    if not value or error is None:
        return significant(value, 1)
    standing = math.floor(math.log10(abs(value)) - math.log10(error)) if error else MOST_DIGITS
    return significant(value, min(max(standing, 1), MOST_DIGITS))


def with_interval(estimate: float | None, low: float | None, high: float | None) -> str:
    """An estimate and its relative half-width; the bounds where that is large, or just the upper one."""
    if estimate is None or low is None:
        return MISSING
    if not estimate:
        return "none seen" if high is None else f"< {significant(high, 2)}" if high else "0"
    if high is None:
        return f"{significant(estimate, 1)} ?"
    width = (high - low) / 2 / estimate
    if width > 0.5:
        return f"{significant(low, 1)} to {significant(high, 1)}"
    width = max(width, 10.0**-MOST_DIGITS)  # the estimate's digits show nothing finer
    digits = math.floor(math.log10(estimate)) - math.floor(math.log10(width * estimate)) + 2
    return f"{significant(estimate, min(max(digits, 2), MOST_DIGITS))} ±{percent(width)}"


def between(low: float | None, high: float | None) -> str:
    """An interval by its two ends, with digits enough to tell them apart."""
    if low is None or high is None:
        return "unknown"
    if not low:
        return f"< {significant(high, 2)}" if high else "0"
    digits = 2 + sum(high <= (1 + gap) * low for gap in (0.5, 0.02, 0.002, 0.0002))
    return f"{significant(low, digits)} to {significant(high, digits)}"


def percent(share: float) -> str:
    if abs(share) < 1e-5:
        return f"{100 * share:.4f}%" if share else "0%"
    if abs(share) >= 0.0995:
        return f"{100 * share:.0f}%"
    return f"{significant(100 * share, 2 if share > 1e-3 else 1)}%"


def relative_error(share: float | None) -> str:
    """A percentage with its sign, or a factor where that is easier to read."""
    if share is None:
        return MISSING
    if share >= 1:
        return f"×{significant(1 + share, 2)}"
    if -1 < share <= -0.5:
        return f"÷{significant(1 / (1 + share), 2)}"
    return ("-" if share < 0 else "+") + percent(abs(share))


def rough(count: float) -> str:
    """A count to two digits, as `--arrivals` takes it."""
    text = f"{count:.1e}"
    return f"{float(text):,.0f}" if count < 1e6 else text.replace("e+0", "e").replace("e+", "e")


def printable(text: str) -> str:
    """Control characters spelt out, so that a name cannot move the cursor or recolour the screen."""
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") else c for c in text
    )
