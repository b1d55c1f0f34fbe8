"""A kernel's exported files, evidence, tables and report, made from its judgement."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from stepsmith._goals.kernel.algorithm.program import Program, from_listing, input_symbol
from stepsmith._goals.kernel.definition import KernelGoal
from stepsmith._goals.kernel.evidence import claims, sections, verdict
from stepsmith._goals.kernel.export import answers
from stepsmith._goals.kernel.export.description import Export, Range
from stepsmith._goals.kernel.export.targets import roster
from stepsmith._goals.kernel.export.targets.autodiff import printing as autodiff
from stepsmith._goals.kernel.export.targets.c import c_usage, in_c, in_header
from stepsmith._goals.kernel.export.targets.c_function import CFunction
from stepsmith._goals.kernel.export.targets.python import PythonModule, in_python
from stepsmith._program.loading import loaded
from stepsmith._program.precision import FLOAT64, PRECISIONS
from stepsmith._reporting.report import Record, Report, Section, guess_notes
from stepsmith._reporting.wording import rounded_up
from stepsmith._settings.schema import Settings

_KERNEL_EVIDENCE = (
    "measured_error",
    "proved_error",
    "proved_error_with_rounding",
    "measured_in",
    "measured_points",
    "worst_point",
    "proof",
    "cost",
)
_CAPTIONS = {
    "front": "The worst error against the cost, for the cheapest kernels and their opponents.",
    "error_map": "The exported code's error over the parameters' ranges. Each cell shows the worst"
    " over the outputs and any further parameters. No valid point fell in a blank cell.",
}


def _program(judgement: Record) -> Program:
    """Rebuild the exported kernel from the listing in its judgement."""
    problem = judgement["problem"]
    inputs = tuple(axis["name"] for axis in problem["axes"])
    blank = Program(
        inputs, tuple(problem["output_names"]), (), PRECISIONS[judgement["safe"]["precision"]]
    )
    return blank.with_listing(judgement["kernel"]["code"])


def _name(settings: Settings) -> str:
    """Return the name of the exported files and functions."""
    assert isinstance(settings.goal, KernelGoal)
    return settings.goal.name or Export.name


def export_of(settings: Settings, judgement: Record) -> Export:
    """Return all that a language needs to print the kernel.

    That is its program, the inequalities that bound its domain, the slower code for inputs outside
    the domain, and the notes for the head of each file.
    """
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
    """Return the text of each file of export/, by its name. With no kernel there are none."""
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
    """Return the exported Python module's `_safe` function, or None if there is no kernel."""
    if not judgement["kernel"]:
        return None
    module = PythonModule(export_of(settings, judgement))
    return loaded(module.text(), module.safe_name)


def evidence(judgement: Record) -> Record:
    """Return the kernel's part of evidence.json."""
    kernel, race = judgement["kernel"] or {}, judgement["comparison"]
    own = {key: kernel.get(key) for key in _KERNEL_EVIDENCE}
    own["least_error"] = judgement.get("least_error")
    asked = {key: judgement["problem"][key] for key in ("max_error", "error")}
    fastest = race["opponent"] or {}
    return {
        "kernel": own | asked | {"exported": judgement["exported"]},
        "comparison": {
            "opponent": fastest.get("method"),
            "opponent_cost": fastest.get("cost"),
            "kernel_cost": race["cost"],
            "ratio": race["ratio"],
            "basis": "time" if verdict.is_timed(race) else "cost",
            "timings": sections.timing_rows(judgement),
            "kernel_chain_ns": race["chain_ns"],
            "chain_ratio": race["chain_ratio"],
            "iterative_ratio": (race["iterative"] or {}).get("ratio"),
            "opponents": sections.opponent_rows(race),
        },
        "python": judgement.get("python"),
    }


def tables(judgement: Record) -> tuple[Sequence[Record], Sequence[Record]]:
    """Return the rows of baselines.csv (the opponents) and of sizes.csv (cost against error)."""
    opponents = judgement["opponents"]
    rows = {row["method"]: row for row in (*opponents["finalists"], *opponents["ladder"])}
    columns = ("method", "cost", "error", "kind")
    return [{key: row[key] for key in columns} for row in rows.values()], judgement["front"]


def report(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Report:
    """Return what the page, the summary and the terminal say of a kernel study."""
    kernel, name = judgement["kernel"], _name(settings)
    race_report = Report(
        outcome=judgement["outcome"],
        verdict=verdict.sentences(judgement),
        advice=verdict.advice(judgement, name),
        result="no kernel",
        gains=[each.cell for each in verdict.comparisons(judgement["comparison"])],
        proved=claims.headline(kernel),
        sections=[
            sections.speed(judgement, name),
            sections.compiler_flags(judgement),
            sections.cost_against_error(judgement),
        ],
        captions=_CAPTIONS,
    )
    if not kernel:
        return race_report
    export = export_of(settings, judgement)
    error = rounded_up(kernel["measured_error"])
    return replace(
        race_report,
        verdict=[*race_report.verdict, *claims.error_sentences(judgement)],
        result=f"cost {kernel['cost']} additions, error {error}",
        method=f"{kernel['how'][0].upper()}{kernel['how'][1:]}.",
        limits=claims.limits(judgement, name),
        usage=c_usage(export),
        snippets=_snippets(export),
        sections=[_code_section(judgement, name), *race_report.sections],
    )


def _code_section(judgement: Record, name: str) -> Section:
    """Show the kernel as a C function called `name`."""
    program = _program(judgement)
    text = [claims.task(judgement["problem"])]
    if size := program.table_bytes:
        text.append(f"The table's {size / 1024:.3g} kB of coefficients are in the exported files.")
    text.append(f"`export/{name}_test.csv` has inputs and right answers, to test your own build.")
    return Section("The code", text, code=CFunction(program).function(name))


def _snippets(export: Export) -> dict[str, str]:
    """Return code that calls the export, by the name of its language or library."""
    return {
        "Python": PythonModule(export).usage(),
        **roster.usages(export),
        **autodiff.snippets(export),
    }
