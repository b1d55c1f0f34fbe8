"""From the search's cheapest kernels to one that stands up to a hunt for its errors, and a proof."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
_MOST_FINALISTS, _MOST_UNPROVED = 8, 3
_PROOF_PREMIUM = 1.25  # a proved kernel is chosen over an unproved one up to this much cheaper
_FIRST_SHARE = 2 / 3  # of the effort that is left, for one proof


@dataclass(frozen=True)
class Finalist:
    form: str
    built: Built
    proof: Proof = Proof(None)


def run_in_numpy(kernel: Expr, points: np.ndarray) -> np.ndarray:
    return evaluate(kernel, named(points))


class Vetting:
    def __init__(self, tuner: Tuner, truth: Truth, effort: float) -> None:
        self.tuner, self.truth, self.effort = tuner, truth, effort
        self.problem, self.sample = tuner.problem, tuner.sample
        self.hard: Sample = self.sample.take(np.arange(1))  # the worst points found so far
        self._hunts = 0

    def proof(self, kernel: Expr) -> Proof:
        if self.effort < 1:
            return Proof(None, reason="`goal.proof_effort` leaves no more work for a proof")
        proof = prove(self.problem, kernel, self.sample, _FIRST_SHARE * self.effort)
        self.effort -= proof.effort
        return proof

    def withstands(self, kernel: Expr) -> bool:
        self._hunts += 1
        code = partial(run_in_numpy, kernel)
        found = worst_points(self.truth, self.sample, code, _HUNTED_POINTS, self._hunts)
        self.hard = self.hard.joined(found)
        return bool(self.hard.errors(kernel).max() <= _SAFE * self.problem.max_error)

    def _repaired(self, form: Form, built: Built | None, attempt: int) -> Built | None:
        """By its constants if they can do it; else the form is built anew, with more room."""
        aim = AIM * self.problem.max_error
        retuned = built and self.tuner.retuned(built, self.hard, (aim + _SAFE * aim / AIM) / 2)
        return retuned or self.tuner.tune(form, aim * 0.8**attempt, self.hard)

    def _hardened(self, form: Form, built: Built | None) -> Built | None:
        for attempt in range(_MOST_REPAIRS):
            if built is None or self.withstands(built.kernel):
                return built
            built = self._repaired(form, built, attempt)
        return None

    def choose(self, ranked: Sequence[tuple[Form, Finalist]]) -> Finalist | None:
        """`ranked` has the cheapest first. Repairs may change that order."""
        waiting, sound = list(ranked[:_MOST_FINALISTS]), []
        hardened: list[tuple[Form, Finalist]] = []
        for _ in range(_MOST_FINALISTS * _MOST_REPAIRS):
            if not waiting and not hardened:
                break
            form, finalist = entry = min(hardened + waiting, key=lambda e: cost(e[1].built.kernel))
            if sound and cost(finalist.built.kernel) > _PROOF_PREMIUM * cost(sound[0].built.kernel):
                break
            if entry in waiting:
                waiting.remove(entry)
                if built := self._hardened(form, finalist.built):
                    hardened.append((form, replace(finalist, built=built)))
                continue
            hardened.remove(entry)
            finalist = replace(finalist, proof=self.proof(finalist.built.kernel))
            if finalist.proof.bound is not None:
                return finalist
            if finalist.proof.misses.size:
                missed = self.truth.beside(self.sample, finalist.proof.misses)
                self.hard = self.hard.joined(missed)
                if missed.errors(finalist.built.kernel).max() > _SAFE * self.problem.max_error:
                    waiting.append(entry)
                    continue
            sound.append(finalist)
            if self.effort < 1 or len(sound) == _MOST_UNPROVED:
                break
        return sound[0] if sound else None
