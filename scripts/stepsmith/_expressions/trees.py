"""Update functions as binary expression trees: section 2.1 of the paper (Liu and Mitrai).

A tree of depth d has room for N = 2^(d+1) - 1 nodes, and is stored as N integers, like a heap. Each
is an index into `Grammar.symbols`, and 0 is an empty node. One integer to a node is equation 4. A
binary operator has both children, a unary operator only the right one, and an operand none: those
are equations 5 and 6.

    the paper                        here
    d, N                             Grammar.depth, Grammar.nodes
    the sets B, U and L              Grammar.binary, Grammar.unary, Grammar.operands
    the operands x, dF/dx and cst    x, g and c
    y-hat (section 3.1)              Tree
    node n, children 2n and 2n + 1   node i = n - 1, children 2i + 1 and 2i + 2

The equations also allow the tree with no symbol at all. It is no update function, so we refuse it.
The rest of the library works with an `Expr`, and `to_expr` and `to_tree` convert.
"""

import ast
import itertools
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from stepsmith._errors import StudyError, quote, suggest
from stepsmith._expressions.nodes import SYMBOL, Expr, call, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.parser import parse
from stepsmith._expressions.printer import to_text
from stepsmith._python_syntax import parse_expression

Tree = tuple[int, ...]  # the paper's y-hat: an index into `Grammar.symbols` for each node

# Up to this many trees, all are drawn equally often. In a larger space nearly every tree is full,
# so uniform draws would never show a short rule.
LARGEST_UNIFORM_SPACE = 100_000


@dataclass(frozen=True)
class Grammar:
    """The set of all trees up to some depth, over given operators and operands.

    Attributes:
        depth: the most edges from the root to a leaf.
        operators: the names that an internal node may hold.
        operands: the names that a leaf may hold.
        own_arities: empty if the operators are arithmetic. A goal whose operators are building
            blocks of its own, such as `then(newton, halley)`, gives 1 or 2 here for each.
    """

    depth: int
    operators: tuple[str, ...]
    operands: tuple[str, ...]
    own_arities: tuple[int, ...] = ()

    @classmethod
    def from_shape(cls, shape: Mapping[str, Any]) -> "Grammar":
        """Rebuild a grammar from its `shape`."""
        return cls(
            shape["depth"],
            tuple(shape.get("operators", ())),
            tuple(shape.get("operands", ())),
            tuple(shape.get("own_arities", ())),
        )

    @property
    def shape(self) -> dict[str, Any]:
        """The grammar as plain data, which can be a parameter of a workflow's job."""
        shape = {"depth": self.depth, "operators": self.operators, "operands": self.operands}
        if self.own_arities:
            shape["own_arities"] = self.own_arities
        return shape

    @property
    def nodes(self) -> int:
        """The number of nodes in a full tree, which is the length of every `Tree`."""
        return int(2 ** (self.depth + 1) - 1)

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        """All that a node may hold: nothing, then the operators, then the operands."""
        return ("", *self.operators, *self.operands)

    @cached_property
    def arities(self) -> tuple[int, ...]:
        """The number of children of each of `symbols`, with -1 for the empty node."""
        of_operators = self.own_arities or (OPERATORS[op].arity for op in self.operators)
        return (-1, *of_operators, *(0 for _ in self.operands))

    def arity(self, name: str) -> int:
        """Return the number of children of the symbol `name`."""
        return self.arities[self.symbols.index(name)]

    @cached_property
    def unary(self) -> list[str]:
        """The operators that take one argument."""
        return [op for op in self.operators if self.arity(op) == 1]

    @cached_property
    def binary(self) -> list[str]:
        """The operators that take two arguments."""
        return [op for op in self.operators if self.arity(op) == 2]

    @cached_property
    def _counts(self) -> list[list[int]]:
        """A table whose entry [d][s] counts the trees of depth at most d with exactly s nodes."""
        table = [[0, len(self.operands)]]
        for _ in range(self.depth):
            below = table[-1]
            row = [0, len(self.operands)] + [0] * (2 * len(below) - 2)
            for right_size, right_count in enumerate(below):
                row[right_size + 1] += len(self.unary) * right_count
                for left_size, left_count in enumerate(below):
                    row[left_size + right_size + 1] += len(self.binary) * left_count * right_count
            table.append(row)
        return table

    def count(self) -> int:
        """Return the number of valid trees."""
        return sum(self._counts[-1])

    def enumerate(self) -> Iterator[Expr]:
        """Return an iterator over the valid trees, which gives each once."""
        leaves = [symbol(name) for name in self.operands]
        level = leaves
        for _ in range(self.depth):
            unary = [call(op, a) for op in self.unary for a in level]
            binary = [call(op, a, b) for op in self.binary for a in level for b in level]
            level = [*leaves, *unary, *binary]
        return iter(level)

    def sample(self, rng: random.Random, largest: int | None = None) -> Expr:
        """Draw a random tree of at most `largest` nodes.

        In a small grammar all trees are equally likely. In a large one all sizes are, and then all
        trees of the size drawn.
        """
        counts = self._counts[-1][: (largest or self.nodes) + 1]
        if self.count() > LARGEST_UNIFORM_SPACE:
            counts = [min(count, 1) for count in counts]
        return self._sample_of_size(rng, self.depth, _weighted_index(rng, counts))

    def _sample_of_size(self, rng: random.Random, depth: int, size: int) -> Expr:
        """Draw uniformly from the trees of exactly `size` nodes and at most this depth."""
        if size == 1:
            return symbol(rng.choice(self.operands))
        below = self._counts[depth - 1] + [0] * size  # padded, as no subtree has those sizes
        # ways[n] trees have n nodes to the left of the root. With none, the root is unary.
        ways = [len(self.binary) * below[left] * below[size - 1 - left] for left in range(size - 1)]
        ways[0] = len(self.unary) * below[size - 1]
        left_size = _weighted_index(rng, ways)
        if left_size == 0:
            op = rng.choice(self.unary)
            return call(op, self._sample_of_size(rng, depth - 1, size - 1))
        op = rng.choice(self.binary)
        left_child = self._sample_of_size(rng, depth - 1, left_size)
        right_child = self._sample_of_size(rng, depth - 1, size - 1 - left_size)
        return call(op, left_child, right_child)

    def is_valid(self, tree: Sequence[int]) -> bool:
        """Return whether the integers are a tree that is not empty and obeys equations 5 and 6."""
        is_known = all(0 <= index < len(self.symbols) for index in tree)
        if len(tree) != self.nodes or not is_known or not tree[0]:
            return False
        for node, index in enumerate(tree):
            arity = self.arities[index]
            is_internal = node < self.nodes // 2
            has_left = is_internal and tree[2 * node + 1] != 0
            has_right = is_internal and tree[2 * node + 2] != 0
            if has_right != (arity >= 1) or has_left != (arity == 2):  # equations 5 and 6
                return False
        return True

    def to_expr(self, tree: Sequence[int], node: int = 0) -> Expr:
        """Return the expression of a valid tree, or of its subtree at `node`."""
        name, arity = self.symbols[tree[node]], self.arities[tree[node]]
        if arity == 0:
            return symbol(name)
        if arity == 1:
            return call(name, self.to_expr(tree, 2 * node + 2))
        return call(name, self.to_expr(tree, 2 * node + 1), self.to_expr(tree, 2 * node + 2))

    def to_tree(self, expr: Expr) -> Tree | None:
        """Return the tree of `expr` as it is written, or None if that lies outside the grammar."""
        tree = [0] * self.nodes
        pending = [(0, expr)]
        while pending:
            node, part = pending.pop()
            name = part.name if part.op == SYMBOL else part.op
            if node >= self.nodes or name not in self.symbols:
                return None
            tree[node] = self.symbols.index(name)
            # The last argument is the right child, and the one before it, if any, is the left.
            pending.extend(zip((2 * node + 2, 2 * node + 1), reversed(part.args), strict=False))
        return tuple(tree)

    def read(self, text: str) -> Expr:
        """Parse text into an expression, which may be deeper than the grammar allows."""
        if not self.own_arities:
            return parse(text, self.operands, vectors=True)
        try:
            return self._read_call(parse_expression(text.strip()))
        except (SyntaxError, RecursionError, MemoryError):
            raise StudyError(f"{quote(text)} is not of the form name(part, part)") from None

    def _read_call(self, node: ast.expr) -> Expr:
        """Convert Python's syntax tree of nested calls of a goal's own operators."""
        head, args = (node.func, node.args) if isinstance(node, ast.Call) else (node, [])
        if not isinstance(head, ast.Name) or getattr(node, "keywords", None):
            raise SyntaxError
        if head.id not in self.symbols:
            raise StudyError(f"unknown name {quote(head.id)}; {suggest(head.id, self.symbols[1:])}")
        if len(args) != self.arity(head.id):
            raise StudyError(f"{head.id} takes {self.arity(head.id)} argument(s)")
        return call(head.id, *map(self._read_call, args)) if args else symbol(head.id)

    def parse(self, text: str) -> Tree:
        """Parse text into a tree, and raise StudyError if it lies outside the grammar."""
        tree = self.to_tree(self.read(text))
        if tree is None:
            raise StudyError(f"{quote(text)} is not a tree of this grammar")
        return tree

    def to_text(self, tree: Sequence[int]) -> str:
        """Return a valid tree as a formula."""
        return to_text(self.to_expr(tree))


def _weighted_index(rng: random.Random, weights: Sequence[int]) -> int:
    """Draw an index with probability proportional to its weight.

    The weights stay integers, since counts of trees may be too large for floating point.
    """
    ticket = rng.randrange(sum(weights))
    return next(i for i, passed in enumerate(itertools.accumulate(weights)) if ticket < passed)
