"""A solver's exported file, evidence, tables and report, made from its judgement.

A stock solver is a standard method, such as SciPy's Broyden, with tuned settings.
"""

from collections.abc import Mapping, Sequence

from stepsmith._goals.solver.definition import goal_of, task_words
from stepsmith._goals.solver.evidence import describing, verdict
from stepsmith._reporting.report import Record, Report, Section, Table, guess_notes
from stepsmith._reporting.wording import counted, figure
from stepsmith._settings.schema import Settings

_EVIDENCE = (
    "split",
    "description",
    "parts",
    "opponent",
    "comparison",
    "inside",
    "outside",
    "ablation",
    "seconds",
    "study_calls",
    "instances",
    "opponent_from",
    "opponents",
    "fitted_on",
    "budget",
)
_ORIGINS = {"start": "the study's start", "nearest": "the nearest solved instance"}
_SHOWN_PARAMETERS = 5
_CAPTIONS = {
    "solved": "The share of the instances that each solver has solved within so many calls. A"
    " warm-started one begins at the nearest solved instance. A solve that was cut short counts"
    " as unsolved."
}


def exports(settings: Settings, judgement: Record) -> Mapping[str, str]:
    """Return the text of export/solver.py, by that file's name."""
    comments = "".join(f"# {note}\n" for note in guess_notes(judgement))
    return {"solver.py": comments + judgement["source"]}


def evidence(judgement: Record) -> Record:
    """Return the solver's part of evidence.json."""
    own = {key: judgement[key] for key in _EVIDENCE}
    return {"solver": own | {"repaid_after": verdict.repaid_after(judgement)}}


def tables(judgement: Record) -> tuple[Sequence[Record], Sequence[Record]]:
    """Return the rows of baselines.csv (the stock solvers) and of sizes.csv (the best forms)."""
    methods = [
        {key: value for key, value in row.items() if key != "solved_in"}
        | {"method": verdict.named(row["method"], row["from"])}
        for row in (*judgement["methods"], *judgement["warm_methods"])
    ]
    return methods, judgement["finalists"]


def report(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Report:
    """Return what the page, the summary and the terminal say of a solver study."""
    # A study with a budget spends no calls on the variants.
    ablation = [] if judgement["budget"] else [_ablation(judgement)]
    return Report(
        outcome=verdict.outcome(judgement),
        verdict=verdict.sentences(judgement),
        advice=verdict.advice(judgement),
        result=describing.in_brief(judgement),
        method=describing.in_full(judgement),
        gains=verdict.gains(judgement),
        proved="nothing; it checks each result",
        limits=[
            "The saving holds for problems like the study's. If its step stalls, or the function"
            f" fails, it falls back to {judgement['fallback']}: first from the best point, and then"
            " from `x0`.",
            f"`success` says that the L2 norm of {task_words(settings.task)[1]} meets `tol`. Of"
            " several solutions, a fitted start leads to the kind that the study's starts led to.",
        ],
        usage=_usage(settings, judgement),
        details=verdict.details(judgement),
        sections=[_solver(judgement), *ablation, _opponents(judgement)],
        captions=_CAPTIONS,
    )


def _usage(settings: Settings, judgement: Record) -> str:
    """Return Python code that solves one test instance with the export."""
    example = judgement["instances"][0]["parameters"]
    shown = [f"{name!r}: {value:.4g}" for name, value in list(example.items())[:_SHOWN_PARAMETERS]]
    if len(example) > _SHOWN_PARAMETERS:
        shown.append("...")
    limits = f"tol={settings.tolerance:g}, max_calls={goal_of(settings).max_calls}"
    return (
        "from solver import solve  # in export/\n\n"
        f"# function(x, **parameters) returns {task_words(settings.task)[0]}\n"
        f"parameters = {{{', '.join(shown)}}}\n"
        f"result = solve(function, x0, parameters, {limits})\n"
        "result.x, result.success, result.nfev, result.message"
    )


def _solver(judgement: Record) -> Section:
    """Report how often the solver needed its fallback, and the details of its test."""
    inside = judgement["inside"]
    text = (
        f"The solver fell back to a stock solver on {inside['handed_over']} of the"
        f" {inside['instances']} instances inside the ranges."
    )
    text += " The search scored its candidates on a model of the function."
    return Section("The solver", [text, *verdict.details(judgement)])


def _ablation(judgement: Record) -> Section:
    """Tabulate the calls of the solver with each of its parts left out in turn."""
    rows = [
        [
            row["variant"],
            f"`{row['solver']}`",
            figure(measured["calls"], 3),
            figure(measured["ratio"], 3),
            verdict.interval(measured),
            str(measured["instances"]),
            str(row["failures"]),
        ]
        for row in judgement["ablation"]
        if (measured := row["comparison"])
    ]
    columns = ("variant", "solver", "calls", "ratio", "95% interval", "instances", "failures")
    text = (
        "Each variant has its constants tuned anew. Calls are geometric means, and the ratio is the"
        " calls of the best stock solver from the study's start over the variant's, on the"
        " instances that the stock one solves."
    )
    return Section("What each part adds", [text], Table(columns, rows, 0) if rows else None)


def _opponents(judgement: Record) -> Section:
    """Tabulate the calls and the failures of each stock solver, and mark the strongest."""
    if budget := judgement["budget"]:
        last_key, last_column = "cut_short", "cut short"
        text = (
            "Each was tuned on the model, and the most promising were raced on"
            f" {counted(budget['selected_on'], 'selection instance')}; these won. Calls are"
            " geometric means over the instances that it solved before the budget cut it short."
        )
    else:
        last_key, last_column = "limit", "limit on calls"
        text = (
            "Each has its settings tuned, and stops at the first point that meets the tolerance."
            " Calls are geometric means over the instances that it solves. Those that were far"
            " behind in tuning ran on fewer instances, with a lower limit."
        )
    text += (
        " The nearest solved instance is the nearest in its parameters, of the"
        f" {judgement['fitted_on']} that the solver was fitted to."
    )
    methods = (*judgement["methods"], *judgement["warm_methods"])
    rows = [
        [
            row["settings"],
            _ORIGINS[row["from"]],
            figure(row["calls"], 3),
            *(str(row[key]) for key in ("instances", "failures", last_key)),
        ]
        for row in methods
    ]
    names = [verdict.named(row["method"], row["from"]) for row in methods]
    columns = ("solver", "from", "calls", "instances", "not solved", last_column)
    table = Table(columns, rows, names.index(verdict.opponent_of(judgement)))
    return Section("Stock solvers", [text], table)
