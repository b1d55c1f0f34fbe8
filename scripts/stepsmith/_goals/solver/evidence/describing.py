"""A solver in words.

A solver has up to three parts: a start, a preconditioner that multiplies the residual, and a method
that makes steps of the result. Its form, such as `fitted_start(anderson(jacobian))`, names them.
A judgement's `parts` says what was built for that form.
"""

from stepsmith._reporting.report import Record
from stepsmith._reporting.wording import counted, listed

_STARTS = {
    "parameters": "The solver starts from a solution that it predicts from the parameters.",
    "mean": "The solver starts from the mean of the tuning solutions, which no parameter predicts.",
    None: "The solver starts from `x0`.",
}
_PRECONDITIONERS = {
    "Diagonal": "a factor for each unknown",
    "LowRank": "a low-rank approximation of the inverse Jacobian",
    "Dense": "the inverse of a dense Jacobian",
    "Banded": "the inverse of a Jacobian of few diagonals",
}
_METHODS = {
    "anderson": "Anderson acceleration",
    "broyden": "Broyden's method",
    "lbfgs": "L-BFGS",
    "spectral": "Barzilai-Borwein step lengths",
    "momentum": "momentum",
    "ck": "tuned lengths for the first three steps",
}


def _method(judgement: Record) -> str:
    """Name the method that makes the steps."""
    operators = judgement["parts"]["step"]
    if operators is None:  # the solver has no step of its own
        return str(judgement["fallback"])
    return listed(_METHODS[name] for name in operators) if operators else "plain iteration"


def in_brief(judgement: Record) -> str:
    """Describe the solver in few enough words for a table."""
    parts, words = judgement["parts"], [_method(judgement)]
    if parts["preconditioners"]:
        words.append("preconditioned")
    if parts["start"]:
        words.append("from a fitted start")
    return ", ".join(words)


def in_full(judgement: Record) -> str:
    """Describe the solver's start, its preconditioner and its steps, and then give its form."""
    parts = judgement["parts"]
    said = [_STARTS[parts["start"]]]
    if parts["preconditioners"]:
        kinds = " or ".join(_PRECONDITIONERS[kind] for kind in parts["preconditioners"])
        said.append(f"It multiplies the residual by {kinds}.")
    said.append(f"Its steps use {_method(judgement)}.")
    if parts["start"] or parts["preconditioners"]:
        said.append(f"It was fitted to {counted(judgement['fitted_on'], 'tuning instance')}.")
    return " ".join([*said, f"Its form is `{judgement['description']}`."])
