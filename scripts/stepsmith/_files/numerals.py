"""Numbers as tables spell them: with a decimal point or comma, and with thousands marks."""

import math
import re

DECIMAL_MARKS = (".", ",")
_EXPONENT = r"([eE][-+]?\d+|[dD][-+]\d+)?"
_PLAIN = {m: re.compile(rf"[-+]?(\d+([{m}]\d*)?|[{m}]\d+){_EXPONENT}") for m in DECIMAL_MARKS}
# Groups have three digits. In India, all but the last have two.
_GROUPED = {  # by the decimal mark; the other mark, a space or an apostrophe parts the groups
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(?P<gap>[{other} '\u2019])"
        rf"((\d{{3}}(?P=gap))*|(\d\d(?P=gap))+)\d{{3}}([{mark}]\d*)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_number(cell: str, mark: str) -> float | None:
    """Return the cell's value with this decimal mark, or None if it is no finite number."""
    if not _PLAIN[mark].fullmatch(cell):
        grouped = _GROUPED[mark].fullmatch(cell)
        if not grouped:
            return None
        cell = cell.replace(grouped["gap"], "")
    value = float(cell.replace(mark, ".").lower().replace("d", "e"))
    return value if math.isfinite(value) else None


def has_two_readings(cell: str) -> bool:
    """Return whether the cell's one mark may part decimals or thousands, as in 1,234."""
    return _TWO_READINGS.fullmatch(cell) is not None


def has_thousands_mark(cell: str) -> bool:
    """Return whether the cell is a number only if its digits are grouped, as in 1,234.5."""
    return not has_two_readings(cell) and any(each.fullmatch(cell) for each in _GROUPED.values())


def shown_mark(cell: str) -> str | None:
    """Return the decimal mark, if only one of the two makes the cell a number."""
    possible = [mark for mark in DECIMAL_MARKS if read_number(cell, mark) is not None]
    return possible[0] if len(possible) == 1 else None
