"""The outcome of a fitter's races with its opponents, and the sentences that report it.

A judgement has results for three sets of curves: `inside` (held out, but like the tuning curves),
`outside` (from wider ranges) and `brightness` (rescaled). Only the first decides the outcome. Each
set has a race with each opponent: both times, and how many curves the fitter fits worse or better.
"""

import math

from stepsmith._goals.fitter.evidence.describing import no_signal_warning
from stepsmith._reporting import comparison
from stepsmith._reporting.comparison import Comparison, Margin, Outcome, running_time
from stepsmith._reporting.report import Record
from stepsmith._reporting.wording import duration, percent

# By their keys in a set's results. The first is None there if there was no C compiler.
OPPONENTS = {"compiled": "compiled Levenberg-Marquardt", "scipy": "a loop of curve_fit"}
CALL = "stepsmith.curve_fit"  # the same fitter with no study, which only the held-out curves race
_LANGUAGES = {"compiled": "in C", "scipy": "from Python"}
_WHERE = {
    "inside": "On held-out curves",
    "outside": "On curves from ranges twice as wide",
    "brightness": "On brighter and fainter curves",
}
_MARGIN = Margin(loss=1 / 1.1, win=1.1)  # timings differ from run to run by less than this
_MOST_WORSE = 0.001  # a larger share of worse fits forbids a win; one alone may be chance
_MOST_FAILED = 0.5  # so does a larger share of curves that do not converge


def main_opponent(results: Record) -> str:
    """Return the key of the opponent that decides the outcome: the compiled one, if it ran."""
    return "compiled" if results["compiled"] else "scipy"


def against(judgement: Record, curves: str, opponent: str) -> Comparison:
    """Compare the fitter's speed with an opponent's on a set of curves. Both are given by key."""
    race = judgement[curves][opponent]
    return Comparison(
        subject="the fitter",
        opponent=OPPONENTS[opponent],
        quantity=running_time(f"time per curve {_LANGUAGES[opponent]}"),
        where=_WHERE[curves],
        value=race["nanoseconds"],
        opponent_value=race["opponent_nanoseconds"],
        ratio=race["ratio"],
        margin=_MARGIN,
    )


def comparisons(judgement: Record) -> list[Comparison]:
    """Compare the fitter with each opponent that ran on the held-out curves, the main one first."""
    return [against(judgement, "inside", key) for key in OPPONENTS if judgement["inside"][key]]


def _fits_worse(judgement: Record) -> bool:
    """Return whether too many held-out fits have a larger sum of squares than an opponent's."""
    races = [judgement["inside"][key] for key in OPPONENTS]
    return any(race["worse"] > max(1, _MOST_WORSE * race["curves"]) for race in races if race)


def _mostly_fails(judgement: Record) -> bool:
    """Return whether most held-out curves did not converge, or were bad data."""
    inside = judgement["inside"]
    _, _, not_converged, bad = inside["statuses"]
    return bool(not_converged + bad > _MOST_FAILED * inside["curves"])


def outcome(judgement: Record) -> Outcome:
    """Return the outcome of the main race. Poor fits turn a win into a tie."""
    result = comparisons(judgement)[0].outcome
    if result == "win" and (_fits_worse(judgement) or _mostly_fails(judgement)):
        return "tie"
    return result


def _quality(results: Record, curves: str = "curves") -> str:
    """Count the fits that are worse and better than the main opponent's. `curves` is the noun."""
    key = main_opponent(results)
    race = results[key]
    return (
        f"The fitter's sum of squares is larger than that of {OPPONENTS[key]} on"
        f" {race['worse']:,} of {race['curves']:,} {curves}, and smaller on {race['better']:,}."
    )


def sentences(judgement: Record) -> list[str]:
    """Report the races on the held-out curves, bad news first."""
    inside, said = judgement["inside"], []
    if warning := no_signal_warning(judgement["signal_share"]):
        said.append(warning)
    if _mostly_fails(judgement):
        said.append("Most held-out curves do not converge: they leave some unknown undetermined.")
    if _fits_worse(judgement):
        said.append(
            f"More than {percent(_MOST_WORSE)} of the fits have a larger sum of squares than an"
            " opponent's."
        )
    if judgement["is_plain"]:
        said.append(
            "Nothing that the search found beat Levenberg-Marquardt from the study's start, so that"
            " is exported, with the check of each fit."
        )
    said += [each.sentence for each in comparisons(judgement)]
    if not inside["compiled"]:
        said[-1] += (
            f" Python ran it through {inside['scipy']['way']}. With no C compiler, the C was not"
            " timed."
        )
    return [*said, _quality(inside, "held-out curves"), _payback(judgement)]


def break_even_curves(judgement: Record, opponent: str) -> int | None:
    """Return how many curves repay the study's processor time, or None if the export is no faster.

    `opponent` is `call` or `scipy`, which both run from Python.
    """
    race = judgement["inside"][opponent]
    saved = 1e-9 * (race["opponent_nanoseconds"] - race["nanoseconds"])
    is_faster = saved > 0 and (race["ratio"] or 0) > _MARGIN.win
    curves = judgement["study_seconds"] / saved if is_faster else math.inf
    return math.ceil(curves) if curves < math.inf else None


def _payback(judgement: Record) -> str:
    """Say what the study gains over a call with no study, and how many curves repay it."""
    race, seconds = judgement["inside"]["call"], duration(1e9 * judgement["study_seconds"])
    said = (
        f"With no study, {CALL} takes {duration(race['opponent_nanoseconds'])} a curve, and the"
        f" fitter takes {duration(race['nanoseconds'])}."
    )
    if not (curves := break_even_curves(judgement, "call")):
        return f"{said} So the study does not pay: use that call."
    said += f" The study's {seconds} of processor time are repaid after {_rounded(curves)} curves"
    if curves := break_even_curves(judgement, "scipy"):
        said += f", or after {_rounded(curves)} against SciPy's loop"
    return f"{said}."


def _rounded(count: int) -> str:
    """Write a count to two significant digits."""
    return f"{int(float(f'{count:.2g}')):,}"


def advice(judgement: Record) -> str:
    """Say whether to use the fitter."""
    if _mostly_fails(judgement):
        return "Do not use it yet: add `limits`, or drop an unknown."
    if _fits_worse(judgement):
        return "Use it only if a few poorer minima do no harm; `limits` may help."
    return comparison.advice(outcome(judgement), comparisons(judgement)[0].opponent)


def details(judgement: Record) -> list[str]:
    """Count how the held-out fits ended, and report the races on the other sets of curves."""
    inside = judgement["inside"]
    converged, at_a_limit, not_converged, bad = inside["statuses"]
    said = [
        f"Of the held-out curves {converged:,} converged, {at_a_limit:,} did so at a limit,"
        f" {not_converged:,} did not, and {bad:,} were bad data. The fallback to"
        f" Levenberg-Marquardt was needed for {percent(inside['handed_over'])}."
    ]
    for curves in ("outside", "brightness"):
        if results := judgement.get(curves):
            speed = against(judgement, curves, main_opponent(results))
            said.append(f"{speed.sentence} {_quality(results)}")
    return said
