"""What is published of a solver."""

from collections.abc import Mapping, Sequence

from stepsmith._goals.solver.definition import goal_of, task_words
from stepsmith._goals.solver.evidence import verdict
from stepsmith._reporting.guesses import guess_notes
from stepsmith._reporting.report import Comparison, Record, Report, Section, Table, figure
from stepsmith._settings.schema import Settings

_EVIDENCE = (
    *("split", "description", "parts", "opponent", "comparison", "inside", "outside"),
    *("ablation", "seconds", "study_calls", "instances"),
    *("opponent_from", "opponents", "fitted_on", "budget"),
)
_STARTS = {
    "parameters": "It starts from a solution that it predicts from the parameters.",
    "mean": "It starts from the mean of the tuning solutions, since no parameter predicts them.",
    None: "It starts from `x0`.",
}
_PRECONDITIONERS = {
    "Diagonal": "a factor for each unknown",
    "LowRank": "a low-rank approximation of the inverse Jacobian",
    "Dense": "the inverse of a dense Jacobian",
    "Banded": "the inverse of a Jacobian of few diagonals",
}
_ORIGINS = {"start": "the study's start", "nearest": "the nearest solved instance"}
_LAST_COLUMNS = {"limit": "limit on calls", "cut_short": "cut short"}
_SHOWN_PARAMETERS = 5
_CAPTIONS = {
    "solved": "The share of the instances that each solver has solved within so many calls. A"
    " warm-started one begins at the nearest solved instance. A solve that was cut short counts"
    " as unsolved."
}


def exports(settings: Settings, judgement: Record) -> Mapping[str, str]:
    comments = "".join(f"# {note}\n" for note in guess_notes(judgement))
    return {"solver.py": comments + judgement["source"]}


def evidence(judgement: Record) -> Record:
    own = {key: judgement[key] for key in _EVIDENCE}
    return {"solver": own | {"repaid_after": verdict.repaid_after(judgement)}}


def tables(judgement: Record) -> tuple[Sequence[Record], Sequence[Record]]:
    methods = [
        {key: value for key, value in row.items() if key != "solved_in"}
        | {"method": verdict.named(row["method"], row["from"])}
        for row in (*judgement["methods"], *judgement["warm_methods"])
    ]
    return methods, judgement["finalists"]


def report(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Report:
    ablation = [] if judgement["budget"] else [_ablation(judgement)]  # no variant was run
    return Report(
        outcome=verdict.outcome(judgement),
        verdict=verdict.sentences(judgement),
        advice=verdict.advice(judgement),
        result=judgement["best"]["form"].replace("stock", judgement["fallback"]),
        comparisons=[_comparison(*each) for each in judgement["opponents"].items()],
        proved="nothing; it checks each result",
        limits=[
            "The saving holds for problems like the study's. If its step stalls, or the function"
            f" fails, it hands over to {judgement['fallback']}: first from the best point, and then"
            " from `x0`.",
            f"`success` says that the L2 norm of {task_words(settings.task)[1]} meets `tol`. Of"
            " several solutions, a fitted start leads to the kind that the study's starts led to.",
        ],
        usage=_usage(settings, judgement),
        details=verdict.details(judgement),
        sections=[_solver(judgement), *ablation, _opponents(judgement)],
        captions=_CAPTIONS,
    )


def _comparison(origin: str, opponent: Record) -> Comparison:
    found = opponent["comparison"]
    gain = verdict.gain(found["ratio"]) if found else "it solves none"
    is_bound = found and found["cut_short"] and found["ratio"] > 1
    name = "tuned " + verdict.short_name(opponent["method"], origin)
    return Comparison(name, f"at least {gain}" if is_bound else gain)


def _usage(settings: Settings, judgement: Record) -> str:
    example = judgement["instances"][0]["parameters"]
    shown = [f"{name!r}: {value:.4g}" for name, value in list(example.items())[:_SHOWN_PARAMETERS]]
    shown += ["..."] * (len(example) > _SHOWN_PARAMETERS)
    limits = f"tol={settings.tolerance:g}, max_calls={goal_of(settings).max_calls}"
    return (
        "from solver import solve  # in export/\n\n"
        f"# function(x, **parameters) returns {task_words(settings.task)[0]}\n"
        f"parameters = {{{', '.join(shown)}}}\n"
        f"result = solve(function, x0, parameters, {limits})\n"
        "result.x, result.success, result.nfev, result.message"
    )


def _solver(judgement: Record) -> Section:
    parts = judgement["parts"]
    text = [_STARTS[parts["start"]]]
    if parts["preconditioners"]:
        kinds = " or ".join(_PRECONDITIONERS[kind] for kind in parts["preconditioners"])
        text.append(f"It multiplies the residual by {kinds}.")
    if parts["start"] or parts["preconditioners"]:
        text.append(f"What is fitted comes from {judgement['fitted_on']} tuning instance(s).")
    if judgement["budget"]:
        text.append("The search scored its forms on a model of the function.")
    text.append(
        f"The guard handed over on {judgement['inside']['handed_over']} of the"
        f" {judgement['inside']['instances']} instances inside the ranges."
    )
    paragraphs = [" ".join(text), *verdict.details(judgement)[1:]]
    return Section("The solver", paragraphs, code=judgement["description"])


def _ablation(judgement: Record) -> Section:
    rows = [
        [
            row["variant"],
            f"`{row['solver']}`",
            figure(found["calls"], 3),
            figure(found["ratio"], 3),
            verdict.interval(found),
            str(found["instances"]),
            str(row["failures"]),
        ]
        for row in judgement["ablation"]
        if (found := row["comparison"])
    ]
    columns = ("variant", "solver", "calls", "ratio", "95% interval", "instances", "failures")
    text = (
        "Each variant has its constants tuned anew. Calls are geometric means, and the ratio is the"
        " calls of the best stock solver from the study's start over the variant's, on the"
        " instances that the stock one solves."
    )
    return Section("What each part adds", [text], Table(columns, rows, 0) if rows else None)


def _opponents(judgement: Record) -> Section:
    methods = (*judgement["methods"], *judgement["warm_methods"])
    last = "cut_short" if judgement["budget"] else "limit"
    rows = [
        [
            row["settings"],
            _ORIGINS[row["from"]],
            figure(row["calls"], 3),
            *(str(row[key]) for key in ("instances", "failures", last)),
        ]
        for row in methods
    ]
    text = (
        "Each has its settings tuned, and stops at the first point that meets the tolerance. Calls"
        " are geometric means over the instances that it solves. Those that were far behind in"
        " tuning ran on fewer instances, with a lower limit."
    )
    if judgement["budget"]:
        text = (
            "Each was tuned on the model, and the likeliest were raced on"
            f" {judgement['budget']['selected_on']} selection instance(s); these won. Calls are"
            " geometric means over the instances that it solved before the budget cut it short."
        )
    text += (
        " The nearest solved instance is the nearest in its parameters, of the"
        f" {judgement['fitted_on']} that the export learnt from."
    )
    chosen = [verdict.named(row["method"], row["from"]) for row in methods].index(
        verdict.opponent_of(judgement)
    )
    columns = ("solver", "from", "calls", "instances", "not solved", _LAST_COLUMNS[last])
    return Section("Stock solvers", [text], Table(columns, rows, chosen))
