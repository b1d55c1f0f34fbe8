"""The mutations and the crossover of genetic programming (Koza, 1992), on expression trees.

A *part* is a subtree, and an *edit* is one mutation or crossover. Lists of parents come best first.
"""

import random
from collections.abc import Iterator

from stepsmith._expressions.nodes import Expr, call, symbol
from stepsmith._expressions.trees import Grammar

Path = tuple[int, ...]  # a place in a tree: which argument to follow at each level, from the root


def favour_first(rng: random.Random, trees: list[Expr]) -> Expr:
    """Draw one of `trees`, with weights 1/2, 1/3, 1/4, ... from the first to the last."""
    return rng.choices(trees, [1 / (rank + 2) for rank in range(len(trees))])[0]


def _parts(tree: Expr, path: Path = ()) -> Iterator[tuple[Path, Expr]]:
    """Yield every subtree with its path, root first. `path` is that of `tree` itself."""
    yield path, tree
    for index, arg in enumerate(tree.args):
        yield from _parts(arg, (*path, index))


def random_part(rng: random.Random, parents: list[Expr]) -> tuple[Expr, Path, Expr]:
    """Draw a parent and a place in it. Return the parent, the path and the subtree there."""
    tree = favour_first(rng, parents)
    path, part = rng.choice(list(_parts(tree)))
    return tree, path, part


def replaced(tree: Expr, path: Path, part: Expr) -> Expr:
    """Return `tree` with `part` in place of the subtree at `path`."""
    if not path:
        return part
    args = list(tree.args)
    args[path[0]] = replaced(args[path[0]], path[1:], part)
    return call(tree.op, *args)


def prunings(tree: Expr) -> list[Expr]:
    """Return every tree that is left when one operator gives way to one of its arguments."""
    return [replaced(tree, path, arg) for path, part in _parts(tree) for arg in part.args]


class Editor:
    """The edits that suit any grammar. A goal subclasses this to add what it knows of its trees."""

    # Each edit draws one of these, so a kind that is listed twice is twice as likely.
    kinds: tuple[str, ...] = ("point", "subtree", "crossover", "prune", "insert", "insert")

    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar

    def as_parent(self, tree: Expr) -> Expr:
        """Return a guess or an evaluated tree, made ready for editing. By default it is ready."""
        return tree

    def folded(self, tree: Expr) -> Expr:
        """Return a tree that is no larger and would tune as well, for `guided_bo` to try."""
        return tree

    def is_redundant(self, form: Expr) -> bool:
        """Return whether a part of `form` adds nothing. The trust region skips such forms."""
        return False

    def extensions(self, rng: random.Random, parents: list[Expr]) -> list[Expr]:
        """Return trees that hold a parent as a special case, and so can score no worse."""
        return []

    def new_operand(self, rng: random.Random) -> Expr:
        """Draw a small tree, for a binary operator to join to a part."""
        return self.grammar.sample(rng, rng.choice([1, 1, 3]))

    def new_subtree(self, rng: random.Random) -> Expr:
        """Draw a small tree to stand in place of a part."""
        return self.grammar.sample(rng, rng.choice([3, 5]))

    def mutated(
        self, kind: str, rng: random.Random, tree: Expr, path: Path, part: Expr, donor: Expr
    ) -> Expr:
        """Return `tree` after one edit of `part`, the subtree at `path`.

        point       its root becomes another symbol with as many arguments
        crossover   it gives way to `donor`, a subtree of a parent
        prune       it gives way to one of its own arguments
        insert      it becomes an argument of a new operator
        subtree     it gives way to a random tree, as it does where another kind cannot apply
        """
        grammar = self.grammar
        if kind == "point":
            new = rng.choice(self._swapped(part) or [part])
        elif kind == "crossover":
            new = donor
        elif kind == "prune" and part.args:
            new = rng.choice(part.args)
        elif kind == "insert" and grammar.operators:
            op = rng.choice(grammar.operators)
            args = [part] if op in grammar.unary else rng.sample([part, self.new_operand(rng)], 2)
            new = call(op, *args)
        else:
            new = self.new_subtree(rng)
        return replaced(tree, path, new)

    def edit(self, rng: random.Random, parents: list[Expr]) -> Expr | None:
        """Return one random edit of a parent, or None if that falls outside the grammar."""
        tree, path, part = random_part(rng, parents)
        _, _, donor = random_part(rng, parents)
        child = self.mutated(rng.choice(self.kinds), rng, tree, path, part, donor)
        return child if self.grammar.to_tree(child) else None

    def edits(self, rng: random.Random, parents: list[Expr], tries: int) -> list[Expr]:
        """Make `tries` random edits, and return those that stay within the grammar."""
        if not parents:
            return []
        children = (self.edit(rng, parents) for _ in range(tries))
        return [child for child in children if child]

    def neighbours(self, rng: random.Random, trees: list[Expr], most: int) -> list[Expr]:
        """Return a sample of up to `most` trees that differ from one of `trees` at one node."""
        changes = []
        for tree in trees:
            for path, part in _parts(tree):
                variants = self._swapped(part) + self._reshaped(part, len(path))
                changes += [(tree, path, new) for new in variants if new is not part]
        return [replaced(*change) for change in rng.sample(changes, min(most, len(changes)))]

    def _reshaped(self, part: Expr, depth: int) -> list[Expr]:
        """Return the variants of `part` whose root takes another number of arguments.

        `depth` is that of `part` in its tree. At the grammar's full depth no operator has room.
        """
        grammar = self.grammar
        if depth >= grammar.depth:
            return []
        stems = part.args or (part,)
        variants = []
        if len(part.args) != 1:
            variants += [call(op, stem) for op in grammar.unary for stem in stems]
        if len(part.args) != 2:
            leaves = [symbol(name) for name in grammar.operands]
            variants += [call(op, stems[0], leaf) for op in grammar.binary for leaf in leaves]
        return variants

    def _swapped(self, part: Expr) -> list[Expr]:
        """Return `part` with each symbol at its root that takes as many arguments, its own too."""
        if not part.args:
            return [symbol(name) for name in self.grammar.operands]
        operators = self.grammar.binary if len(part.args) == 2 else self.grammar.unary
        return [call(op, *part.args) for op in operators]
