"""The edits of trees that suit update rules, beyond those that suit any grammar.

They add terms with a constant of their own, which tuning can switch off, and ratios of norms or
inner products, as in the Barzilai-Borwein step.
"""

import random

from stepsmith._expressions.nodes import NUMBER, ONE, Expr, call, substitute, symbol, symbols, walk
from stepsmith._expressions.operators import OPERATORS, REDUCTIONS
from stepsmith._goals.rule.algorithm.rules import FREE, FREE_BY_STEP, is_constant
from stepsmith._search.edits import Editor, Path, random_part, replaced

_RATIOS = 0.35  # the share of new parts that are ratios, where the grammar has them
_EXTENSIONS = 120  # draws in one round; more give a wider choice, and each needs an estimate


class RuleEditor(Editor):
    """The mutations of a rule's tree. `extend` is one more kind, which adds a term to the step."""

    kinds = (*Editor.kinds, "extend")

    def as_parent(self, tree: Expr) -> Expr:
        """Return the tree with `c` for each numbered constant, such as a guess's `c1`."""
        tied = (name for name in symbols(tree) if is_constant(name) and name != FREE_BY_STEP.name)
        return substitute([tree], dict.fromkeys(tied, FREE))[0]

    def folded(self, tree: Expr) -> Expr:
        """Return the tree with `c` for each part, such as `sin(c)`, that holds only constants."""
        if not tree.args:
            return tree
        args = tuple(map(self.folded, tree.args))
        if all(arg is FREE for arg in args):
            return FREE
        return tree if args == tree.args else call(tree.op, *args)

    def is_redundant(self, form: Expr) -> bool:
        """Return whether it has a part, like `norm(k)` or `2*(c + g)`, that a `c` would do for."""
        for node in walk([form]):
            if node.op == "*" and any(arg.op == NUMBER and arg is not ONE for arg in node.args):
                return True
            # A function of constants alone is a constant. A reduction of `k` only rescales it.
            fixed = {"c", "k"} if node.op in REDUCTIONS else {"c"}
            if node.args and not OPERATORS[node.op].precedence and fixed.issuperset(symbols(node)):
                return True
        return False

    def new_operand(self, rng: random.Random) -> Expr:
        """Draw a small tree, half the time times a constant with which tuning can switch it off."""
        operand = self._ratio(rng) or super().new_operand(rng)
        return call("*", FREE, operand) if rng.random() < 0.5 else operand

    def new_subtree(self, rng: random.Random) -> Expr:
        """Draw a ratio or a small random tree, to stand in place of a part."""
        return self._ratio(rng) or super().new_subtree(rng)

    def mutated(
        self, kind: str, rng: random.Random, tree: Expr, path: Path, part: Expr, donor: Expr
    ) -> Expr:
        """Return `tree` after one edit. `extend` adds a new term, or a multiple of `donor`."""
        if kind != "extend":
            return super().mutated(kind, rng, tree, path, part, donor)
        return call("+", tree, rng.choice([self.new_operand(rng), call("*", FREE, donor)]))

    def _ratio(self, rng: random.Random) -> Expr | None:
        """Draw a quotient of two norms or inner products some of the time, and else return None.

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
        """Return parents with `c*term` added to some part. With c = 0 each is its parent."""
        children = []
        for _ in range(_EXTENSIONS):
            tree, path, part = random_part(rng, parents)
            _, _, donor = random_part(rng, parents)
            term = rng.choice([donor, self._ratio(rng) or self.grammar.sample(rng, 3)])
            children.append(replaced(tree, path, call("+", part, call("*", FREE, term))))
        return [child for child in children if self.grammar.to_tree(child)]
