"""From the search's cheapest kernels to one that stands up to a search for errors, and a proof."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.algorithm.forms import Form
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.evidence.measuring import Code, Gauge
from stepsmith._goals.kernel.evidence.prover import Proof
from stepsmith._goals.kernel.evidence.proving import Proving
from stepsmith._goals.kernel.tuning.tuner import AIM, Kernel, Tuner

_SEARCHED_POINTS = 150_000
_SAFE = 0.95  # of the error allowed; a proof needs some room, and so does rounding
_MOST_REPAIRS = 6
_TIGHTER = 0.7  # the aim of each rebuilding, against the last
_MOST_FINALISTS, _MOST_MISSES = 30, 200
# A stronger claim may cost this many times a weaker one; more where a proof is to be expected.
_PREMIUM, _DUE_PREMIUM = 1.15, 2.0
_ROOMIER = (
    0.6  # of the error allowed: the aim of a kernel that is rebuilt to leave room for rounding
)
_SHORTER = 0.85  # after a costly failure, only code so much shorter is tried
_MOST_WITHOUT_ROUNDING = 4  # proofs; after so many, rounding is taken to be out of reach


@dataclass(frozen=True)
class Finalist:
    tree: Expr
    built: Kernel
    proof: Proof = field(default_factory=lambda: Proof(None))
    is_repaired: bool = False

    @property
    def cost(self) -> int:
        return self.built.program.cost

    @property
    def products(self) -> int:
        """The work of a proof grows with these."""
        return sum(node.op == "*" for node in self.built.program.nodes)


class Selection:
    def __init__(self, tuner: Tuner, effort: float) -> None:
        self.tuner, self.truth = tuner, tuner.truth
        self.problem, self.sample = tuner.problem, tuner.whole
        self.hard: Sample = self.sample.take(np.arange(1))  # the worst points found so far
        self._searches = 0
        self.proving = Proving(self.truth, self.sample, effort)

    def gauge(self, program: Program, code: Code | None = None) -> Gauge:
        """`code` is the program, compiled."""

        def followed(points: np.ndarray) -> np.ndarray:
            return self.truth.beside(self.sample, points).roots

        is_plain = self.problem.formulas == self.problem.unknowns
        guide = None if is_plain else self.proving.guide(program) or followed
        return Gauge(self.truth, self.sample, code or program, guide)

    def withstands(self, program: Program) -> bool:
        self._searches += 1
        self.hard = self.hard.joined(
            self.gauge(program).worst_points(_SEARCHED_POINTS, self._searches)
        )
        return bool(self.hard.errors(program.values).max() <= _SAFE * self.problem.max_error)

    def _repaired(self, finalist: Finalist) -> Kernel | None:
        """Repaired by its constants if they can do it; else built anew, with more room."""
        built: Kernel | None = finalist.built
        form, allowed = Form.of(finalist.tree), self.problem.max_error
        for attempt in range(_MOST_REPAIRS):
            if built is None or self.withstands(built.program):
                return built
            retuned = self.tuner.retuned(built, self.hard, (AIM + _SAFE) / 2 * allowed)
            built = retuned or self.tuner.tune(form, AIM * allowed * _TIGHTER**attempt, self.hard)
        return None

    def _is_refuted(self, finalist: Finalist) -> bool:
        """Whether the prover came upon a point that the searches missed."""
        if not finalist.proof.misses.size:
            return False
        missed = self.truth.beside(self.sample, finalist.proof.misses[:, :_MOST_MISSES])
        self.hard = self.hard.joined(missed)
        return bool(
            missed.errors(finalist.built.program.values).max() > _SAFE * self.problem.max_error
        )

    def _roomier(self, finalist: Finalist) -> list[Finalist]:
        aim = _ROOMIER * self.problem.max_error
        built = self.tuner.tune(Form.of(finalist.tree), aim, self.hard)
        return [Finalist(finalist.tree, built)] if built else []

    def choose(self, ranked: Sequence[Finalist]) -> Finalist | None:
        """The cheapest with the strongest proof, unless one with a weaker claim costs far less.
        A repair may raise a finalist's cost, and so send it back down the queue."""
        queue, kept = list(ranked[:_MOST_FINALISTS]), list[Finalist]()
        premium = _DUE_PREMIUM if self.proving.is_due else _PREMIUM
        proved: list[Finalist] = []
        put_off: Finalist | None = None
        while queue and len(proved) < _MOST_WITHOUT_ROUNDING:
            finalist = min(queue, key=lambda each: each.cost)
            queue.remove(finalist)
            if kept and (finalist.cost > premium * kept[0].cost or self.proving.is_spent):
                break
            if not (kept or finalist.is_repaired):
                if built := self._repaired(finalist):
                    queue.insert(0, replace(finalist, built=built, is_repaired=True))
                continue
            shorter = [each for each in queue if each.products <= _SHORTER * finalist.products]
            is_last = all(each.cost > premium * (kept or [finalist])[0].cost for each in shorter)
            finalist = replace(finalist, proof=self.proving.proof(finalist.built.program, is_last))
            if finalist.proof.with_rounding is not None:
                return finalist
            if self._is_refuted(finalist):
                if built := self._repaired(finalist):
                    queue.insert(0, replace(finalist, built=built, is_repaired=True))
                continue
            kept.append(finalist)
            if finalist.proof.bound is None and self.proving.was_costly(finalist.proof):
                put_off = put_off or (finalist if finalist.is_repaired and not is_last else None)
                queue = shorter
            # An exact proof says nothing of rounding, so only a search can vouch for that.
            is_proved = finalist.proof.bound is not None
            if is_proved and (finalist.is_repaired or self.withstands(finalist.built.program)):
                queue += [] if proved else self._roomier(finalist)
                proved.append(finalist)
        if put_off and not proved:
            proof = self.proving.otherwise(put_off.built.program, put_off.proof)
            proved += [replace(put_off, proof=proof)] * (proof.bound is not None)
        return next(iter(proved or kept), None)
