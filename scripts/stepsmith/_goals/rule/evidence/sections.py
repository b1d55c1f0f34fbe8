"""The body of a rule's report page."""

from collections.abc import Sequence

from stepsmith._goals.rule.evidence.verdict import proof_sentences, short_rule
from stepsmith._reporting.report import Record, Section, Table, figure, percent
from stepsmith._settings.schema import Settings


def sections(
    settings: Settings, judgement: Record, minlp: Sequence[Record], latex: str | None
) -> list[Section]:
    rule, found = judgement["best"]["rule"], []
    if rule:
        found.append(
            Section("The rule", [f"The step at full precision: `{rule}`"], latex=latex or "")
        )
    if proofs := proof_sentences(judgement):
        found.append(Section("What is proved", [" ".join(proofs)]))
    found.append(_baselines(settings, judgement, minlp))
    if judgement["behaviour"] and not settings.measure.is_users:
        found.append(_behaviour(settings.steps, judgement["behaviour"]))
    if judgement["sizes"]:
        found.append(_sizes(settings, judgement))
    return found


def _step(text: str | None, settings: Settings) -> str:
    return f"`{short_rule(text, settings.task)}`" if text else ""


def _baselines(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Section:
    held_out, rows = judgement["split"] == "test", []
    for method in judgement["methods"]:
        step = _step(method["rule"], settings) or "none feasible." * (method["kind"] != "reference")
        scores = [figure(method[key]) for key in ("score", "test_score")]
        divergent = percent(method["divergent_share"])
        rows.append([method["method"], f"{step} {method['note']}", *scores, divergent])
    for result in minlp:
        bound = f", lower bound {figure(result['lower_bound'])}" * (
            result["lower_bound"] is not None
        )
        said = f"{_step(result['rule'], settings)} {result['status']}{bound}. {result['note']}"
        rows.append([f"MINLP, {result['solver']}", said, figure(result["score"]), "-", "-"])
    columns = ["Method", "Step", "Tuning score", *["Held-out score", "Divergent"] * held_out]
    metric = settings.model_dump(mode="json")["metric"]
    named = (
        f"`{metric['python'] if isinstance(metric, dict) else metric}`" if metric else "the L1 norm"
    )
    runs = judgement["runs"]
    length = "your own loop" if settings.measure.is_users else f"{settings.steps} step(s)"
    text = (
        f"The score is the {str(settings.aggregate).replace('_', ' ')}, over runs of"
        f" {length}, of {named}; lower is better. There are {runs['tune']} runs"
        f" for tuning, {runs['select']} for choosing among finalists and {runs['test']} for the"
        " test. A ratio is the baseline's score over the rule's."
    )
    text += " A divergent run is charged the worst value seen on that run." * held_out
    table = Table(columns, [row[: len(columns)] for row in rows], chosen=0)
    return Section("Against the baselines", [text], table)


def _behaviour(steps: int, methods: Sequence[Record]) -> Section:
    def rate(value: float | None) -> str:
        return "diverges" if (value or 0) >= 1e9 else figure(value, 3)

    def short(value: float | None) -> str:
        return figure(value, 3)

    lines = [
        (f"Median error in x after {steps} steps, against a trusted solver", "error", short),
        (f"Runs that diverge within {10 * steps} steps", "long_divergent_share", percent),
        (f"Median norm of the other runs, after {steps} steps", "median_norm", short),
        (f"The same after {10 * steps} steps", "long_median_norm", short),
        ("Runs that head for another root", "other_root_share", percent),
        ("Runs that flee to where the residual fades", "fleeing_share", percent),
        ("Solutions are fixed points", "fixed_points", lambda fixed: "yes" if fixed else "no"),
        ("Largest step from a computed solution", "step_at_solution", short),
        ("Local rate: factor on the norm a step, below 1 converges", "local_rate", rate),
    ]
    rows = [[label, *(show(method[key]) for method in methods)] for label, key, show in lines]
    table = Table(["", *(method["method"] for method in methods)], rows)
    return Section("Past the horizon, and near a solution", table=table)


def _sizes(settings: Settings, judgement: Record) -> Section:
    sizes, selects = judgement["sizes"], bool(judgement["runs"]["select"])
    columns = ["Nodes", "Step", "Tuning score", *["Selection score"] * selects]
    keys = ["score", *["select_score"] * selects]
    rows = [
        [str(row["size"]), _step(row["rule"], settings), *(figure(row[key]) for key in keys)]
        for row in sizes
    ]
    chosen = [row["form"] for row in sizes].index(judgement["best"]["form"])
    text = "The chosen rule, and each that beats every shorter one on the tuning instances."
    return Section("Best rule by size", [text], Table(columns, rows, chosen))
