"""Choose a kernel, prove it, measure it, and time it against the opponents."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property, partial

import numpy as np

from stepsmith._expressions.nodes import Expr, symbol
from stepsmith._expressions.printer import to_text
from stepsmith._goals.kernel import compiled, front
from stepsmith._goals.kernel.compiled import BuildError, Compiled
from stepsmith._goals.kernel.definition import KernelGoal
from stepsmith._goals.kernel.fitting.tuner import Built
from stepsmith._goals.kernel.forms import Form
from stepsmith._goals.kernel.measuring import (
    MEASURED_POINTS,
    Code,
    error_map,
    largest_error,
    worst_points,
)
from stepsmith._goals.kernel.opponents import MOST_STEPS, Opponent, Unrolled, described
from stepsmith._goals.kernel.program.operations import cost
from stepsmith._goals.kernel.program.source import LAYOUTS, in_c, in_one_line
from stepsmith._goals.kernel.program.tape import from_listing, to_listing
from stepsmith._goals.kernel.proof.prover import VERSION
from stepsmith._goals.kernel.searching import KernelSpace
from stepsmith._goals.kernel.vetting import Finalist, Vetting, run_in_numpy
from stepsmith._judging.judge import Judge, Record
from stepsmith._tuning.fit import Fit, to_record

_CLEAR_GAIN = 1.1  # timings differ from run to run by less than this
_MEASURING_SEED = 10**6  # apart from every hunt's
_LONGEST_LADDER = 6
_MOST_MEASUREMENTS = 3


class KernelJudge(Judge):
    space: KernelSpace

    def doubts(self) -> list[str]:
        """A box that no kernel can serve is refused outright, by `KernelSpace.check`."""
        return []

    @cached_property
    def names(self) -> list[str]:
        return [axis.name for axis in self.space.problem.axes]

    def tune_opponents(self) -> Record:
        unrolled = Unrolled(self.space.problem, self.space.sample_of_roots)
        finalists = unrolled.finalists()
        longest = min([_LONGEST_LADDER, *(len(each.steps) + 1 for each in finalists)])

        def row(opponent: Opponent) -> Record:
            return {
                "method": described(opponent.steps),
                "cost": cost(opponent.kernel),
                "error": opponent.error,
                "code": to_listing(opponent.kernel),
            }

        ladder = [row(each) | {"code": None} for each in unrolled.ladder(longest)]
        return {"finalists": list(map(row, finalists)), "ladder": ladder, "most_steps": MOST_STEPS}

    @cached_property
    def _vetting(self) -> Vetting:
        goal = self.study.settings.goal
        assert isinstance(goal, KernelGoal)
        return Vetting(self.space.tuner, self.space.truth, goal.proof_effort)

    @cached_property
    def _ranked(self) -> list[Finalist]:
        """The search's distinct kernels, cheapest first."""
        fits = [entry.fit for entry in self.history if entry.fit.rule]
        fits.sort(key=lambda fit: (fit.score, fit.details["error"], len(fit.form)))
        distinct: dict[Expr, Finalist] = {}
        for fit in fits:
            kernel = from_listing(fit.details["code"])
            built = Built(kernel, fit.details["error"], fit.details["how"])
            distinct.setdefault(kernel, Finalist(self.space.parse(fit.form), built))
        return list(distinct.values())

    def _code(self, kernel: Expr, layout: str) -> tuple[Code, str]:
        try:
            return Compiled(in_c(kernel, self.names, layout=layout)), "C"
        except BuildError:
            return partial(run_in_numpy, kernel), "NumPy"

    def _measured(self, kernel: Expr, layout: str = LAYOUTS[0]) -> Record:
        space, (code, language) = self.space, self._code(kernel, layout)
        known = space.sample_of_roots
        found = worst_points(space.truth, known, code, MEASURED_POINTS, _MEASURING_SEED)
        error, point = largest_error(found.joined(known), code)
        return {
            "measured_error": error,
            "measured_in": language,
            "measured_points": MEASURED_POINTS,
            "worst_point": dict(zip(self.names, point.tolist(), strict=True)),
            "map": error_map(space.truth, code),
        }

    def _timings(self, own: Expr | None, flags: Sequence[str]) -> Record:
        """The kernel as it is exported, and the opponents at their best."""
        entries = [
            (index, layout, in_c(from_listing(row["code"]), self.names, layout=layout))
            for index, row in enumerate(self.opponents["finalists"])
            for layout in LAYOUTS
        ]
        entries = list(
            {source: (i, layout, source) for i, layout, source in entries[::-1]}.values()
        )
        sources = [source for _, _, source in entries] + ([in_c(own, self.names)] if own else [])
        points = self.space.problem.typical_points(0, compiled.TIMED_POINTS)
        try:
            times = compiled.nanoseconds([Compiled(source, flags) for source in sources], points)
        except BuildError as error:
            return {"flags": " ".join(flags), "note": str(error)}
        timing = {"flags": " ".join(flags), "kernel_ns": times.pop() if own else None}
        if not times:
            return timing
        index, layout, _ = entries[int(np.argmin(times))]
        return timing | {"opponent": index, "layout": layout, "opponent_ns": min(times)}

    def _front(self, chosen: Finalist | None) -> list[Record]:
        found = [(each.tree, each.built) for each in self._ranked]
        if chosen:
            explored = front.explored(self.space.tuner, Form.of(chosen.tree))
            # The chosen one has been repaired, so its earlier self would mislead.
            found = [pair for pair in found if cost(pair[1].kernel) > chosen.cost]
            found += [(chosen.tree, chosen.built), *((f.tree, b) for f, b in explored)]
        pairs = [(float(cost(built.kernel)), built.error) for _, built in found]
        return [
            {
                "cost": int(pairs[index][0]),
                "error": pairs[index][1],
                "form": to_text(found[index][0]),
                "code": in_one_line(found[index][1].kernel, self.names),
            }
            for index in front.undominated(pairs)
        ]

    def _comparison(self, own: Expr | None) -> Record:
        timings = [self._timings(own, flags) for flags in (compiled.PORTABLE, compiled.VECTOR)]
        finalists, timing = self.opponents["finalists"], timings[0]
        rival = finalists[timing.get("opponent", 0)] if finalists else None
        ratio = None
        if own and rival:
            is_timed = "opponent_ns" in timing
            ratio = (
                timing["opponent_ns"] / timing["kernel_ns"]
                if is_timed
                else max(rival["cost"], 1) / max(cost(own), 1)
            )
        return {"timings": timings, "opponent": rival, "ratio": ratio, "cost": own and cost(own)}

    def _export(self, finalist: Finalist, layout: str) -> Record | None:
        """None if measuring refutes it."""
        kernel, proof = finalist.built.kernel, finalist.proof
        measured = self._measured(kernel, layout)
        if not measured["measured_error"] <= self.space.problem.max_error:
            return None
        return measured | {
            "code": to_listing(kernel),
            "layout": layout,
            "cost": cost(kernel),
            "how": finalist.built.how,
            "proved_error": proof.bound,
            "proof": {"boxes": proof.boxes, "reason": proof.reason, "prover_version": VERSION},
        }

    def _own(self) -> tuple[Finalist, Record] | None:
        ranked = self._ranked
        for _ in range(_MOST_MEASUREMENTS):
            if not (finalist := self._vetting.choose(ranked)):
                break
            if export := self._export(finalist, LAYOUTS[0]):
                return finalist, export
            ranked = [each for each in ranked if each.cost > finalist.cost]
        return None

    def _fallback(self, comparison: Record) -> tuple[Finalist, Record] | None:
        """The fastest opponent, or the next that stands up to measuring."""
        layout = comparison["timings"][0].get("layout", LAYOUTS[0])
        rows = self.opponents["finalists"]
        for row in sorted(rows, key=lambda row: row is not comparison["opponent"]):
            kernel = from_listing(row["code"])
            how = f"{row['method']} from the study's start"
            finalist = Finalist(
                symbol(row["method"]), Built(kernel, row["error"], how), self._vetting.proof(kernel)
            )
            if export := self._export(finalist, layout):
                return finalist, export
        return None

    def weigh(self) -> Record:
        with self.space.naming_the_key():
            own = self._own()
            comparison = self._comparison(own[0].built.kernel if own else None)
            ratio = comparison["ratio"]
            wins = own is not None and (ratio is None or ratio >= _CLEAR_GAIN)
            fallback = None if wins else self._fallback(comparison)
            points = self._front(own[0] if own else None)
        ties = ratio is not None and ratio > 1 / _CLEAR_GAIN
        finalist, export = fallback or own or (None, None)
        problem = self.space.problem
        return {
            "best": to_record(
                self.space.fit_of(to_text(finalist.tree), finalist.built)
                if finalist
                else Fit(form="")
            ),
            "outcome": "win" if wins else "tie" if ties else "loss",
            "exported": "opponent" if fallback else "kernel" if own else None,
            "kernel": export,
            "comparison": comparison,
            "opponents": self.opponents,
            "front": points,
            "rounding": self.space.truth.rounding(self.space.sample_of_roots),
            "problem": {
                "equation": problem.text(problem.residual),
                "start": problem.text(problem.start),
                "unknown": problem.unknown,
                "axes": [asdict(axis) | {"is_wide": axis.is_wide} for axis in problem.axes],
                "max_error": problem.max_error,
                "error": "relative" if problem.relative else "absolute",
            },
        }


JUDGE = KernelJudge
