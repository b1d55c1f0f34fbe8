"""The model of the MINLP: the paper's equation 7, which chooses a tree and its constants at once.

It is the baseline of section 4.4.1. A binary y_on says whether node n holds symbol o, under
equations 4 to 6, and c_n is the node's constant. For every run, step and coordinate, each node has
a variable

    v_n = c_n + sum over o of y_on * o(v_left, v_right),

where c_n is 0 unless the node holds a constant, and an operand o stands for its own value. The
root's v is the step. The iterates and the score are those of equation 9
(`backends/pyomo/model.py`).

    y_on    model.chosen[node, symbol]
    c_n     model.constant[node, step]; only a grammar with `ck` has more than one step there

Nodes count from 0, so the children of n are 2n + 1 and 2n + 2. The paper does not print its
equations for v_n. Ours multiply by the binaries, with no big-M rows. For case 1 that gives the
paper's 30 binaries, with far fewer constraints. We also add cuts against equivalent trees.
"""

import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from stepsmith import _limits
from stepsmith._errors import CannotModelError
from stepsmith._expressions.nodes import Expr, symbol, total
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.trees import Tree
from stepsmith._goals.rule.algorithm.rules import FREE, FREE_BY_STEP, HISTORY, Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.graph import Graph
from stepsmith._goals.rule.tuning.backends.pyomo.coverage import LEAVES_OUT, value_range
from stepsmith._goals.rule.tuning.backends.pyomo.model import Translator, absolute, target
from stepsmith._goals.rule.tuning.backends.pyomo.solver import Solver
from stepsmith._goals.rule.tuning.backends.unrolling import Vector, require_algebra, unroll
from stepsmith._problems.study import Study

# Quotients and exponentials have no finite bounds, and a global solver needs some. Tighter limits
# help its numerics, and leave out more rules.
LARGEST_VALUE = 1e9
SMALLEST_DIVISOR = 1e-4
_RESTRICTED = (
    f"the solver's bound covers only rules with node values within {LARGEST_VALUE:g} "
    f"and divisors of at least {SMALLEST_DIVISOR:g}"
)
CONSTANTS = (FREE.name, FREE_BY_STEP.name)


def _require_modellable(study: Study, solver: Solver, name: str) -> None:
    """Raise CannotModelError if the study's MINLP is too large, or beyond this solver."""
    require_algebra(Testbed.of(study), "the MINLP")
    grammar = study.settings.tree_grammar
    if lacking := sorted(solver.lacks.intersection(grammar.operators)):
        raise CannotModelError(f"{name} cannot model {' or '.join(lacking)}")
    if "/" in grammar.operators and not set(HISTORY).isdisjoint(grammar.operands):
        raise CannotModelError(
            "the MINLP cannot model division by dx or dg, which is undefined at the first step"
        )
    variables = sum(run.instance.size for run in study.runs())
    values = grammar.nodes * study.settings.steps * variables
    if values * len(grammar.symbols) > _limits.UNROLLED_OPERATIONS:
        raise CannotModelError(
            f"the MINLP cannot model this study: it would have {values:,} node values"
        )


class Superstructure:
    """The Pyomo model, `model`, that holds every tree of a study's grammar.

    With a `fixed` tree the binaries are fixed, and only its constants are left to find.
    """

    def __init__(self, study: Study, solver: Solver, fixed: Tree | None = None) -> None:
        name = f"the MINLP with {solver.name}"
        _require_modellable(study, solver, name)
        self.settings = study.settings
        self.grammar = grammar = study.settings.tree_grammar
        self._has_history = not set(HISTORY).isdisjoint(grammar.operands)
        self._is_capped = False  # whether the limits above have cut off any values
        self._internal_nodes = grammar.nodes // 2  # these come first, and the leaves follow
        self._translator = Translator(self.settings.bounds.x, name)
        self.model = model = self._translator.model
        choices = [(node, name) for node in range(grammar.nodes) for name in self._symbols(node)]
        model.chosen = pyo.Var(choices, domain=pyo.Binary)
        low, high = self.settings.bounds.constants
        by_step = FREE_BY_STEP.name in grammar.operands
        self._values_per_constant = self.settings.steps if by_step else 1
        model.constant = pyo.Var(
            range(grammar.nodes),
            range(self._values_per_constant),
            bounds=(min(low, 0), max(high, 0)),
        )
        self._add_tree_constraints()
        if fixed is None:
            self._add_cuts()
        else:
            for node, choice in choices:
                model.chosen[node, choice].fix(int(grammar.symbols[fixed[node]] == choice))

        # Unroll the rule that sums all the operands, so that each is worked out at every step, and
        # put the tree's value in place of that sum. An operand's inner name is the one that it has
        # there: `g` for the residual `f` of a root problem, say.
        operands = [name for name in grammar.operands if name not in CONSTANTS] or ["x"]
        self._inner_names = {key: self.settings.task.inner_names.get(key, key) for key in operands}
        sum_of_operands = Rule(total(map(symbol, operands)), self.settings.task)
        self._translator.minimise(
            unroll(Testbed.of(study), sum_of_operands, target(name, solver), self._step_nodes),
            {"tree": self._root_value, "entry": lambda vector, index: vector[int(index)]},
        )

    @property
    def caveat(self) -> str:
        """Why a bound on the model is no proof, if it leaves out some rules; or else empty."""
        if self._is_capped:
            return _RESTRICTED
        return "" if self._translator.coverage.is_complete else LEAVES_OUT

    def _symbols(self, node: int) -> Sequence[str]:
        """Return the symbols that the node may hold. At the full depth those are the operands."""
        return self.grammar.symbols[1:] if node < self._internal_nodes else self.grammar.operands

    def _holds(self, node: int, names: Sequence[str] | None = None) -> Any:
        """Return a sum of binaries that is 1 if the node holds one of `names`, by default any."""
        return sum(
            self.model.chosen[node, name]
            for name in self._symbols(node)
            if names is None or name in names
        )

    def _add_tree_constraints(self) -> None:
        """Require a valid tree within `grammar.max_size`, whose unused constants are 0."""
        require, grammar = self._translator.require, self.grammar
        require(self._holds(0) == 1)  # the paper's equations alone allow an empty tree
        for node in range(grammar.nodes):
            require(self._holds(node) <= 1)  # equation 4
            self._add_constant_constraints(node)
            if node < self._internal_nodes:
                left, right = 2 * node + 1, 2 * node + 2
                require(self._holds(left) == self._holds(node, grammar.binary))  # equation 6
                require(self._holds(right) == self._holds(node, grammar.operators))  # equation 5
        if self.settings.grammar.max_size:
            size = sum(self._holds(node) for node in range(grammar.nodes))
            require(size <= self.settings.grammar.max_size)

    def _add_constant_constraints(self, node: int) -> None:
        """Keep the node's constant within its bounds if it is used, and at 0 if it is not."""
        require = self._translator.require
        low, high = self.settings.bounds.constants
        used = self._holds(node, CONSTANTS)
        first, *later = (self._constant(node, n) for n in range(self._values_per_constant))
        for constant in (first, *later):
            require(constant >= low * used)
            require(constant <= high * used)
        for constant in later:  # a plain c is the same at every step, and only ck may vary
            room = (high - low) * self._holds(node, [FREE_BY_STEP.name])
            require(constant - first <= room)
            require(first - constant <= room)

    def _add_cuts(self) -> None:
        """Keep only one of the trees that differ by commuting, or by redundant constants."""
        require, symbols = self._translator.require, self.grammar.symbols
        commutative = [op for op in self.grammar.binary if OPERATORS[op].commutative]
        arithmetic = [op for op in self.grammar.binary if OPERATORS[op].precedence]
        # Between symmetric bounds, a constant can take up a change of sign.
        absorbs = "c" in symbols and sum(self.settings.bounds.constants) == 0
        for node in range(self._internal_nodes):
            left, right = 2 * node + 1, 2 * node + 2
            # Under a commutative operator, the left symbol may not come after the right one.
            for index, name in enumerate(symbols[2:], 2):
                if commutative and name in self._symbols(left):
                    require(
                        self._holds(node, commutative)
                        + self._holds(left, symbols[index:])
                        + self._holds(right, symbols[1:index])
                        <= 2
                    )
            if absorbs and arithmetic:  # c + c or c*c is only another c
                require(
                    self._holds(node, arithmetic)
                    + self._holds(left, ["c"])
                    + self._holds(right, ["c"])
                    <= 2
                )
            if absorbs and {"+", "-"} <= set(symbols):  # a - c is a + c
                require(self._holds(node, ["-"]) + self._holds(right, ["c"]) <= 1)

    def _step_nodes(self, graph: Graph, names: Mapping[str, Vector], taken: int) -> Vector:
        """Return the step as nodes of the unrolled graph: one `tree`, and an `entry` a coordinate.

        `names` holds the operands' vectors after `taken` steps. `_root_value` translates the
        `tree`.
        """
        operands = [value for inner in self._inner_names.values() for value in names[inner]]
        tree = graph.node("tree", float(taken), *operands)
        return [graph.node("entry", tree, float(i)) for i in range(len(names["x"]))]

    def _root_value(self, taken: float, *operands: Any) -> list[Any]:
        """Add every node's variables for one step of one run, and return the root's.

        `taken` steps came before. `operands` holds the operands' vectors end to end.
        """
        size = len(operands) // len(self._inner_names)
        known = {
            name: [self._translator.atomic(value) for value in operands[i * size : (i + 1) * size]]
            for i, name in enumerate(self._inner_names)
        }
        values: dict[int, list[Any]] = {}
        for node in reversed(range(self.grammar.nodes)):  # children before their parents
            options = {
                name: self._value_if(node, name, known, values)
                for name in self._symbols(node)
                if name not in CONSTANTS
            }
            values[node] = []
            for i in range(size):
                entries = {name: option[i] for name, option in options.items()}
                values[node].append(self._node_value(node, int(taken), entries))
        return values[0]

    def _node_value(self, node: int, taken: int, options: Mapping[str, Any]) -> Any:
        """Return the variable v_n for one coordinate, after `taken` steps.

        `options` has the value that each symbol but the constants would give the node.
        """
        ends = [end for option in options.values() for end in value_range(option)]
        ends += [0.0, *self.settings.bounds.constants]
        low, high = min(ends), max(ends)
        if node == 0:  # the root is the step, which cannot be longer than the range of x
            longest_step = self.settings.bounds.x[1] - self.settings.bounds.x[0]
            low, high = max(low, -longest_step), min(high, longest_step)
        value = self._constant(node, taken) + sum(
            self.model.chosen[node, name] * option for name, option in options.items()
        )
        return self._translator.define(value, *self._capped(low, high))

    def _constant(self, node: int, taken: int) -> Any:
        """Return the variable c_n for the step that follows `taken` others."""
        return self.model.constant[node, taken % self._values_per_constant]

    def _capped(self, low: float, high: float) -> tuple[float, float]:
        """Return the bounds within ±LARGEST_VALUE, and note whether that narrowed them."""
        if max(-low, high) > LARGEST_VALUE:
            self._is_capped = True
        return max(low, -LARGEST_VALUE), min(high, LARGEST_VALUE)

    def _value_if(
        self, node: int, name: str, known: dict[str, list[Any]], values: dict[int, list[Any]]
    ) -> list[Any]:
        """Return the vector that the node would have if it held the symbol `name`.

        `known` has the operands' vectors, and `values` those of the deeper nodes. The result must
        be defined where `name` is not chosen, too.
        """
        if name in known:
            return known[name]
        left, right = values[2 * node + 1], values[2 * node + 2]
        if name == "dot":
            product = sum(a * b for a, b in zip(left, right, strict=True))
            return [self._translator.atomic(product)] * len(right)
        if name == "norm":
            return [self._translator.atomic(pyo.sqrt(sum(b**2 for b in right)))] * len(right)
        chosen = self.model.chosen[node, name]
        return [self._entrywise(name, a, b, chosen) for a, b in zip(left, right, strict=True)]

    def _entrywise(self, op: str, a: Any, b: Any, chosen: Any) -> Any:
        """Return one coordinate of `op` applied to the children `a` and `b`, or to `b` if unary.

        `chosen` is the operator's binary. Where it is 0, the operator's domain must restrict
        nothing.
        """
        translator = self._translator
        if op in ("+", "-", "*"):
            return OPERATORS[op].numpy(a, b)
        if op in ("sin", "cos", "abs"):
            return {"sin": pyo.sin, "cos": pyo.cos, "abs": absolute}[op](b)
        if op == "/":  # where it is not chosen, this is 0/1
            dividend, divisor = chosen * a, chosen * b + 1 - chosen
            capped = self._capped(-math.inf, math.inf)
            quotient = translator.dependent(*capped, operator.truediv, dividend, divisor)
            translator.require(quotient * divisor == dividend)
            translator.require(absolute(b) >= SMALLEST_DIVISOR * chosen)
            return quotient
        if op == "sign":  # relaxed at 0, where it may take any value in [-1, 1]
            sign = translator.dependent(-1.0, 1.0, OPERATORS[op].numpy, b)
            translator.require(sign * b == absolute(b))
            return sign
        if op not in ("exp", "sqrt"):
            raise CannotModelError(f"the MINLP cannot model {op}")
        if op == "sqrt" and self._has_history and b.lb < 0:  # the step may take its stand-in
            translator.coverage.is_complete = False
        ceiling = math.log(LARGEST_VALUE) if op == "exp" else math.inf
        if b.ub > ceiling:
            self._is_capped = True
        floor = 0.0 if op == "sqrt" else b.lb
        argument = translator.define(chosen * b, floor, min(b.ub, ceiling))  # 0 where not chosen
        return pyo.exp(argument) if op == "exp" else pyo.sqrt(argument)

    def start_from(self, tree: Tree, constants: Sequence[float]) -> None:
        """Give every variable its value for this rule, whose constants count from left to right."""
        for (node, name), chosen in self.model.chosen.items():
            chosen.set_value(int(self.grammar.symbols[tree[node]] == name))
        for variable in self.model.constant.values():
            variable.set_value(0.0)
        for keys, value in zip(self._constants_of(tree), constants, strict=True):
            for key in keys:
                self.model.constant[key].set_value(value)
        self._translator.complete_start()

    @property
    def watched(self) -> list[Any]:
        """The variables that define a rule: all the binaries, then all the constants."""
        return [*self.model.chosen.values(), *self.model.constant.values()]

    def decode(self, values: Sequence[float]) -> tuple[Expr, list[float]]:
        """Return the tree and its constants from left to right, given the values of `watched`."""
        tree = [0] * self.grammar.nodes
        for (node, name), value in zip(self.model.chosen, values, strict=False):
            if value > 0.5:
                tree[node] = self.grammar.symbols.index(name)
        found = dict(zip(self.model.constant, values[len(self.model.chosen) :], strict=True))
        low, high = self.settings.bounds.constants
        constants = [min(max(found[keys[0]], low), high) for keys in self._constants_of(tree)]
        return self.grammar.to_expr(tree), constants

    def _constants_of(self, tree: Sequence[int], node: int = 0) -> list[list[tuple[int, int]]]:
        """Return for each constant under `node` the keys of `model.constant` that hold it."""
        name = self.grammar.symbols[tree[node]] if node < len(tree) else ""
        keys = [(node, step) for step in range(self._values_per_constant)]
        if not name:
            return []
        if name == FREE_BY_STEP.name:  # one constant for each step
            return [[key] for key in keys]
        if name == FREE.name:  # one constant for all the steps
            return [keys]
        return self._constants_of(tree, 2 * node + 1) + self._constants_of(tree, 2 * node + 2)
