"""The tables of a kernel's report page and of its evidence: times, costs and errors.

`race` is the record that `racing` makes, which a judgement holds under `comparison`.
"""

from stepsmith._goals.kernel.evidence.verdict import KINDS, TABLE_KILOBYTES, missed_share
from stepsmith._reporting.report import Record, Section, Table
from stepsmith._reporting.wording import duration, figure, rounded

_PYTHON_WAYS = {
    "compiler": "built by the C compiler",
    "numba": "built by Numba",
    "numpy": "in NumPy",
}


def opponent_rows(race: Record) -> list[Record]:
    """Return the best opponent of each kind, with a blank row where none could be made."""
    found = {row["kind"]: row for row in race["kinds"]}
    blank = dict.fromkeys(race["kinds"][0]) | {"counts": False}
    return [found.get(kind, blank | {"kind": kind}) for kind in KINDS]


def timing_rows(judgement: Record) -> list[Record]:
    """Return the kernel's and the fastest opponent's time under each set of compiler flags."""
    opponents = judgement["opponents"]["finalists"]
    rows: list[Record] = []
    for timing in judgement["comparison"]["timings"]:
        own, other = timing.get("kernel_ns"), timing.get("opponent_ns")
        rows.append(
            {
                "flags": timing["flags"],
                "kernel_ns": own,
                "opponent": opponents[timing["opponent"]]["method"] if other else None,
                "opponent_ns": other,
                "ratio": other / own if own and other else None,
                "note": timing.get("note", ""),
            }
        )
    return rows


def speed(judgement: Record, name: str) -> Section:
    """Set the kernel, whose function is called `name`, beside the best opponent of each kind."""
    race = judgement["comparison"]
    text = [
        "These are CPU times for one point at -O2, on points drawn as the study says. The time on"
        f" arrays is that of `{name}_array`. The time in a chain is that of `{name}`, where each"
        " call waits for the last. The table has the best opponent of each kind; one that misses"
        " the error does not count. A ratio is the opponent's time over the kernel's."
    ]
    if judgement.get("python"):
        text.append(_python_speed(judgement["python"], name))
    rows = [_opponent_cells(row) for row in opponent_rows(race)]
    if race["cost"] is not None:
        times = [rounded(race["timings"][0].get("kernel_ns")), rounded(race["chain_ns"])]
        rows.insert(0, ["the kernel", str(race["cost"]), "met", *times, "1", "1"])
    columns = ("code", "cost", "error", "array, ns", "chain, ns", "ratio", "ratio, chain")
    return Section("Speed", text, Table(columns, rows))


def _opponent_cells(row: Record) -> list[str]:
    """Return an opponent's line of the table of speeds."""
    if row["method"] is None:  # only a table can be missing
        name = f"a plain table of up to {TABLE_KILOBYTES} kB"
        return [name, "-", "none was found", "-", "-", "-", "-"]
    error = "met"
    if not row["counts"]:
        worst = figure(row["error"], 2) if row["error"] else "no answer"
        error = f"{worst}; misses {missed_share(row)} of points"
    speeds = [rounded(row[key]) for key in ("array_ns", "chain_ns", "ratio", "chain_ratio")]
    return [row["method"], str(row["cost"]), error, *speeds]


def _python_speed(times: Record, name: str) -> str:
    """Report the times that `python_speed` measured."""
    text = (
        f"From Python, {_PYTHON_WAYS[times['way']]}, `{name}_safe` takes"
        f" {duration(times['array_ns'])} a point on arrays, and {duration(times['number_ns'])} for"
        " one number."
    )
    if times["way"] != "numpy":
        text += f" With NumPy alone it takes {duration(times['numpy_array_ns'])} a point."
    return text


def compiler_flags(judgement: Record) -> Section:
    """Show how the race on arrays depends on the compiler's flags."""
    rows = [
        (
            row["flags"],
            rounded(row["kernel_ns"]),
            row["opponent"] or row["note"] or "-",
            rounded(row["opponent_ns"]),
            rounded(row["ratio"]),
        )
        for row in timing_rows(judgement)
    ]
    columns = ("flags", "kernel, ns", "fastest opponent", "opponent, ns", "ratio")
    text = "These are times for one point on arrays, without and with a vector maths library."
    return Section("Compiler flags", [text], Table(columns, rows))


def cost_against_error(judgement: Record) -> Section:
    """List the cheapest kernel found for each error, and mark the exported one."""
    front = judgement["front"]
    exported = [i for i, row in enumerate(front) if row["code"] == judgement["best"]["rule"]]
    rows = [(str(row["cost"]), figure(row["error"], 2), f"`{row['form']}`") for row in front]
    text = [
        "These are the cheapest kernels found for each error. A cost counts the operations, in"
        " units of one addition. An error is the worst on the tuning points: only the exported"
        " kernel is proved and measured. `sizes.csv` has each one's code.",
        "A form reads from the inside out: a fitted start, and then the steps that refine it. So"
        " `halley(poly(plain, plain))` is a polynomial in the parameters, and then a Halley step.",
    ]
    table = Table(("cost", "error", "form"), rows, exported[0] if exported else None)
    return Section("Cost against error", text, table)
