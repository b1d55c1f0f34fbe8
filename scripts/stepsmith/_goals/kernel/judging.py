"""The judgement of a kernel study: choose a kernel, prove it, measure it, and race it.

What is exported depends only on costs and errors, so a seed always gives the same code. The clock
decides only the verdict.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cached_property

from stepsmith._expressions.nodes import symbol
from stepsmith._expressions.printer import to_text
from stepsmith._goals.kernel.algorithm.forms import Form
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.definition import KernelGoal
from stepsmith._goals.kernel.evidence import python_speed, racing, verdict
from stepsmith._goals.kernel.evidence.claims import EVERY_INPUT, RUNNING_BOUND
from stepsmith._goals.kernel.evidence.compiled import TIMED_POINTS, Compiled
from stepsmith._goals.kernel.evidence.enclosures.machine import assumptions
from stepsmith._goals.kernel.evidence.measuring import MEASURED_POINTS, Code, Gauge
from stepsmith._goals.kernel.evidence.opponents import (
    MOST_STEPS,
    Opponent,
    Safeguarded,
    Unrolled,
    plain_tables,
)
from stepsmith._goals.kernel.evidence.prover import VERSION, Proof
from stepsmith._goals.kernel.evidence.selection import Finalist, Selection
from stepsmith._goals.kernel.evidence.verdict import TABLE, UNROLLED
from stepsmith._goals.kernel.export import answers, continuation
from stepsmith._goals.kernel.export.gradients import recording
from stepsmith._goals.kernel.export.targets.one_line import in_one_line
from stepsmith._goals.kernel.publishing import export_of
from stepsmith._goals.kernel.searching import KernelSpace
from stepsmith._goals.kernel.tuning import front, reach
from stepsmith._goals.kernel.tuning.tuner import Kernel
from stepsmith._judging.judge import Judge, Record
from stepsmith._program.precision import FLOAT64
from stepsmith._program.runtime.building import BuildError
from stepsmith._search.fit import Fit, to_record

_MEASURING_SEED = 10**6  # apart from those of the selection
# An exported loop's tolerance is divided by each of these in turn, until it also meets the error
# between the samples.
_LOOP_MARGINS = (3.0, 100.0)
_MOST_MEASUREMENTS = 3  # kernels that measuring may refute, before none is chosen
_MEASURING_ERROR = 0.01  # of the error allowed: the true roots' own error is well below it


def _row(opponent: Opponent) -> Record:
    """Return the record of an opponent, with its program as a listing under `code`."""
    program = opponent.program
    row = {key: getattr(opponent, key) for key in ("kind", "method", "error", "missed")}
    return row | {"cost": program.cost, "table_bytes": program.table_bytes, "code": program.listing}


class KernelJudge(Judge):
    """The judge of a kernel study, which turns its search's history into one record."""

    space: KernelSpace

    def doubts(self) -> list[str]:
        """Return no warnings, since `KernelSpace.check` refuses a box that no kernel can serve."""
        return []

    @cached_property
    def _unrolled(self) -> Unrolled:
        return Unrolled(self.space.problem, self.space.sample_of_roots)

    def tune_opponents(self) -> Record:
        """Build the opponents, and return their records.

        `finalists` has the best few of each kind, even where they miss the error. `ladder` has the
        cost and error of Newton's and Halley's methods by the number of steps.
        """
        space, unrolled = self.space, self._unrolled
        rows = [_row(each) for each in unrolled.finalists() or [unrolled.nearest()]]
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
        """The search's distinct kernels, cheapest first.

        If it found any, the opponents' tables are candidates too. They are of a form that the
        search knows, and may be cheaper for having kept less room below the error.
        """
        fits = [entry.fit for entry in self.history if entry.fit.rule]
        fits.sort(key=lambda fit: (fit.score, fit.details["error"], len(fit.form)))
        distinct: dict[Program, Finalist] = {}
        for fit in fits:
            built = Kernel(
                self.space.program_of(fit.details), fit.details["error"], fit.details["how"]
            )
            distinct.setdefault(built.program, Finalist(self.space.parse(fit.form), built))
        if not distinct:
            return []
        for row in self._plain_tables:
            built = Kernel(self.space.program_of(row), row["error"], f"look up {row['method']}")
            distinct.setdefault(built.program, Finalist(Form("table", ("plain",)).tree, built))
        return sorted(distinct.values(), key=lambda each: each.cost)

    @property
    def _plain_tables(self) -> list[Record]:
        """The opponents' tables that meet the error, within the size that the study allows."""
        rows = (row for row in self.opponents["finalists"] if row["kind"] == TABLE)
        limit = self.space.problem.table_bytes
        return [row for row in rows if not row["missed"] and row["table_bytes"] <= limit]

    def _measured(self, program: Program) -> Record:
        """Return the record of a program's worst measured error, in C if it can be compiled."""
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
        """Return the Pareto front of cost and error, over the search's kernels and `chosen`.

        It includes the chosen form tuned to other errors.
        """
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
        """Return the record of a finalist's code, error and proof, or None if it is refuted."""
        program, proof = finalist.built.program, finalist.proof
        measured = self._measured(program)
        if not measured["measured_error"] <= self.space.problem.max_error:
            return None
        # A measured error above the bound with rounding refutes that bound, so it is withdrawn. The
        # bound in exact arithmetic stands.
        slack = _MEASURING_ERROR * self.space.problem.max_error
        if measured["measured_error"] > (proof.with_rounding or math.inf) + slack:
            reason = "the compiled code exceeds the bound, so its build breaks an assumption"
            proof = replace(proof, with_rounding=None, reason=reason)
        method = EVERY_INPUT if proof.is_exhaustive else RUNNING_BOUND
        # Only a running bound assumes how accurate the library's functions are.
        assumes_ulps = proof.with_rounding and not proof.is_exhaustive
        return measured | {
            "code": program.listing,
            "cost": program.cost,
            "how": finalist.built.how,
            "proved_error": proof.bound,
            "proved_error_with_rounding": proof.with_rounding,
            "proof": {
                "rounding": None if proof.with_rounding is None else method,
                "assumed_ulps": assumptions(program) if assumes_ulps else {},
                "boxes": proof.boxes,
                "reason": proof.reason,
                "continuous": proof.is_continuous,
                "prover_version": VERSION,
            },
        }

    def _own(self) -> tuple[Finalist, Record] | None:
        """Return the search's best kernel that stands up to measuring, and its record, or None."""
        ranked = self._ranked
        for _ in range(_MOST_MEASUREMENTS):
            if not (finalist := self._selection.choose(ranked)):
                break
            if export := self._export(finalist):
                return finalist, export
            ranked = [each for each in ranked if each.cost > finalist.cost]
        return None

    def _stand_ins(self, own_cost: float) -> Iterator[Record]:
        """Yield the opponents that may be exported in place of a kernel of this cost.

        Those are unrolled steps that cost no more. With no kernel, whose cost is infinite, tables
        and loops follow.
        """
        rows = [row for row in self.opponents["finalists"] if not row["missed"]]
        yield from (row for row in rows if row["kind"] == UNROLLED and row["cost"] <= own_cost)
        if own_cost == math.inf:
            yield from self._plain_tables
            for margin in _LOOP_MARGINS:
                loops = Safeguarded(self._unrolled).finalists(margin)
                yield from (_row(each) for each in loops if not each.missed)

    def _fallback(self, own_cost: float) -> tuple[Finalist, Record] | None:
        """Return the first stand-in that stands up to measuring, and its record, or None."""
        for row in self._stand_ins(own_cost):
            program = self.space.program_of(row)
            how = row["method"]
            if row["kind"] != TABLE:
                how += " from the study's start"
            if program.loop:
                proof = Proof(None, reason="the prover takes no loop")
            else:
                proof = self._selection.proving.proof(program)
            finalist = Finalist(symbol(row["method"]), Kernel(program, row["error"], how), proof)
            if export := self._export(finalist):
                return finalist, export
        return None

    def _problem(self) -> Record:
        """Return the problem as text and numbers, for the report and the exports' headers."""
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
            "bracket": [problem.text(end) for end in problem.bracket],
            "valid": [problem.text(condition) for condition in problem.conditions],
            "axes": [asdict(axis) | {"is_wide": axis.is_wide} for axis in problem.domain.axes],
            "max_error": problem.max_error,
            "error": "relative" if problem.relative else "absolute",
            "table_bytes": problem.table_bytes,
        }

    def _least_error(self, has_kernel: bool) -> Record:
        """Return the least error that float32 could reach, if nothing meets the study's own."""
        problem = self.space.problem
        if has_kernel or problem.precision == FLOAT64:
            return {}
        return {"least_error": reach.least_error(problem, self.space.sample_of_roots)}

    def _gradients(self, program: Program) -> Record:
        """Return the record of the exported program's derivatives by its parameters."""
        guide = None if program.loop else self._selection.proving.guide(program)
        return recording.record(self.space.problem, self.space.sample_of_roots, program, guide)

    def weigh(self) -> Record:
        """Choose what to export, race it, and return all that the report and the exports need."""
        with self.space.naming_the_key():
            # `own` is the search's kernel. `fallback` is an opponent that costs no more, or that
            # stands in where there is no kernel. If there is one, it is exported instead.
            own = self._own()
            chosen = own[0] if own else None
            program = chosen.built.program if chosen else None
            rows = self.opponents["finalists"]
            comparison = racing.compared(self.space.problem, program, rows)
            fallback = self._fallback(chosen.cost if chosen else math.inf)
            points = self._front(chosen)
        if fallback:
            exported, (finalist, export) = "opponent", fallback
        elif own:
            exported, (finalist, export) = "kernel", own
        else:
            exported, finalist, export = None, None, None
        best = (
            self.space.fit_of(to_text(finalist.tree), finalist.built) if finalist else Fit(form="")
        )
        record: Record = {
            "best": to_record(best),
            "outcome": verdict.outcome(comparison, may_win=bool(own and not fallback)),
            "exported": exported,
            "kernel": export,
            "comparison": comparison,
            # The opponents' listings are left out of the record.
            "opponents": self.opponents | {"finalists": [row | {"code": None} for row in rows]},
            "front": points,
            "rounding": self.space.truth.rounding(self.space.sample_of_roots),
            "problem": self._problem(),
            **self._least_error(bool(finalist)),
        }
        if finalist is None:
            return record | dict.fromkeys(("safe", "answers", "gradients", "python"))
        # The rest serves the exported files, and the last part times the exported Python.
        record["safe"] = continuation.record(self.space.truth, self.space.sample_of_roots)
        record["answers"] = answers.record(self.space.truth, self.space.sample_of_roots)
        record["gradients"] = self._gradients(finalist.built.program)
        typical = self.space.problem.domain.typical_points(0, TIMED_POINTS)
        python = python_speed.timed(export_of(self.study.settings, record), typical)
        return record | {"python": python}


JUDGE = KernelJudge
