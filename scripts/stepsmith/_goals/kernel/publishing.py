"""A kernel's exports, tables and report."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from stepsmith._goals.kernel.algorithm.program import Program, from_listing, input_symbol
from stepsmith._goals.kernel.definition import KernelGoal
from stepsmith._goals.kernel.evidence import claims, python_speed, speeds
from stepsmith._goals.kernel.export import answers
from stepsmith._goals.kernel.export.description import Export, Range
from stepsmith._goals.kernel.export.targets import roster
from stepsmith._goals.kernel.export.targets.autodiff import printing as autodiff
from stepsmith._goals.kernel.export.targets.c import c_usage, in_c, in_header
from stepsmith._goals.kernel.export.targets.c_function import CFunction
from stepsmith._goals.kernel.export.targets.python import PythonModule, in_python
from stepsmith._program.loading import loaded
from stepsmith._program.precision import FLOAT64, PRECISIONS
from stepsmith._reporting.guesses import guess_notes
from stepsmith._reporting.report import Comparison, Record, Report, Section, Table, figure
from stepsmith._settings.schema import Settings

_CAPTIONS = {
    "front": "The cheapest code found for each error, and the opponents.",
    "error_map": "The exported code's error over the box: the worst over its outputs and any"
    " further parameters. No valid point fell in a blank cell.",
}


def _program(judgement: Record) -> Program:
    problem = judgement["problem"]
    inputs = tuple(axis["name"] for axis in problem["axes"])
    blank = Program(
        inputs, tuple(problem["output_names"]), (), PRECISIONS[judgement["safe"]["precision"]]
    )
    return blank.with_listing(judgement["kernel"]["code"])


def _name(settings: Settings) -> str:
    assert isinstance(settings.goal, KernelGoal)
    return settings.goal.name or Export.name


def export_of(settings: Settings, judgement: Record) -> Export:
    problem, safe, name = judgement["problem"], judgement["safe"], _name(settings)
    program = _program(judgement)
    ranges = [
        Range(input_symbol(index), axis["low"], axis["high"])
        for index, axis in enumerate(problem["axes"])
    ]
    ranges += (Range(from_listing(each)[0], 0.0, math.inf) for each in safe["conditions"])
    notes = (
        f"{claims.task(problem)} Written by Stepsmith.",
        *claims.limits(judgement, name),
        *claims.error_sentences(judgement),
        f"Method: {judgement['kernel']['how']}.",
        f"To test your build, {name}_test.csv has inputs, right answers and their tolerances.",
    )
    fallback = replace(program, precision=FLOAT64).with_listing(safe["fallback"])
    return Export(program, name, tuple(ranges), fallback, notes, tuple(safe["anchor"]["point"]))


def exports(settings: Settings, judgement: Record) -> Mapping[str, str]:
    if not judgement["kernel"]:
        return {}
    export = export_of(settings, judgement)
    if judgement["exported"] == "kernel":
        export = replace(export, notes=(*export.notes, *guess_notes(judgement)))
    files = {
        ".c": in_c(export),
        ".h": in_header(export),
        ".py": in_python(export),
        **roster.in_languages(export),
        "_test.csv": answers.as_csv(judgement["answers"], export.program),
    }
    files |= autodiff.files(export, judgement["gradients"])
    return {export.name + ending: text for ending, text in files.items()}


def function(settings: Settings, judgement: Record) -> Callable[..., Any] | None:
    """The safe entry of the exported Python module."""
    if not judgement["kernel"]:
        return None
    module = PythonModule(export_of(settings, judgement))
    return loaded(module.text(), module.safe_name)


def evidence(judgement: Record) -> Record:
    kernel, comparison = judgement["kernel"] or {}, judgement["comparison"]
    shown = ("measured_error", "proved_error", "proved_error_with_rounding", "measured_in")
    own = {
        key: kernel.get(key) for key in (*shown, "measured_points", "worst_point", "proof", "cost")
    }
    asked = {key: judgement["problem"][key] for key in ("max_error", "error")}
    own["least_error"] = judgement.get("least_error")
    rival = comparison["opponent"] or {}
    return {
        "kernel": own | asked | {"exported": judgement["exported"]},
        "comparison": {
            "opponent": rival.get("method"),
            "opponent_cost": rival.get("cost"),
            "kernel_cost": comparison["cost"],
            "ratio": comparison["ratio"],
            "basis": "time" if speeds.is_timed(comparison) else "cost",
            "timings": [speeds.timing_row(judgement, timing) for timing in comparison["timings"]],
            "kernel_chain_ns": comparison["chain_ns"],
            "chain_ratio": comparison["chain_ratio"],
            "iterative_ratio": (comparison["iterative"] or {}).get("ratio"),
            "opponents": speeds.kinds(comparison),
        },
        "python": judgement.get("python"),
    }


def tables(judgement: Record) -> tuple[Sequence[Record], Sequence[Record]]:
    opponents = judgement["opponents"]
    rows = {row["method"]: row for row in (*opponents["finalists"], *opponents["ladder"])}
    columns = ("method", "cost", "error", "kind")
    return [{key: row[key] for key in columns} for row in rows.values()], judgement["front"]


def _sections(judgement: Record, name: str) -> list[Section]:
    kernel, timings = judgement["kernel"], evidence(judgement)["comparison"]["timings"]
    by_flags = Table(
        ("flags", "kernel, ns", "fastest opponent", "opponent, ns", "ratio"),
        [
            (
                t["flags"],
                speeds.short(t["kernel_ns"]),
                t["opponent"] or t["note"] or "-",
                *(speeds.short(t[key]) for key in ("opponent_ns", "ratio")),
            )
            for t in timings
        ],
    )
    front = judgement["front"]
    chosen = [i for i, row in enumerate(front) if row["code"] == judgement["best"]["rule"]]
    rows = [(str(row["cost"]), figure(row["error"], 2), row["form"]) for row in front]
    sections = [
        Section(
            "Speed",
            [
                f"CPU time a point at -O2, on points drawn as the study says: of `{name}_array`,"
                f" and of `{name}` in a chain, where each call waits for the last. Here is the best"
                " opponent of each kind. One that misses the error does not count.",
                *python_speed.sentences(judgement.get("python"), name, speeds.short),
            ],
            speeds.contestants(judgement),
        ),
        Section("Compiler flags", ["The same for arrays, also with vector maths."], by_flags),
        Section(
            "Cost against error",
            [
                "Costs count additions. These errors are the worst on the tuning points: only the"
                " exported kernel is proved and measured. `sizes.csv` has each one's code."
            ],
            Table(("cost", "error", "form"), rows, chosen[0] if chosen else None),
        ),
    ]
    if not kernel:
        return sections
    program, text = (
        _program(judgement),
        [claims.task(judgement["problem"]), f"Method: {kernel['how']}."],
    )
    if size := program.table_bytes:
        text.append(f"The table's {size / 1024:.3g} kB of coefficients are in the exported files.")
    text.append(f"`export/{name}_test.csv` has inputs and right answers, to test your own build.")
    return [Section("The code", text, code=CFunction(program).function(name)), *sections]


def _snippets(export: Export) -> dict[str, str]:
    """By language."""
    return {
        "Python": PythonModule(export).usage(),
        **roster.usages(export),
        **autodiff.snippets(export),
    }


def report(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Report:
    kernel, comparison, exported = (
        judgement["kernel"],
        judgement["comparison"],
        judgement["exported"],
    )
    verdict = speeds.sentences(judgement)
    rivals = {
        row["method"]: row["ratio"]
        for row in (comparison["opponent"], comparison["iterative"])
        if row
    }
    if exported == "opponent":
        method = judgement["best"]["form"]
        verdict.append(
            f"The export is {method}, which meets the error."
            if comparison["cost"] is None
            else f"Nothing found is cheaper than {method}, so that is exported."
        )
    advice = {
        "kernel": f"Use it: call `{_name(settings)}_safe`."
        if judgement["outcome"] == "win"
        else "It is not clearly faster here: use it if you have no code yet.",
        "opponent": "The export is the textbook's method: use it if you have no code yet.",
        None: "There is no export: allow a larger error, or narrow the ranges.",
    }
    export = export_of(settings, judgement) if kernel else None
    return Report(
        outcome=judgement["outcome"],
        verdict=[*verdict, *(claims.error_sentences(judgement) if kernel else ())],
        advice=advice[exported],
        result=f"cost {kernel['cost']}, error {claims.rounded_up(kernel['measured_error'])}"
        if kernel
        else "no kernel",
        comparisons=[
            Comparison(name, speeds.gain(comparison, r)) for name, r in rivals.items() if r
        ],
        proved=claims.headline(kernel),
        limits=claims.limits(judgement, export.name) if export else (),
        usage=c_usage(export) if export else "",
        snippets=_snippets(export) if export else {},
        details=[f"Method: {kernel['how']}."] if kernel else [],
        sections=_sections(judgement, _name(settings)),
        captions=_CAPTIONS,
    )
