"""From the search's cheapest kernels to one that stands up to a hunt for errors, and a proof."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.fitting.tuner import AIM, Built, Tuner
from stepsmith._goals.kernel.forms import Form
from stepsmith._goals.kernel.measuring import worst_points
from stepsmith._goals.kernel.problem import named
from stepsmith._goals.kernel.program.operations import cost
from stepsmith._goals.kernel.program.tape import evaluate
from stepsmith._goals.kernel.proof.prover import Proof, prove
from stepsmith._goals.kernel.truth import Sample, Truth

_HUNTED_POINTS = 150_000
_SAFE = 0.95  # of the error allowed; a proof needs some room, and so does rounding
_MOST_REPAIRS = 6
_TIGHTER = 0.7  # the aim of each rebuilding, against the last
_MOST_FINALISTS, _MOST_MISSES = 30, 200
# A proved kernel may cost this many times an unproved one; more where a proof is to be expected.
_PREMIUM, _DUE_PREMIUM = 1.15, 2.0
_DUE_PARAMETERS, _DUE_ERROR = 2, 1e-9
_LEAST_EFFORT = 0.5
_SHARE, _DUE_SHARE = 1 / 3, 2 / 3  # of the effort that is left, for one proof


@dataclass(frozen=True)
class Finalist:
    tree: Expr
    built: Built
    proof: Proof = field(default_factory=lambda: Proof(None))
    is_hardened: bool = False

    @property
    def cost(self) -> int:
        return cost(self.built.kernel)


def run_in_numpy(kernel: Expr, points: np.ndarray) -> np.ndarray:
    return evaluate(kernel, named(points))


class Vetting:
    def __init__(self, tuner: Tuner, truth: Truth, effort: float) -> None:
        self.tuner, self.truth, self.effort = tuner, truth, effort
        self.problem, self.sample = tuner.problem, tuner.sample
        self.hard: Sample = self.sample.take(np.arange(1))  # the worst points found so far
        self._hunts = 0
        self.is_due = len(self.problem.axes) <= _DUE_PARAMETERS
        self.is_due &= self.problem.max_error >= _DUE_ERROR

    def proof(self, kernel: Expr) -> Proof:
        if self.effort < _LEAST_EFFORT:
            return Proof(None, reason="`goal.proof_effort` leaves no more work for a proof")
        share = _DUE_SHARE if self.is_due else _SHARE
        proof = prove(self.problem, kernel, self.sample, share * self.effort)
        self.effort -= proof.effort
        return proof

    def withstands(self, kernel: Expr) -> bool:
        self._hunts += 1
        code = partial(run_in_numpy, kernel)
        found = worst_points(self.truth, self.sample, code, _HUNTED_POINTS, self._hunts)
        self.hard = self.hard.joined(found)
        return bool(self.hard.errors(kernel).max() <= _SAFE * self.problem.max_error)

    def _hardened(self, finalist: Finalist) -> Built | None:
        """Repaired by its constants if they can do it; else built anew, with more room."""
        built: Built | None = finalist.built
        form, allowed = Form.of(finalist.tree), self.problem.max_error
        for attempt in range(_MOST_REPAIRS):
            if built is None or self.withstands(built.kernel):
                return built
            retuned = self.tuner.retuned(built, self.hard, (AIM + _SAFE) / 2 * allowed)
            built = retuned or self.tuner.tune(form, AIM * allowed * _TIGHTER**attempt, self.hard)
        return None

    def _is_refuted(self, finalist: Finalist) -> bool:
        """Whether the prover came upon a point that the hunts missed."""
        if not finalist.proof.misses.size:
            return False
        missed = self.truth.beside(self.sample, finalist.proof.misses[:, :_MOST_MISSES])
        self.hard = self.hard.joined(missed)
        return bool(missed.errors(finalist.built.kernel).max() > _SAFE * self.problem.max_error)

    def choose(self, ranked: Sequence[Finalist]) -> Finalist | None:
        """The cheapest that is proved, unless one that only withstands the hunts costs far less.
        A repair may raise a finalist's cost, and so send it back down the queue."""
        queue, unproved = list(ranked[:_MOST_FINALISTS]), None
        premium = _DUE_PREMIUM if self.is_due else _PREMIUM
        while queue:
            finalist = min(queue, key=lambda each: each.cost)
            queue.remove(finalist)
            if unproved and (
                finalist.cost > premium * unproved.cost or self.effort < _LEAST_EFFORT
            ):
                break
            if not (unproved or finalist.is_hardened):
                if built := self._hardened(finalist):
                    queue.insert(0, replace(finalist, built=built, is_hardened=True))
                continue
            finalist = replace(finalist, proof=self.proof(finalist.built.kernel))
            if finalist.proof.bound is not None:
                return finalist
            if self._is_refuted(finalist):
                if built := self._hardened(finalist):
                    queue.insert(0, replace(finalist, built=built, is_hardened=True))
            elif not unproved:
                unproved = finalist
        return unproved
