"""The MINLP: binaries choose each node's symbol, and every node has a value at every step."""

import math
from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from stepsmith import _limits
from stepsmith._algorithm.rules import HISTORY
from stepsmith._backends.pyomo.model import Translator, absolute, value_range
from stepsmith._backends.unrolling import Vector, require_algebra, unroll
from stepsmith._errors import CannotModelError
from stepsmith._expressions.nodes import Expr, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.trees import Tree
from stepsmith._problems.study import Study

# Quotients and exponentials have no finite bounds, and a global solver needs some.
LARGEST_VALUE = 1e9
SMALLEST_DIVISOR = 1e-4


class Superstructure:
    """`restricted` says that the model leaves out some rules, so its bound is no proof."""

    def __init__(self, study: Study, fixed: Tree | None = None) -> None:
        require_algebra(study, "the MINLP")
        self.settings, self.grammar = study.settings, study.settings.tree_grammar
        grammar = self.grammar
        if "/" in grammar.operators and set(HISTORY) & set(grammar.operands):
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
        self.restricted = False
        self._inner = grammar.nodes // 2
        self._translator = Translator(self.settings, "the MINLP")
        self.model = model = self._translator.model
        choices = [(node, name) for node in range(grammar.nodes) for name in self._symbols(node)]
        model.chosen = pyo.Var(choices, domain=pyo.Binary)
        low, high = self.settings.bounds.constants
        model.constant = pyo.Var(range(grammar.nodes), bounds=(min(low, 0), max(high, 0)))
        self._add_arity_rules()
        if fixed is None:
            self._add_cuts()
        for node, name in choices if fixed else ():
            model.chosen[node, name].fix(
                int(fixed is not None and grammar.symbols[fixed[node]] == name)
            )
        self._names = {
            name: self.settings.task.inner_names.get(name, name)
            for name in grammar.operands
            if name != "c"
        }
        self._translator.minimise(*unroll(study, frozenset(self._names.values()), self._step))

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
            require(self.model.constant[node] >= low * self._any(node, ["c"]))
            require(self.model.constant[node] <= high * self._any(node, ["c"]))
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

    def _step(self, operands: dict[str, Vector], _: int) -> Vector:
        translator, size = self._translator, len(operands["x"])
        known = {
            name: [self._translator.held(v) for v in translator.translate(operands[inner])]
            for name, inner in self._names.items()
        }
        values: dict[int, list[Any]] = {}
        reach = self.settings.bounds.x[1] - self.settings.bounds.x[0]
        for node in reversed(range(self.grammar.nodes)):
            options = {
                name: self._option(node, name, known, values)
                for name in self._symbols(node)
                if name != "c"
            }
            values[node] = []
            for i in range(size):
                ends = [
                    0.0,
                    *self.settings.bounds.constants,
                    *(e for o in options.values() for e in value_range(o[i])),
                ]
                limits = (
                    (max(min(ends), -reach), min(max(ends), reach))
                    if node == 0
                    else (min(ends), max(ends))
                )
                value = self._bounded(*limits)
                picked = sum(
                    self.model.chosen[node, name] * option[i] for name, option in options.items()
                )
                translator.require(value == self.model.constant[node] + picked)
                values[node].append(value)
        translator.named.update((value.name, value) for value in values[0])
        return [symbol(value.name) for value in values[0]]

    def _bounded(self, low: float, high: float) -> Any:
        self.restricted |= max(-low, high) > LARGEST_VALUE
        return self._translator.variable(max(low, -LARGEST_VALUE), min(high, LARGEST_VALUE))

    def _option(
        self, node: int, name: str, known: dict[str, list[Any]], values: dict[int, list[Any]]
    ) -> list[Any]:
        """The node's value if it holds `name`. It must be defined where it is not chosen, too."""
        if name in known:
            return known[name]
        left, right, chosen = (
            values[2 * node + 1],
            values[2 * node + 2],
            self.model.chosen[node, name],
        )
        if name == "dot":
            return [
                self._translator.held(sum(a * b for a, b in zip(left, right, strict=True)))
            ] * len(right)
        if name == "norm":
            return [self._translator.held(pyo.sqrt(sum(b**2 for b in right)))] * len(right)
        return [self._entry(name, a, b, chosen) for a, b in zip(left, right, strict=True)]

    def _entry(self, op: str, a: Any, b: Any, chosen: Any) -> Any:
        require = self._translator.require
        if op in ("+", "-", "*"):
            return OPERATORS[op].numpy(a, b)
        if op in ("sin", "cos", "abs"):
            return {"sin": pyo.sin, "cos": pyo.cos, "abs": absolute}[op](b)
        if op == "/":
            quotient = self._bounded(-math.inf, math.inf)
            require(quotient * (chosen * b + 1 - chosen) == chosen * a)
            require(absolute(b) >= SMALLEST_DIVISOR * chosen)
            return quotient
        if op == "sign":  # relaxed at 0, where it may take any value in [-1, 1]
            sign = self._bounded(-1.0, 1.0)
            require(sign * b == absolute(b))
            return sign
        ceiling = math.log(LARGEST_VALUE) if op == "exp" else math.inf
        self.restricted |= b.ub > ceiling
        argument = self._bounded(0.0 if op == "sqrt" else b.lb, min(b.ub, ceiling))
        require(argument == chosen * b)
        return pyo.exp(argument) if op == "exp" else pyo.sqrt(argument)

    @property
    def watched(self) -> list[Any]:
        return [*self.model.chosen.values(), *self.model.constant.values()]

    def decode(self, values: Sequence[float]) -> tuple[Expr, list[float]]:
        """The tree and its constants from left to right, given the values of `watched`."""
        tree = [0] * self.grammar.nodes
        for (node, name), value in zip(self.model.chosen, values, strict=False):
            if value > 0.5:
                tree[node] = self.grammar.symbols.index(name)
        constants, (low, high) = values[-self.grammar.nodes :], self.settings.bounds.constants

        def collect(node: int) -> list[float]:
            if node >= len(tree) or not tree[node]:
                return []
            if self.grammar.symbols[tree[node]] == "c":
                return [min(max(constants[node], low), high)]
            return collect(2 * node + 1) + collect(2 * node + 2)

        return self.grammar.to_expr(tree), collect(0)
