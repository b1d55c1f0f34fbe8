"""A solver's result in sentences, bad news first."""

import math

from stepsmith._goals.solver.algorithm.forms import STOCK
from stepsmith._reporting.report import Record, factor, percent

_LEVEL = 1.005  # a ratio below this prints as 1.00
_MANY_OTHER_SOLUTIONS = 0.05  # of the instances
_BUDGET_MARGIN = 1.1  # about what fuller tuning would gain an opponent that was tuned on the model


def gain(ratio: float) -> str:
    if factor(ratio) < _LEVEL:
        return "as many calls"
    return f"{ratio:.3g}x fewer calls" if ratio > 1 else f"{factor(ratio):.3g}x more calls"


def interval(comparison: Record) -> str:
    low, high = comparison["low"], comparison["high"]
    return "-" if low is None else f"{low:.3g} " + ("or more" if high is None else f"to {high:.3g}")


def _time(seconds: float) -> str:
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.5 else f"{seconds:.3g} s"


def named(method: str, origin: str) -> str:
    return method + " from the nearest solved instance" * (origin == "nearest")


def short_name(method: str, origin: str) -> str:
    return "warm-started " * (origin == "nearest") + method


def opponent_of(judgement: Record) -> str:
    """The stronger one."""
    return named(judgement["opponent"], judgement["opponent_from"])


def lost(judgement: Record) -> dict[str, int]:
    """For each opponent, the instances in or outside the ranges that only it solves."""
    key = "failures_where_opponent_solves"
    counts = {named(e["method"], origin): e[key] for origin, e in judgement["opponents"].items()}
    counts[opponent_of(judgement)] += judgement["outside"][key] if judgement["outside"] else 0
    return {name: count for name, count in counts.items() if count}


def _has_enough_tests(judgement: Record) -> bool:
    return not judgement["budget"] or judgement["budget"]["is_enough"]


def _bar(judgement: Record) -> float:
    """What the interval must lie above."""
    return _BUDGET_MARGIN if judgement["budget"] else 1.0


def outcome(judgement: Record) -> str:
    comparison, inside = judgement["comparison"], judgement["inside"]
    if judgement["split"] != "test" or not _has_enough_tests(judgement):
        return "tie"
    if not comparison:  # no stock solver solved any
        return "win" if inside["failures"] < inside["instances"] / 2 else "tie"
    if comparison["high"] is not None and comparison["high"] < 1:
        return "loss"
    beats_each = all(
        each["failures_where_opponent_solves"] <= each["failures"]
        and (not each["comparison"] or (each["comparison"]["low"] or 0) > _bar(judgement))
        for each in judgement["opponents"].values()
    )
    is_sound = inside["other_solutions"] <= _MANY_OTHER_SOLUTIONS * inside["solutions_compared"]
    is_new = judgement["best"]["form"] != STOCK
    return "win" if beats_each and is_sound and is_new else "tie"


def repaid_after(judgement: Record) -> int | None:
    """The solves after which the calls saved exceed those of the study."""
    comparison = judgement["comparison"]
    saved = comparison["opponent_mean_calls"] - comparison["mean_calls"] if comparison else 0
    solves = judgement["study_calls"] / saved if saved > 0 else math.inf
    return math.ceil(solves) if math.isfinite(solves) else None


def warnings(judgement: Record) -> list[str]:
    inside, opponent, found = judgement["inside"], opponent_of(judgement), []
    if judgement["split"] != "test":
        found.append(
            "Nothing is held out, so the solver was fitted to the very problems that it is measured"
            " on, and no win is claimed. Give the parameters or the starts a range."
        )
    if inside["failures"]:
        found.append(
            f"It fails on {inside['failures']} of {inside['instances']} instances inside the"
            f" ranges; {opponent} fails on {inside['opponent_failures']} of"
            f" {inside['opponent_instances']}."
            + f" The function raised {inside['error'][:200]}"
            * bool(inside["error"])
        )
    for name, count in lost(judgement).items():
        found.append(f"It fails on {count} instance(s) that {name} solves.")
    if inside["other_solutions"]:
        found.append(
            f"On {inside['other_solutions']} of {inside['solutions_compared']} instances it ends at"
            f" another solution than {inside['reference']} does from the study's start."
        )
    return found + (_budget_warnings(judgement) if judgement["budget"] else [])


def _budget_warnings(judgement: Record) -> list[str]:
    inside, found = judgement["inside"], []
    if stopped := judgement["budget"]["export_cut_short"]:
        found.append(f"On {stopped} of those it was the budget that stopped it.")
    if not _has_enough_tests(judgement):
        found.append(
            f"The budget left calls for {inside['instances']} test instance(s) only, so no win is"
            " claimed. Raise it, and the study goes on from there."
        )
    if inside["solutions_compared"] < (inside["instances"] - inside["failures"]) / 2:
        found.append(
            f"Within the budget {inside['reference']} finished {inside['solutions_compared']} of"
            f" {inside['instances']} instances from the study's start, so on the others it is not"
            " known whether both reach the same solution."
        )
    if judgement["budget"]["has_earlier_finalists"]:
        found.append(
            "The budget was spent on the finalists of an earlier search, so those stand. Raise it"
            " to try this search's."
        )
    return found


def sentences(judgement: Record) -> list[str]:
    comparison, opponent = judgement["comparison"], opponent_of(judgement)
    found = warnings(judgement)
    if judgement["best"]["form"] == STOCK:
        found.append(
            "Nothing beat the best stock solver on the selection instances, so the export runs"
            f" {judgement['description']}."
        )
    if judgement["nearest_goes_astray"]:
        found.append(
            "From the nearest solved instance, stock solvers often reach another solution than from"
            " the study's start, so they do not count as opponents."
        )
    if judgement["parts"]["start"] == "mean" and comparison and comparison["mean_calls"] == 1:
        found.append("The instances share one solution, so the fitted start is the answer.")
    if not comparison:
        inside = judgement["inside"]
        solved = inside["instances"] - inside["failures"]
        return [
            *found,
            f"It solves {solved} of {inside['instances']} instances; no stock solver solves any.",
        ]
    kind = "held-out" if judgement["split"] == "test" else "tuning"
    found.append(
        f"On {comparison['instances']} {kind} instance(s) it takes {comparison['calls']:.3g} calls"
        f" where tuned {opponent}, the best stock solver, {_takes(comparison)}."
    )
    for origin, each in judgement["opponents"].items():
        if origin != judgement["opponent_from"] and each["comparison"]:
            name = named(each["method"], origin) + " from the study's start" * (origin == "start")
            found.append(f"Tuned {name} {_takes(each['comparison'])}.")
    return found


def _takes(comparison: Record) -> str:
    least = "at least " * bool(comparison["cut_short"])
    sure = f" (95% interval {interval(comparison)})" * (comparison["low"] is not None)
    return (
        f"takes {least}{comparison['opponent_calls']:.3g}: a ratio of"
        f" {least}{comparison['ratio']:.3g}{sure}"
    )


def details(judgement: Record) -> list[str]:
    comparison, opponent = judgement["comparison"], opponent_of(judgement)
    inside, outside, seconds = judgement["inside"], judgement["outside"], judgement["seconds"]
    lines = [f"Solver: {judgement['description']}"]
    if comparison:
        worst = judgement["instances"][comparison["worst"]]
        took = f"{worst['calls']} calls" if worst["solved"] else "not solved"
        lines.append(f"Worst instance: {worst['label']}, {took} against {worst['opponent_calls']}.")
    lines.append(
        f"Inside the ranges: {inside['failures']} failure(s) in {inside['instances']}, so the rate"
        f" is below {percent(inside['failure_rate_bound'])} with 95% confidence."
    )
    if outside:
        calls = (
            f" It takes {gain(outside['comparison']['ratio'])}." if outside["comparison"] else ""
        )
        lines.append(
            f"At twice their width: {outside['failures']} failure(s) in {outside['instances']}"
            + f", of which {opponent} solves {outside['failures_where_opponent_solves']}"
            * bool(outside["failures"])
            + f".{calls}"
        )
    if inside["joined_solutions"]:
        lines.append(
            f"To within the tolerance, solutions are not isolated. On {inside['joined_solutions']}"
            " instance(s) it ends at one that other solutions join to"
            f" {inside['reference']}'s, which counts as right."
        )
    lines.append(
        f"Median wall time of a solve: {_time(seconds['solver'])} against"
        f" {_time(seconds['opponent'])}."
    )
    if budget := judgement["budget"]:
        lines.append(
            f"Of its budget of {budget['calls']:,} calls, "
            + f"earlier runs took {budget['earlier']:,}, " * bool(budget["earlier"])
            + f"{budget['learning']:,} went to learn from {judgement['fitted_on']} instance(s),"
            f" {budget['selecting']:,} to select and {budget['testing']:,} to test. Nothing was"
            " tested outside the ranges."
        )
    repaid = repaid_after(judgement)
    return [
        *lines,
        f"The study made {judgement['study_calls']:,} calls, which "
        + (f"{repaid:,} solves repay." if repaid else "it does not repay."),
    ]


def _may_be_better(judgement: Record) -> bool:
    comparison = judgement["comparison"]
    is_unsure = comparison["cut_short"] or (
        (comparison["low"] or 0) <= _BUDGET_MARGIN < (comparison["high"] or math.inf)
    )
    is_new = judgement["best"]["form"] != STOCK
    return is_new and bool(is_unsure or not _has_enough_tests(judgement))


def advice(judgement: Record) -> str:
    result, opponent = outcome(judgement), opponent_of(judgement)
    if result == "win":
        return "Use it with care: see the warnings." if warnings(judgement) else "Use it."
    if judgement["split"] != "test" or not judgement["comparison"]:
        return "Do not rely on it."
    if judgement["budget"] and result == "tie" and _may_be_better(judgement):
        return "Raise the budget before you switch: the evidence is too thin."
    if result == "tie" and (judgement["comparison"]["low"] or 0) > 1 and warnings(judgement):
        return "Do not switch before you have read the warnings."
    return f"Do not switch: {opponent} does {'better' if result == 'loss' else 'about as well'}."
