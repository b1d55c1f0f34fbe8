"""The outcome of a solver study, and the sentences that report it. Bad news comes first.

A stock solver is a standard method, such as SciPy's Broyden or Anderson acceleration, with tuned
settings. A judgement's `opponents` has the best one for each origin: `start`, from the study's
start, and `nearest`, from the solution of the nearest solved instance. Its `comparison` is with the
stronger of the two. `inside` counts the failures on the test instances, and `outside` those on
instances from ranges twice as wide.
"""

import math
from dataclasses import replace

from stepsmith._goals.solver.algorithm.forms import STOCK
from stepsmith._reporting import comparison
from stepsmith._reporting.comparison import Comparison, Gain, Margin, Outcome, Quantity
from stepsmith._reporting.report import Record
from stepsmith._reporting.wording import counted, duration, percent

_MANY_OTHER_SOLUTIONS = 0.05  # a larger share of instances with another solution forbids a win
_BUDGET_MARGIN = 1.1  # about what fuller tuning would gain an opponent that was tuned on the model
_LONGEST_ERROR = 200  # characters of a message from the user's function
_CALLS = Quantity(
    "geometric mean number of calls",
    verb="takes",
    better="fewer calls",
    worse="more calls",
    equal="as many calls",
)


def named(method: str, origin: str) -> str:
    """Name a stock solver, and say so if it starts from the nearest solved instance."""
    return f"{method} from the nearest solved instance" if origin == "nearest" else method


def short_name(method: str, origin: str) -> str:
    """Name a stock solver as `named` does, in few enough words for a table or a legend."""
    return f"warm-started {method}" if origin == "nearest" else method


def opponent_of(judgement: Record) -> str:
    """Return the name of the opponent that needed fewer calls."""
    return named(judgement["opponent"], judgement["opponent_from"])


def interval(measured: Record) -> str:
    """Write a stored comparison's 95% interval for a table."""
    low, high = measured["low"], measured["high"]
    if low is None:
        return "-"
    return f"{low:.3g} or more" if high is None else f"{low:.3g} to {high:.3g}"


def _against(judgement: Record, measured: Record, method: str, origin: str) -> Comparison:
    """Fill in a comparison of calls from `measured`, a stored comparison with this stock solver."""
    kind = "held-out" if judgement["split"] == "test" else "tuning"
    start = "the nearest solved instance" if origin == "nearest" else "the study's start"
    # With one instance there is no interval, and so neither a win nor a loss.
    low = measured["low"] or 0
    high = math.inf if measured["high"] is None else measured["high"]
    return Comparison(
        subject="the solver",
        opponent=f"tuned {short_name(method, origin)}",
        opponent_in_full=f"tuned {method} from {start}",
        quantity=_CALLS,
        where=f"On {counted(measured['instances'], f'{kind} instance')}",
        value=measured["calls"],
        opponent_value=measured["opponent_calls"],
        ratio=measured["ratio"],
        interval=(low, high),
        is_lower_bound=bool(measured["cut_short"]),
        margin=Margin(loss=1.0, win=_BUDGET_MARGIN if judgement["budget"] else 1.0),
    )


def _against_strongest(judgement: Record) -> Comparison | None:
    """Compare the solver with the stronger opponent. That is None if it solved no instance."""
    if not (measured := judgement["comparison"]):
        return None
    found = _against(judgement, measured, judgement["opponent"], judgement["opponent_from"])
    return replace(found, role="the best stock solver")


def _against_each(judgement: Record) -> dict[str, Comparison]:
    """Compare the solver with each opponent that solved some instance, by its origin."""
    return {
        origin: _against(judgement, each["comparison"], each["method"], origin)
        for origin, each in judgement["opponents"].items()
        if each["comparison"]
    }


def gains(judgement: Record) -> list[Gain]:
    """Return the gain over each opponent."""
    compared, cells = _against_each(judgement), []
    for origin, each in judgement["opponents"].items():
        if origin in compared:
            cells.append(compared[origin].cell)
        else:
            cells.append(Gain(f"tuned {short_name(each['method'], origin)}", "it solves none"))
    return cells


def _has_enough_tests(judgement: Record) -> bool:
    """Return whether the budget, if there was one, left enough test instances for a win."""
    return not judgement["budget"] or judgement["budget"]["is_enough"]


def _is_new(judgement: Record) -> bool:
    """Return whether the export is more than the best stock solver itself."""
    return bool(judgement["best"]["form"] != STOCK)


def outcome(judgement: Record) -> Outcome:
    """Return the outcome on held-out instances.

    A win must be a win against each opponent. The solver may not fail on more of an opponent's
    solved instances than that opponent fails on, and must nearly always reach the right solution.
    """
    inside, strongest = judgement["inside"], _against_strongest(judgement)
    if judgement["split"] != "test" or not _has_enough_tests(judgement):
        return "tie"
    if strongest is None:
        return "win" if inside["failures"] < inside["instances"] / 2 else "tie"
    if strongest.outcome == "loss":
        return "loss"
    beats_each = all(each.outcome == "win" for each in _against_each(judgement).values())
    is_reliable = all(
        each["failures_where_opponent_solves"] <= each["failures"]
        for each in judgement["opponents"].values()
    )
    is_right = inside["other_solutions"] <= _MANY_OTHER_SOLUTIONS * inside["solutions_compared"]
    return "win" if beats_each and is_reliable and is_right and _is_new(judgement) else "tie"


def repaid_after(judgement: Record) -> int | None:
    """Return after how many solves the calls saved exceed the study's own, or None if never."""
    measured = judgement["comparison"]
    saved = measured["opponent_mean_calls"] - measured["mean_calls"] if measured else 0
    solves = judgement["study_calls"] / saved if saved > 0 else math.inf
    return math.ceil(solves) if math.isfinite(solves) else None


def _lost_instances(judgement: Record) -> dict[str, int]:
    """Count, by opponent, the instances in or outside the ranges that only the opponent solves."""
    key = "failures_where_opponent_solves"
    counts = {
        named(each["method"], origin): each[key] for origin, each in judgement["opponents"].items()
    }
    if judgement["outside"]:
        counts[opponent_of(judgement)] += judgement["outside"][key]
    return {name: count for name, count in counts.items() if count}


def warnings(judgement: Record) -> list[str]:
    """List the solver's failures, and what weakens the evidence."""
    inside, found = judgement["inside"], []
    if judgement["split"] != "test":
        found.append(
            "Nothing is held out, so the solver was fitted to the very problems that it is measured"
            " on, and no win is claimed. Give the parameters or the starts a range."
        )
    if inside["failures"]:
        text = (
            f"The solver fails on {inside['failures']} of {inside['instances']} instances inside"
            f" the ranges; {opponent_of(judgement)} fails on {inside['opponent_failures']} of"
            f" {inside['opponent_instances']}."
        )
        if inside["error"]:
            text += f" The function raised {inside['error'][:_LONGEST_ERROR]}"
        found.append(text)
    for name, count in _lost_instances(judgement).items():
        found.append(f"The solver fails on {counted(count, 'instance')} that {name} solves.")
    if inside["other_solutions"]:
        found.append(
            f"On {inside['other_solutions']} of {inside['solutions_compared']} instances the solver"
            f" ends at another solution than {inside['reference']} does from the study's start."
        )
    if judgement["budget"]:
        found += _budget_warnings(judgement)
    return found


def _budget_warnings(judgement: Record) -> list[str]:
    """List what the budget of calls left undone."""
    inside, budget, found = judgement["inside"], judgement["budget"], []
    if stopped := budget["export_cut_short"]:
        found.append(f"On {stopped} of those it was the budget that stopped it.")
    if not _has_enough_tests(judgement):
        found.append(
            f"The budget left calls for only {counted(inside['instances'], 'test instance')}, so no"
            " win is claimed. Raise it, and the study goes on from there."
        )
    if inside["solutions_compared"] < (inside["instances"] - inside["failures"]) / 2:
        found.append(
            f"Within the budget {inside['reference']} finished {inside['solutions_compared']} of"
            f" {inside['instances']} instances from the study's start, so on the others it is not"
            " known whether both reach the same solution."
        )
    if budget["has_earlier_finalists"]:
        found.append(
            "The budget was spent on the finalists of an earlier search, so those stand. Raise it"
            " to try this search's."
        )
    return found


def sentences(judgement: Record) -> list[str]:
    """Give the warnings, and then the comparison with each opponent, the stronger first."""
    measured, said = judgement["comparison"], warnings(judgement)
    if not _is_new(judgement):
        said.append(
            "Nothing beat the best stock solver on the selection instances, so the export runs"
            f" {judgement['description']}."
        )
    if judgement["nearest_goes_astray"]:
        said.append(
            "From the nearest solved instance, stock solvers often reach another solution than from"
            " the study's start, so they do not count as opponents."
        )
    if judgement["parts"]["start"] == "mean" and measured and measured["mean_calls"] == 1:
        said.append("The instances share one solution, so the fitted start is the answer.")
    strongest = _against_strongest(judgement)
    if strongest is None:
        count, failures = judgement["inside"]["instances"], judgement["inside"]["failures"]
        solved = f"The solver solves {count - failures} of {count} instances"
        return [*said, f"{solved}; no stock solver solves any."]
    said.append(strongest.sentence)
    for origin, each in _against_each(judgement).items():
        if origin != judgement["opponent_from"]:
            said.append(each.sentence)
    return said


def details(judgement: Record) -> list[str]:
    """Report the worst instance, the failure rates, the wall times and the study's own calls."""
    inside, seconds, opponent = judgement["inside"], judgement["seconds"], opponent_of(judgement)
    said = []
    if measured := judgement["comparison"]:
        worst = judgement["instances"][measured["worst"]]
        did = f"takes {counted(worst['calls'], 'call')}" if worst["solved"] else "fails"
        said.append(
            f"The gain is least on {worst['label']}, where the solver {did} and {opponent} takes"
            f" {counted(worst['opponent_calls'], 'call')}."
        )
    said.append(
        f"Inside the ranges the solver fails on {inside['failures']} of {inside['instances']}"
        f" instances, so its failure rate is below {percent(inside['failure_rate_bound'])} with 95%"
        " confidence."
    )
    if judgement["outside"]:
        said.append(_outside(judgement))
    if joined := inside["joined_solutions"]:
        said.append(
            f"To within the tolerance, solutions are not isolated. On {counted(joined, 'instance')}"
            f" the solver ends at one that other solutions join to {inside['reference']}'s, which"
            " counts as right."
        )
    said.append(
        f"The solver's median wall time for a solve is {duration(seconds['solver'] * 1e9)}, and"
        f" that of {opponent} is {duration(seconds['opponent'] * 1e9)}."
    )
    if judgement["budget"]:
        said.append(_spending(judgement))
    solves = repaid_after(judgement)
    repayment = (
        f"which are saved again in {counted(solves, 'solve')}" if solves else "for no saving"
    )
    return [*said, f"The study made {judgement['study_calls']:,} calls, {repayment}."]


def _outside(judgement: Record) -> str:
    """Report the failures and the gain on instances from ranges twice as wide."""
    outside, opponent = judgement["outside"], opponent_of(judgement)
    text = (
        f"On ranges twice as wide it fails on {outside['failures']} of {outside['instances']}"
        " instances"
    )
    if outside["failures"]:
        text += f", of which {opponent} solves {outside['failures_where_opponent_solves']}"
    if measured := outside["comparison"]:
        calls = _against(judgement, measured, judgement["opponent"], judgement["opponent_from"])
        text += f". There it takes {calls.gain_over_opponent}"
    return f"{text}."


def _spending(judgement: Record) -> str:
    """Say how the budget of calls was shared among the study's stages."""
    budget = judgement["budget"]
    earlier = f"earlier runs took {budget['earlier']:,}, " if budget["earlier"] else ""
    return (
        f"Of the budget of {budget['calls']:,} calls, {earlier}{budget['learning']:,} went to learn"
        f" from {counted(judgement['fitted_on'], 'instance')}, {budget['selecting']:,} to select"
        f" and {budget['testing']:,} to test. Nothing was tested outside the ranges."
    )


def _may_win_with_more_calls(judgement: Record) -> bool:
    """Return whether the evidence is too thin to rule out a win."""
    measured = judgement["comparison"]
    straddles = (measured["low"] or 0) <= _BUDGET_MARGIN < (measured["high"] or math.inf)
    is_unsure = measured["cut_short"] or straddles or not _has_enough_tests(judgement)
    return _is_new(judgement) and bool(is_unsure)


def advice(judgement: Record) -> str:
    """Say whether to use the solver."""
    result, measured = outcome(judgement), judgement["comparison"]
    has_warnings = bool(warnings(judgement))
    if judgement["split"] != "test" or not measured:
        return comparison.advice(result, None, has_warnings)
    if result == "tie" and judgement["budget"] and _may_win_with_more_calls(judgement):
        return "Raise the budget before you switch: the evidence is too thin."
    if result == "tie" and (measured["low"] or 0) > 1 and has_warnings:
        return "Do not switch before you have read the warnings."
    return comparison.advice(result, opponent_of(judgement), has_warnings)
