"""The first stage of parsing: from a formula's text to Python's syntax tree.

Formulas are nearly Python, so `ast` reads them once `^` is `**` and Python's reserved words are
escaped. `parser.py` then takes what it allows from that tree.
"""

import ast
import keyword
import re

from stepsmith import _limits
from stepsmith._errors import StudyError, quote
from stepsmith._expressions.spelling import LIBRARIES, plain_text
from stepsmith._python_syntax import parse_expression

# Python reserves `lambda`, `yield` and `in`, but people call parameters so.
_RESERVED = re.compile(rf"\b({'|'.join(keyword.kwlist)})\b")
ESCAPE = "__reserved"  # ends such a name while Python reads it
# Python would read 0x1 as 1, and would warn of an escape, or of a number that runs into a keyword.
_UNREADABLE = re.compile(r"(?<![\w.])(0[xXoObB]|[\d.][\d._eE]*(and|else|for|i[fns]|not|or))|\\")


def too_deep() -> StudyError:
    """Return the error for a formula that nests too deeply."""
    return StudyError(f"the formula nests more than {_limits.FORMULA_NESTING} levels deep")


def one_line(text: str) -> str:
    """Return the text on one line and in plain characters, or refuse it if it is too long."""
    if len(text) > _limits.FORMULA_CHARACTERS:
        raise StudyError(f"the formula is longer than {_limits.FORMULA_CHARACTERS:,} characters")
    return " ".join(plain_text(text).split())


def syntax_tree(text: str) -> ast.expr:
    """Return Python's syntax tree of a formula. Each number keeps its text in the field `kind`."""
    if "#" in text:
        raise StudyError(f"'#' has no meaning in the formula {quote(text)}")
    source = _RESERVED.sub(rf"\1{ESCAPE}", text.strip().replace("^", "**"))
    try:
        if not _UNREADABLE.search(source):
            tree = parse_expression(source)
            encoded = source.encode()
            for node in ast.walk(tree):
                if isinstance(node, ast.Constant):  # keep the digits that a double would lose
                    node.kind = encoded[node.col_offset : node.end_col_offset].decode()
            return tree
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise too_deep() from None
    except (RecursionError, MemoryError):
        raise too_deep() from None
    hint = "" if text.count("(") == text.count(")") else ": its brackets do not match"
    raise StudyError(f"cannot read the formula {quote(text.strip())}{hint}")


def dotted_name(node: ast.expr) -> str:
    """Return the name in `node` less its library, as exp for np.exp, or '' if it is no name."""
    parts = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    if not isinstance(node, ast.Name):
        return ""
    return LIBRARIES.sub("", ".".join([node.id, *reversed(parts)]))
