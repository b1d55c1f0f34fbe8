"""A study's result in words. Bad news comes first."""

from stepsmith._expressions.printer import to_text
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._reporting.report import Record, figure
from stepsmith._settings.schema import Settings
from stepsmith._settings.tasks import FEWEST_STEPS, Task

_SAME = 1e-6
_FLEEING = 0.25  # on this share of the runs, the gain is no gain
_STEADY = 0.1  # timed scores that differ by more than this share are mostly noise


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
            *warnings(judgement),
        ]
    rival, ratio, low, high = (comparison[key] for key in ("baseline", "ratio", "low", "high"))
    held_out = judgement["split"] == "test"
    where = "on held-out instances" if held_out else "on the instances it was tuned on"
    numbers = f"ratio {ratio:.3g}" + (
        f", 95% interval {low:.3g} to {high:.3g}" if low is not None else ""
    )
    noise = 1 + (judgement["timing_spread"] or 0)
    if noise > 1 and 1 / noise <= ratio <= noise:
        outcome, claim = "tie", f"is within the timings' noise of tuned {rival} {where}"
    elif (ratio if high is None else high) < 1 - _SAME:
        outcome, claim = "loss", f"loses to tuned {rival} {where}"
    elif (ratio if low is None else low) > 1 + _SAME:
        outcome, claim = "win", f"beats tuned {rival}, the best baseline, {where}"
    elif ratio < 1 - _SAME:
        outcome, claim = "tie", f"loses to tuned {rival} {where}, though not significantly"
    else:
        outcome, claim = "tie", f"is no clear gain over tuned {rival} {where}"
    sentences, tuned = [f"The rule {claim} ({numbers})."], comparison["tune_ratio"]
    if held_out and tuned and tuned > 1.1 and (ratio < 1 or tuned > 2 * (high or ratio)):
        sentences.insert(
            outcome == "loss",
            f"The rule overfits: its ratio was {tuned:.3g} where it was tuned, and is {ratio:.3g}"
            " held out.",
        )
    if not held_out:
        sentences.append("No instances were held out, so nothing is known about unseen problems.")
    sentences.append(_absolute(judgement))
    if flees(judgement) and outcome == "win":
        outcome, sentences[0] = "tie", f"The rule's lead over tuned {rival} is void ({numbers})."
    if stock_wins(judgement):
        stock = judgement["stock_comparison"]
        sentences.append(
            f"With as many calls, SciPy's {stock['baseline']} does better: it scores"
            f" {figure(stock['baseline_score'], 3)}. To reach a tolerance in fewer calls, use"
            " `goal: {kind: solver}`."
        )
    return outcome, sentences + warnings(judgement)


def flees(judgement: Record) -> bool:
    return any((own["fleeing_share"] or 0) >= _FLEEING for own in judgement["behaviour"][:1])


def _absolute(judgement: Record) -> str:
    comparison, error = judgement["comparison"], judgement["behaviour"][0]["error"]
    scores = f"{figure(comparison['score'], 3)}, against {figure(comparison['baseline_score'], 3)}"
    distance = f"; its median error in x is {figure(error, 2)}" if error is not None else ""
    return f"It scores {scores}{distance}."


def stock_wins(judgement: Record) -> bool:
    stock = judgement["stock_comparison"]
    return bool(stock) and stock["ratio"] < 1 - _SAME


def warnings(judgement: Record) -> list[str]:
    if not judgement["behaviour"]:
        return []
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
    if share := behaviour["fleeing_share"]:
        warnings.append(
            f"On {share:.0%} of the sampled runs it gains only by fleeing from the solution, to"
            " where the residual fades."
        )
    if share := behaviour["other_root_share"]:
        warnings.append(
            f"On {share:.0%} of the sampled runs it heads for another root than a trusted solver"
            " finds from the same start."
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


def has_noisy_timings(judgement: Record) -> bool:
    return (judgement["timing_spread"] or 0) > _STEADY


def notes(settings: Settings, judgement: Record) -> list[str]:
    """Return what the reader must know of how the rule was measured."""
    if settings.measure.is_users:
        return [
            "The convergence plot, the error in x, and the checks past the horizon and near a"
            " solution are left out. They would describe the plain iteration, but your metric runs"
            " a loop of its own."
        ]
    if has_noisy_timings(judgement):
        return [
            f"Timed again, the same rule's score varied by {judgement['timing_spread']:.0%}, so"
            " the constants may be tuned to noise. Run the study afresh on an idle machine, or use"
            " `metric: steps_to_tolerance`."
        ]
    return []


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
