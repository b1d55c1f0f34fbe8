"""What a skilled user would write: unrolled Newton and Halley steps from the study's start, a
safeguarded loop of them, or a plain table.

They get the kernel's own help: collected derivatives, shared subexpressions, hoisting, one
division a step, and the same array loops. They keep the library's functions.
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
from stepsmith._goals.kernel.evidence.opponent_kinds import LOOP, TABLE, TABLE_KILOBYTES, UNROLLED
from stepsmith._goals.kernel.tuning.regression import Band
from stepsmith._goals.kernel.tuning.tables import Layout, Tabulator
from stepsmith._program.costs import cost, cost_of

MOST_STEPS, MOST_ROUNDS = 24, 500
_METHODS = ("newton", "halley")
_FINALISTS, _LONGEST_LADDER = 3, 6
_TYPICAL_POINTS = 4096
_TOLERANCE_STEP = 1 / 8  # of a decade
_USUAL_ROUNDS = 4
_MANY_STEPS = 8  # more are spelled only in the few cheapest ways
_MOST_TABLES_BUILT = 7
_DEARER_TABLE = 1.25  # than the cheapest; the clock may yet prefer it
Mix = tuple[str, ...]
Spelling = tuple[Vector, Vector]  # the estimates after a step, and the residuals before it


@dataclass(frozen=True)
class Opponent:
    """`error` is the worst on the sample, and `missed` the share of it with too large a one."""

    kind: str
    method: str
    program: Program
    error: float
    missed: float

    @classmethod
    def tried(
        cls, kind: str, method: str, program: Program, sample: Sample, allowed: float
    ) -> Self:
        errors = sample.worst(program(sample.points))
        return cls(kind, method, program, float(errors.max()), float((errors > allowed).mean()))


def described(steps: Mix) -> str:
    runs = [(name.title(), len(list(run))) for name, run in itertools.groupby(steps)]
    if not runs:
        return "0 steps"
    counts = " + ".join(f"{count} {name}" for name, count in runs)
    return f"{counts} step{'s' * (len(steps) > 1)}"


class Unrolled:
    def __init__(self, problem: Problem, sample: Sample) -> None:
        self.problem, self.sample = problem, sample
        self.start = tuple(unroll_powers(rewritten(problem.starts)))
        self.ending = tuple(unroll_powers(rewritten(map(in_doubles, problem.formulas))))
        plain = tuple(map(fold_numbers, rewritten(problem.residuals)))
        self.residuals, self._fewest = tuple(unroll_powers(plain)), _LONGEST_LADDER
        self.spellings = {name: [step(plain, problem.unknowns, name, False)] for name in _METHODS}
        for name in _METHODS if len(plain) == 1 else ():
            ways = (*self.spellings[name][0], *spellings(plain[0], problem.unknowns[0], name))
            self.spellings[name] = [(tidied(way),) for way in ways]
        self._estimates: dict[Mix, np.ndarray] = {(): self._first()}

    def _first(self) -> np.ndarray:
        return evaluate_all(self.start, self.sample.inputs, self.problem.precision.name)

    def _run(self, stage: Vector, estimates: np.ndarray) -> np.ndarray:
        if np.isnan(estimates).any():  # no later step mends that
            return np.full((len(stage), estimates.shape[1]), np.nan)
        inputs = self.problem.inputs(self.sample.points, estimates)
        return evaluate_all(stage, inputs, self.problem.precision.name)

    def _after(self, steps: Mix) -> np.ndarray:
        if steps not in self._estimates:
            first_spelling = self.spellings[steps[-1]][0]
            self._estimates[steps] = self._run(first_spelling, self._after(steps[:-1]))
        return self._estimates[steps]

    def _error(self, steps: Mix) -> float:
        return float(self.sample.worst(self._run(self.ending, self._after(steps))).max())

    def _cost_of_a_step(self, way: Vector) -> int:
        nodes = dependents(way, self.problem.unknowns)
        return sum(cost_of(node.op, self.problem.precision) for node in nodes if node.args)

    def opponent(self, steps: Mix) -> Opponent:
        """In its cheapest spelling that loses no accuracy that matters."""
        allowed = max(self.problem.max_error, 1.01 * self._error(steps))

        def ways(name: str) -> list[Vector]:
            own, *others = self.spellings[name]
            if len(steps) > _MANY_STEPS:  # what is hoisted hardly counts
                others = sorted(others, key=self._cost_of_a_step)[:2]
            return [own, *others * (name in steps)]

        choices = itertools.product(*map(ways, _METHODS))
        programs: dict[Program, None] = {}
        for choice in choices:
            stages = [*(choice[_METHODS.index(name)] for name in steps), self.ending]
            values = tidied(bundled(chained(self.start, stages, self.problem.unknowns))).args
            programs[self.problem.program(values)] = None
        tried = (
            Opponent.tried(UNROLLED, described(steps), program, self.sample, self.problem.max_error)
            for program in sorted(programs, key=lambda program: program.cost)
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
            self._estimates[()] = self._first()
            if enough and count > len(enough[0]):
                break
        self._fewest = min(map(len, enough), default=MOST_STEPS)
        prices = {
            name: min(cost(*way, precision=self.problem.precision) for way in each)
            for name, each in self.spellings.items()
        }
        enough.sort(key=lambda mix: sum(prices[name] for name in mix))
        distinct = {tuple(sorted(mix)): mix for mix in reversed(enough)}
        found = [self.opponent(mix) for mix in enough if mix in distinct.values()][:_FINALISTS]
        meeting = [each for each in found if each.error <= self.problem.max_error]
        return sorted(meeting, key=lambda each: each.program.cost)

    def nearest(self) -> Opponent:
        """Where none meets the error: the most steps."""
        longest = (self.opponent((name,) * MOST_STEPS) for name in _METHODS)
        return min(longest, key=lambda each: (each.missed, each.error))

    def ladder(self) -> list[Opponent]:
        """Each method alone, by the number of steps, up to one more than `finalists` needed."""
        longest = min(_LONGEST_LADDER, self._fewest + 1)
        return [self.opponent((name,) * n) for name in _METHODS for n in range(1, longest + 1)]


class Safeguarded:
    """Steps until one is small. A step that leaves the study's bracket gives way to bisection.
    Without a bracket, a step is halved while the residual grows or is NaN."""

    def __init__(self, unrolled: Unrolled) -> None:
        self.unrolled, self.problem, self.sample = unrolled, unrolled.problem, unrolled.sample
        self.sizes = [float(np.median(np.abs(row))) or 1.0 for row in self.sample.roots]
        # The guard's residual should be spelled as the step's is, to share its work.
        self.residuals = [unrolled.residuals]
        if len(unrolled.residuals) == 1:
            algebra = algebra_of(self.problem.unknowns[0])
            terms = algebra.terms_of(unrolled.residuals[0])
            collected = (algebra.written(terms, hoisting) for hoisting in (False, True))
            self.residuals += [(tidied(each),) for each in (*unrolled.residuals, *collected)]

    def _halving(self, after: Vector, residuals: Vector, excess: Expr) -> Loop:
        x, least = self.problem.unknowns, symbol("least")
        last = tuple(symbol(f"last_{each.name}") for each in x)
        size = total(call("abs", each) for each in residuals)
        halved = ((now + then) * 0.5 for now, then in zip(x, last, strict=True))
        first = (*self.unrolled.start * 2, number(float(np.finfo(self.problem.precision.name).max)))
        state, accepted, rejected = (*x, *last, least), (*after, *x, size), (*halved, *last, least)
        return Loop(state, first, accepted, rejected, excess, least - size, MOST_ROUNDS)

    def _bisecting(self, after: Vector, residuals: Vector, excess: Expr) -> Loop:
        x, (residual,), (new,) = self.problem.unknowns, residuals, after
        ends = tuple(unroll_powers(rewritten(self.problem.bracket)))
        below, above = (chained((end,), [(residual,)], x)[0] for end in ends)
        at_low, at_high = np.nan_to_num(np.sign(evaluate_all([below, above], self.sample.inputs)))
        sides = set(np.sign(at_high - at_low)) - {0}
        rising = residual * (number(sides.pop()) if len(sides) == 1 else above - below)
        low, high = state = symbol("low"), symbol("high")
        low, high = call("choose", rising, ZERO, low, *x), call("choose", rising, ZERO, *x, high)
        first, margin = (*self.unrolled.start, *ends), (new - low) * (high - new)
        accepted, rejected = (new, low, high), ((low + high) * 0.5, low, high)
        return Loop((*x, *state), first, accepted, rejected, excess, margin, MOST_ROUNDS)

    def _staying(self, way: Spelling) -> Spelling:
        """It takes no step where the residual is zero. At a multiple root, that would be 0/0."""
        (after, residuals), least = way, np.finfo(self.problem.precision.name).smallest_normal
        size, pairs = (
            total(call("abs", f) for f in residuals),
            zip(self.problem.unknowns, after, strict=True),
        )
        return tuple(call("choose", number(float(least)), size, *pair) for pair in pairs), residuals

    def _step_and_scale(self, after: Vector) -> tuple[Expr, Expr]:
        """A step's size, and what it is measured against. Unknowns count by their usual sizes."""

        def norm(vector: Iterable[Expr]) -> Expr:
            pairs = zip(vector, self.sizes, strict=True)
            return total(call("abs", each) * (self.sizes[0] / size) for each, size in pairs)

        steps = (
            new.args[1] if new.op == "-" and new.args[0] is x else new - x
            for x, new in zip(self.problem.unknowns, after, strict=True)
        )
        return norm(steps), norm(after) if self.problem.relative else number(self.sizes[0])

    def loop(self, way: Spelling, tolerance: float) -> Loop:
        size, scale = self._step_and_scale(way[0])
        guarded = self._bisecting if self.problem.bracket else self._halving
        return guarded(*way, size - scale * tolerance)

    def program(self, loop: Loop, mean_rounds: float) -> Program:
        loop = replace(loop, mean_rounds=mean_rounds)
        program = replace(self.problem.program(self.unrolled.ending), loop=loop)
        return program.rounded_to(program.precision)

    def _loosest(self, way: Spelling) -> float:
        """The loosest tolerance that misses the fewest points. One run at the tightest shows where
        each of the others would have stopped."""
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
        loop = self.loop(way, self._loosest(way) / margin)
        typical = named(self.problem.domain.typical_points(0, _TYPICAL_POINTS))
        rounds = loop.run(typical, real=self.problem.precision.name)[1]
        program, method = self.program(loop, float(rounds.mean())), f"a safeguarded {name} loop"
        return Opponent.tried(LOOP, method, program, self.sample, self.problem.max_error)

    def finalists(self, margin: float = 1.0) -> list[Opponent]:
        """Each method in its cheapest spelling, unless a more careful one misses fewer points.
        The best comes first. `margin` divides the tolerance."""

        def rank(each: Opponent) -> tuple[float, int]:
            return each.missed, each.program.cost

        def price(way: Spelling) -> int:
            return self.program(self.loop(way, 0.5), _USUAL_ROUNDS).cost

        found = []
        for name, steps in self.unrolled.spellings.items():
            ways = [*itertools.product(steps, self.residuals)]
            cheapest, tried = min(ways, key=price), []
            for way in dict.fromkeys([cheapest, *map(self._staying, (cheapest, ways[0]))]):
                tried.append(self._tuned(name.title(), way, margin))
                if not tried[-1].missed:
                    break
            found.append(min(tried, key=rank))
        return sorted(found, key=rank)


@np.errstate(all="ignore")
def plain_tables(tabulator: Tabulator, problem: Problem, sample: Sample) -> list[Opponent]:
    """Polynomials for the outputs, in cells that the shifted parameters' leading bits name: the
    cheapest few degrees that meet the error; or else the table that comes nearest, if any does."""

    def target(nodes: Sample) -> Band:
        return Band(nodes.values, problem.max_error * nodes.scales)

    size, most_bytes = len(problem.outputs), 1024 * TABLE_KILOBYTES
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
                built[layout] = found = Opponent.tried(
                    TABLE, method, program, sample, problem.max_error
                )
                meeting |= {} if found.missed else {layout: found}
    if meeting:
        return sorted(meeting.values(), key=lambda each: each.program.cost)[:_FINALISTS]
    return sorted(filter(None, built.values()), key=lambda each: each.missed)[:1]
