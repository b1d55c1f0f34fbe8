"""The errors that users see as one line, without a traceback."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class StudyError(ValueError):
    """A study, a data file, a rule or a setting that Stepsmith cannot use."""


class CannotModelError(StudyError):
    """A sound request that this tuner or solver has no model for."""


def lacks_a_package(message: str) -> bool:
    """Whether users' code failed on an import, which says nothing of the study itself."""
    return bool(re.search("raised (ModuleNotFound|Import)Error", message))


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or all of them."""
    options = list(choices)
    close = get_close_matches(word, options, n=1)
    if close:
        return f"did you mean '{close[0]}'?"
    return "choose from " + ", ".join(options[:25]) + (", ..." if len(options) > 25 else "")


def quote(text: object, width: int = 60) -> str:
    """Users' text, made short enough and flat enough for a one-line message."""
    shown = str(text)
    return repr(shown if len(shown) <= width else shown[: width - 3] + "...")
