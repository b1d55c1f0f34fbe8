"""The errors that users see as one line, without a traceback, and the warnings that they do not."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from typing import Any


class StudyError(ValueError):
    """A study, a data file, a rule or a setting that Stepsmith cannot use.

    The message is one line. It names the file, the line and the key, as far as they are known, and
    then the cause.
    """

    line: int | None = None  # of the file, where that is known
    raised_by_user: bool = False  # the cause is an exception in the user's own code


class DuplicateKeyError(StudyError):
    """A key that a YAML file has twice. Other readers keep the last value, and say nothing."""


class CannotModelError(StudyError):
    """A sound request that this tuner or solver has no model for."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or a list of them."""
    options = list(choices)
    close = get_close_matches(word, options, n=1)
    if close:
        return f"did you mean '{close[0]}'?"
    return "choose from " + ", ".join(options[:25]) + (", ..." if len(options) > 25 else "")


def quote(text: object, width: int = 60) -> str:
    """Return users' text in quotes, on one line and cut to `width`, for a message."""
    shown = str(text)
    return repr(shown if len(shown) <= width else shown[: width - 3] + "...")


class _ThisThread(threading.local):
    """A stand-in for the pattern in a warning filter, which matches in one thread only.

    `opening` is set by that thread, and is None in all others.
    """

    opening: str | None = None

    def match(self, message: str) -> bool:
        """Return whether to silence this message. `warnings` calls it as it would a regex's."""
        return self.opening is not None and message.startswith(self.opening)


@contextmanager
def ignored_warnings(opening: str = "") -> Iterator[None]:
    """Silence this thread's warnings that begin with `opening`, within the block.

    `warnings.catch_warnings` would swap the filters of all threads, and two such blocks that
    overlap leave the wrong filters behind.
    """
    pattern = _ThisThread()
    pattern.opening = opening
    filters: Any = warnings.filters
    entry = ("ignore", pattern, Warning, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.opening = None  # another library may have copied the list
        with suppress(ValueError):
            filters.remove(entry)
