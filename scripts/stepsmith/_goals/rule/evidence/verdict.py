"""The outcome of a rule study, and the sentences that report it.

The rule is compared with the best of the tuned textbook methods, which are called baselines. It is
also compared with the best of SciPy's solvers, but that only changes the advice. A judgement's
`methods` and `behaviour` both have the rule's own row first.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from stepsmith._goals.rule.evidence import describing
from stepsmith._reporting import comparison
from stepsmith._reporting.comparison import Comparison, Gain, Margin, Outcome
from stepsmith._reporting.report import Record
from stepsmith._reporting.wording import counted, figure
from stepsmith._settings.schema import Settings
from stepsmith._settings.tasks import FEWEST_STEPS, GRADIENT_DESCENT

_SAME = 1e-6  # scores that differ by a smaller share are equal but for rounding
_MARGIN = Margin(loss=1 - _SAME, win=1 + _SAME)
_FLEEING = 0.25  # a rule that flees from the solution on this share of the runs gains nothing
_STEADY = 0.1  # timed scores that differ by more than this share are mostly noise
_CLEAR_GAIN = 1.1  # a smaller gain on the tuning instances is too slight to be called overfitting
_MOST_LISTED_FORMS = 10
_WHERE = {"test": "On held-out instances", "tune": "On the tuning instances"}


def _against(settings: Settings, judgement: Record, measured: Record, opponent: str) -> Comparison:
    """Fill in a comparison from `measured`, the judgement's `comparison` or `stock_comparison`."""
    return Comparison(
        subject="the rule",
        opponent=opponent,
        quantity=describing.quantity(settings),
        where=_WHERE[judgement["split"]],
        value=measured["score"],
        opponent_value=measured["baseline_score"],
        ratio=measured["ratio"],
        interval=None if measured["low"] is None else (measured["low"], measured["high"]),
        noise=judgement["timing_spread"] or 0,
        margin=_MARGIN,
    )


def _against_baseline(settings: Settings, judgement: Record) -> Comparison | None:
    """Return the comparison that decides the outcome, or None if no scores could be compared."""
    if not (measured := judgement["comparison"]):
        return None
    name = measured["baseline"]
    # Under constraints L-BFGS-B is a baseline too, and it has nothing to tune.
    found = _against(settings, judgement, measured, name if name == "L-BFGS-B" else f"tuned {name}")
    return replace(found, role="the best baseline")


def _against_better_scipy(settings: Settings, judgement: Record) -> Comparison | None:
    """Return the comparison with SciPy's best solver, if that solver scores better."""
    measured = judgement["stock_comparison"]
    if not measured or measured["ratio"] >= _MARGIN.loss:
        return None
    found = _against(settings, judgement, measured, f"SciPy's {measured['baseline']}")
    return replace(found, role="given as many calls")


def _as_in_the_paper(
    settings: Settings, judgement: Record, minlp: Sequence[Record]
) -> list[Comparison]:
    """Compare a rule with gradient descent and with the MINLP's rules, as the paper does.

    That is done only where nothing is held out, as there, and the metric is a norm.
    """
    own = judgement["best"]["score"]
    if judgement["split"] == "test" or own is None or not settings.measure.is_norm:
        return []
    scores = {
        row["method"]: row["score"]
        for row in judgement["methods"]
        if row["method"] == GRADIENT_DESCENT
    }
    scores |= {f"the MINLP ({result['solver']})": result["score"] for result in minlp}
    return [
        Comparison(
            subject="the rule",
            opponent=name,
            quantity=describing.quantity(settings),
            where=_WHERE["tune"],
            value=own,
            opponent_value=score,
            # A score below the tolerance counts as the tolerance.
            ratio=max(score, settings.tolerance) / max(own, settings.tolerance),
            margin=_MARGIN,
        )
        for name, score in scores.items()
        if score is not None
    ]


def _flees(judgement: Record) -> bool:
    """Return whether the rule often lowers the residual only by running away from the solution."""
    if not judgement["behaviour"]:
        return False
    return bool((judgement["behaviour"][0]["fleeing_share"] or 0) >= _FLEEING)


def outcome(settings: Settings, judgement: Record) -> Outcome:
    """Return the outcome against the best baseline. A rule that flees cannot win."""
    if judgement["best"]["rule"] is None:
        return "loss"
    main = _against_baseline(settings, judgement)
    if main is None or (main.outcome == "win" and _flees(judgement)):
        return "tie"
    return main.outcome


def gains(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> list[Gain]:
    """Return the gain over each opponent that the verdict names, once for each."""
    cells = [each.cell for each in _as_in_the_paper(settings, judgement, minlp)]
    shown = [cell.opponent for cell in cells]
    for each in (
        _against_baseline(settings, judgement),
        _against_better_scipy(settings, judgement),
    ):
        if each and each.opponent.removeprefix("tuned ") not in shown:
            cells.append(Gain(each.opponent, "void") if _flees(judgement) else each.cell)
    return cells


def sentences(settings: Settings, judgement: Record, minlp: Sequence[Record] = ()) -> list[str]:
    """Report the comparisons, and then the warnings."""
    if judgement["best"]["rule"] is None:
        return [
            "No feasible rule was found. Try wider bounds, more evaluations or another grammar."
        ]
    said = []
    paper = _as_in_the_paper(settings, judgement, minlp)
    # The paper's claim may well hold where the best baseline is not beaten.
    shows_paper = bool(paper) and outcome(settings, judgement) != "win"
    if shows_paper:
        said.append(
            f"{paper[0].where}, by its {paper[0].quantity.name}, the rule is"
            f" {', and '.join(each.gain_over_opponent for each in paper)}."
        )
    said += _vanishing_sentences(settings, judgement)
    main = _against_baseline(settings, judgement)
    if main is None:
        said.append("There is no comparison: no baseline, or no run, gave a finite score.")
        return said + warnings(judgement)
    said += _baseline_sentences(main, judgement)
    if shows_paper and _loses_for_want_of_memory(settings, judgement):
        said.append(
            f"Unlike any rule of this grammar, {main.opponent} remembers its earlier steps."
        )
    said += _matching_sentences(settings, judgement)
    if other := judgement.get("passed_over"):
        said.append(
            "A rule that diverges when it is run on was passed over; `evidence.json` has it. On the"
            f" selection instances its {describing.quantity(settings).name} is"
            f" {figure(other['select_score'], 3)}, and the chosen rule's is"
            f" {figure(other['chosen_select_score'], 3)}."
        )
    if judgement["split"] != "test":
        said.append("No instances were held out, so nothing is known about unseen problems.")
    if (error := judgement["behaviour"][0]["error"]) is not None:
        said.append(
            f"Against a reference solution, the rule's median error in x is {figure(error, 2)}."
        )
    if scipy := _against_better_scipy(settings, judgement):
        said.append(
            f"{scipy.sentence} To reach a tolerance in fewer calls, use `goal: {{kind: solver}}`."
        )
    return said + warnings(judgement)


def _vanishing_sentences(settings: Settings, judgement: Record) -> list[str]:
    """Name the best rule that can settle at a solution, if the chosen one cannot."""
    other, behaviour = judgement.get("best_vanishing"), judgement["behaviour"]
    if not other or not behaviour or behaviour[0]["fixed_points"]:
        return []
    return [
        "Of the rules whose step vanishes at a solution, the best is"
        f" `{describing.short_rule(other['rule'], settings.task)}`. On the tuning instances its"
        f" {describing.quantity(settings).name} is {figure(other['score'], 4)}, and the"
        f" chosen rule's is {figure(judgement['best']['score'], 4)}."
    ]


def _matching_sentences(settings: Settings, judgement: Record) -> list[str]:
    """Say how many steps FISTA needs to do as well as the rule, if that was measured."""
    said = []
    for name, found in judgement.get("steps_to_match", {}).items():
        if found:
            at_least = "at least " if found["unmatched_share"] else ""
            said.append(f"{name} needs {at_least}{found['steps']:.3g}")
    if not said:
        return []
    return [
        f"To do as well on each run as the rule's {counted(settings.steps, 'step')},"
        f" {' and '.join(said)}, in geometric mean."
    ]


def _baseline_sentences(main: Comparison, judgement: Record) -> list[str]:
    """Report the comparison with the best baseline, and any overfitting. Bad news comes first."""
    text = main.sentence
    if main.outcome == "win" and _flees(judgement):
        text = f"The rule's lead is void, because it flees from the solution. {text}"
    # Explain the factor where it is not simply the quotient of the two scores shown.
    if not math.isclose(main.ratio * main.value, main.opponent_value, rel_tol=0.01):
        text += (
            " In that factor, a value below the tolerance counts as the tolerance, and a metric"
            " that can be negative is measured from the best value of any method."
        )
    if not _overfits(main, judgement):
        return [text]
    tuned = replace(main, ratio=judgement["comparison"]["tune_ratio"])
    overfits = (
        f"The rule overfits: by its {main.quantity.name}, it is {tuned.gain_over_opponent} on the"
        f" tuning instances, but {main.gain} on held-out ones."
    )
    return [text, overfits] if main.outcome == "loss" else [overfits, text]


def _overfits(main: Comparison, judgement: Record) -> bool:
    """Return whether a clear gain in tuning is lost, or more than halved, on held-out instances."""
    tuned = judgement["comparison"]["tune_ratio"]
    if judgement["split"] != "test" or not tuned or tuned <= _CLEAR_GAIN:
        return False
    most_held_out = main.interval[1] if main.interval else main.ratio
    return bool(main.ratio < 1 or tuned > 2 * most_held_out)


def _loses_for_want_of_memory(settings: Settings, judgement: Record) -> bool:
    """Return whether the baseline scores better with a memory that the grammar does not offer."""
    measured = judgement["comparison"]
    if measured["ratio"] >= 1 or set(describing.MEMORY) & set(settings.tree_grammar.symbols):
        return False
    (baseline,) = (row for row in judgement["methods"] if row["method"] == measured["baseline"])
    return any(name in (baseline["form"] or "") for name in describing.MEMORY)


def warnings(judgement: Record) -> list[str]:
    """List what weakens the comparison, and how the rule misbehaves."""
    if not judgement["behaviour"]:
        return []
    found = []
    absent = [
        row["method"]
        for row in judgement["methods"]
        if row["kind"] == "baseline" and not row["rule"] and row["method"] != FEWEST_STEPS
    ]
    if absent:
        found.append(
            f"These baselines are left out, with no feasible result: {', '.join(absent)} (see"
            " baselines.csv)."
        )
    if forms := judgement["forms_on_a_bound"]:
        found.append(
            f"A constant of {forms[0]} ended on its bound; wider `bounds.constants` may do better."
        )
    return found + _behaviour_warnings(judgement["methods"][0], judgement["behaviour"][0])


def _behaviour_warnings(scores: Record, behaviour: Record) -> list[str]:
    """List the ways in which a rule fails to converge, from its two rows of the judgement."""
    found = []
    if share := behaviour["fleeing_share"]:
        found.append(
            f"On {share:.0%} of the sampled runs the rule gains only by fleeing from the solution,"
            " to where the residual fades."
        )
    if share := behaviour["other_root_share"]:
        found.append(
            f"On {share:.0%} of the sampled runs the rule heads for another root than a reference"
            " solver finds from the same start."
        )
    if share := scores["divergent_share"]:
        found.append(f"The rule diverges on {share:.1%} of the held-out runs.")
    if share := behaviour["long_divergent_share"]:
        found.append(
            f"Run for 10 times as many steps, the rule diverges on {share:.0%} of the runs."
        )
    # The local rate is the factor by which a step changes the error near a solution. It means
    # something only if solutions are fixed points.
    if not behaviour["fixed_points"]:
        found.append(
            "The rule's step does not vanish at a solution, so it will not settle there (see"
            " `grammar.vanish`)."
        )
    elif (behaviour["local_rate"] or 0) > 1:
        found.append("Started near a solution, the rule moves away.")
    return found


def advice(settings: Settings, judgement: Record) -> str:
    """Say whether to use the rule."""
    if not judgement["best"]["rule"] or _flees(judgement):
        return "Do not use it."
    result, main = outcome(settings, judgement), _against_baseline(settings, judgement)
    scipy = _against_better_scipy(settings, judgement)
    if result == "win" and scipy:
        return f"Use {scipy.opponent} instead, if you can."
    scope = "inside your own loop" if settings.measure.is_users else "for this number of steps"
    return comparison.advice(
        result,
        main.opponent if main else None,
        has_warnings=bool(warnings(judgement)) or _has_noisy_timings(judgement),
        use=f"Use it, {scope}.",
    )


def _has_noisy_timings(judgement: Record) -> bool:
    return bool((judgement["timing_spread"] or 0) > _STEADY)


def notes(settings: Settings, judgement: Record) -> list[str]:
    """Return what the reader must know of how the rule was measured."""
    if settings.measure.is_users:
        return [
            "The convergence plot, the error in x, and the checks on longer runs and near a"
            " solution are left out. They would describe the plain iteration, but your metric runs"
            " a loop of its own."
        ]
    if _has_noisy_timings(judgement):
        return [
            f"Timed again, the same rule's score varied by {judgement['timing_spread']:.0%}, so"
            " the constants may be tuned to noise. Run the study afresh on an idle machine, or use"
            " `metric: steps_to_tolerance`."
        ]
    return []


def proof_sentences(judgement: Record) -> list[str]:
    """Say what is proved: of the whole grammar if the study tried that, or else of the constants.

    A form is a rule whose constants are still free.
    """
    best = judgement["best"]
    if judgement["proof"] is not None:
        return [_grammar_proof(judgement)]
    if not best["rule"]:
        return []
    constants = "The rule's constants are the best found, not proved optimal."
    if best["status"] == "optimal":
        bound = figure(best["lower_bound"])
        constants = (
            f"The rule's constants are proved optimal for its formula (lower bound {bound})."
        )
    return [constants, "It is not proved that no other formula does better."]


def _grammar_proof(judgement: Record) -> str:
    """Report an attempt to prove a lower bound for every form of the grammar."""
    best, proof = judgement["best"], judgement["proof"]
    if not proof["proved"]:
        forms = [entry["form"] for entry in proof["open"]]
        shown = ", ".join(forms[:_MOST_LISTED_FORMS])
        if len(forms) > _MOST_LISTED_FORMS:
            shown += ", ..."
        return f"Not proved best: {len(forms)} of {proof['forms']} forms stay open: {shown}."
    if best["rule"] is None:
        return f"All {proof['forms']} forms of the grammar are proved infeasible."
    bound = (
        f"none of its {proof['forms']} simplified forms, with constants in "
        f"{list(judgement['constant_bounds'])}, scores below {figure(proof['lower_bound'])} "
        "on the tuning instances"
    )
    # The proof is about tuning scores, and the chosen rule need not have the least of those.
    if best["score"] > proof["score"] + _SAME * max(abs(proof["score"]), 1e-3):
        return (
            f"The grammar's optimum is proved: {bound}. The rule shown did better on the selection"
            " instances."
        )
    return f"The rule is proved best in the whole grammar: {bound}."
