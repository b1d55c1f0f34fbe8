"""Telling a result that the study was given as a guess from one that its search found."""

from collections.abc import Mapping
from typing import Any

_NOTE = "The best form is a guess from `search.guesses`. The study tuned it, but did not find it."


def is_guess(judgement: Mapping[str, Any]) -> bool:
    """Return whether the chosen form is one of `search.guesses`."""
    best = judgement["best"]
    guesses = {row["form"] for row in judgement["history"] if row["origin"] == "guess"}
    return best["rule"] is not None and best["form"] in guesses


def guess_notes(judgement: Mapping[str, Any]) -> list[str]:
    """Return the sentence that calls the result a guess, if it is one."""
    return [_NOTE] if is_guess(judgement) else []
