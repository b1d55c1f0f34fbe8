"""The choice, among the search's cheapest kernels, of one that stands up to testing and a proof.

Tuning meets the error only on a sample. Here each candidate is searched for worse points, repaired
until none is found, and then handed to the prover.
"""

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

_SEARCHED_POINTS = 150_000  # in a search for errors: more find more, and slow every repair
_SAFE = 0.95  # of the error allowed; a proof needs some room, and so does rounding
_MOST_REPAIRS = 6  # of one kernel, before it is dropped
_TIGHTER = 0.7  # the aim of each rebuilding, against the last: a lower one gives dearer code
_MOST_FINALISTS = 30  # the cheapest kernels that are considered
_MOST_MISSES = 200  # of the prover's counterexamples, which join the hard points
# A kernel with a stronger claim may cost so many times one with a weaker claim.
_PREMIUM = 1.15
_EXPECTED_PREMIUM = 2.0  # where a proof is to be expected
_ROOMIER = 0.6  # of the error allowed: the aim of a kernel rebuilt to leave room for rounding
_SHORTER = 0.85  # after a costly failure, only code so much shorter is tried
_MOST_WITHOUT_ROUNDING = 4  # proofs; after so many, rounding is taken to be out of reach


@dataclass(frozen=True)
class Finalist:
    """A candidate kernel: its form as a tree, its tuned code, and any proof of it.

    `is_repaired` tells whether that code has withstood a search for errors.
    """

    tree: Expr
    built: Kernel
    proof: Proof = field(default_factory=lambda: Proof(None))
    is_repaired: bool = False

    @property
    def cost(self) -> int:
        """The cost of its program, in additions."""
        return self.built.program.cost

    @property
    def products(self) -> int:
        """The number of its multiplications, with which the work of a proof grows."""
        return sum(node.op == "*" for node in self.built.program.nodes)


class Selection:
    """The testing, repair and proof of finalists, with `effort` for all their proofs together."""

    def __init__(self, tuner: Tuner, effort: float) -> None:
        self.tuner = tuner
        self.truth = tuner.truth
        self.problem = tuner.problem
        self.sample = tuner.whole
        self.hard: Sample = self.sample.take(np.arange(1))  # the worst points found so far
        self._searches = 0  # their count is the seed of the next
        self.proving = Proving(self.truth, self.sample, effort)

    def gauge(self, program: Program, code: Code | None = None) -> Gauge:
        """Return the means to measure a program's error. `code` is the program, compiled."""

        def followed(points: np.ndarray) -> np.ndarray:
            return self.truth.beside(self.sample, points).roots

        guide: Code | None = None
        if self.problem.formulas != self.problem.unknowns:
            guide = self.proving.guide(program) or followed
        return Gauge(self.truth, self.sample, code or program, guide)

    def withstands(self, program: Program) -> bool:
        """Search for new hard points, and return whether the error is safe at all found so far."""
        self._searches += 1
        self.hard = self.hard.joined(
            self.gauge(program).worst_points(_SEARCHED_POINTS, self._searches)
        )
        return bool(self.hard.errors(program.values).max() <= _SAFE * self.problem.max_error)

    def _repaired(self, finalist: Finalist) -> Kernel | None:
        """Return the kernel, changed until it withstands a search for errors, or None.

        Its constants are tuned again if that suffices. Otherwise it is built anew, to a tighter
        aim.
        """
        built: Kernel | None = finalist.built
        form = Form.of(finalist.tree)
        allowed = self.problem.max_error
        for attempt in range(_MOST_REPAIRS):
            if built is None or self.withstands(built.program):
                return built
            retuned = self.tuner.retuned(built, self.hard, (AIM + _SAFE) / 2 * allowed)
            built = retuned or self.tuner.tune(form, AIM * allowed * _TIGHTER**attempt, self.hard)
        return None

    def _is_refuted(self, finalist: Finalist) -> bool:
        """Return whether the prover found too large an error at a point that searches missed."""
        if not finalist.proof.misses.size:
            return False
        missed = self.truth.beside(self.sample, finalist.proof.misses[:, :_MOST_MISSES])
        self.hard = self.hard.joined(missed)
        return bool(
            missed.errors(finalist.built.program.values).max() > _SAFE * self.problem.max_error
        )

    def _roomier(self, finalist: Finalist) -> list[Finalist]:
        """Return a list of the finalist rebuilt to leave room for rounding, or an empty one."""
        aim = _ROOMIER * self.problem.max_error
        built = self.tuner.tune(Form.of(finalist.tree), aim, self.hard)
        return [Finalist(finalist.tree, built)] if built else []

    def _requeue_repaired(self, finalist: Finalist, queue: list[Finalist]) -> None:
        """Put the finalist back in the queue once it is repaired, unless it cannot be."""
        if built := self._repaired(finalist):
            queue.insert(0, replace(finalist, built=built, is_repaired=True))

    def choose(self, ranked: Sequence[Finalist]) -> Finalist | None:
        """Return the cheapest with the strongest proof, unless a weaker claim costs far less.

        Finalists are taken cheapest first, and the first that is proved with rounding wins. The
        first one to be kept must have withstood a search, so it can be exported without a proof.
        Later ones are tried only up to a premium over its cost. A repair may raise a finalist's
        cost, and so send it back down the queue.
        """
        premium = _EXPECTED_PREMIUM if self.proving.is_expected else _PREMIUM
        queue = list(ranked[:_MOST_FINALISTS])
        kept: list[Finalist] = []  # those that were neither proved with rounding, nor refuted
        proved: list[Finalist] = []  # of those, the ones proved in exact arithmetic
        put_off: Finalist | None = None  # the first whose weaker proofs were left untried
        while queue and len(proved) < _MOST_WITHOUT_ROUNDING:
            finalist = min(queue, key=lambda each: each.cost)
            queue.remove(finalist)
            if kept and (finalist.cost > premium * kept[0].cost or self.proving.is_spent):
                break
            if not (kept or finalist.is_repaired):
                self._requeue_repaired(finalist, queue)
                continue
            dearest = premium * (kept[0].cost if kept else finalist.cost)
            shorter = [each for each in queue if each.products <= _SHORTER * finalist.products]
            is_last = all(each.cost > dearest for each in shorter)
            finalist = replace(finalist, proof=self.proving.proof(finalist.built.program, is_last))
            if finalist.proof.with_rounding is not None:
                return finalist
            if self._is_refuted(finalist):
                self._requeue_repaired(finalist, queue)
                continue
            kept.append(finalist)
            if finalist.proof.bound is None:
                if self.proving.was_costly(finalist.proof):
                    queue = shorter
                    if put_off is None and finalist.is_repaired and not is_last:
                        put_off = finalist
            # An exact proof says nothing of rounding, so only a search can vouch for that.
            elif finalist.is_repaired or self.withstands(finalist.built.program):
                if not proved:
                    queue += self._roomier(finalist)
                proved.append(finalist)
        return self._best_of_the_rest(proved, put_off, kept)

    def _best_of_the_rest(
        self, proved: list[Finalist], put_off: Finalist | None, kept: list[Finalist]
    ) -> Finalist | None:
        """Return the choice, from the lists of `choose`, if it found no proof with rounding."""
        if proved:
            return proved[0]
        if put_off:
            proof = self.proving.otherwise(put_off.built.program, put_off.proof)
            if proof.bound is not None:
                return replace(put_off, proof=proof)
        return kept[0] if kept else None
