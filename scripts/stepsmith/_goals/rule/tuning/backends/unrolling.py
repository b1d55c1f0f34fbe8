"""A rule's score on all of a study's runs, written out as one scalar function of its constants.

Every step of every run gets its own nodes of a `Graph`, for a solver or a prover to read. Beyond
the operator table, these nodes occur:

    constant(i)    the rule's constant number i
    iterate(a)     a, which must lie within the bounds on x
    signal(a)      a, a gradient or the like: solvers do far better with a variable for it
    outcome(a)     a, the metric of a run, which must be finite
"""

import math
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from stepsmith import _limits
from stepsmith._errors import CannotModelError
from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import NUMBER, Expr, call, fold, number, symbol, symbols
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.rule.algorithm.lowering import STEP, Iteration
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.graph import Formula, Graph, Node, Target, Value
from stepsmith._problems.family import Run
from stepsmith._problems.instances import Instance, variable_names

Vector = list[Value]  # with one entry, it stands for that many of any length
# Gives the next step, from the values of the iteration's names and the number of steps taken.
StepBuilder = Callable[[Graph, Mapping[str, Vector], int], Vector]

_OPERATIONS_A_VARIABLE = 8  # in a typical step
_PAIRWISE = {"total": "+", "peak": "max"}  # what joins two terms of each reduction
_formulas: weakref.WeakKeyDictionary[Instance, dict[str, Formula]] = weakref.WeakKeyDictionary()


class Unrolled(NamedTuple):
    """The score as a function of the constants, with the nodes that it needs in order, run by run.

    If no constants can be feasible, there may be no nodes, and an infinite score.
    """

    nodes: list[Node]
    score: Value


class InfeasibleError(Exception):
    """A run leaves the bounds or ends undefined, whatever the constants are."""


def require_algebra(testbed: Testbed, solver: str) -> None:
    """Raise CannotModelError unless the score can be written out in formulas of a fair size.

    `solver` is the name that the message blames.
    """
    if not testbed.metric.has_closed_form:
        raise CannotModelError(
            f"{solver} cannot model the metric {testbed.metric}, which has no closed form"
        )
    if testbed.constraints:
        raise CannotModelError(f"{solver} cannot model the projection that `limits` and `l1` need")
    if testbed.has_worst_case:
        raise CannotModelError(f"{solver} cannot model a worst case")
    if testbed.metric.needs_minimum:
        raise CannotModelError(
            f"{solver} cannot model the metric {testbed.metric}; use `objective`"
        )
    if testbed.has_user_code:
        raise CannotModelError(
            f"{solver} cannot model a Python function; it needs formulas or matrices"
        )
    operations = testbed.steps * sum(
        run.instance.terms + _OPERATIONS_A_VARIABLE * run.instance.size for run in testbed.runs
    )
    if operations > _limits.UNROLLED_OPERATIONS:
        raise CannotModelError(
            f"{solver} cannot model this study: written out it has about {operations:,} operations,"
            f" and the limit is {_limits.UNROLLED_OPERATIONS:,}"
        )


def unroll(
    testbed: Testbed, rule: Rule, target: Target, step: StepBuilder | None = None
) -> Unrolled:
    """Return the score of a rule as a function of its constants, in the target's operators.

    If there is a `step`, it takes the place of the rule's formula, and reads the rule's operands.
    """
    require_algebra(testbed, target.name)
    unroller = _Unroller(Graph(target), testbed.iteration(rule), testbed, step)
    try:
        with np.errstate(all="ignore"):
            values = [unroller.outcome(run) for run in testbed.runs]
            score = unroller.combined(values)
    except InfeasibleError:
        return Unrolled([], math.inf)
    return Unrolled(unroller.graph.needed_by([*unroller.iterates, score]), score)


class _Unroller:
    """Runs an iteration on the values of a graph in place of numbers."""

    def __init__(
        self, graph: Graph, iteration: Iteration, testbed: Testbed, step: StepBuilder | None
    ) -> None:
        self.graph, self._iteration, self._testbed, self._step = graph, iteration, testbed, step
        self.iterates: Vector = []  # the score need not depend on them all, but the bounds do
        self._assignments = [
            (each.target.name, unroll_powers([each.value])[0])
            for each in (*iteration.begin, *iteration.step)
        ]
        self._first_values: dict[str, Vector] = {}
        for index, name in enumerate(iteration.constants):
            self._first_values[name] = [graph.node("constant", float(index))]
        for name, value in iteration.memory.items():
            self._first_values[name] = [float(value)]

    def _last_point(self, run: Run) -> Vector:
        """Return x after all the steps of one run."""
        graph, iteration, size = self.graph, self._iteration, run.instance.size
        names = dict(self._first_values)
        x = [self._iterate(value) for value in run.start.tolist()]
        for taken in range(self._testbed.steps):
            names |= {"x": x, **self._signals(run.instance, x, iteration.signals)}
            skipped = 0 if iteration.begins_pass(taken) else len(iteration.begin)
            for name, value in self._assignments[skipped:]:
                if name == STEP and self._step:
                    whole = {key: _spread(entries, size) for key, entries in names.items()}
                    names[name] = self._step(graph, whole, taken)
                else:
                    names[name] = self._evaluate(value, names, size)
            moves = zip(x, _spread(names[STEP], size), strict=True)
            x = [self._iterate(graph.apply("+", *move)) for move in moves]
        return x

    def outcome(self, run: Run) -> Value:
        """Return the metric of one run."""
        self.graph.stop_sharing()
        x, size = self._last_point(run), run.instance.size
        metric = self._testbed.metric.progress
        if size == 1 and metric.op == "norm":  # far easier to bound than the root of a square
            metric = call("abs", *metric.args)
        (result,) = self._evaluate(metric, self._signals(run.instance, x, symbols(metric)), size)
        if isinstance(result, Node):
            return self.graph.node("outcome", result)
        if not math.isfinite(result):
            raise InfeasibleError
        return result

    def combined(self, values: Vector) -> Value:
        """Return the score, which is the aggregate of the runs' metrics."""
        aggregate = self._testbed.aggregate
        terms = aggregate.term(symbol("values"), number(self._testbed.tolerance))
        score = aggregate.finish(call(aggregate.reduction, terms), number(len(values)))
        return self._evaluate(score, {"values": values}, len(values))[0]

    def _evaluate(self, expr: Expr, names: Mapping[str, Vector], size: int) -> Vector:
        """Return an expression's value, where vectors have `size` entries."""

        def visit(node: Expr, args: list[Vector]) -> Vector:
            if not args:
                return [node.value] if node.op == NUMBER else names[node.name]
            if node.op == "pick":
                (k,) = args[0]
                assert isinstance(k, float)
                return args[int(k)]
            if OPERATORS[node.op].reduces:
                return [self._reduce(node.op, [_spread(arg, size) for arg in args])]
            length = max(map(len, args))
            rows = zip(*[_spread(arg, length) for arg in args], strict=True)
            return [self.graph.apply(node.op, *row) for row in rows]

        return fold([expr], visit)[0]

    def _reduce(self, op: str, args: list[Vector]) -> Value:
        """Return a reduction of whole vectors. Terms are joined in pairs, to keep it shallow."""
        entry = OPERATORS[op]
        if all(isinstance(value, float) for arg in args for value in arg):
            return float(entry.numpy(*map(np.array, args))[0])
        if entry.definition:
            named = dict(zip("ab", args, strict=False))
            return self._evaluate(entry.definition(*map(symbol, named)), named, len(args[0]))[0]
        (level,) = args
        while len(level) > 1:
            pairs = zip(level[::2], level[1::2], strict=False)
            odd = level[len(level) // 2 * 2 :]
            level = [self.graph.apply(_PAIRWISE[op], *pair) for pair in pairs] + odd
        return level[0]

    def _iterate(self, value: Value) -> Value:
        """Return an entry of x, marked as bounded. A number is checked against the bounds."""
        if isinstance(value, Node):
            self.iterates.append(self.graph.node("iterate", value))
            return self.iterates[-1]
        low, high = self._testbed.bounds
        if not low <= value <= high:
            raise InfeasibleError
        return value

    def _signals(self, instance: Instance, x: Vector, wanted: Iterable[str]) -> dict[str, Vector]:
        """Return the wanted signals at x: numbers if x is known, and else marked nodes."""
        if all(isinstance(value, float) for value in x):
            known = instance.signals(np.array(x), tuple(wanted))
            return {name: known[name].astype(float).tolist() for name in wanted}
        formulas = _formulas.setdefault(instance, {})
        point = dict(zip(variable_names(len(x)), x, strict=True))
        signals = {}
        for name in wanted:
            if name not in formulas:
                formulas[name] = Formula(instance.formulas(name))
            signals[name] = [
                self.graph.node("signal", value) if isinstance(value, Node) else value
                for value in formulas[name](self.graph.apply, point)
            ]
        return signals


def _spread(vector: Vector, size: int) -> Vector:
    """Return a vector with all its `size` entries written out."""
    return vector * size if len(vector) == 1 else vector
