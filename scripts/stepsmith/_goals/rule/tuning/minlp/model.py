"""The MINLP: binaries choose each node's symbol, and every node has a value at every step."""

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

# Quotients and exponentials have no finite bounds, and a global solver needs some.
LARGEST_VALUE = 1e9
SMALLEST_DIVISOR = 1e-4
_RESTRICTED = (
    f"the solver's bound covers only rules with node values within {LARGEST_VALUE:g} "
    f"and divisors of at least {SMALLEST_DIVISOR:g}"
)
CONSTANTS = (FREE.name, FREE_BY_STEP.name)


class Superstructure:
    def __init__(self, study: Study, solver: Solver, fixed: Tree | None = None) -> None:
        require_algebra(Testbed.of(study), "the MINLP")
        name = f"the MINLP with {solver.name}"
        self.settings, self.grammar = study.settings, study.settings.tree_grammar
        grammar = self.grammar
        if lacking := sorted(solver.lacks.intersection(grammar.operators)):
            raise CannotModelError(f"{name} cannot model {' or '.join(lacking)}")
        self._has_history = not set(HISTORY).isdisjoint(grammar.operands)
        if "/" in grammar.operators and self._has_history:
            raise CannotModelError(
                "the MINLP cannot model division by dx or dg, which is undefined at the first step"
            )
        values = (
            grammar.nodes * self.settings.steps * sum(run.instance.size for run in study.runs())
        )
        if values * len(grammar.symbols) > _limits.UNROLLED_OPERATIONS:
            raise CannotModelError(
                f"the MINLP cannot model this study: it would have {values:,} node values"
            )
        self._is_capped = False
        self._inner = grammar.nodes // 2
        self._translator = Translator(self.settings.bounds.x, name)
        self.model = model = self._translator.model
        choices = [(node, name) for node in range(grammar.nodes) for name in self._symbols(node)]
        model.chosen = pyo.Var(choices, domain=pyo.Binary)
        low, high = self.settings.bounds.constants
        by_step = FREE_BY_STEP.name in grammar.operands
        self._values_a_constant = self.settings.steps if by_step else 1
        model.constant = pyo.Var(
            range(grammar.nodes), range(self._values_a_constant), bounds=(min(low, 0), max(high, 0))
        )
        self._add_arity_rules()
        if fixed is None:
            self._add_cuts()
        else:
            for node, held in choices:
                model.chosen[node, held].fix(int(grammar.symbols[fixed[node]] == held))

        # The program of a rule with every operand has the lines that work them all out.
        operands = [name for name in grammar.operands if name not in CONSTANTS] or ["x"]
        self._inner_names = {key: self.settings.task.inner_names.get(key, key) for key in operands}
        everything = Rule(total(map(symbol, operands)), self.settings.task)
        self._translator.minimise(
            unroll(Testbed.of(study), everything, target(name, solver), self._step),
            {"tree": self._tree, "entry": lambda vector, index: vector[int(index)]},
        )

    @property
    def doubt(self) -> str:
        """Why the model's bound is no proof, if it leaves out some rules."""
        if self._is_capped:
            return _RESTRICTED
        return "" if self._translator.coverage.is_complete else LEAVES_OUT

    def _symbols(self, node: int) -> Sequence[str]:
        return self.grammar.symbols[1:] if node < self._inner else self.grammar.operands

    def _any(self, node: int, names: Sequence[str] | None = None) -> Any:
        """1 if the node holds one of `names`, or anything at all."""
        return sum(
            self.model.chosen[node, name]
            for name in self._symbols(node)
            if names is None or name in names
        )

    def _add_arity_rules(self) -> None:
        """Equations 4 to 6, a root that is not empty, and constants that are 0 where unused."""
        require, (low, high) = self._translator.require, self.settings.bounds.constants
        require(self._any(0) == 1)
        for node in range(self.grammar.nodes):
            require(self._any(node) <= 1)
            used = self._any(node, CONSTANTS)
            first, *later = (self._constant(node, n) for n in range(self._values_a_constant))
            for constant in (first, *later):
                require(constant >= low * used)
                require(constant <= high * used)
            for constant in later:  # a plain c is the same at every step
                room = (high - low) * self._any(node, [FREE_BY_STEP.name])
                require(constant - first <= room)
                require(first - constant <= room)
            if node < self._inner:
                require(self._any(2 * node + 1) == self._any(node, self.grammar.binary))
                require(self._any(2 * node + 2) == self._any(node, self.grammar.operators))
        if self.settings.grammar.max_size:
            require(
                sum(map(self._any, range(self.grammar.nodes))) <= self.settings.grammar.max_size
            )

    def _add_cuts(self) -> None:
        """Keep one of the trees that differ only by commuting, or by redundant constants."""
        require, symbols = self._translator.require, self.grammar.symbols
        commutative = [op for op in self.grammar.binary if OPERATORS[op].commutative]
        arithmetic = [op for op in self.grammar.binary if OPERATORS[op].precedence]
        absorbs = "c" in symbols and sum(self.settings.bounds.constants) == 0
        for node in range(self._inner):
            left, right = 2 * node + 1, 2 * node + 2
            for index, name in enumerate(symbols[2:], 2):
                if commutative and name in self._symbols(left):
                    require(
                        self._any(node, commutative)
                        + self._any(left, symbols[index:])
                        + self._any(right, symbols[1:index])
                        <= 2
                    )
            if absorbs and arithmetic:
                require(
                    self._any(node, arithmetic) + self._any(left, ["c"]) + self._any(right, ["c"])
                    <= 2
                )
            if absorbs and {"+", "-"} <= set(symbols):
                require(self._any(node, ["-"]) + self._any(right, ["c"]) <= 1)

    def _step(self, graph: Graph, names: Mapping[str, Vector], taken: int) -> Vector:
        operands = [value for inner in self._inner_names.values() for value in names[inner]]
        tree = graph.node("tree", float(taken), *operands)
        return [graph.node("entry", tree, float(i)) for i in range(len(names["x"]))]

    def _tree(self, taken: float, *operands: Any) -> list[Any]:
        """The root's value at one step. `operands` holds their vectors end to end."""
        size = len(operands) // len(self._inner_names)
        known = {
            name: [self._translator.held(value) for value in operands[i * size : (i + 1) * size]]
            for i, name in enumerate(self._inner_names)
        }
        values: dict[int, list[Any]] = {}
        reach = self.settings.bounds.x[1] - self.settings.bounds.x[0]
        for node in reversed(range(self.grammar.nodes)):
            options = {
                name: self._option(node, name, known, values)
                for name in self._symbols(node)
                if name not in CONSTANTS
            }
            values[node] = []
            for i in range(size):
                ends = [end for option in options.values() for end in value_range(option[i])]
                ends += [0.0, *self.settings.bounds.constants]
                limit = math.inf if node else reach
                value = self._constant(node, int(taken)) + sum(
                    self.model.chosen[node, name] * option[i] for name, option in options.items()
                )
                capped = self._capped(max(min(ends), -limit), min(max(ends), limit))
                values[node].append(self._translator.equal(value, *capped))
        return values[0]

    def _constant(self, node: int, taken: int) -> Any:
        return self.model.constant[node, taken % self._values_a_constant]

    def _capped(self, low: float, high: float) -> tuple[float, float]:
        self._is_capped |= max(-low, high) > LARGEST_VALUE
        return max(low, -LARGEST_VALUE), min(high, LARGEST_VALUE)

    def _option(
        self, node: int, name: str, known: dict[str, list[Any]], values: dict[int, list[Any]]
    ) -> list[Any]:
        """The node's value if it holds `name`. It must be defined where it is not chosen, too."""
        if name in known:
            return known[name]
        left, right = values[2 * node + 1], values[2 * node + 2]
        if name == "dot":
            product = sum(a * b for a, b in zip(left, right, strict=True))
            return [self._translator.held(product)] * len(right)
        if name == "norm":
            return [self._translator.held(pyo.sqrt(sum(b**2 for b in right)))] * len(right)
        chosen = self.model.chosen[node, name]
        return [self._entry(name, a, b, chosen) for a, b in zip(left, right, strict=True)]

    def _entry(self, op: str, a: Any, b: Any, chosen: Any) -> Any:
        translator = self._translator
        if op in ("+", "-", "*"):
            return OPERATORS[op].numpy(a, b)
        if op in ("sin", "cos", "abs"):
            return {"sin": pyo.sin, "cos": pyo.cos, "abs": absolute}[op](b)
        if op == "/":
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
        self._is_capped |= b.ub > ceiling
        argument = translator.equal(chosen * b, 0.0 if op == "sqrt" else b.lb, min(b.ub, ceiling))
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
        return [*self.model.chosen.values(), *self.model.constant.values()]

    def decode(self, values: Sequence[float]) -> tuple[Expr, list[float]]:
        """The tree and its constants from left to right, given the values of `watched`."""
        tree = [0] * self.grammar.nodes
        for (node, name), value in zip(self.model.chosen, values, strict=False):
            if value > 0.5:
                tree[node] = self.grammar.symbols.index(name)
        found = dict(zip(self.model.constant, values[len(self.model.chosen) :], strict=True))
        low, high = self.settings.bounds.constants
        constants = [min(max(found[keys[0]], low), high) for keys in self._constants_of(tree)]
        return self.grammar.to_expr(tree), constants

    def _constants_of(self, tree: Sequence[int], node: int = 0) -> list[list[tuple[int, int]]]:
        """For each of the rule's constants, the entries of `model.constant` that hold it."""
        name = self.grammar.symbols[tree[node]] if node < len(tree) else ""
        keys = [(node, step) for step in range(self._values_a_constant)]
        if name in CONSTANTS:
            return [[key] for key in keys] if name == FREE_BY_STEP.name else [keys]
        children = (2 * node + 1, 2 * node + 2) if name else ()
        return [keys for child in children for keys in self._constants_of(tree, child)]
