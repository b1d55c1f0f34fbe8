"""The strongest proof of a program that the effort allows."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from stepsmith._goals.kernel.algorithm.forms import Form
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.evidence.enclosures.rounding import uncovered
from stepsmith._goals.kernel.evidence.proof import exhaustive
from stepsmith._goals.kernel.evidence.prover import TOO_MUCH_WORK, Proof, prove
from stepsmith._goals.kernel.tuning.tuner import Tuner
from stepsmith._program.precision import FLOAT64
from stepsmith._program.runtime.building import BuildError

_LEAST_EFFORT = 0.5
_SHARE, _LAST_SHARE = 1 / 3, 2 / 3  # of the effort that is left; half as much again may end a proof
_DUE_PARAMETERS, _DUE_ERROR = 3, 1e-12
_GUIDE_ERROR = 1e-9  # of a typical root
_GUIDE_FORMS = (Form("table", ("plain",), folds=True), Form("poly", ("best",), ("halley",)), Form())
_COSTLY = 0.15  # of the effort that is left
_REFERENCE_SHARE = 0.01  # of the error allowed


class Proving:
    """All its proofs share `effort`. One `is_due` where it is to be expected."""

    def __init__(self, truth: Truth, sample: Sample, effort: float) -> None:
        self.truth, self.problem, self.sample, self.effort = truth, truth.problem, sample, effort
        self.is_due = len(self.problem.domain) <= _DUE_PARAMETERS
        self.is_due &= self.problem.max_error >= _DUE_ERROR

    @property
    def is_spent(self) -> bool:
        return self.effort < _LEAST_EFFORT

    @cached_property
    def _root_finder(self) -> Program | None:
        """Code for the roots, where the outputs leave them out. No claim rests on it."""
        roots = self.sample.roots
        error = _GUIDE_ERROR * min(float(np.median(np.abs(row))) for row in roots)
        problem = self.problem.for_unknowns(error)
        if self.problem.relative and len(roots) == 1 and not roots.all():
            # A proof divides the zero out of this code too.
            problem = replace(problem, relative=True, max_error=_GUIDE_ERROR)
        sample = Sample(
            self.sample.points, roots, roots, np.zeros(roots.shape), problem.scale(roots)
        )
        return _any_kernel(self.truth.changed(problem), sample)

    def guide(self, program: Program) -> Program | None:
        """A program that gives the roots, roughly at least."""
        formulas = self.problem.formulas
        if not set(self.problem.unknowns) <= set(formulas):
            return self._root_finder
        values = [program.values[formulas.index(x)] for x in self.problem.unknowns]
        return self.problem.for_unknowns(self.problem.max_error).program(values)

    def _tried(
        self, program: Program, rounds: bool, truth: Truth | None = None, is_last: bool = True
    ) -> Proof:
        if self.is_spent:
            return Proof(None, reason="`goal.proof_effort` leaves no more work for a proof")
        if not (guide := self.guide(program)):
            return Proof(None, reason="no code was found for the roots behind the outputs")
        if rounds and (calls := uncovered(program)):
            return Proof(None, reason=f"no bound is known on the rounding of `{calls[0]}`")
        effort = self.effort * (_LAST_SHARE if self.is_due and is_last else _SHARE)
        proof = prove(truth or self.truth, program, guide, self.sample, effort, rounds, effort / 2)
        self.effort -= proof.effort
        return proof

    @cached_property
    def _reference(self) -> tuple[Program, float] | None:
        """A far better kernel in doubles, and its proved error with rounding."""
        domain = replace(self.problem.domain, precision=FLOAT64)
        error = _REFERENCE_SHARE * self.problem.max_error
        problem = replace(self.problem, domain=domain, precision=FLOAT64, max_error=error)
        truth = self.truth.changed(problem)
        program = _any_kernel(truth, truth.polished(self.sample))
        doubt = program and self._tried(program, True, truth).with_rounding
        return (program, doubt) if program and doubt else None

    def _on_every_input(self, program: Program) -> float | None:
        effort = exhaustive.effort_of(self.problem)
        if effort is None or effort > self.effort or not self._reference:
            return None
        self.effort -= effort
        try:
            bound = exhaustive.worst_error(self.problem, program, *self._reference)
        except BuildError:
            return None
        return bound if bound <= self.problem.max_error else None

    def was_costly(self, proof: Proof) -> bool:
        return proof.reason == TOO_MUCH_WORK or proof.effort > _COSTLY * self.effort

    def proof(self, program: Program, is_last: bool = True) -> Proof:
        """Unless it `is_last`, a costly failure leaves the effort to other programs."""
        rounded = self._tried(program, rounds=True, is_last=is_last)
        is_settled = rounded.bound is not None or rounded.misses.size
        if is_settled or (not is_last and self.was_costly(rounded)):
            return rounded
        return self.otherwise(program, rounded)

    def otherwise(self, program: Program, failed: Proof) -> Proof:
        """Where the running bound has failed: in exact arithmetic, and then on every input."""
        if failed.reason == TOO_MUCH_WORK:
            return failed
        if (exact := self._tried(program, rounds=False)).bound is None:
            return exact
        if bound := self._on_every_input(program):
            return replace(exact, with_rounding=max(bound, exact.bound), is_exhaustive=True)
        return replace(exact, reason=failed.reason)


def _any_kernel(truth: Truth, sample: Sample) -> Program | None:
    found = filter(None, map(Tuner(truth, sample).tune, _GUIDE_FORMS))
    return next((built.program for built in found), None)
