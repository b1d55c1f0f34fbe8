"""Edits that suit rules: terms that tuning can switch off, and ratios of norms."""

import random

from stepsmith._expressions.nodes import NUMBER, ONE, Expr, call, substitute, symbol, symbols, walk
from stepsmith._expressions.operators import OPERATORS, REDUCTIONS
from stepsmith._goals.rule.algorithm.rules import FREE, FREE_BY_STEP, is_constant
from stepsmith._search.edits import Editor, Path, random_part, replaced

_RATIOS = 0.35  # the share of new parts that are ratios, where the grammar has them
_EXTENSIONS = 120  # draws in one round


class RuleEditor(Editor):
    kinds = (*Editor.kinds, "extend")

    def as_parent(self, tree: Expr) -> Expr:
        """With tied constants set free."""
        tied = (name for name in symbols(tree) if is_constant(name) and name != FREE_BY_STEP.name)
        return substitute([tree], dict.fromkeys(tied, FREE))[0]

    def folded(self, tree: Expr) -> Expr:
        """With `c` for each part, such as `sin(c)`, that holds nothing but constants."""
        if not tree.args:
            return tree
        args = tuple(map(self.folded, tree.args))
        if all(arg is FREE for arg in args):
            return FREE
        return tree if args == tree.args else call(tree.op, *args)

    def is_redundant(self, form: Expr) -> bool:
        """Whether it has a part, like `norm(k)` or `2*(c + g)`, that a constant would do for."""
        for node in walk([form]):
            if node.op == "*" and any(arg.op == NUMBER and arg is not ONE for arg in node.args):
                return True
            fixed = {"c", "k"} if node.op in REDUCTIONS else {"c"}
            if node.args and not OPERATORS[node.op].precedence and fixed.issuperset(symbols(node)):
                return True
        return False

    def new_operand(self, rng: random.Random) -> Expr:
        """Often with a constant of its own, so that tuning can switch it off."""
        operand = self._ratio(rng) or super().new_operand(rng)
        return call("*", FREE, operand) if rng.random() < 0.5 else operand

    def new_subtree(self, rng: random.Random) -> Expr:
        return self._ratio(rng) or super().new_subtree(rng)

    def mutated(
        self, kind: str, rng: random.Random, tree: Expr, path: Path, part: Expr, donor: Expr
    ) -> Expr:
        if kind != "extend":
            return super().mutated(kind, rng, tree, path, part, donor)
        return call("+", tree, rng.choice([self.new_operand(rng), call("*", FREE, donor)]))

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

    def extensions(self, rng: random.Random, parents: list[Expr]) -> list[Expr]:
        """Parents with one more term, which its constant can switch off; so they score no worse."""
        children = []
        for _ in range(_EXTENSIONS):
            tree, path, part = random_part(rng, parents)
            _, _, donor = random_part(rng, parents)
            term = rng.choice([donor, self._ratio(rng) or self.grammar.sample(rng, 3)])
            children.append(replaced(tree, path, call("+", part, call("*", FREE, term))))
        return [child for child in children if self.grammar.to_tree(child)]
