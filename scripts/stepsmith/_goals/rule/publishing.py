"""A rule's exported files, evidence, tables and report, made from its judgement."""

import json
from collections.abc import Mapping, Sequence

from stepsmith._goals.rule.algorithm.fitted import NO_WARM_START, START, Fitted
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.evidence import describing, verdict, worst_case_verdict
from stepsmith._goals.rule.evidence.sections import sections
from stepsmith._goals.rule.export import bundle, in_c
from stepsmith._goals.rule.export.listing import Listing
from stepsmith._reporting import comparison
from stepsmith._reporting.report import Record, Report, is_guess
from stepsmith._reporting.wording import counted, figure
from stepsmith._settings.schema import Settings
from stepsmith._settings.tasks import GRADIENT_DESCENT

_BASELINE_COLUMNS = (
    "method",
    "kind",
    "form",
    "rule",
    "score",
    "test_score",
    "divergent_share",
    "note",
)
_SIZE_COLUMNS = ("size", "form", "rule", "score", "select_score")
_EVIDENCE = (
    "split",
    "runs",
    "comparison",
    "stock_comparison",
    "behaviour",
    "proof",
    "timing_spread",
)
_OPTIONAL_EVIDENCE = ("best_vanishing", "passed_over", "steps_to_match")
_USE_IT = "Use it, for this number of steps."
_CAPTIONS = {
    "held_out": "The metric on each held-out run, for each method. A bar marks the method's score."
    " Further left is better.",
    "convergence": "The norm of the gradient or residual at each step, carried on past the steps"
    " that the rule was tuned for. A cross marks a run that then diverged. Under constraints,"
    " both methods take those further steps by the adaptive proximal gradient method.",
}


def exports(settings: Settings, judgement: Record) -> Mapping[str, str]:
    """Return the text of each file of export/, by its name. With no rule there are none."""
    rule = judgement["best"]["rule"]
    if not rule:
        return {}
    fitted = Fitted.from_record(judgement["fitted"]) if "fitted" in judgement else None
    files = bundle.exports(rule, settings, is_guess(judgement), fitted)
    if judgement.get("worst_case", {}).get("bound"):
        files["worst_case.json"] = json.dumps({"rule": rule, **judgement["worst_case"]}) + "\n"
    return files


def evidence(judgement: Record) -> Record:
    """Return the rule's part of evidence.json."""
    own = {key: judgement["methods"][0][key] for key in ("test_score", "divergent_share")}
    found = own | {key: judgement[key] for key in _EVIDENCE}
    found |= {key: judgement[key] for key in _OPTIONAL_EVIDENCE if key in judgement}
    if "worst_case" in judgement:  # its certificate is long, and is in the export
        found["worst_case"] = {
            k: v for k, v in judgement["worst_case"].items() if k != "certificate"
        }
    return found


def tables(judgement: Record) -> tuple[Sequence[Record], Sequence[Record]]:
    """Return the rows of baselines.csv (the opponents) and of sizes.csv (the best by size)."""
    return (
        [{key: row[key] for key in _BASELINE_COLUMNS} for row in judgement["methods"][1:]],
        [{key: row[key] for key in _SIZE_COLUMNS} for row in judgement["sizes"]],
    )


def report(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Report:
    """Return what the page, the summary and the terminal say of a rule study."""
    rule, worst_case = judgement["best"]["rule"], judgement.get("worst_case")
    if settings.functions and (main := worst_case_verdict.against_opponent(settings, judgement)):
        outcome, said, gains = main.outcome, [main.sentence], [main.cell]
        advice = comparison.advice(outcome, main.opponent, has_warnings=False, use=_USE_IT)
    else:
        outcome, advice = verdict.outcome(settings, judgement), verdict.advice(settings, judgement)
        said = verdict.sentences(settings, judgement, minlp)
        gains = verdict.gains(settings, judgement, minlp)
    if worst_case:
        said += worst_case_verdict.sentences(settings, worst_case)
    files = exports(settings, judgement)
    method = describing.in_full(rule, settings.task) if rule else ""
    if rule and settings.constraints:
        method += f" {describing.constraints_in_words(settings.constraints)}"
    return Report(
        outcome=outcome,
        verdict=said,
        advice=advice,
        result=describing.in_brief(rule, settings.task) if rule else "no feasible rule",
        method=method,
        gains=gains,
        proved=worst_case_verdict.headline(worst_case) if worst_case else _proved(judgement),
        limits=[_limit(settings), *_start_limits(judgement)] if rule else [],
        notes=verdict.notes(settings, judgement),
        usage=_usage(settings, rule) if rule else "",
        snippets={"C": in_c.USAGE} if "rule.c" in files else {},
        details=[*_scores(settings, judgement, minlp), *verdict.proof_sentences(judgement)],
        sections=sections(settings, judgement, minlp, files.get("rule.tex")),
        captions=_CAPTIONS,
    )


def _limit(settings: Settings) -> str:
    """Say what the rule was tuned for, beyond which nothing is promised."""
    if settings.measure.is_users:
        return (
            "It is tuned inside your metric's loop, on problems and starts like the study's. As a"
            " plain iteration, which the export's solvers run, it is untested."
        )
    scope = (
        "the study's class of functions"
        if settings.functions
        else "problems and starts like the study's"
    )
    text = f"It is tuned for exactly {counted(settings.steps, 'step')}, on {scope}."
    if settings.constraints:
        return (
            f"{text} Those steps have no safeguard. Any further ones are those of an adaptive"
            " proximal gradient method, which converges on every smooth convex problem."
        )
    return f"{text} It has no safeguard, such as a line search."


def _start_limits(judgement: Record) -> list[str]:
    """Warn against a warm start, if the rule has a fitted one."""
    return [NO_WARM_START] if START in judgement["best"]["form"] else []


def _proved(judgement: Record) -> str:
    """Say what is proved, in few enough words for a table."""
    if (judgement["proof"] or {}).get("proved"):
        return "the grammar's optimum"
    return "best constants" if judgement["best"]["status"] == "optimal" else "nothing"


def _usage(settings: Settings, text: str) -> str:
    """Return Python code that runs the exported rule, with the derivatives that it needs."""
    rule = Rule.parse(text, settings.task)
    imports = "import rule_numpy  # in export/"
    if settings.measure.is_users:
        keywords = "".join(f", {name}={name}" for name in Listing(rule, settings).needs)
        return (
            f"{imports}\n\nrule = rule_numpy.Rule()  # a new one for each run\n"
            f"step = rule.step(x, g{keywords})  # where your loop called rule(x, g)"
        )
    if settings.task.has_objective:
        hessian = ", hess=hessian" if "h" in rule.operands else ""
        arguments = f"objective, x0, jac=gradient{hessian}, method=rule_numpy.minimize"
        return f"{imports}\nimport scipy.optimize\n\nresult = scipy.optimize.minimize({arguments})"
    arguments = "function, x0"
    if "h" in rule.operands:
        arguments += ", df=derivative"
    if "d2f" in rule.operands:
        arguments += ", d2f=second_derivative"
    return f"{imports}\n\nresult = rule_numpy.{settings.task}({arguments})"


def _scores(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> list[str]:
    """List the scores of the rule, gradient descent, the best baseline and the MINLP's rules."""
    own, baseline = (
        judgement["methods"][0]["method"],
        (judgement["comparison"] or {}).get("baseline"),
    )
    if settings.functions:
        bounds = (
            (row["method"], worst_case_verdict.bound_text(row["score"]))
            for row in judgement["methods"]
        )
        return ["Each method's proved bound:", *(f"  {name}: {bound}" for name, bound in bounds)]
    lines = []
    for method in judgement["methods"]:
        if method["rule"] and method["method"] in (own, GRADIENT_DESCENT, baseline):
            line = f"  {method['method']}: {figure(method['score'])} in tuning"
            if judgement["split"] == "test":
                line += f", {figure(method['test_score'])} held out"
            lines.append(line)
    for result in minlp:
        found = result["note"] or "found no feasible rule"
        if result["rule"]:
            found = figure(result["score"])
        lines.append(f"  MINLP, {result['solver']}: {found} ({result['status']})")
    if not lines:
        return []
    quantity = describing.quantity(settings)
    unit = f", in {quantity.unit}" if quantity.unit else ""
    return [f"Each method's {quantity.name}{unit}:", *lines]
