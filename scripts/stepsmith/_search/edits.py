"""Small random changes to good trees."""

import math
import random
from collections.abc import Iterator

from stepsmith._algorithm.rules import FREE, is_constant
from stepsmith._expressions.nodes import Expr, call, substitute, symbol, symbols
from stepsmith._expressions.operators import OPERATORS, REDUCTIONS
from stepsmith._expressions.trees import Grammar
from stepsmith._search.records import History
from stepsmith._search.space import Space

Path = tuple[int, ...]

_RATIOS = 0.35


def ranked_trees(space: Space, history: History, count: int) -> list[Expr]:
    """The trees of the best feasible forms, best first, with tied constants set free."""
    feasible = [entry for entry in history if math.isfinite(entry.fit.score)]
    trees = []
    floor = space.score_floor
    feasible.sort(key=lambda entry: (max(entry.fit.score, floor), len(entry.fit.form)))
    for entry in feasible[:count]:
        tree = space.parse(entry.proposal.tree)
        trees += substitute([tree], {name: FREE for name in symbols(tree) if is_constant(name)})
    return trees


def favour_first(rng: random.Random, trees: list[Expr]) -> Expr:
    return rng.choices(trees, [1 / (rank + 2) for rank in range(len(trees))])[0]


def _parts(tree: Expr, path: Path = ()) -> Iterator[tuple[Path, Expr]]:
    yield path, tree
    for index, arg in enumerate(tree.args):
        yield from _parts(arg, (*path, index))


def _random_part(rng: random.Random, parents: list[Expr]) -> tuple[Expr, Path, Expr]:
    """A parent, a place in it, and what stands there."""
    tree = favour_first(rng, parents)
    return tree, *rng.choice(list(_parts(tree)))


def _replaced(tree: Expr, path: Path, part: Expr) -> Expr:
    if not path:
        return part
    args = list(tree.args)
    args[path[0]] = _replaced(args[path[0]], path[1:], part)
    return call(tree.op, *args)


def prunings(tree: Expr) -> list[Expr]:
    """The trees left when one operator gives way to one of its arguments."""
    return [_replaced(tree, path, arg) for path, part in _parts(tree) for arg in part.args]


def _ratio(grammar: Grammar, rng: random.Random) -> Expr | None:
    """Sometimes, a quotient of two norms or inner products.

    One alone grows with the problem's scale and spoils a rule, so single edits never get to two.
    """
    reductions = [op for op in grammar.operators if op in REDUCTIONS]
    vectors = [symbol(name) for name in grammar.operands if name not in ("c", "k")]
    if not (reductions and vectors and "/" in grammar.operators) or rng.random() > _RATIOS:
        return None
    op = rng.choice(reductions)
    return call("/", *(call(op, *rng.choices(vectors, k=OPERATORS[op].arity)) for _ in range(2)))


def _twig(space: Space, rng: random.Random) -> Expr:
    """A small tree, often with a constant of its own so that tuning can switch it off."""
    twig = _ratio(space.grammar, rng) or space.grammar.sample(rng, rng.choice([1, 1, 3]))
    return call("*", FREE, twig) if rng.random() < 0.5 else twig


def edit(space: Space, rng: random.Random, parents: list[Expr]) -> Expr | None:
    """One mutation or crossover; None if it falls outside the grammar."""
    grammar = space.grammar
    tree, path, part = _random_part(rng, parents)
    _, _, donor = _random_part(rng, parents)
    kind = rng.choice(["swap", "regrow", "cross", "prune", "wrap", "wrap", "extend"])
    if kind == "swap" and part.args:
        new = call(
            rng.choice((grammar.binary if len(part.args) == 2 else grammar.unary) or [part.op]),
            *part.args,
        )
    elif kind == "swap":
        new = symbol(rng.choice(grammar.operands))
    elif kind == "cross":
        new = donor
    elif kind == "prune" and part.args:
        new = rng.choice(part.args)
    elif kind == "extend":
        path, new = (), call("+", tree, rng.choice([_twig(space, rng), call("*", FREE, donor)]))
    elif kind == "wrap" and grammar.operators:
        op = rng.choice(grammar.operators)
        new = (
            call(op, part)
            if op in grammar.unary
            else call(op, *rng.sample([part, _twig(space, rng)], 2))
        )
    else:
        new = _ratio(grammar, rng) or grammar.sample(rng, rng.choice([3, 5]))
    child = _replaced(tree, path, new)
    return child if grammar.to_tree(child) else None


def extension(space: Space, rng: random.Random, parents: list[Expr]) -> Expr | None:
    """A parent with one more term, which its constant can switch off; so it scores no worse."""
    grammar = space.grammar
    tree, path, part = _random_part(rng, parents)
    _, _, donor = _random_part(rng, parents)
    term = rng.choice([donor, _ratio(grammar, rng) or grammar.sample(rng, 3)])
    child = _replaced(tree, path, call("+", part, call("*", FREE, term)))
    return child if grammar.to_tree(child) else None
