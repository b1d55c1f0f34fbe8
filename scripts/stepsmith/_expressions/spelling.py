"""The other ways in which people write formulas, and the text that they probably meant."""

import re
import unicodedata
from collections.abc import Collection

from stepsmith._errors import quote

# Other names of the very same function.
ALIASES = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "ln": "log",
    "pow": "**",
    "power": "**",
    "fabs": "abs",
    "sgn": "sign",
    "maximum": "max",
    "minimum": "min",
    "lgamma": "gammaln",
    "ndtr": "normcdf",
    "norm.cdf": "normcdf",
}
LIBRARIES = re.compile(
    r"^((np|numpy|math|Math|scipy|sp|special|stats|sympy|mpmath|torch|jax|jnp)\.)+"
)
_LONG_NAMES = {"sine": "sin", "cosine": "cos", "tangent": "tan", "absolute": "abs"}
_SIGNS = {  # Unicode's dashes, and its signs for minus, times, divide and comparison
    **dict.fromkeys(range(0x2010, 0x2016), "-"),
    0x2212: "-",
    0x2217: "*",
    0xD7: "*",
    0xB7: "*",
    0x22C5: "*",
    0xF7: "/",
    0x2264: "<=",
    0x2265: ">=",
}
_SUPERSCRIPTS = re.compile("[\u207b\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"
_TOKEN = re.compile(rf"( ?)({_NUMBER}|{_NAME}|\S)")
_NOTATIONS = (  # each is a pattern, and its replacement
    (r"(?<!\d)\.(?=[*/^])", ""),  # MATLAB's .* ./ .^
    (r"\\(left|right)\b|\\(?=[a-z])", ""),  # LaTeX's \left, \right and \sin
    (r"\|([^|]+)\|", r"abs(\1)"),
    ("\u221a", " sqrt "),  # the root sign
    ("\u03c0(?=\\w)", "\u03c0 "),  # pi, run into a name
    (r"\b((?:sin|cos|tan)h?)\^\(?(\d)\)? ?(\([^()]*\))", r"\1\3^\2"),  # sin^2(x)
    (r"\bx_([1-9]\d*)\b", r"x\1"),
    (r"[\[{]", "("),
    (r"[]}]", ")"),
)


def plain_signs(text: str) -> str:
    """Turn the minus and times signs that word processors write into the keyboard's."""
    return text.translate(_SIGNS)


def plain_text(text: str) -> str:
    """Return the text with superscripts as powers, and other Unicode variants as plain ones.

    Normalising alone would read 10 cubed as 103.
    """
    powers = _SUPERSCRIPTS.sub(lambda match: f"^({match.group()})", text)
    return plain_signs(unicodedata.normalize("NFKC", powers))


def corrected(text: str, functions: Collection[str]) -> str:
    """Return `text` with its products and brackets written out, or '' if it cannot be mended.

    The result is only ever suggested, never used: 1/2x may mean two things.
    """
    text = re.sub(r"\bx\[(\d{1,9})\]", lambda match: f"x{int(match[1]) + 1}", text)
    text = re.sub(r"\bx\(([1-9]\d*)\)", r"x\1", text)
    for pattern, replacement in _NOTATIONS:
        text = re.sub(pattern, replacement, text)
    result = ""
    previous = ""
    for space, token in _TOKEN.findall(text):
        is_value = re.fullmatch(f"{_NUMBER}|{_NAME}", token)
        if LIBRARIES.sub("", previous).lower() in functions:  # sin x
            token = f"({token})" if is_value else token
            result += token
        elif re.search(r"[\w.)]$", previous) and (is_value or token == "("):  # 2x, a(b + c)
            if re.fullmatch(_NUMBER, previous) and token[0].isdigit():
                return ""  # 1 000 is no product
            result += "*" + token
        else:
            result += space + token
        previous = token
    return result.strip()


def function_hint(name: str, functions: Collection[str]) -> str:
    """Return advice on an unknown function: the one that was meant, or else a list of them all.

    It guesses only from a long name or two swapped letters. Names that merely look alike, as log1p
    and log10 do, are different functions.
    """
    word = name.lower()
    swaps = (word[:i] + word[i + 1] + word[i] + word[i + 2 :] for i in range(len(word) - 1))
    for meant in (_LONG_NAMES.get(word), *swaps):
        if meant in functions:
            return f"did you mean {quote(meant)}?"
    return "the functions are " + ", ".join(functions)
