"""Choose a kernel, prove it, measure it, and time it against the opponents."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cached_property

from stepsmith._expressions.nodes import symbol
from stepsmith._expressions.printer import to_text
from stepsmith._goals.kernel.algorithm.forms import Form
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.definition import KernelGoal
from stepsmith._goals.kernel.evidence import python_speed, racing
from stepsmith._goals.kernel.evidence.claims import EVERY_INPUT, RUNNING_BOUND
from stepsmith._goals.kernel.evidence.compiled import TIMED_POINTS, Compiled
from stepsmith._goals.kernel.evidence.enclosures.rounding import assumptions
from stepsmith._goals.kernel.evidence.measuring import (
    MEASURED_POINTS,
    Code,
    Gauge,
)
from stepsmith._goals.kernel.evidence.opponent_kinds import TABLE, UNROLLED
from stepsmith._goals.kernel.evidence.opponents import (
    MOST_STEPS,
    Opponent,
    Safeguarded,
    Unrolled,
    plain_tables,
)
from stepsmith._goals.kernel.evidence.prover import VERSION, Proof
from stepsmith._goals.kernel.evidence.selection import Finalist, Selection
from stepsmith._goals.kernel.export import answers, continuation
from stepsmith._goals.kernel.export.gradients import recording
from stepsmith._goals.kernel.export.targets.c_function import in_one_line
from stepsmith._goals.kernel.publishing import export_of
from stepsmith._goals.kernel.searching import KernelSpace
from stepsmith._goals.kernel.tuning import front, reach
from stepsmith._goals.kernel.tuning.tuner import Kernel
from stepsmith._judging.judge import Judge, Record
from stepsmith._program.precision import FLOAT64
from stepsmith._program.runtime.building import BuildError
from stepsmith._search.fit import Fit, to_record

_MEASURING_SEED = 10**6  # apart from those of the selection
_LOOP_MARGINS = (3.0, 100.0)  # of a loop's tolerance, for the points between the samples
_MOST_MEASUREMENTS = 3
_MEASURING_DOUBT = 0.01  # of the error allowed: the true roots' own error is well below it


def _row(opponent: Opponent) -> Record:
    program = opponent.program
    row = {key: getattr(opponent, key) for key in ("kind", "method", "error", "missed")}
    return row | {"cost": program.cost, "table_bytes": program.table_bytes, "code": program.listing}


class KernelJudge(Judge):
    space: KernelSpace

    def doubts(self) -> list[str]:
        """A box that no kernel can serve is refused outright, by `KernelSpace.check`."""
        return []

    @cached_property
    def _unrolled(self) -> Unrolled:
        return Unrolled(self.space.problem, self.space.sample_of_roots)

    def tune_opponents(self) -> Record:
        """`finalists` has the best few of each kind, even where they miss the error."""
        space, unrolled = self.space, self._unrolled
        rows = [*map(_row, unrolled.finalists() or [unrolled.nearest()])]
        if rows[0]["missed"]:  # so many steps take long to compile, and nobody would write them
            rows[0]["code"] = None
        rows += map(_row, Safeguarded(unrolled).finalists())
        rows += map(_row, plain_tables(space.tuner.tabulator, space.problem, space.sample_of_roots))
        ladder = [_row(each) | {"code": None} for each in unrolled.ladder()]
        return {"finalists": rows, "ladder": ladder, "most_steps": MOST_STEPS}

    @cached_property
    def _selection(self) -> Selection:
        goal = self.study.settings.goal
        assert isinstance(goal, KernelGoal)
        return Selection(self.space.tuner, goal.proof_effort)

    @cached_property
    def _ranked(self) -> list[Finalist]:
        """The search's distinct kernels, cheapest first. The opponents' tables are of a form that
        it knows, and may have kept less room, so they stand too."""
        fits = [entry.fit for entry in self.history if entry.fit.rule]
        fits.sort(key=lambda fit: (fit.score, fit.details["error"], len(fit.form)))
        distinct: dict[Program, Finalist] = {}
        for fit in fits:
            built = Kernel(
                self.space.program_of(fit.details), fit.details["error"], fit.details["how"]
            )
            distinct.setdefault(built.program, Finalist(self.space.parse(fit.form), built))
        for row in self._plain_tables if distinct else ():
            built = Kernel(self.space.program_of(row), row["error"], f"look up {row['method']}")
            distinct.setdefault(built.program, Finalist(Form("table", ("plain",)).tree, built))
        return sorted(distinct.values(), key=lambda each: each.cost)

    @property
    def _plain_tables(self) -> list[Record]:
        """Those that meet the error, within the size that the study allows."""
        rows = (row for row in self.opponents["finalists"] if row["kind"] == TABLE)
        limit = self.space.problem.table_bytes
        return [row for row in rows if not row["missed"] and row["table_bytes"] <= limit]

    def _measured(self, program: Program) -> Record:
        try:
            code: Code = Compiled(program)
        except BuildError:
            code = program
        if program.loop:
            guide = program.computing(self.space.problem.unknowns)
            gauge = Gauge(self.space.truth, self.space.sample_of_roots, code, guide)
        else:
            gauge = self._selection.gauge(program, code)
        error, point = gauge.largest_error(MEASURED_POINTS, _MEASURING_SEED)
        return {
            "measured_error": error,
            "measured_in": "NumPy" if code is program else "C",
            "measured_points": MEASURED_POINTS,
            "worst_point": dict(zip(program.inputs, point.tolist(), strict=True)),
            "map": gauge.error_map(),
        }

    def _front(self, chosen: Finalist | None) -> list[Record]:
        found = [(each.tree, each.built) for each in self._ranked]
        if chosen:
            explored = front.explored(self.space.tuner, Form.of(chosen.tree))
            # The chosen one has been repaired, so its earlier self would mislead.
            found = [pair for pair in found if pair[1].program.cost > chosen.cost]
            found += [(chosen.tree, chosen.built), *((f.tree, b) for f, b in explored)]
        pairs = [(float(built.program.cost), built.error) for _, built in found]
        return [
            {
                "cost": int(pairs[index][0]),
                "error": pairs[index][1],
                "form": to_text(found[index][0]),
                "code": in_one_line(found[index][1].program),
            }
            for index in front.undominated(pairs)
        ]

    def _export(self, finalist: Finalist) -> Record | None:
        """None if measuring refutes it."""
        program, proof = finalist.built.program, finalist.proof
        measured = self._measured(program)
        if not measured["measured_error"] <= self.space.problem.max_error:
            return None
        doubt = _MEASURING_DOUBT * self.space.problem.max_error
        if measured["measured_error"] > (proof.with_rounding or math.inf) + doubt:
            reason = "the compiled code beats the bound, so its build breaks an assumption"
            proof = replace(proof, with_rounding=None, reason=reason)
        method = EVERY_INPUT if proof.is_exhaustive else RUNNING_BOUND
        return measured | {
            "code": program.listing,
            "cost": program.cost,
            "how": finalist.built.how,
            "proved_error": proof.bound,
            "proved_error_with_rounding": proof.with_rounding,
            "proof": {
                "rounding": None if proof.with_rounding is None else method,
                "assumed_ulps": assumptions(program)
                if proof.with_rounding and not proof.is_exhaustive
                else {},
                "boxes": proof.boxes,
                "reason": proof.reason,
                "continuous": proof.is_continuous,
                "prover_version": VERSION,
            },
        }

    def _own(self) -> tuple[Finalist, Record] | None:
        ranked = self._ranked
        for _ in range(_MOST_MEASUREMENTS):
            if not (finalist := self._selection.choose(ranked)):
                break
            if export := self._export(finalist):
                return finalist, export
            ranked = [each for each in ranked if each.cost > finalist.cost]
        return None

    def _stand_ins(self, own_cost: float) -> Iterator[Record]:
        """Unrolled steps that are as cheap as the kernel. With no kernel, a table or a loop too."""
        rows = [row for row in self.opponents["finalists"] if not row["missed"]]
        yield from (row for row in rows if row["kind"] == UNROLLED and row["cost"] <= own_cost)
        if own_cost == math.inf:
            yield from self._plain_tables
            for margin in _LOOP_MARGINS:
                loops = Safeguarded(self._unrolled).finalists(margin)
                yield from (_row(each) for each in loops if not each.missed)

    def _fallback(self, own_cost: float) -> tuple[Finalist, Record] | None:
        """The first that stands up to measuring. Costs decide, and no clock, so that a seed
        always gives the same export."""
        for row in self._stand_ins(own_cost):
            program = self.space.program_of(row)
            how = row["method"] + " from the study's start" * (row["kind"] != TABLE)
            unproved = Proof(None, reason="the prover takes no loop")
            proof = unproved if program.loop else self._selection.proving.proof(program)
            finalist = Finalist(symbol(row["method"]), Kernel(program, row["error"], how), proof)
            if export := self._export(finalist):
                return finalist, export
        return None

    def _problem(self) -> Record:
        problem, goal = self.space.problem, self.study.settings.goal
        assert isinstance(goal, KernelGoal)
        # A derivative, worked out, is too long to read.
        outputs = {name: problem.text(formula) for name, formula in problem.outputs}
        outputs |= {name: str(text) for name, text in goal.outputs or () if "diff" in str(text)}
        return {
            "equation": " = 0 and ".join(map(problem.text, problem.written)),
            "start": ", ".join(map(problem.text, problem.starts)),
            "unknown": ", ".join(problem.names),
            "outputs": outputs,
            "output_names": [*outputs],
            "bracket": [*map(problem.text, problem.bracket)],
            "valid": [*map(problem.text, problem.conditions)],
            "axes": [asdict(axis) | {"is_wide": axis.is_wide} for axis in problem.domain.axes],
            "max_error": problem.max_error,
            "error": "relative" if problem.relative else "absolute",
            "table_bytes": problem.table_bytes,
        }

    def _least_error(self, has_kernel: bool) -> Record:
        """In float32, what could be had where the search found nothing."""
        problem = self.space.problem
        if has_kernel or problem.precision == FLOAT64:
            return {}
        return {"least_error": reach.least_error(problem, self.space.sample_of_roots)}

    def _gradients(self, program: Program) -> Record:
        guide = None if program.loop else self._selection.proving.guide(program)
        return recording.record(self.space.problem, self.space.sample_of_roots, program, guide)

    def weigh(self) -> Record:
        with self.space.naming_the_key():
            own = self._own()
            program, rows = own[0].built.program if own else None, self.opponents["finalists"]
            comparison = racing.compared(self.space.problem, program, rows)
            fallback = self._fallback(own[0].cost if own else math.inf)
            points = self._front(own[0] if own else None)
        finalist, export = fallback or own or (None, None)
        best = (
            self.space.fit_of(to_text(finalist.tree), finalist.built) if finalist else Fit(form="")
        )
        record: Record = {
            "best": to_record(best),
            "outcome": racing.outcome(comparison, may_win=bool(own and not fallback)),
            "exported": "opponent" if fallback else "kernel" if own else None,
            "kernel": export,
            "comparison": comparison,
            "opponents": self.opponents | {"finalists": [row | {"code": None} for row in rows]},
            "front": points,
            "rounding": self.space.truth.rounding(self.space.sample_of_roots),
            "problem": self._problem(),
            **self._least_error(bool(finalist)),
            "safe": export and continuation.record(self.space.truth, self.space.sample_of_roots),
            "answers": export and answers.record(self.space.truth, self.space.sample_of_roots),
            "gradients": finalist and self._gradients(finalist.built.program),
        }
        typical = self.space.problem.domain.typical_points(0, TIMED_POINTS)
        python = export and python_speed.timed(export_of(self.study.settings, record), typical)
        return record | {"python": python}


JUDGE = KernelJudge
