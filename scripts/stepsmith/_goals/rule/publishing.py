"""A rule's exports, tables and report."""

from collections.abc import Mapping, Sequence

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.evidence import verdict as words
from stepsmith._goals.rule.evidence.sections import sections
from stepsmith._goals.rule.export import bundle
from stepsmith._goals.rule.export.listing import Listing
from stepsmith._reporting.guesses import is_guess
from stepsmith._reporting.report import Comparison, Record, Report, factor, figure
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
_CAPTIONS = {
    "held_out": "Each held-out run, by method. Further left is better.",
    "convergence": (
        "Norm by step, carried on past the tuning horizon. A cross marks a run that then diverged."
    ),
}
_LEVEL = 1.005  # a ratio below this prints as 1.00
_LONGEST_RESULT = 48  # characters


def exports(settings: Settings, judgement: Record) -> Mapping[str, str]:
    rule = judgement["best"]["rule"]
    return bundle.exports(rule, settings, is_guess(judgement)) if rule else {}


def evidence(judgement: Record) -> Record:
    own = {key: judgement["methods"][0][key] for key in ("test_score", "divergent_share")}
    return own | {key: judgement[key] for key in _EVIDENCE}


def tables(judgement: Record) -> tuple[Sequence[Record], Sequence[Record]]:
    return (
        [{key: row[key] for key in _BASELINE_COLUMNS} for row in judgement["methods"][1:]],
        [{key: row[key] for key in _SIZE_COLUMNS} for row in judgement["sizes"]],
    )


def report(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Report:
    outcome, sentences = words.verdict(judgement)
    rule = judgement["best"]["rule"]
    step = words.short_rule(rule, settings.task)
    paper = _paper_comparisons(settings, judgement, minlp)
    if paper and outcome != "win":
        memory = _memory_sentences(settings, judgement)
        sentences = [_paper_sentence(paper), sentences[0], *memory, *sentences[1:]]
    return Report(
        outcome=outcome,
        verdict=sentences,
        advice=_advice(settings, outcome, judgement),
        result=(f"x + ({step})" if len(step) <= _LONGEST_RESULT else "a rule of many terms")
        if rule
        else "no feasible rule",
        comparisons=[*paper, *_comparisons(judgement, paper)],
        proved=_proved(judgement),
        limits=[_limit(settings)] if rule else [],
        notes=words.notes(settings, judgement),
        usage=_usage(settings, rule) if rule else "",
        details=[*_scores(settings, judgement, minlp), *words.proof_sentences(judgement)],
        sections=sections(settings, judgement, minlp, exports(settings, judgement).get("rule.tex")),
        captions=_CAPTIONS,
    )


def _limit(settings: Settings) -> str:
    if settings.measure.is_users:
        return (
            "It is tuned inside your metric's loop, on problems and starts like the study's. As a"
            " plain iteration, which the export's solvers run, it is untested."
        )
    return (
        f"It is tuned for exactly {settings.steps} step(s), on problems and starts like the"
        " study's. It has no guard."
    )


def _advice(settings: Settings, outcome: str, judgement: Record) -> str:
    if not judgement["best"]["rule"] or words.flees(judgement):
        return "Do not use it."
    if outcome != "win":
        rival = (judgement["comparison"] or {}).get("baseline")
        better = "does better" if outcome == "loss" else "does about as well"
        return f"Do not switch: tuned {rival} {better}." if rival else "Do not rely on it."
    if words.stock_wins(judgement):
        return f"Use SciPy's {judgement['stock_comparison']['baseline']} instead, if you can."
    if words.warnings(judgement) or words.has_noisy_timings(judgement):
        return "Use it with care: see the warnings."
    if settings.measure.is_users:
        return "Use it, inside your own loop."
    return "Use it, for this number of steps."


def _gain(ratio: float) -> str:
    if factor(ratio) < _LEVEL:
        return "equal"
    return f"{ratio:.3g}x better" if ratio > 1 else f"{factor(ratio):.3g}x worse"


def _paper_comparisons(
    settings: Settings, judgement: Record, minlp: Sequence[Record]
) -> list[Comparison]:
    """With nothing held out, a study is the paper's kind: gradient descent, and the MINLP."""
    own = judgement["best"]["score"]
    if judgement["split"] == "test" or own is None:
        return []
    rivals = {
        m["method"]: m["score"] for m in judgement["methods"] if m["method"] == GRADIENT_DESCENT
    }
    rivals |= {f"the MINLP ({each['solver']})": each["score"] for each in minlp}
    floor = settings.tolerance
    return [
        Comparison(name, _gain(max(score, floor) / max(own, floor)))
        for name, score in rivals.items()
        if score is not None and settings.score_floor > 0
    ]


def _paper_sentence(comparisons: Sequence[Comparison]) -> str:
    parts = (
        f"{each.gain} {'to' if each.gain == 'equal' else 'than'} {each.opponent}"
        for each in comparisons
    )
    return f"On the tuning problems, the rule is {', and '.join(parts)}."


def _memory_sentences(settings: Settings, judgement: Record) -> list[str]:
    grammar, comparison = settings.tree_grammar, judgement["comparison"]
    remembering = ("dx", "dg", "average")
    if not comparison or comparison["ratio"] >= 1 or set(remembering) & set(grammar.symbols):
        return []
    (rival,) = (m for m in judgement["methods"] if m["method"] == comparison["baseline"])
    if not any(word in rival["form"] for word in remembering):
        return []
    return ["That method remembers earlier steps, which no rule of this grammar can."]


def _comparisons(judgement: Record, shown: Sequence[Comparison]) -> list[Comparison]:
    found = [judgement["comparison"], words.stock_wins(judgement) and judgement["stock_comparison"]]
    return [
        Comparison(
            prefix + each["baseline"], "void" if words.flees(judgement) else _gain(each["ratio"])
        )
        for prefix, each in zip(("tuned ", "SciPy's "), found, strict=True)
        if each and each["baseline"] not in (other.opponent for other in shown)
    ]


def _proved(judgement: Record) -> str:
    if (judgement["proof"] or {}).get("proved"):
        return "the grammar's optimum"
    return "best constants" if judgement["best"]["status"] == "optimal" else "nothing"


def _usage(settings: Settings, rule: str) -> str:
    needs = Rule.parse(rule, settings.task).operands
    if settings.measure.is_users:
        keywords = "".join(
            f", {name}={name}" for name in Listing(Rule.parse(rule, settings.task), settings).needs
        )
        return (
            "import rule_numpy  # in export/\n\nrule = rule_numpy.Rule()  # a new one for each run"
            f"\nstep = rule.step(x, g{keywords})  # where your loop called rule(x, g)"
        )
    if settings.task.has_objective:
        given = "jac=gradient" + ", hess=hessian" * ("h" in needs)
        call = f"scipy.optimize.minimize(objective, x0, {given}, method=rule_numpy.minimize)"
    else:
        given = ", df=derivative" * ("h" in needs) + ", d2f=second_derivative" * ("d2f" in needs)
        call = f"rule_numpy.{settings.task}(function, x0{given})"
    imports = (
        "import rule_numpy  # in export/" + "\nimport scipy.optimize" * settings.task.has_objective
    )
    return f"{imports}\n\nresult = {call}"


def _scores(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> list[str]:
    rule = judgement["best"]["rule"]
    lines = [f"Rule: x <- x + ({words.short_rule(rule, settings.task)})"] * bool(rule)
    own_name = judgement["methods"][0]["method"]
    shown = {own_name, GRADIENT_DESCENT, (judgement["comparison"] or {}).get("baseline")}
    for method in judgement["methods"]:
        if method["rule"] and method["method"] in shown:
            held_out = f", held out {figure(method['test_score'])}" * (judgement["split"] == "test")
            lines.append(f"Score of {method['method']}: {figure(method['score'])}{held_out}")
    for result in minlp:
        failure = result["note"] or "found no feasible rule"
        outcome = figure(result["score"]) if result["rule"] else failure
        lines.append(f"MINLP, {result['solver']}: {outcome} ({result['status']})")
    return lines
