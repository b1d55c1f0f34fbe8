"""A study's result in words. Bad news comes first."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from stepsmith._algorithm.rules import Rule
from stepsmith._algorithm.tasks import FEWEST_STEPS, GRADIENT_DESCENT, Task
from stepsmith._expressions.printer import to_text

Record = Mapping[str, Any]
_SAME = 1e-6


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"


def short_rule(text: str | None, task: Task) -> str:
    return to_text(Rule.parse(text, task).expr, digits=4) if text else "-"


def verdict(judgement: Record) -> tuple[str, list[str]]:
    """`loss`, `tie` or `win`, and the sentences that say so."""
    comparison = judgement["comparison"]
    if judgement["best"]["rule"] is None:
        return "loss", [
            "No feasible rule was found. Try wider bounds, more evaluations or another grammar."
        ]
    if comparison is None:
        return "tie", [
            "There is no comparison: no baseline, or no run, gave a finite score.",
            *_warnings(judgement),
        ]
    rival, ratio, low, high = (comparison[key] for key in ("baseline", "ratio", "low", "high"))
    held_out = judgement["split"] == "test"
    where = "on held-out instances" if held_out else "on the instances it was tuned on"
    numbers = f"ratio {ratio:.3g}" + (
        f", 95% interval {low:.3g} to {high:.3g}" if low is not None else ""
    )
    if (ratio if high is None else high) < 1 - _SAME:
        outcome, said = "loss", f"The rule loses to tuned {rival} {where} ({numbers})."
    elif (ratio if low is None else low) > 1 + _SAME:
        outcome, said = (
            "win",
            f"The rule beats tuned {rival}, the best baseline, {where} ({numbers}).",
        )
    elif ratio < 1 - _SAME:
        outcome, said = (
            "tie",
            f"The rule loses to tuned {rival} {where}, though not significantly ({numbers}).",
        )
    else:
        outcome, said = "tie", f"The rule is no clear gain over tuned {rival} {where} ({numbers})."
    sentences, tuned = [said], comparison["tune_ratio"]
    if held_out and tuned and tuned > 1.1 and (ratio < 1 or tuned > 2 * (high or ratio)):
        sentences.insert(
            outcome == "loss",
            f"The rule overfits: its ratio was {tuned:.3g} where it was tuned, and is {ratio:.3g}"
            " held out.",
        )
    if not held_out:
        sentences.append("No instances were held out, so nothing is known about unseen problems.")
    return outcome, sentences + _warnings(judgement)


def _warnings(judgement: Record) -> list[str]:
    own, behaviour, warnings = judgement["methods"][0], judgement["behaviour"][0], []
    absent = [
        m["method"]
        for m in judgement["methods"]
        if m["kind"] == "baseline" and not m["rule"] and m["method"] != FEWEST_STEPS
    ]
    if absent:
        warnings.append(
            f"Left out, with no feasible result: {', '.join(absent)} (see baselines.csv)."
        )
    for form in judgement["forms_on_a_bound"][:1]:
        warnings.append(
            f"A constant of {form} ended on its bound; wider `bounds.constants` may do better."
        )
    if own["divergent_share"]:
        warnings.append(f"It diverges on {own['divergent_share']:.1%} of the held-out runs.")
    if behaviour["long_divergent_share"]:
        warnings.append(
            f"Run 10 times as long, it diverges on {behaviour['long_divergent_share']:.0%} of the"
            " runs."
        )
    if not behaviour["fixed_points"]:
        warnings.append(
            "Its step does not vanish at a solution, so it will not settle there (see"
            " `grammar.vanish`)."
        )
    elif (behaviour["local_rate"] or 0) > 1:
        warnings.append("Started near a solution, it moves away.")
    return warnings


def proof_sentences(judgement: Record) -> list[str]:
    best, proof = judgement["best"], judgement["proof"]
    if proof is None:
        constants = (
            "Its constants are proved optimal for this form (lower bound"
            f" {figure(best['lower_bound'])})."
            if best["status"] == "optimal"
            else "Its constants are the best found, not proved optimal."
        )
        return (
            [constants, "It is not proved that no other form does better."] if best["rule"] else []
        )
    if not proof["proved"]:
        forms = ", ".join(entry["form"] for entry in proof["open"][:10]) + ", ..." * (
            len(proof["open"]) > 10
        )
        return [
            f"Not proved best: {len(proof['open'])} of {proof['forms']} forms stay open: {forms}."
        ]
    if best["rule"] is None:
        return [f"All {proof['forms']} forms of the grammar are proved infeasible."]
    bound = (
        f"none of its {proof['forms']} simplified forms, with constants in "
        f"{list(judgement['constant_bounds'])}, scores below {figure(proof['lower_bound'])} "
        "on the tuning instances"
    )
    if best["score"] > proof["score"] + _SAME * max(abs(proof["score"]), 1e-3):
        return [
            f"The grammar's optimum is proved: {bound}. The rule shown did better on the selection"
            " instances."
        ]
    return [f"The rule is proved best in the whole grammar: {bound}."]


def seed_sentences(judgement: Record) -> list[str]:
    seeds = judgement["seeds"]
    scores = [entry["score"] for entry in seeds if entry["score"] is not None]
    if len(seeds) < 2 or not scores:
        return []
    failed = f"; {len(seeds) - len(scores)} found nothing feasible" * (len(scores) < len(seeds))
    spread = (
        f"best {figure(min(scores))}, median {figure(statistics.median(scores))}, worst"
        f" {figure(max(scores))}"
    )
    return [f"Scores over {len(seeds)} seeds: {spread}{failed}."]


def summary_text(name: str, task: Task, judgement: Record, minlp: Sequence[Record]) -> str:
    lines = [*verdict(judgement)[1]]
    if judgement["best"]["rule"]:
        lines.append(f"Rule: x <- x + ({short_rule(judgement['best']['rule'], task)})")
    shown = {GRADIENT_DESCENT, (judgement["comparison"] or {}).get("baseline")}
    for method in judgement["methods"]:
        if method["rule"] and (method["kind"] == "discovered" or method["method"] in shown):
            held_out = f", held out {figure(method['test_score'])}" * (judgement["split"] == "test")
            lines.append(f"Score of {method['method']}: {figure(method['score'])}{held_out}")
    for result in minlp:
        outcome = (
            figure(result["score"])
            if result["rule"]
            else result["note"] or "found no feasible rule"
        )
        lines.append(f"MINLP, {result['solver']}: {outcome} ({result['status']})")
    lines += proof_sentences(judgement) + seed_sentences(judgement)
    notes = [row["note"] for row in judgement["history"] if row["note"]]
    if notes:
        lines.append(f"{len(notes)} evaluation(s) have a note in history.csv, such as: {notes[0]}")
    return f"{name}\n" + "".join(f"  {line}\n" for line in lines)
