"""The opponents of a kernel: what a skilled user would write for the same problem.

There are three kinds: unrolled Newton and Halley steps from the study's start, a safeguarded loop
of such steps, and a plain table of polynomials.

They get the kernel's own help: collected derivatives, shared subexpressions, hoisting, one division
a step, and the same array loops. They keep the library's functions. A *spelling* of a step is one
of several formulas for it that are equal in exact arithmetic, but differ in cost and rounding.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stepsmith._expressions.evaluation import Function, fold_numbers, unroll_powers
from stepsmith._expressions.nodes import ZERO, Expr, call, dependents, number, symbol, total
from stepsmith._expressions.operators import rewritten
from stepsmith._goals.kernel.algorithm.algebra.steps import chained, spellings, step
from stepsmith._goals.kernel.algorithm.algebra.terms import algebra_of
from stepsmith._goals.kernel.algorithm.loop import Loop
from stepsmith._goals.kernel.algorithm.problem import Problem, Vector
from stepsmith._goals.kernel.algorithm.program import Program, named
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.tape import bundled, evaluate_all
from stepsmith._goals.kernel.algorithm.tidying import tidied
from stepsmith._goals.kernel.evidence.enclosures.balls import in_doubles
from stepsmith._goals.kernel.evidence.verdict import LOOP, TABLE, TABLE_KILOBYTES, UNROLLED
from stepsmith._goals.kernel.tuning.interpolation import Layout
from stepsmith._goals.kernel.tuning.regression import Band
from stepsmith._goals.kernel.tuning.tables import Tabulator
from stepsmith._program.costs import cost, cost_of

MOST_STEPS = 24  # that are unrolled; nobody would write out more
MOST_ROUNDS = 500  # of a loop, which then gives NaN
_METHODS = ("newton", "halley")
_FINALISTS = 3  # of each kind that are timed, since cost only roughly predicts the clock
_LONGEST_LADDER = 6  # steps, in the report's plot of error against cost
_TYPICAL_POINTS = 4096  # on which a loop's rounds are averaged, for its cost
_TOLERANCE_STEP = 1 / 8  # of a decade: finer steps would find a slightly looser tolerance
_USUAL_ROUNDS = 4  # that are assumed of a loop, to compare the costs of its spellings
_MANY_STEPS = 8  # more are spelled only in the few cheapest ways
_MOST_TABLES_BUILT = 7  # each takes a fit in every cell
_DEARER_TABLE = 1.25  # a table up to so much dearer than the cheapest may yet be the faster
Mix = tuple[str, ...]  # the method of each step, in order
Spelling = tuple[Vector, Vector]  # the estimates after a step, and the residuals before it


@dataclass(frozen=True)
class Opponent:
    """An opponent's program, with `method` as its description for the report.

    `error` is its worst on the sample, and `missed` the share of the sample at which that exceeds
    the error allowed.
    """

    kind: str
    method: str
    program: Program
    error: float
    missed: float

    @classmethod
    def tried(
        cls, kind: str, method: str, program: Program, sample: Sample, allowed: float
    ) -> Self:
        """Return the opponent for a program, after measuring it on the sample."""
        errors = sample.worst(program(sample.points))
        return cls(kind, method, program, float(errors.max()), float((errors > allowed).mean()))


def described(steps: Mix) -> str:
    """Return a mix of steps in words, such as "1 Halley + 2 Newton steps"."""
    runs = [(name.title(), len(list(run))) for name, run in itertools.groupby(steps)]
    if not runs:
        return "0 steps"
    counts = " + ".join(f"{count} {name}" for name, count in runs)
    return f"{counts} steps" if len(steps) > 1 else f"{counts} step"


class Unrolled:
    """The opponents that take a fixed number of steps from the study's start.

    `start` gives the first estimates, and `ending` the outputs from the last. `spellings` has those
    of each method's step, the plain one first.
    """

    def __init__(self, problem: Problem, sample: Sample) -> None:
        self.problem, self.sample = problem, sample
        self.start = tuple(unroll_powers(rewritten(problem.starts)))
        self.ending = tuple(unroll_powers(rewritten(map(in_doubles, problem.formulas))))
        plain = tuple(map(fold_numbers, rewritten(problem.residuals)))
        self.residuals = tuple(unroll_powers(plain))
        self._fewest = _LONGEST_LADDER  # steps that meet the error, once `finalists` has run
        self.spellings = {name: [step(plain, problem.unknowns, name, False)] for name in _METHODS}
        if len(plain) == 1:
            for name in _METHODS:
                ways = (*self.spellings[name][0], *spellings(plain[0], problem.unknowns[0], name))
                self.spellings[name] = [(tidied(way),) for way in ways]
        self._estimates: dict[Mix, np.ndarray] = {(): self._first()}

    def _first(self) -> np.ndarray:
        """Return the start at the sample's points, in the shape (unknowns, points)."""
        return evaluate_all(self.start, self.sample.inputs, self.problem.precision.name)

    def _run(self, stage: Vector, estimates: np.ndarray) -> np.ndarray:
        """Return the values of a step, or of the ending, at these estimates of the unknowns."""
        if np.isnan(estimates).any():  # no later step mends that
            return np.full((len(stage), estimates.shape[1]), np.nan)
        inputs = self.problem.inputs(self.sample.points, estimates)
        return evaluate_all(stage, inputs, self.problem.precision.name)

    def _after(self, steps: Mix) -> np.ndarray:
        """Return the estimates after these steps, each in its plain spelling."""
        if steps not in self._estimates:
            first_spelling = self.spellings[steps[-1]][0]
            self._estimates[steps] = self._run(first_spelling, self._after(steps[:-1]))
        return self._estimates[steps]

    def _error(self, steps: Mix) -> float:
        """Return the outputs' worst error on the sample after these steps."""
        return float(self.sample.worst(self._run(self.ending, self._after(steps))).max())

    def _cost_of_a_step(self, way: Vector) -> int:
        """Return the cost of the part of a spelling that depends on the unknowns."""
        nodes = dependents(way, self.problem.unknowns)
        return sum(cost_of(node.op, self.problem.precision) for node in nodes if node.args)

    def opponent(self, steps: Mix) -> Opponent:
        """Return these steps in their cheapest spelling that loses no accuracy that matters."""
        allowed = max(self.problem.max_error, 1.01 * self._error(steps))

        def ways(name: str) -> list[Vector]:
            """Return the spellings of this method's step that are worth trying."""
            own, *others = self.spellings[name]
            if name not in steps:
                return [own]
            if len(steps) > _MANY_STEPS:  # what is hoisted hardly counts
                others = sorted(others, key=self._cost_of_a_step)[:2]
            return [own, *others]

        choices = itertools.product(*map(ways, _METHODS))
        programs: dict[Program, None] = {}  # a set that keeps its order
        for choice in choices:
            stages = [*(choice[_METHODS.index(name)] for name in steps), self.ending]
            values = tidied(bundled(chained(self.start, stages, self.problem.unknowns))).args
            programs[self.problem.program(values)] = None
        method, tried = described(steps), []
        for program in sorted(programs, key=lambda program: program.cost):
            found = Opponent.tried(UNROLLED, method, program, self.sample, self.problem.max_error)
            if found.error <= allowed:
                return found
            tried.append(found)
        return tried[0]

    def finalists(self) -> list[Opponent]:
        """Return the cheapest few mixes that meet the error, the cheapest first.

        A mix is some steps of one method, and then some of the other. Mixes are tried up to one
        step longer than the shortest that suffices.
        """
        enough: list[Mix] = []
        for count in range(MOST_STEPS + 1):
            mixes = dict.fromkeys(
                (one,) * some + (other,) * (count - some)
                for one, other in itertools.permutations(_METHODS)
                for some in range(count + 1)
            )
            enough += [mix for mix in mixes if self._error(mix) <= self.problem.max_error]
            # Only the longest mixes will be extended, so the others' estimates are freed.
            self._estimates = {k: v for k, v in self._estimates.items() if len(k) >= count}
            self._estimates[()] = self._first()
            if enough and count > len(enough[0]):
                break
        self._fewest = min(map(len, enough), default=MOST_STEPS)
        prices = {
            name: min(cost(*way, precision=self.problem.precision) for way in each)
            for name, each in self.spellings.items()
        }
        enough.sort(key=lambda mix: sum(prices[name] for name in mix))
        # Of the mixes with the same steps in another order, the first stands for all.
        distinct = {tuple(sorted(mix)): mix for mix in reversed(enough)}
        found = [self.opponent(mix) for mix in enough if mix in distinct.values()][:_FINALISTS]
        meeting = [each for each in found if each.error <= self.problem.max_error]
        return sorted(meeting, key=lambda each: each.program.cost)

    def nearest(self) -> Opponent:
        """Return the better method at the most steps, for when no mix meets the error."""
        longest = (self.opponent((name,) * MOST_STEPS) for name in _METHODS)
        return min(longest, key=lambda each: (each.missed, each.error))

    def ladder(self) -> list[Opponent]:
        """Return each method alone with 1, 2, ... steps, up to one more than the finalists need."""
        longest = min(_LONGEST_LADDER, self._fewest + 1)
        return [self.opponent((name,) * n) for name in _METHODS for n in range(1, longest + 1)]


class Safeguarded:
    """The opponents that take steps until one is small.

    A step that leaves the study's bracket gives way to bisection. Without a bracket, a step is
    halved while the residual grows or is NaN. `sizes` are the unknowns' median sizes.
    """

    def __init__(self, unrolled: Unrolled) -> None:
        self.unrolled = unrolled
        self.problem = unrolled.problem
        self.sample = unrolled.sample
        self.sizes = [float(np.median(np.abs(row))) or 1.0 for row in self.sample.roots]
        # The guard's residual should be spelled as the step's is, to share its work.
        self.residuals = [unrolled.residuals]
        if len(unrolled.residuals) == 1:
            algebra = algebra_of(self.problem.unknowns[0])
            terms = algebra.terms_of(unrolled.residuals[0])
            collected = (algebra.written(terms, hoisting) for hoisting in (False, True))
            self.residuals += [(tidied(each),) for each in (*unrolled.residuals, *collected)]

    def _halving(self, after: Vector, residuals: Vector, excess: Expr) -> Loop:
        """Return the loop that goes halfway back to the last good estimate if the residual grew.

        `after` are the estimates after a step, and `residuals` those before it. The loop ends once
        `excess` is not positive.
        """
        x, least = self.problem.unknowns, symbol("least")
        last = tuple(symbol(f"last_{each.name}") for each in x)
        size = total(call("abs", each) for each in residuals)
        halved = ((now + then) * 0.5 for now, then in zip(x, last, strict=True))
        start = self.unrolled.start
        return Loop(
            state=(*x, *last, least),
            first=(*start, *start, number(float(np.finfo(self.problem.precision.name).max))),
            accepted=(*after, *x, size),
            rejected=(*halved, *last, least),
            excess=excess,
            margin=least - size,
            most_rounds=MOST_ROUNDS,
        )

    def _bisecting(self, after: Vector, residuals: Vector, excess: Expr) -> Loop:
        """Return the loop that narrows the bracket, and bisects it if a step would leave it.

        The arguments are those of `_halving`.
        """
        x, (residual,), (new,) = self.problem.unknowns, residuals, after
        ends = tuple(unroll_powers(rewritten(self.problem.bracket)))
        below, above = (chained((end,), [(residual,)], x)[0] for end in ends)
        at_low, at_high = np.nan_to_num(np.sign(evaluate_all([below, above], self.sample.inputs)))
        sides = set(np.sign(at_high - at_low)) - {0}
        # The residual, signed so that it rises through the root: by a constant, if one serves all.
        rising = residual * (number(sides.pop()) if len(sides) == 1 else above - below)
        old_low, old_high = symbol("low"), symbol("high")
        low = call("choose", rising, ZERO, old_low, *x)
        high = call("choose", rising, ZERO, *x, old_high)
        return Loop(
            state=(*x, old_low, old_high),
            first=(*self.unrolled.start, *ends),
            accepted=(new, low, high),
            rejected=((low + high) * 0.5, low, high),
            excess=excess,
            margin=(new - low) * (high - new),
            most_rounds=MOST_ROUNDS,
        )

    def _staying(self, way: Spelling) -> Spelling:
        """Return a step that stays put at a zero residual, where a multiple root would give 0/0."""
        after, residuals = way
        least = number(self.problem.precision.smallest)
        size = total(call("abs", f) for f in residuals)
        pairs = zip(self.problem.unknowns, after, strict=True)
        return tuple(call("choose", least, size, old, new) for old, new in pairs), residuals

    def _step_and_scale(self, after: Vector) -> tuple[Expr, Expr]:
        """Return a step's size, and what it is measured against. Unknowns count by their sizes."""

        def norm(vector: Iterable[Expr]) -> Expr:
            pairs = zip(vector, self.sizes, strict=True)
            return total(call("abs", each) * (self.sizes[0] / size) for each, size in pairs)

        steps = (
            new.args[1] if new.op == "-" and new.args[0] is x else new - x
            for x, new in zip(self.problem.unknowns, after, strict=True)
        )
        return norm(steps), norm(after) if self.problem.relative else number(self.sizes[0])

    def loop(self, way: Spelling, tolerance: float) -> Loop:
        """Return the safeguarded loop of this step, which ends on a step within the tolerance."""
        size, scale = self._step_and_scale(way[0])
        guarded = self._bisecting if self.problem.bracket else self._halving
        return guarded(*way, size - scale * tolerance)

    def program(self, loop: Loop, mean_rounds: float) -> Program:
        """Return the program that runs the loop and then the outputs, costed at `mean_rounds`."""
        loop = replace(loop, mean_rounds=mean_rounds)
        program = replace(self.problem.program(self.unrolled.ending), loop=loop)
        return program.rounded_to(program.precision)

    def _loosest(self, way: Spelling) -> float:
        """Return the loosest of the tolerances that miss the fewest points.

        One run at the tightest shows where each of the others would have stopped.
        """
        problem, sample, real = self.problem, self.sample, self.problem.precision.name
        unit = 1.0 if problem.relative else self.sizes[0]
        digits = max(2 - math.log10(problem.max_error / unit), 1)
        tolerances = 10 ** -np.arange(0, digits, _TOLERANCE_STEP)[:, None]
        stopped, met = np.zeros((2, len(tolerances), len(sample)), bool)
        outputs = chained(way[0], [self.unrolled.ending], problem.unknowns)
        watched = Function([*self._step_and_scale(way[0]), *outputs], unrolls=False, real=real)

        def watcher(live: np.ndarray, inputs: Mapping[str, np.ndarray]) -> None:
            size, scale, *answers, _ = np.broadcast_arrays(*watched(inputs), live)
            stops = (size - scale * tolerances <= 0) & ~stopped[:, live]
            met[:, live] |= stops & (
                sample.take(live).worst(np.array(answers)) <= problem.max_error
            )
            stopped[:, live] |= stops

        self.loop(way, tolerances[-1, 0]).run(sample.inputs, watcher, real)
        return float(tolerances[met.sum(axis=1).argmax(), 0])

    def _tuned(self, name: str, way: Spelling, margin: float) -> Opponent:
        """Return the opponent that loops over this step, at its loosest tolerance over `margin`."""
        loop = self.loop(way, self._loosest(way) / margin)
        typical = named(self.problem.domain.typical_points(0, _TYPICAL_POINTS))
        rounds = loop.run(typical, real=self.problem.precision.name)[1]
        program = self.program(loop, float(rounds.mean()))
        method = f"a safeguarded {name} loop"
        return Opponent.tried(LOOP, method, program, self.sample, self.problem.max_error)

    def finalists(self, margin: float = 1.0) -> list[Opponent]:
        """Return a loop for each method, the best first. `margin` divides their tolerances.

        Each is in its cheapest spelling, unless a more careful one misses fewer points.
        """

        def rank(each: Opponent) -> tuple[float, int]:
            return each.missed, each.program.cost

        def price(way: Spelling) -> int:
            return self.program(self.loop(way, 0.5), _USUAL_ROUNDS).cost

        found = []
        for name, steps in self.unrolled.spellings.items():
            ways = [*itertools.product(steps, self.residuals)]
            cheapest = min(ways, key=price)
            tried = []
            for way in dict.fromkeys([cheapest, self._staying(cheapest), self._staying(ways[0])]):
                tried.append(self._tuned(name.title(), way, margin))
                if not tried[-1].missed:
                    break
            found.append(min(tried, key=rank))
        return sorted(found, key=rank)


@np.errstate(all="ignore")
def plain_tables(tabulator: Tabulator, problem: Problem, sample: Sample) -> list[Opponent]:
    """Return the cheapest few tables that meet the error, each of another degree.

    A plain table has a polynomial for each output in each cell, and the leading bits of the shifted
    parameters name the cell. If none meets the error, return the nearest that could be built.
    """

    def target(nodes: Sample) -> Band:
        return Band(nodes.values, problem.max_error * nodes.scales)

    size = len(problem.outputs)
    most_bytes = 1024 * TABLE_KILOBYTES
    built: dict[Layout, Opponent | None] = {}
    meeting: dict[Layout, Opponent] = {}
    for layouts in tabulator.plain_layouts(target, size, most_bytes):
        for layout in layouts[:_FINALISTS]:
            dearest = _DEARER_TABLE * min((each.cost(size) for each in meeting), default=math.inf)
            is_new = layout not in built and layout.degree not in {each.degree for each in meeting}
            if not is_new or layout.cost(size) > dearest or len(built) == _MOST_TABLES_BUILT:
                continue
            built[layout] = None
            if values := tabulator.built(target, layout, most_bytes):
                program = problem.program(values)
                kilobytes = math.ceil(program.table_bytes / 1024)
                method = f"a plain {kilobytes} kB table of degree {layout.degree}"
                found = Opponent.tried(TABLE, method, program, sample, problem.max_error)
                built[layout] = found
                if not found.missed:
                    meeting[layout] = found
    if meeting:
        return sorted(meeting.values(), key=lambda each: each.program.cost)[:_FINALISTS]
    return sorted(filter(None, built.values()), key=lambda each: each.missed)[:1]
