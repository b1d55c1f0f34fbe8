"""The kernel against its opponents: by the clock, or by their costs if nothing can be built."""

import math
from collections.abc import Sequence
from functools import cached_property

from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.evidence import compiled
from stepsmith._goals.kernel.evidence.compiled import Compiled
from stepsmith._goals.kernel.evidence.opponent_kinds import KINDS, LOOP, TABLE, UNROLLED
from stepsmith._goals.kernel.export.targets.c_arrays import LAYOUTS, block
from stepsmith._goals.kernel.export.targets.c_function import CFunction
from stepsmith._judging.judge import Record
from stepsmith._program.runtime.building import BuildError
from stepsmith._program.timing import PORTABLE, VECTOR

CLEAR_GAIN = 1.1  # timings differ from run to run by less than this
_LIKE_A_TABLE = 1.25  # two tables of like cost differ by up to this, by where the cache puts them
_LONG = 400  # nodes


def _is_long(program: Program) -> bool:
    """So many steps take seconds to compile, so only the cheapest is timed, in one layout."""
    return not (program.loop or program.tables) and len(program.nodes) > _LONG


class Race:
    """`rows` are the opponents' records. Times are by a row's place, and the kernel's is OWN."""

    OWN = -1

    def __init__(self, problem: Problem, own: Program | None, rows: Sequence[Record]) -> None:
        self.problem, self.own, self.rows = problem, own, rows
        self.points = problem.domain.typical_points(0, compiled.TIMED_POINTS)
        self.counted = [index for index, row in enumerate(rows) if not row["missed"]]

    @cached_property
    def _programs(self) -> dict[int, Program]:
        blank, rows = self.problem.program(()), enumerate(self.rows)
        programs = {index: blank.with_listing(row["code"]) for index, row in rows if row["code"]}
        long = [index for index, each in programs.items() if _is_long(each)]
        programs = {index: each for index, each in programs.items() if index not in long[1:]}
        return programs | ({self.OWN: self.own} if self.own else {})

    def fastest(
        self, entrants: Sequence[int], flags: Sequence[str]
    ) -> dict[int, tuple[float, str, Compiled]]:
        """The kernel as it is exported, and each opponent in its best layout."""
        built = []
        for index in entrants:
            program = self._programs[index]
            layouts: Sequence[str] = LAYOUTS[:1] if index == self.OWN or program.loop else LAYOUTS
            layouts = layouts[1:2] if index != self.OWN and _is_long(program) else layouts
            # Layouts often give the same code.
            distinct = {block(CFunction(program), way): way for way in reversed(layouts)}
            built += [(index, way, Compiled(program, flags, way)) for way in distinct.values()]
        times = compiled.nanoseconds([code for *_, code in built], self.points) if built else []
        slowest_first = sorted(zip(times, built, strict=True), key=lambda pair: -pair[0])
        return {index: (time, layout, code) for time, (index, layout, code) in slowest_first}

    def _timing(
        self, flags: Sequence[str], times: dict[int, tuple[float, str, Compiled]]
    ) -> Record:
        timing = {"flags": " ".join(flags), "kernel_ns": times[self.OWN][0] if self.own else None}
        if rivals := [index for index in self.counted if index in times]:
            index = min(rivals, key=lambda each: times[each][0])
            time, layout, _ = times[index]
            return timing | {"opponent": index, "layout": layout, "opponent_ns": time}
        return timing

    def best_of(self, kind: str, measure: dict[int, float]) -> int | None:
        """Of those that miss the fewest points."""
        entrants = [index for index, row in enumerate(self.rows) if row["kind"] == kind]
        return min(
            entrants, key=lambda i: (self.rows[i]["missed"], measure.get(i, math.inf)), default=None
        )

    def timed(self) -> tuple[list[Record], dict[int, float], dict[int, float]]:
        """A timing for each set of flags; and at -O2, all times in arrays and in a chain."""
        flags = PORTABLE, VECTOR
        try:
            portable = self.fastest([*self._programs], flags[0])
            arrays = {index: time for index, (time, *_) in portable.items()}
            codes = [code for *_, code in portable.values()]
            chains = compiled.nanoseconds(codes, self.points, chained=True)
        except BuildError as error:
            return [{"flags": " ".join(each), "note": str(error)} for each in flags], {}, {}
        # Vector maths can change which mix of steps is best, but hardly which table or loop.
        best = {self.best_of(kind, arrays) for kind in (LOOP, TABLE)}
        again = [i for i in self.counted if i in best or self.rows[i]["kind"] == UNROLLED]
        again = [index for index in again if index in portable]
        try:
            vector = self.fastest(again + [self.OWN] * bool(self.own), flags[1])
            second = self._timing(flags[1], vector)
        except BuildError as error:
            second = {"flags": " ".join(flags[1]), "note": str(error)}
        return (
            [self._timing(flags[0], portable), second],
            arrays,
            dict(zip(portable, chains, strict=True)),
        )


def compared(problem: Problem, own: Program | None, rows: Sequence[Record]) -> Record:
    """`kinds` has the best opponent of each kind. Ratios are the opponent's over the kernel's."""
    race = Race(problem, own, rows)
    timings, arrays, chains = race.timed()
    costs = {index: max(row["cost"], 1.0) for index, row in enumerate(rows)}
    measure = arrays or costs | ({Race.OWN: max(own.cost, 1.0)} if own else {})

    def over_own(value: float | None, by: dict[int, float]) -> float | None:
        return value / by[Race.OWN] if own and value else None

    def summary(index: int) -> Record:
        row = {key: value for key, value in rows[index].items() if key != "code"}
        peers = [i for i in chains if i != Race.OWN and rows[i]["kind"] == row["kind"]]
        chain = min((chains[i] for i in peers if rows[i]["missed"] == row["missed"]), default=None)
        return row | {
            "counts": not row["missed"],
            "array_ns": arrays.get(index),
            "chain_ns": chain,
            "ratio": over_own(measure.get(index), measure),
            "chain_ratio": over_own(chain, chains),
        }

    def fastest(*kinds: str) -> Record | None:
        entrants = [index for index in race.counted if rows[index]["kind"] in kinds]
        return summary(min(entrants, key=lambda i: measure.get(i, math.inf))) if entrants else None

    best = {kind: race.best_of(kind, measure) for kind in KINDS}
    kinds = [summary(index) for index in best.values() if index is not None]
    rival, iterative = fastest(*KINDS), fastest(UNROLLED, LOOP)
    ratio = rival["ratio"] if rival else None
    slack = _LIKE_A_TABLE if own and own.tables else CLEAR_GAIN
    is_table = bool(rival and rival["kind"] == TABLE)
    return {
        "timings": timings,
        "opponent": rival,
        "iterative": iterative,
        "kinds": kinds,
        "ratio": ratio,
        "matches_table": bool(is_table and ratio and 1 / slack < ratio < CLEAR_GAIN),
        "chain_ns": chains.get(Race.OWN),
        "chain_ratio": min(
            filter(None, (k["counts"] and k["chain_ratio"] for k in kinds)), default=None
        ),
        "cost": own and own.cost,
        "table_bytes": own and own.table_bytes,
    }


def outcome(comparison: Record, may_win: bool) -> str:
    """A kernel that is as fast as the best table wins if it beats the iterations."""
    ratio = deciding = comparison["ratio"]
    if comparison["matches_table"]:
        deciding = (comparison["iterative"] or {}).get("ratio")
    if may_win and (deciding is None or deciding >= CLEAR_GAIN):
        return "win"
    return "tie" if comparison["matches_table"] or (ratio or 0) > 1 / CLEAR_GAIN else "loss"
