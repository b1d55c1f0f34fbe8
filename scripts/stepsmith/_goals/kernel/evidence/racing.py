"""The kernel against its opponents: by the clock, or by their costs if nothing can be built.

Each is timed in two ways. On an array the points are independent, which measures throughput and
decides the verdict. In a chain each call waits for the last, which measures latency.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.evidence import compiled
from stepsmith._goals.kernel.evidence.compiled import Compiled
from stepsmith._goals.kernel.evidence.verdict import CLEAR_GAIN, KINDS, LOOP, TABLE, UNROLLED
from stepsmith._goals.kernel.export.targets.c_arrays import (
    LAYOUTS,
    PAIRED,
    STAGED,
    distinct_layouts,
)
from stepsmith._judging.judge import Record
from stepsmith._program.runtime.building import BuildError
from stepsmith._program.timing import PORTABLE, VECTOR

_LIKE_A_TABLE = 1.25  # two tables of like cost differ by up to this, by where the cache puts them
_LONG = 400  # nodes: more unrolled steps than this take seconds to compile


class Timed(NamedTuple):
    """A program's time for each point of an array, in its fastest layout of the array loop."""

    nanoseconds: float
    layout: str
    code: Compiled


def _is_long(program: Program) -> bool:
    """Return whether a program is so many unrolled steps that it is slow to compile."""
    return not (program.loop or program.tables) and len(program.nodes) > _LONG


def _untimed(flags: Sequence[str], error: BuildError) -> Record:
    """Return the record of a timing whose code could not be built."""
    return {"flags": " ".join(flags), "note": str(error)}


class Race:
    """The timing of the kernel `own`, if there is one, and of the opponents recorded in `rows`.

    An entrant is named by the index of its row, and the kernel by OWN.
    """

    OWN = -1

    def __init__(self, problem: Problem, own: Program | None, rows: Sequence[Record]) -> None:
        self.problem, self.own, self.rows = problem, own, rows
        self.points = problem.domain.typical_points(0, compiled.TIMED_POINTS)
        # Only an opponent that meets the error counts towards the verdict.
        self.counted = [index for index, row in enumerate(rows) if not row["missed"]]

    @cached_property
    def _programs(self) -> dict[int, Program]:
        """The programs to time. Of the long ones only the first, which is the cheapest, is kept."""
        blank = self.problem.program(())
        programs = {
            index: blank.with_listing(row["code"])
            for index, row in enumerate(self.rows)
            if row["code"]
        }
        long = [index for index, each in programs.items() if _is_long(each)]
        for index in long[1:]:
            del programs[index]
        if self.own:
            programs[self.OWN] = self.own
        return programs

    def _layouts(self, index: int) -> Sequence[str]:
        """Return the layouts to time, which are the ways to cut the loop over an array.

        The kernel gets the one in which it is exported. A program that iterates is the same in all
        of them. A long one is slow to compile, so it gets only the likeliest to be fastest.
        """
        program = self._programs[index]
        if index == self.OWN or program.loop:
            return [STAGED]
        return [PAIRED] if _is_long(program) else LAYOUTS

    def fastest(self, entrants: Sequence[int], flags: Sequence[str]) -> dict[int, Timed]:
        """Compile and time the entrants with these flags, and return the best timing of each."""
        built = []
        for index in entrants:
            program = self._programs[index]
            for layout in distinct_layouts(program, self._layouts(index)):
                built.append((index, layout, Compiled(program, flags, layout)))
        times = compiled.nanoseconds([code for *_, code in built], self.points) if built else []
        # An entrant's faster layout comes later, and so replaces its slower one.
        slowest_first = sorted(zip(times, built, strict=True), key=lambda pair: -pair[0])
        return {index: Timed(time, layout, code) for time, (index, layout, code) in slowest_first}

    def _timing(self, flags: Sequence[str], times: dict[int, Timed]) -> Record:
        """Return the record of the kernel's time and that of the fastest opponent that counts."""
        own = times[self.OWN].nanoseconds if self.own else None
        timing = {"flags": " ".join(flags), "kernel_ns": own}
        if rivals := [index for index in self.counted if index in times]:
            index = min(rivals, key=lambda each: times[each].nanoseconds)
            time, layout, _ = times[index]
            return timing | {"opponent": index, "layout": layout, "opponent_ns": time}
        return timing

    def best_of(self, kind: str, measure: dict[int, float]) -> int | None:
        """Return the opponent of a kind that misses the fewest points, and then measures least."""
        entrants = [index for index, row in enumerate(self.rows) if row["kind"] == kind]
        return min(
            entrants, key=lambda i: (self.rows[i]["missed"], measure.get(i, math.inf)), default=None
        )

    def timed(self) -> tuple[list[Record], dict[int, float], dict[int, float]]:
        """Return a timing for each set of flags, and all entrants' times in arrays and in a chain.

        Those times are with the portable flags. If nothing can be built there are none, and each
        timing has a `note` that says why.
        """
        try:
            portable = self.fastest([*self._programs], PORTABLE)
            codes = [each.code for each in portable.values()]
            chained = compiled.nanoseconds(codes, self.points, chained=True)
        except BuildError as error:
            return [_untimed(PORTABLE, error), _untimed(VECTOR, error)], {}, {}
        arrays = {index: each.nanoseconds for index, each in portable.items()}
        chains = dict(zip(portable, chained, strict=True))
        # Vector maths can change which mix of steps is best, but hardly which table or loop.
        best = {self.best_of(kind, arrays) for kind in (LOOP, TABLE)}
        again = [i for i in self.counted if i in best or self.rows[i]["kind"] == UNROLLED]
        again = [index for index in again if index in portable]
        if self.own:
            again.append(self.OWN)
        try:
            vector = self._timing(VECTOR, self.fastest(again, VECTOR))
        except BuildError as error:
            vector = _untimed(VECTOR, error)
        return [self._timing(PORTABLE, portable), vector], arrays, chains


def compared(problem: Problem, own: Program | None, rows: Sequence[Record]) -> Record:
    """Race the kernel against the opponents in `rows`, and return the record of the comparison.

    Each ratio is an opponent's time over the kernel's, or without a compiler, its cost over the
    kernel's. `opponent` is the fastest that meets the error, and `iterative` the fastest such that
    is no table. `kinds` has the best of each kind, even if it misses the error. `matches_table`
    tells whether the fastest is a table, and the kernel is about as fast.
    """
    race = Race(problem, own, rows)
    timings, arrays, chains = race.timed()
    costs = {index: max(row["cost"], 1.0) for index, row in enumerate(rows)}
    if own:
        costs[Race.OWN] = max(own.cost, 1.0)
    measure = arrays or costs

    def over_own(value: float | None, by: dict[int, float]) -> float | None:
        return value / by[Race.OWN] if own and value else None

    def summary(index: int) -> Record:
        """Return an opponent's record, with the best time in a chain of any that are like it."""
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
        """Return the summary of the fastest opponent of these kinds that meets the error."""
        entrants = [index for index in race.counted if rows[index]["kind"] in kinds]
        return summary(min(entrants, key=lambda i: measure.get(i, math.inf))) if entrants else None

    best = {kind: race.best_of(kind, measure) for kind in KINDS}
    kinds = [summary(index) for index in best.values() if index is not None]
    rival, iterative = fastest(*KINDS), fastest(UNROLLED, LOOP)
    ratio = rival["ratio"] if rival else None
    slack = _LIKE_A_TABLE if own and own.tables else CLEAR_GAIN
    is_table = bool(rival and rival["kind"] == TABLE)
    chain_ratios = [each["chain_ratio"] for each in kinds if each["counts"] and each["chain_ratio"]]
    return {
        "timings": timings,
        "opponent": rival,
        "iterative": iterative,
        "kinds": kinds,
        "ratio": ratio,
        "matches_table": bool(is_table and ratio and 1 / slack < ratio < CLEAR_GAIN),
        "chain_ns": chains.get(Race.OWN),
        "chain_ratio": min(chain_ratios, default=None),
        "cost": own.cost if own else None,
        "table_bytes": own.table_bytes if own else None,
    }
