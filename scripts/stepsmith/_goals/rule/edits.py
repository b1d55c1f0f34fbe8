"""Edits that suit rules: terms that tuning can switch off, ratios of norms, and units."""

import random
from collections.abc import Sequence

from stepsmith._algorithm.rules import FREE, FREE_BY_STEP, Rule, is_constant
from stepsmith._algorithm.tasks import Task
from stepsmith._expressions.nodes import NUMBER, ONE, Expr, call, substitute, symbol, symbols, walk
from stepsmith._expressions.operators import OPERATORS, REDUCTIONS
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.rule.units import is_balanced
from stepsmith._search.edits import Editor, Move, Path, random_part, replaced
from stepsmith._search.records import History

_RATIOS = 0.35  # the share of new parts that are ratios, where the grammar has them
_EXTENDED, _SIFTED = 120, 600  # draws for one turn of extensions, and of balanced edits
_NEAR_THE_LEAD = 0.5  # as a share of the best score


class RuleEditor(Editor):
    kinds = (*Editor.kinds, "extend")

    def __init__(self, grammar: Grammar, task: Task) -> None:
        super().__init__(grammar)
        self.task = task

    def as_parent(self, tree: Expr) -> Expr:
        """With tied constants set free."""
        tied = (name for name in symbols(tree) if is_constant(name) and name != FREE_BY_STEP.name)
        return substitute([tree], dict.fromkeys(tied, FREE))[0]

    def plain(self, tree: Expr) -> Expr:
        """With `c` for each part, such as `sin(c)`, that holds nothing but constants."""
        if not tree.args:
            return tree
        args = tuple(map(self.plain, tree.args))
        if all(arg is FREE for arg in args):
            return FREE
        return tree if args == tree.args else call(tree.op, *args)

    def is_padded(self, form: Expr) -> bool:
        """Whether it has a part, like `norm(k)` or `2*(c + g)`, that a constant would do for."""
        for node in walk([form]):
            if node.op == "*" and any(arg.op == NUMBER and arg is not ONE for arg in node.args):
                return True
            fixed = {"c", "k"} if node.op in REDUCTIONS else {"c"}
            if node.args and not OPERATORS[node.op].precedence and fixed.issuperset(symbols(node)):
                return True
        return False

    def local_moves(self, history: History) -> Sequence[Move | None]:
        extend = Move("extension", self._extensions)
        steady = Move("balanced edit", self._balanced) if self._balance_pays(history) else extend
        return steady, extend, steady, None

    def twig(self, rng: random.Random) -> Expr:
        """Often with a constant of its own, so that tuning can switch it off."""
        twig = self._ratio(rng) or super().twig(rng)
        return call("*", FREE, twig) if rng.random() < 0.5 else twig

    def branch(self, rng: random.Random) -> Expr:
        return self._ratio(rng) or super().branch(rng)

    def changed(
        self, kind: str, rng: random.Random, tree: Expr, path: Path, part: Expr, donor: Expr
    ) -> Expr:
        if kind != "extend":
            return super().changed(kind, rng, tree, path, part, donor)
        return call("+", tree, rng.choice([self.twig(rng), call("*", FREE, donor)]))

    def _ratio(self, rng: random.Random) -> Expr | None:
        """Sometimes, a quotient of two norms or inner products.

        One alone grows with the problem's scale and spoils a rule, so single edits never reach two.
        """
        operators, operands = self.grammar.operators, self.grammar.operands
        reductions = [op for op in operators if op in REDUCTIONS]
        vectors = [symbol(name) for name in operands if name != "k" and not is_constant(name)]
        if not (reductions and vectors and "/" in operators) or rng.random() > _RATIOS:
            return None
        op = rng.choice(reductions)
        sides = (call(op, *rng.choices(vectors, k=OPERATORS[op].arity)) for _ in range(2))
        return call("/", *sides)

    def _extensions(self, rng: random.Random, parents: list[Expr]) -> list[Expr]:
        """Parents with one more term, which its constant can switch off; so they score no worse."""
        children = []
        for _ in range(_EXTENDED):
            tree, path, part = random_part(rng, parents)
            _, _, donor = random_part(rng, parents)
            term = rng.choice([donor, self._ratio(rng) or self.grammar.sample(rng, 3)])
            children.append(replaced(tree, path, call("+", part, call("*", FREE, term))))
        return [child for child in children if self.grammar.to_tree(child)]

    def _balanced(self, rng: random.Random, parents: list[Expr]) -> list[Expr]:
        return [tree for tree in self.edits(rng, parents, _SIFTED) if is_balanced(tree, self.task)]

    def _balance_pays(self, history: History) -> bool:
        """Whether a balanced form is still near the lead."""
        best = min(entry.fit.score for entry in history)
        return any(
            is_balanced(Rule.parse(entry.fit.form, self.task).expr, self.task)
            for entry in history
            if entry.fit.score <= best + _NEAR_THE_LEAD * abs(best)
        )
