"""A fitter's result in words."""

from stepsmith._reporting.report import Record, factor, percent

OPPONENTS = {"compiled": "compiled Levenberg-Marquardt", "scipy": "a loop of curve_fit"}
_LEAST_GAIN = 1.1
_MOST_WORSE = 0.001  # of the curves; one alone may be chance
_MOST_FAILED = 0.5
_OTHERS = {"outside": "Outside the typical ranges", "brightness": "At other brightness"}


def main_race(result: Record) -> tuple[str, Record]:
    key = "compiled" if result["compiled"] else "scipy"
    return OPPONENTS[key], result[key]


def gain(ratio: float) -> str:
    size = factor(ratio)
    shown = f"{float(f'{size:.2g}'):,.0f}" if size >= 10 else f"{size:.1f}"
    return f"{shown}x {'faster' if ratio >= 1 else 'slower'}"


def duration(nanoseconds: float) -> str:
    for unit, size in (("ms", 1e6), ("µs", 1e3)):
        if nanoseconds >= size:
            return f"{nanoseconds / size:.3g} {unit}"
    return f"{nanoseconds:.0f} ns"


def _fits_worse(judgement: Record) -> bool:
    races = filter(None, (judgement["inside"][key] for key in OPPONENTS))
    return any(race["worse"] > max(1, _MOST_WORSE * race["curves"]) for race in races)


def _mostly_fails(judgement: Record) -> bool:
    inside = judgement["inside"]
    return sum(inside["statuses"][2:]) > _MOST_FAILED * inside["curves"]


def outcome(judgement: Record) -> str:
    ratio = main_race(judgement["inside"])[1]["ratio"]
    if ratio * _LEAST_GAIN < 1:
        return "loss"
    is_win = ratio > _LEAST_GAIN and not (_fits_worse(judgement) or _mostly_fails(judgement))
    return "win" if is_win else "tie"


def _quality(opponent: str, race: Record) -> str:
    return (
        f"of {race['curves']:,} curves it fits {race['worse']:,} worse than {opponent} does, and"
        f" {race['better']:,} better"
    )


def sentences(judgement: Record) -> list[str]:
    inside = judgement["inside"]
    (opponent, race), scipy = main_race(inside), inside["scipy"]
    found = []
    if _mostly_fails(judgement):
        found.append("Most held-out curves do not converge: they leave some unknown undetermined.")
    if _fits_worse(judgement):
        found.append(f"More than {percent(_MOST_WORSE)} of the fits are worse than an opponent's.")
    if judgement["is_plain"]:
        found.append(
            "No form beat Levenberg-Marquardt from the study's start, so that is what is exported,"
            " with the guard."
        )
    speed = f"From Python it is {gain(scipy['ratio'])} than {OPPONENTS['scipy']}"
    if inside["compiled"]:
        found.append(
            f"A curve takes {duration(race['nanoseconds'])} in C, {gain(race['ratio'])} than"
            f" {opponent}. {speed}."
        )
    else:
        found.append(f"{speed}, through {scipy['way']}. With no C compiler, the C was not timed.")
    return [*found, f"Held out, {_quality(opponent, race)}."]


def advice(judgement: Record) -> str:
    if _mostly_fails(judgement):
        return "Do not use it yet: add `limits`, or drop an unknown."
    if _fits_worse(judgement):
        return "Use it only if a few poorer minima do no harm; `limits` may help."
    return "Use it." if outcome(judgement) == "win" else "Keep your present fitter."


def details(judgement: Record) -> list[str]:
    inside = judgement["inside"]
    converged, limited, failed, bad = inside["statuses"]
    found = [
        f"Of the held-out curves {converged:,} converged, {limited:,} did so at a limit, {failed:,}"
        f" did not, and {bad:,} were bad data."
        f" The guard handed over {percent(inside['handed_over'])}."
    ]
    for key, words in _OTHERS.items():
        if judgement.get(key):
            opponent, race = main_race(judgement[key])
            found.append(f"{words} it is {gain(race['ratio'])}, and {_quality(opponent, race)}.")
    return found
