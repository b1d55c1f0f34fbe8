"""The strongest proof of a program that the effort allows.

First comes a proof with rounding, by a running error bound. If that fails, one in exact arithmetic
is tried. For a single float32 parameter, trying every input may then cover rounding after all.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from stepsmith._goals.kernel.algorithm.forms import Form
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.evidence.enclosures.machine import uncovered
from stepsmith._goals.kernel.evidence.proof import exhaustive
from stepsmith._goals.kernel.evidence.prover import TOO_MUCH_WORK, Proof, prove
from stepsmith._goals.kernel.tuning.tuner import Tuner
from stepsmith._program.precision import FLOAT64
from stepsmith._program.runtime.building import BuildError

_LEAST_EFFORT = 0.5  # in seconds; with less left, no proof is begun
# The shares of the effort left that one attempt gets. Half as much again may finish it. A larger
# share proves harder kernels, and leaves less for other candidates.
_SHARE = 1 / 3
_LAST_SHARE = 2 / 3  # for the last candidate, where a proof is expected
# A proof is expected with at most so many parameters, and an error allowed of at least so much.
_EXPECTED_PARAMETERS = 3
_EXPECTED_ERROR = 1e-12
_GUIDE_ERROR = 1e-9  # of a typical root: a closer guide has a thinner tube, but longer code
# The forms that are tried in turn for a guide or a reference, whose speed does not matter.
_GUIDE_FORMS = (Form("table", ("plain",), folds=True), Form("poly", ("best",), ("halley",)), Form())
_COSTLY = 0.15  # of the effort that is left: a failure that took more is not worth repeating
_REFERENCE_SHARE = 0.01  # of the error allowed: the reference's error, which adds to the bound


class Proving:
    """The attempts at proofs for one problem, which all draw on the same `effort`.

    `sample` has roots on the branch that is meant. `is_expected` tells whether the problem is easy
    enough that a proof should be found.
    """

    def __init__(self, truth: Truth, sample: Sample, effort: float) -> None:
        self.truth = truth
        self.problem = truth.problem
        self.sample = sample
        self.effort = effort
        self.is_expected = (
            len(self.problem.domain) <= _EXPECTED_PARAMETERS
            and self.problem.max_error >= _EXPECTED_ERROR
        )

    @property
    def is_spent(self) -> bool:
        """Whether too little effort is left for another attempt."""
        return self.effort < _LEAST_EFFORT

    @cached_property
    def _root_finder(self) -> Program | None:
        """Code for the roots, for a problem whose outputs leave them out. No claim rests on it."""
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
        """Return a program that gives the roots roughly: from this one's outputs, if they do."""
        formulas = self.problem.formulas
        if not set(self.problem.unknowns) <= set(formulas):
            return self._root_finder
        values = [program.values[formulas.index(x)] for x in self.problem.unknowns]
        return self.problem.for_unknowns(self.problem.max_error).program(values)

    def _attempt(
        self, program: Program, rounds: bool, truth: Truth | None = None, is_last: bool = True
    ) -> Proof:
        """Call the prover once, with a share of the effort that is left, and charge its work.

        `rounds` asks for a proof with rounding. `truth` replaces the problem's own.
        """
        if self.is_spent:
            return Proof(None, reason="`goal.proof_effort` leaves no more work for a proof")
        if not (guide := self.guide(program)):
            return Proof(None, reason="no code was found for the roots behind the outputs")
        if rounds and (calls := uncovered(program)):
            return Proof(None, reason=f"no bound is known on the rounding of `{calls[0]}`")
        effort = self.effort * (_LAST_SHARE if self.is_expected and is_last else _SHARE)
        proof = prove(truth or self.truth, program, guide, self.sample, effort, rounds, effort / 2)
        self.effort -= proof.effort
        return proof

    @cached_property
    def _reference(self) -> tuple[Program, float] | None:
        """A far more accurate kernel in doubles, and its proved error with rounding, or None."""
        domain = replace(self.problem.domain, precision=FLOAT64)
        error = _REFERENCE_SHARE * self.problem.max_error
        problem = replace(self.problem, domain=domain, precision=FLOAT64, max_error=error)
        truth = self.truth.changed(problem)
        program = _any_kernel(truth, truth.polished(self.sample))
        if not program:
            return None
        bound = self._attempt(program, rounds=True, truth=truth).with_rounding
        return (program, bound) if bound else None

    def _on_every_input(self, program: Program) -> float | None:
        """Return the bound from trying every input, if that can be done and meets the error."""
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
        """Return whether an attempt ran out of work, or took much of what is left."""
        return proof.reason == TOO_MUCH_WORK or proof.effort > _COSTLY * self.effort

    def proof(self, program: Program, is_last: bool = True) -> Proof:
        """Return the strongest proof that is found for a program.

        Unless it `is_last` of the candidates, a costly failure ends the attempts, and so leaves the
        effort to the others.
        """
        rounded = self._attempt(program, rounds=True, is_last=is_last)
        is_settled = rounded.bound is not None or rounded.misses.size
        if is_settled or (not is_last and self.was_costly(rounded)):
            return rounded
        return self.otherwise(program, rounded)

    def otherwise(self, program: Program, failed: Proof) -> Proof:
        """Return the proof that remains possible after the one with rounding has `failed`.

        That is one in exact arithmetic, strengthened if it can be by trying every input.
        """
        if failed.reason == TOO_MUCH_WORK:
            return failed
        exact = self._attempt(program, rounds=False)
        if exact.bound is None:
            return exact
        if bound := self._on_every_input(program):
            return replace(exact, with_rounding=max(bound, exact.bound), is_exhaustive=True)
        return replace(exact, reason=failed.reason)


def _any_kernel(truth: Truth, sample: Sample) -> Program | None:
    """Return the first of `_GUIDE_FORMS` that can be tuned to the error, whatever its cost."""
    tuner = Tuner(truth, sample)
    for form in _GUIDE_FORMS:
        if built := tuner.tune(form):
            return built.program
    return None
