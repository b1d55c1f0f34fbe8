"""What a skilled user would write: the fewest Newton and Halley steps from the study's start.

They get the kernel's own help: collected derivatives, shared subexpressions, hoisting, one
division a step, and the same array loops. They keep the library's functions.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from stepsmith._expressions.evaluation import fold_numbers, unroll_powers
from stepsmith._expressions.nodes import Expr
from stepsmith._expressions.operators import rewritten
from stepsmith._goals.kernel.algebra.steps import as_written, chained, spellings
from stepsmith._goals.kernel.problem import Problem, X
from stepsmith._goals.kernel.program.operations import cost
from stepsmith._goals.kernel.program.tape import evaluate
from stepsmith._goals.kernel.program.tidying import tidied
from stepsmith._goals.kernel.truth import Sample

MOST_STEPS = 24
_METHODS = ("newton", "halley")
_FINALISTS = 3
Mix = tuple[str, ...]


@dataclass(frozen=True)
class Opponent:
    steps: Mix
    kernel: Expr
    error: float


def described(steps: Mix) -> str:
    runs = [(name.title(), len(list(run))) for name, run in itertools.groupby(steps)]
    if not runs:
        return "0 steps"
    counts = " + ".join(f"{count} {name}" for name, count in runs)
    return f"{counts} step{'s' * (len(steps) > 1)}"


class Unrolled:
    def __init__(self, problem: Problem, sample: Sample) -> None:
        self.problem, self.sample = problem, sample
        self.start = unroll_powers(rewritten([problem.start]))[0]
        plain = fold_numbers(rewritten([problem.residual])[0])
        self.spellings = {
            name: [*map(tidied, [as_written(plain, name), *spellings(plain, name)])]
            for name in _METHODS
        }
        self._estimates: dict[Mix, np.ndarray] = {(): evaluate(self.start, sample.inputs)}

    def _error(self, steps: Mix) -> float:
        for count in range(1, len(steps) + 1):
            if steps[:count] not in self._estimates:
                inputs = self.sample.inputs | {X.name: self._estimates[steps[: count - 1]]}
                step = self.spellings[steps[count - 1]][0]
                self._estimates[steps[:count]] = evaluate(step, inputs)
        return float(np.abs(self.sample.misses(self._estimates[steps])).max())

    def opponent(self, steps: Mix) -> Opponent:
        """In its cheapest spelling that loses no accuracy that matters."""
        allowed = max(self.problem.max_error, 1.01 * self._error(steps))
        choices = itertools.product(
            *(each if name in steps else each[:1] for name, each in self.spellings.items())
        )
        kernels = {
            tidied(chained(self.start, [choice[_METHODS.index(name)] for name in steps])): None
            for choice in choices
        }
        tried = (
            Opponent(steps, k, float(self.sample.errors(k).max()))
            for k in sorted(kernels, key=cost)
        )
        first = next(tried)
        return next(
            (each for each in itertools.chain([first], tried) if each.error <= allowed), first
        )

    def finalists(self) -> list[Opponent]:
        """The cheapest that meet the error. A mix is some steps of one method, then the other."""
        enough: list[Mix] = []
        for count in range(MOST_STEPS + 1):
            mixes = dict.fromkeys(
                (one,) * some + (other,) * (count - some)
                for one, other in itertools.permutations(_METHODS)
                for some in range(count + 1)
            )
            enough += [mix for mix in mixes if self._error(mix) <= self.problem.max_error]
            self._estimates = {k: v for k, v in self._estimates.items() if len(k) >= count}
            self._estimates[()] = evaluate(self.start, self.sample.inputs)
            if enough and count > len(enough[0]):
                break
        prices = {name: min(map(cost, each)) for name, each in self.spellings.items()}
        enough.sort(key=lambda mix: sum(prices[name] for name in mix))
        distinct = {tuple(sorted(mix)): mix for mix in reversed(enough)}
        found = [self.opponent(mix) for mix in enough if mix in distinct.values()][:_FINALISTS]
        meeting = [each for each in found if each.error <= self.problem.max_error]
        return sorted(meeting, key=lambda each: cost(each.kernel))

    def ladder(self, longest: int) -> list[Opponent]:
        """Each method alone, by the number of steps."""
        return [self.opponent((name,) * n) for name in _METHODS for n in range(1, longest + 1)]
