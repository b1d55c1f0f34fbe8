"""What the report says of a kernel's race with its opponents."""

import math

from stepsmith._goals.kernel.evidence.opponent_kinds import KINDS, LOOP, TABLE, TABLE_KILOBYTES
from stepsmith._reporting.report import Record, Table, factor, figure

_NOISY = 0.1  # rounding of this share of the error allowed is a likely cause of failure


def kinds(comparison: Record) -> list[Record]:
    """A row for each kind of opponent, even where none could be made."""
    found = {row["kind"]: row for row in comparison["kinds"]}
    blank = dict.fromkeys(comparison["kinds"][0]) | {"counts": False}
    return [found.get(kind) or blank | {"kind": kind} for kind in KINDS]


def is_timed(comparison: Record) -> bool:
    return "note" not in comparison["timings"][0]


def timing_row(judgement: Record, timing: Record) -> Record:
    own, other = timing.get("kernel_ns"), timing.get("opponent_ns")
    return {
        "flags": timing["flags"],
        "kernel_ns": own,
        "opponent": other and judgement["opponents"]["finalists"][timing["opponent"]]["method"],
        "opponent_ns": other,
        "ratio": own and other and other / own,
        "note": timing.get("note", ""),
    }


def short(value: float | None) -> str:
    """About three digits, with no exponent."""
    return "-" if value is None else f"{value:.{(value < 10) + (value < 100)}f}"


def gain(comparison: Record, ratio: float) -> str:
    better, worse = ("faster", "slower") if is_timed(comparison) else ("cheaper", "dearer")
    return f"{short(factor(ratio))}x {better if ratio >= 1 else worse}"


def _share(row: Record) -> str:
    return f"{100 * row['missed']:.3g}%"


def _against(comparison: Record, rival: Record, role: str) -> str:
    text = f"{gain(comparison, rival['ratio'])} than {role}, {rival['method']}"
    text += " from the study's start" * (rival["kind"] != TABLE)
    if not is_timed(comparison):
        return text
    timing = comparison["timings"][0]
    times = f"{short(timing['kernel_ns'])} against {short(rival['array_ns'])} ns a point"
    return f"{text}: {times}, at {timing['flags']}"


def sentences(judgement: Record) -> list[str]:
    comparison, problem = judgement["comparison"], judgement["problem"]
    rival, iterative = comparison["opponent"], comparison["iterative"]
    unmet = (
        f"Neither up to {judgement['opponents']['most_steps']} Newton or Halley steps from the"
        " study's start nor a safeguarded loop of them meets the error"
    )
    unmet += f", nor does a plain table of up to {TABLE_KILOBYTES} kB" * (not rival)
    if comparison["cost"] is None:
        said = ["The search found no kernel that meets the error."]
        said += [f"{unmet}."] * (not rival)
        is_single = "least_error" in judgement
        if least := judgement.get("least_error"):
            said.append(f"The least error that a float32 kernel reached is {least:g}.")
        elif is_single:
            said.append("No float32 kernel was found for a larger error either.")
        if (judgement["rounding"] or math.inf) > _NOISY * problem["max_error"]:
            said.append(
                f"{'Float32' if is_single else 'Doubles'} may be unable to reach it: rounding in"
                " the equation alone moves its root"
                f" by up to {figure(judgement['rounding'], 2)}."
            )
        return said
    if not iterative:
        (loop,) = (row for row in comparison["kinds"] if row["kind"] == LOOP)
        unmet += (
            f". The kernel does, and is {_against(comparison, loop, 'the nearest')}. That one"
            f" misses {_share(loop)} of the points tried"
        )
    if not rival:
        return [f"{unmet}."]
    fastest = _against(comparison, rival, "the fastest opponent")
    said = [f"The kernel is {fastest}."]
    if rival["kind"] == TABLE:
        role = "the best iterative opponent"
        other = (
            f"The kernel is {_against(comparison, iterative, role)}." if iterative else f"{unmet}."
        )
        said.append(other)
        if comparison["matches_table"]:
            what = "itself much like" if comparison["table_bytes"] else "about as fast as"
            said = [other, f"The kernel is {what} a plain table: it is {fastest}."]
        if rival["table_bytes"] > problem["table_bytes"]:
            said[-1] += " `goal.table_kilobytes` allows the kernel no table of that size."
    if not is_timed(comparison):
        note = comparison["timings"][0]["note"]
        return [
            f"Nothing was timed, since {note}: these are ratios of costs. {said[0]}",
            *said[1:],
        ]
    chained = min(
        (row for row in comparison["kinds"] if row["counts"]), key=lambda row: row["chain_ns"]
    )
    said[-1] += (
        f" In a chain of single calls it is {gain(comparison, chained['chain_ratio'])} than the"
        f" fastest there ({chained['kind']}): {short(comparison['chain_ns'])} against"
        f" {short(chained['chain_ns'])} ns."
    )
    return said


def contestants(judgement: Record) -> Table:
    comparison = judgement["comparison"]
    times = comparison["timings"][0].get("kernel_ns"), comparison["chain_ns"]
    own = ("the kernel", str(comparison["cost"]), "met", *(short(t) for t in times), "1", "1")
    rows: list[tuple[str, ...]] = [own] * (comparison["cost"] is not None)
    for row in kinds(comparison):
        if row["method"] is None:
            rows.append(
                (f"a plain table of up to {TABLE_KILOBYTES} kB", "-", "none was found", *"----")
            )
            continue
        worst = figure(row["error"], 2) if row["error"] else "no answer"
        error = "met" if row["counts"] else f"{worst}; misses {_share(row)} of points"
        shown = (short(row[key]) for key in ("array_ns", "chain_ns", "ratio", "chain_ratio"))
        rows.append((row["method"], str(row["cost"]), error, *shown))
    return Table(("code", "cost", "error", "array, ns", "chain, ns", "ratio", "ratio, chain"), rows)
