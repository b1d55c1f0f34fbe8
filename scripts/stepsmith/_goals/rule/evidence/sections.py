"""The body of a rule's report page."""

from collections.abc import Sequence

from stepsmith._goals.rule.evidence import describing, worst_case_verdict
from stepsmith._goals.rule.evidence.verdict import proof_sentences
from stepsmith._reporting.report import Record, Section, Table
from stepsmith._reporting.wording import counted, figure, percent
from stepsmith._settings.schema import Settings

_DIVERGENT_RATE = 1e9  # what a judgement holds in place of an infinite rate
_LONGEST_TYPESET = 300  # characters of LaTeX; a longer formula would shrink past reading


def sections(
    settings: Settings, judgement: Record, minlp: Sequence[Record], latex: str | None
) -> list[Section]:
    """Return the sections that this result has. `latex` is the rule's update, to be typeset."""
    rule, found = judgement["best"]["rule"], []
    if rule:
        text = f"At full precision, the step that is added to x is `{rule}`."
        fits_the_page = latex is not None and len(latex) <= _LONGEST_TYPESET
        found.append(Section("The rule", [text], latex=str(latex) if fits_the_page else ""))
    proofs = proof_sentences(judgement)
    if worst_case := judgement.get("worst_case"):
        proofs = [*worst_case_verdict.sentences(settings, worst_case), *proofs]
    if proofs:
        found.append(Section("What is proved", [" ".join(proofs)]))
    if settings.functions:
        found.append(worst_case_verdict.opponents_section(settings, judgement))
    else:
        found.append(_baselines(settings, judgement, minlp))
    if judgement["behaviour"] and not settings.measure.is_users:
        found.append(_behaviour(settings, judgement["behaviour"]))
    if judgement["sizes"] and not settings.functions:
        found.append(_sizes(settings, judgement))
    return found


def _step(text: str | None, settings: Settings) -> str:
    """Write a rule's step as code for a table's cell, which is empty if there is no rule."""
    return f"`{describing.short_rule(text, settings.task)}`" if text else ""


def _baselines(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Section:
    """Tabulate the scores of the rule, the baselines, SciPy's solvers and the MINLP's rules."""
    rows = []
    for method in judgement["methods"]:
        step = _step(method["rule"], settings)
        if not step and method["kind"] != "reference":  # SciPy's solvers have no formula
            step = "none feasible."
        scores = [figure(method["score"]), figure(method["test_score"])]
        divergent = percent(method["divergent_share"])
        rows.append([method["method"], f"{step} {method['note']}", *scores, divergent])
    for result in minlp:
        status = result["status"]
        if result["lower_bound"] is not None:
            status += f", lower bound {figure(result['lower_bound'])}"
        said = f"{_step(result['rule'], settings)} {status}. {result['note']}"
        rows.append([f"MINLP, {result['solver']}", said, figure(result["score"]), "-", "-"])

    runs, quantity = judgement["runs"], describing.quantity(settings)
    text = f"A method's score is its {quantity.name}"
    if quantity.unit:
        text += f", in {quantity.unit}"
    if settings.measure.is_users:
        text += f", `{settings.model_dump(mode='json')['metric']['python']}`"
    text += (
        f"; lower is better. A run is one instance from one start. There are {runs['tune']} for"
        f" tuning, {runs['select']} for choosing among the best rules and {runs['test']} held out"
        " for the test."
    )
    columns = ["Method", "Step", "Tuning score"]
    if judgement["split"] == "test":
        columns += ["Held-out score", "Divergent"]
        text += " A run that diverges is charged the worst value seen on that run."
    # With nothing held out, each row loses its last two cells. The first row is the rule.
    table = Table(columns, [row[: len(columns)] for row in rows], chosen=0)
    return Section("Against the baselines", [text], table)


def _behaviour(settings: Settings, methods: Sequence[Record]) -> Section:
    """Tabulate how the rule and the best baseline behave beyond what they were tuned for."""

    def rate(value: float | None) -> str:
        return "diverges" if (value or 0) >= _DIVERGENT_RATE else figure(value, 3)

    def short(value: float | None) -> str:
        return figure(value, 3)

    tuned, long = counted(settings.steps, "step"), counted(10 * settings.steps, "step")
    norm = f"{describing.field_name(settings)} norm"
    # Each line of the table: its label, its key in a method's record, and how to write the value.
    lines = [
        (f"Median error in x after {tuned}, against a reference solution", "error", short),
        (f"Runs that diverge within {long}", "long_divergent_share", percent),
        (f"Median {norm} of the other runs, after {tuned}", "median_norm", short),
        (f"The same after {long}", "long_median_norm", short),
        ("Runs that head for another root", "other_root_share", percent),
        ("Runs that flee to where the residual fades", "fleeing_share", percent),
        ("Solutions are fixed points", "fixed_points", lambda fixed: "yes" if fixed else "no"),
        ("Largest step from a computed solution", "step_at_solution", short),
        ("Rate of linear convergence near a solution (below 1 converges)", "local_rate", rate),
    ]
    rows = [[label, *(show(method[key]) for method in methods)] for label, key, show in lines]
    table = Table(["", *(method["method"] for method in methods)], rows)
    return Section("On longer runs, and near a solution", table=table)


def _sizes(settings: Settings, judgement: Record) -> Section:
    """Tabulate the best rule for each number of nodes in its expression tree."""
    sizes = judgement["sizes"]
    scores = {"Tuning score": "score"}
    if judgement["runs"]["select"]:
        scores["Selection score"] = "select_score"
    rows = []
    for row in sizes:
        shown = [figure(row[key]) for key in scores.values()]
        rows.append([str(row["size"]), _step(row["rule"], settings), *shown])
    chosen = [row["form"] for row in sizes].index(judgement["best"]["form"])
    text = (
        "These are the chosen rule, and each rule that beats every shorter one on the tuning"
        " instances. A rule's size is the number of nodes in its expression tree."
    )
    return Section("Best rule by size", [text], Table(["Nodes", "Step", *scores], rows, chosen))
