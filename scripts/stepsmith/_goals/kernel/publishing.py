"""A kernel's exports, tables and report."""

import math
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, Context

from stepsmith._goals.kernel.program.source import identifiers, in_c, in_numpy
from stepsmith._goals.kernel.program.tape import from_listing
from stepsmith._reporting.report import Comparison, Record, Report, Section, Table, figure
from stepsmith._settings.schema import Settings

_OUTSIDE = (
    "Outside the box nothing is checked and nothing is promised: the result may be far off,"
    " infinite or NaN, with no sign of it."
)
_CAPTIONS = {
    "front": "The cheapest code found for each error, and unrolled steps from the study's start.",
    "error_map": "The exported code's error over the box; the worst over any further parameters.",
}
_NOISY = 0.1  # rounding of this share of the error allowed is a likely cause of failure


def _names(judgement: Record) -> list[str]:
    return [axis["name"] for axis in judgement["problem"]["axes"]]


def _box(problem: Record) -> str:
    ranges = (f"{a['low']!r} <= {a['name']} <= {a['high']!r}" for a in problem["axes"])
    return ", ".join(ranges)


def _rounded_up(error: float) -> str:
    """To three digits, so that a bound stays one."""
    shown = Context(prec=3, rounding=ROUND_CEILING).create_decimal(repr(error))
    return f"{float(shown):.3g}"


def _error_sentences(judgement: Record) -> list[str]:
    kernel, problem = judgement["kernel"], judgement["problem"]
    measured = (
        f"Measured: the {kernel['measured_in']} code's {problem['error']} error, with its rounding,"
        f" is at most {_rounded_up(kernel['measured_error'])} on {kernel['measured_points']:,}"
        f" fresh points; {problem['max_error']:g} is allowed."
    )
    if kernel["proved_error"] is None:
        return [f"Not proved: {kernel['proof']['reason']}.", measured]
    proved = (
        f"Proved: in exact arithmetic, the {problem['error']} error is at most"
        f" {_rounded_up(kernel['proved_error'])} everywhere in the box."
    )
    return [proved, measured]


def exports(settings: Settings, judgement: Record) -> Mapping[str, str]:
    kernel, problem = judgement["kernel"], judgement["problem"]
    if not kernel:
        return {}
    notes = [
        f"Solves {problem['equation']} = 0 for {problem['unknown']}, on the branch that the start"
        f" {problem['start']} picks. Written by Stepsmith.",
        f"Box: {_box(problem)}. {_OUTSIDE}",
        *_error_sentences(judgement),
        f"Method: {kernel['how']}.",
    ]
    code, names = from_listing(kernel["code"]), _names(judgement)
    building = "Build: cc -O2 -shared -fPIC kernel.c -lm. It needs C99 and IEEE 754 doubles."
    return {
        "kernel.c": in_c(code, names, [*notes, building], kernel["layout"]),
        "kernel.py": in_numpy(code, names, notes),
    }


def evidence(judgement: Record) -> Record:
    kernel, comparison = judgement["kernel"] or {}, judgement["comparison"]
    shown = ("measured_error", "proved_error", "measured_in", "measured_points", "worst_point")
    own = {key: kernel.get(key) for key in (*shown, "proof", "cost")}
    asked = {key: judgement["problem"][key] for key in ("max_error", "error")}
    rival = comparison["opponent"] or {}
    return {
        "kernel": own | asked | {"exported": judgement["exported"]},
        "comparison": {
            "opponent": rival.get("method"),
            "opponent_cost": rival.get("cost"),
            "kernel_cost": comparison["cost"],
            "ratio": comparison["ratio"],
            "basis": "time" if _is_timed(comparison) else "cost",
            "timings": [_timing(judgement, timing) for timing in comparison["timings"]],
        },
    }


def _is_timed(comparison: Record) -> bool:
    return "note" not in comparison["timings"][0]


def _timing(judgement: Record, timing: Record) -> Record:
    own, other = timing.get("kernel_ns"), timing.get("opponent_ns")
    return {
        "flags": timing["flags"],
        "kernel_ns": own,
        "opponent": other and judgement["opponents"]["finalists"][timing["opponent"]]["method"],
        "opponent_ns": other,
        "ratio": own and other and other / own,
        "note": timing.get("note", ""),
    }


def tables(judgement: Record) -> tuple[Sequence[Record], Sequence[Record]]:
    opponents = judgement["opponents"]
    rows = {row["method"]: row for row in (*opponents["finalists"], *opponents["ladder"])}
    columns = ("method", "cost", "error")
    return [{key: row[key] for key in columns} for row in rows.values()], judgement["front"]


def _gain(comparison: Record) -> str:
    ratio = comparison["ratio"]
    better, worse = ("faster", "slower") if _is_timed(comparison) else ("cheaper", "dearer")
    return f"{ratio:.3g}x {better}" if ratio >= 1 else f"{1 / ratio:.3g}x {worse}"


def _speed_sentences(judgement: Record) -> list[str]:
    comparison, problem = judgement["comparison"], judgement["problem"]
    rival, timing = comparison["opponent"], comparison["timings"][0]
    unmet = (
        f"No mix of up to {judgement['opponents']['most_steps']} Newton or Halley steps from the"
        " study's start meets the error"
    )
    if comparison["cost"] is None:
        sentences = [
            "The search found no kernel that meets the error.",
            *[f"{unmet}."] * (not rival),
        ]
        if (judgement["rounding"] or math.inf) > _NOISY * problem["max_error"]:
            sentences.append(
                "Doubles may be unable to reach it: rounding in the equation alone moves its root"
                f" by up to {figure(judgement['rounding'], 2)}."
            )
        return sentences
    if not rival:
        return [f"{unmet}, and the kernel does."]
    if not _is_timed(comparison):
        return [
            f"Nothing was timed, since {timing['note']}. By the table of costs, the kernel is"
            f" {_gain(comparison)} than {rival['method']}."
        ]
    return [
        f"The kernel is {_gain(comparison)} than {rival['method']} from the study's start:"
        f" {timing['kernel_ns']:.3g} against {timing['opponent_ns']:.3g} ns a point, at"
        f" {timing['flags']}."
    ]


def _sections(settings: Settings, judgement: Record) -> list[Section]:
    kernel, timings = judgement["kernel"], evidence(judgement)["comparison"]["timings"]
    speeds = Table(
        ("flags", "kernel, ns", "opponent", "opponent, ns", "ratio"),
        [
            (
                t["flags"],
                figure(t["kernel_ns"], 3),
                t["opponent"] or t["note"] or "-",
                *(figure(t[key], 3) for key in ("opponent_ns", "ratio")),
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
                "CPU time a point of `kernel_array`, on points drawn as the study says. Each"
                " opponent is timed in its fastest loop."
            ],
            speeds,
        ),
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
    source = exports(settings, judgement)["kernel.c"]
    scalar = source[source.index("double kernel(") : source.index("/* The same for")].strip()
    return [Section("The code", [f"Method: {kernel['how']}."], code=scalar), *sections]


def _usage(names: Sequence[str]) -> str:
    c, python = (", ".join(identifiers(names, language)) for language in ("c", "numpy"))
    return (
        f"/* C: cc -O2 yours.c export/kernel.c -lm */\ndouble root = kernel({c});\n"
        f"kernel_array(n, {c}, out);  /* for arrays: the fast one */\n\n"
        f"# Python, in export/\nfrom kernel import kernel\nroot = kernel({python})"
    )


def report(settings: Settings, judgement: Record, minlp: Sequence[Record]) -> Report:
    kernel, comparison, exported = (
        judgement["kernel"],
        judgement["comparison"],
        judgement["exported"],
    )
    verdict, rival = _speed_sentences(judgement), comparison["opponent"]
    if exported == "opponent":
        verdict.append(f"Nothing clearly beats {judgement['best']['form']}, so that is exported.")
    advice = {
        "kernel": "Use it, inside the box.",
        "opponent": "The export is the textbook's method: use it if you have no code yet.",
        None: "There is no export: allow a larger error, or narrow the ranges.",
    }
    proved = kernel and kernel["proved_error"]
    return Report(
        outcome=judgement["outcome"],
        verdict=[*verdict, *(_error_sentences(judgement) if kernel else ())],
        advice=advice[exported],
        result=f"cost {kernel['cost']}, error {_rounded_up(kernel['measured_error'])}"
        if kernel
        else "no kernel",
        comparisons=[Comparison(rival["method"], _gain(comparison))] if comparison["ratio"] else [],
        proved=f"error <= {_rounded_up(proved)}" if proved else "nothing",
        limits=[f"It holds for {_box(judgement['problem'])}. {_OUTSIDE}"] * bool(kernel),
        usage=_usage(_names(judgement)) * bool(kernel),
        details=[f"Method: {kernel['how']}."] if kernel else [],
        sections=_sections(settings, judgement),
        captions=_CAPTIONS,
    )
