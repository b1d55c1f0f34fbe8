"""Recognising a row of units under a table's header, and telling it from broken data."""

import re
from collections.abc import Sequence

from stepsmith._files.records import Record, is_numeric

# What stands in a number's place but is no plain number: #DIV/0!, <0.5, 12%, n/a, or nothing.
BROKEN_NUMBER = re.compile(
    r"#[A-Z/0]+[!?]?|##+|[<>~($]? *[-+]?[\d.,]+ *(%|\)|\^.*)?|[-?]?|#?n/?a|null|none|missing", re.I
)
# Other ways to say that a value is missing.
_NO_VALUE = re.compile(r"[\W_]*|unknown|tb[acd]|n\.? ?[ad]\.?|nil|err(or)?|failed|overflow", re.I)
# A unit in brackets, such as [kg], the rule under a Markdown header, or nothing.
_BRACKETED_OR_RULE = re.compile(r"[(\[](-|.*([^\W\de]|%).*)[)\]]|\[1\]|:?[-=]{3,}:?|")
# The text is in Unicode's compatibility form, so the micro and ohm signs are Greek letters.
_SYMBOL = (
    "[fpnu\u03bcmcdhkMGT]?(m|g|s|A|K|mol|cd|Hz|N|Pa|J|Wh?|C|V|F|\u03a9|S|Wb|T|H|lm|lx|Bq|Gy|Sv|"
    "[lL]|M|eV|Da|bar|rad|sr|cal|t|B|Ah)|h|d|[%\u2030$\u20ac\u00a3\u00a5\u00c5]|\u00b0 ?[CF]?"
)
_NAME = (
    "(kilo|centi|milli|micro|nano)?(met(er|re)|gram|sec(ond)?|lit(er|re)|volt|amp(ere)?|watt|joule|"
    "newton|pascal|ohm|mole)s?|(min(ute)?|hr|hour|day|week|month|yr|year|deg(ree)?|radian|count|"
    "unit|cell|lb|mile|pixel)s?|kg|kelvin|celsius|deg ?[cf]|percent|pp[mbt]|rpm|psi|atm|torr|mmhg|"
    r"db|in|inch|ft|px|cps|a\.?u\.?|r[fl]u|od|usd|eur|gbp|unitless|dimensionless"
)
# One unit, by its symbol or its name, with any power.
_FACTOR = re.compile(rf"({_SYMBOL}|(?i:{_NAME}))(\^?-?\d)?")
NO_UNIT = ("", "-", "--", "[-]", "[1]")
_SAMPLED_ROWS = 5  # that show whether a column holds numbers


def is_word(cell: str) -> bool:
    """Return whether the cell is text, and neither a number nor what stands for a missing one."""
    return not (is_numeric(cell) or BROKEN_NUMBER.fullmatch(cell) or _NO_VALUE.fullmatch(cell))


def is_unit(cell: str) -> bool:
    """Return whether the cell is a product of well-known units, such as kg/m^3 or 1/s."""
    if cell.lower() in ("n/a", "na") and cell != "nA":
        return False
    bare = re.sub(r"[()\[\]]", "", cell.replace("**", "^")).removeprefix("1/")
    factors = re.split(r"[ */.]+", bare.strip("/"))
    return bool(_FACTOR.fullmatch(bare)) or all(map(_FACTOR.fullmatch, factors))


def over_numbers(record: Record, below: Sequence[Record]) -> list[str]:
    """Return the record's cells in those columns that hold numbers in the next rows."""
    rows = [row.cells for row in below[:_SAMPLED_ROWS] if row.has_number]
    return [
        cell
        for i, cell in enumerate(record.cells)
        if rows and all(i < len(cells) and is_numeric(cells[i]) for cells in rows)
    ]


def is_bracketed(record: Record) -> bool:
    """Return whether the record holds only units in brackets, or a Markdown table's rule."""
    return any(record.cells) and all(map(_BRACKETED_OR_RULE.fullmatch, record.cells))


def is_units(record: Record, below: Sequence[Record]) -> bool:
    """Return whether the record has a known unit over a column of numbers, and no value."""
    cells = over_numbers(record, below)
    others = [cell for cell in cells if not is_unit(cell)]
    is_valueless = all(is_word(cell) or cell in NO_UNIT for cell in others)
    return is_bracketed(record) or (len(others) < len(cells) and is_valueless)
