"""The outcome of a kernel's race with its opponents, and the sentences that report it.

The opponents are unrolled Newton or Halley steps, a safeguarded loop of them (these two are the
iterative ones), and a plain table. One counts only if it meets the error. `race` is the record that
`racing` makes, which a judgement holds under `comparison`. Without a C compiler nothing is timed,
and counts of operations are compared instead.
"""

import math

from stepsmith._reporting import comparison
from stepsmith._reporting.comparison import Comparison, Margin, Outcome, Quantity, running_time
from stepsmith._reporting.report import Record
from stepsmith._reporting.wording import figure

# The kinds of opponent. They are named here because the report's job has neither Arb nor SciPy,
# and so cannot import `opponents`.
UNROLLED, LOOP, TABLE = KINDS = ("unrolled", "loop", "table")
TABLE_KILOBYTES = 256  # the largest opponent table: a larger one needs fewer terms, but more cache
CLEAR_GAIN = 1.1  # timings differ from run to run by less than this
# A ratio of costs can be exactly 11/10 or 10/11, and is then a win or a loss.
_MARGIN = Margin(loss=math.nextafter(1 / CLEAR_GAIN, 1), win=math.nextafter(CLEAR_GAIN, 1))
_NOISY = 0.1  # rounding of this share of the error allowed is a likely cause of failure

_TIME_PER_POINT = running_time("time per point")
_TIME_PER_CALL = running_time("time per call")
_COST = Quantity("cost", "additions", better="cheaper", worse="dearer", equal="as cheap")


def is_timed(race: Record) -> bool:
    """Return whether the contestants could be compiled and timed."""
    return "note" not in race["timings"][0]


def _against(race: Record, opponent: Record, role: str = "") -> Comparison:
    """Compare the kernel with one opponent: by time on arrays, or else by cost."""
    if is_timed(race):
        timing = race["timings"][0]
        quantity, where = _TIME_PER_POINT, f"On arrays at {timing['flags']}"
        value, opponent_value = timing["kernel_ns"], opponent["array_ns"]
    else:
        quantity, where = _COST, "By a count of operations"
        value, opponent_value = race["cost"], opponent["cost"]
    in_full = opponent["method"]
    if opponent["kind"] != TABLE:
        in_full += " from the study's start"
    return Comparison(
        subject="the kernel",
        opponent=opponent["method"],
        opponent_in_full=in_full,
        role=role,
        quantity=quantity,
        where=where,
        value=value,
        opponent_value=opponent_value,
        ratio=opponent["ratio"],
        margin=_MARGIN,
    )


def _in_a_chain(race: Record) -> Comparison:
    """Compare the kernel's latency with the least of any opponent's."""
    fastest = min((row for row in race["kinds"] if row["counts"]), key=lambda row: row["chain_ns"])
    # The time is the best of that kind of opponent, which need not be the best one on arrays.
    names = {TABLE: "a plain table", LOOP: "a safeguarded loop"}
    return Comparison(
        subject="the kernel",
        opponent=names.get(fastest["kind"], "unrolled steps"),
        role="the fastest opponent there",
        quantity=_TIME_PER_CALL,
        where="In a chain of calls, where each waits for the last",
        value=race["chain_ns"],
        opponent_value=fastest["chain_ns"],
        ratio=fastest["chain_ratio"],
        margin=_MARGIN,
    )


def comparisons(race: Record) -> list[Comparison]:
    """Compare the kernel with the fastest opponent, and with the best iterative one if another."""
    rows = {row["method"]: row for row in (race["opponent"], race["iterative"]) if row}
    return [_against(race, row) for row in rows.values() if row["ratio"]]


def outcome(race: Record, may_win: bool) -> Outcome:
    """Return the outcome against the fastest opponent.

    `may_win` says that the search found a kernel, and that it is exported. Such a kernel wins if no
    opponent meets the error. If it is about as fast as the best table, it need only beat the
    iterative opponents.
    """
    to_beat = race["iterative"] if race["matches_table"] else race["opponent"]
    result = None
    if to_beat and to_beat["ratio"] is not None:
        result = _against(race, to_beat).outcome
    if may_win and result in ("win", None):
        return "win"
    if race["matches_table"] or result in ("win", "tie"):
        return "tie"
    return "loss"


def sentences(judgement: Record) -> list[str]:
    """Report the race, and say so if an opponent is exported in the kernel's place."""
    has_kernel = judgement["comparison"]["cost"] is not None
    said = _race_sentences(judgement) if has_kernel else _no_kernel_sentences(judgement)
    if judgement["exported"] == "opponent":
        method = judgement["best"]["form"]
        if has_kernel:
            said.append(f"No kernel found costs less than {method}, so that is exported.")
        else:
            said.append(f"The export is {method}, which meets the error.")
    return said


def _failed_opponents(judgement: Record) -> str:
    """Say that no iterative opponent meets the error, and no table either if that is so."""
    text = (
        f"Neither up to {judgement['opponents']['most_steps']} Newton or Halley steps from the"
        " study's start nor a safeguarded loop of them meets the error"
    )
    if not judgement["comparison"]["opponent"]:
        text += f", nor does a plain table of up to {TABLE_KILOBYTES} kB"
    return f"{text}."


def _no_kernel_sentences(judgement: Record) -> list[str]:
    """Say that the search found no kernel, and whether the precision is the likely cause."""
    said = ["The search found no kernel that meets the error."]
    if not judgement["comparison"]["opponent"]:
        said.append(_failed_opponents(judgement))
    is_float32 = "least_error" in judgement
    if least := judgement.get("least_error"):
        said.append(f"The least error that a float32 kernel reached is {least:g}.")
    elif is_float32:
        said.append("No float32 kernel was found for a larger error either.")
    if (judgement["rounding"] or math.inf) > _NOISY * judgement["problem"]["max_error"]:
        said.append(
            f"{'Float32' if is_float32 else 'Doubles'} may be unable to reach it: rounding in the"
            f" equation alone moves its root by up to {figure(judgement['rounding'], 2)}."
        )
    return said


def _race_sentences(judgement: Record) -> list[str]:
    """Compare the kernel with its opponents, the comparison that decides the outcome first."""
    race = judgement["comparison"]
    fastest = race["opponent"]
    if not fastest:
        said = [_against_iterations(judgement)]
    elif fastest["kind"] != TABLE:
        said = [_against(race, fastest, "the fastest opponent").sentence]
    elif race["matches_table"]:
        said = [_against_iterations(judgement), _against_table(judgement)]
    else:
        said = [_against_table(judgement), _against_iterations(judgement)]
    if not is_timed(race):
        said[0] = f"Nothing was timed, since {race['timings'][0]['note']}. {said[0]}"
    elif fastest:
        said.append(_in_a_chain(race).sentence)
    return said


def _against_iterations(judgement: Record) -> str:
    """Compare the kernel with the best iterative opponent, or with the loop if all miss."""
    race = judgement["comparison"]
    if race["iterative"]:
        return _against(race, race["iterative"], "the best iterative opponent").sentence
    (loop,) = (row for row in race["kinds"] if row["kind"] == LOOP)
    role = f"which misses the error on {missed_share(loop)} of the points tried"
    return f"{_failed_opponents(judgement)} The kernel does. {_against(race, loop, role).sentence}"


def _against_table(judgement: Record) -> str:
    """Compare the kernel with the fastest opponent, where that is a plain table."""
    race = judgement["comparison"]
    table = race["opponent"]
    text = _against(race, table, "the fastest opponent").sentence
    if race["matches_table"]:
        likeness = "itself much like" if race["table_bytes"] else "about as fast as"
        text = f"The kernel is {likeness} a plain table. {text}"
    if table["table_bytes"] > judgement["problem"]["table_bytes"]:
        text += " `goal.table_kilobytes` allows the kernel no table of that size."
    return text


def missed_share(opponent: Record) -> str:
    """Write the share of the points at which an opponent misses the error."""
    return f"{100 * opponent['missed']:.3g}%"


def advice(judgement: Record, name: str) -> str:
    """Say whether to use the export, whose function is called `name`."""
    if judgement["exported"] is None:
        return "There is no export: allow a larger error, or narrow the ranges."
    if judgement["exported"] == "opponent":
        return "The export is the textbook's method: use it if you have no code yet."
    result, fastest = judgement["outcome"], judgement["comparison"]["opponent"] or {}
    text = comparison.advice(result, fastest.get("method"), use=f"Use it: call `{name}_safe`.")
    return text if result == "win" else f"{text} Use the kernel if you have no code yet."
