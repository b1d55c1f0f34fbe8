"""Numbers and lists as the reports write them. A missing number is written as a dash."""

import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, Context

_TIME_UNITS = {"s": 1e9, "ms": 1e6, "µs": 1e3}  # in nanoseconds, largest first


def figure(value: float | None, digits: int = 6) -> str:
    """Write a number to so many significant digits."""
    return "-" if value is None else f"{value:.{digits}g}"


def rounded(value: float | None) -> str:
    """Write a number to three digits, but in full from a thousand to a million: `12,345`."""
    if value is not None and 999.5 <= abs(value) < 1e6:
        return f"{value:,.0f}"
    return figure(value, 3)


def rounded_up(bound: float, digits: int = 3) -> str:
    """Write an upper bound to so many digits, rounded up so that it stays a bound."""
    shown = Context(prec=digits, rounding=ROUND_CEILING).create_decimal(repr(bound))
    return f"{float(shown):.{digits}g}"


def times(factor: float) -> str:
    """Write a factor to three digits: `1.67x`, `7,360x`."""
    return f"{rounded(float(figure(factor, 3)))}x"


def reciprocal(ratio: float) -> float:
    """Return 1/ratio, which is infinite for a ratio that has underflowed to zero."""
    return 1 / ratio if ratio else math.inf


def percent(share: float | None) -> str:
    """Write a share of 1 as a percentage, with one decimal."""
    return "-" if share is None else f"{share:.1%}"


def duration(nanoseconds: float) -> str:
    """Write a time in the largest unit that it fills: `2.36 µs`."""
    for unit, size in _TIME_UNITS.items():
        if nanoseconds >= size:
            return f"{rounded(nanoseconds / size)} {unit}"
    return f"{rounded(nanoseconds)} ns"


def counted(count: int, noun: str) -> str:
    """Write a count with a noun whose plural ends in s: `1 step`, `5 steps`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: Iterable[str]) -> str:
    """Join one or more items as a sentence does: `a, b and c`."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
