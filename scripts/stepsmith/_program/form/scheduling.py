"""From expressions that hold sums to statements: which loops there are, and what goes in each.

A rule's step sums over the variables, and a fitter's stage over a curve's points. A sum may need
other sums first, as a variance needs the mean. The *level* of a node is the number of loops that
must have ended before it is known. All sums of one level and length share a loop, and whatever does
not vary within a loop is computed before it. A value that varies is computed again by each loop
that needs it, since that is faster than storing it.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence

from stepsmith._expressions.nodes import Expr, call, replaced, symbol, walk
from stepsmith._expressions.printer import in_statements
from stepsmith._program.form.statements import (
    CONDITIONS,
    REDUCTIONS,
    TRUTH,
    Let,
    Reduction,
    Set,
    Statement,
    Sums,
)

INDEX = symbol("i")  # of every loop
_LONGEST_STATEMENT = 20  # nodes


def scheduled(
    stores: Mapping[Expr, Expr],
    lengths: Mapping[Expr, Expr],
    real: str,
    stands_alone: Callable[[Expr], bool] = lambda _: False,
    usual_length: Expr | None = None,
) -> list[Statement]:
    """Return the statements that compute the values of `stores`, and assign them to its keys.

    Every value is computed from what the symbols held before the first assignment.

    Args:
        stores: the value for each target. Both are written in symbols, which `with_places` can
            replace by elements afterwards.
        lengths: the length of each symbol that varies with INDEX. A target may be one of them.
        real: the kind of the arithmetic.
        stands_alone: tells the nodes that get a statement of their own, such as calls.
        usual_length: the length of a sum whose terms do not vary.
    """
    return _Scheduler(stores, lengths, real, stands_alone, usual_length).statements()


class _Scheduler:
    """Finds the level and the length of each node, and then writes the levels in order."""

    def __init__(
        self,
        stores: Mapping[Expr, Expr],
        lengths: Mapping[Expr, Expr],
        real: str,
        stands_alone: Callable[[Expr], bool],
        usual_length: Expr | None,
    ) -> None:
        self.stores, self.real, self.stands_alone = stores, real, stands_alone
        self.names = (f"t{index}" for index in itertools.count(1))
        self.known: dict[Expr, Expr] = {}  # the variable that holds each node computed so far
        self.nodes = walk(stores.values())
        self.lengths = dict(lengths)  # of each node that varies
        self.loop_lengths: dict[Expr, Expr] = {}  # of each reduction
        self.levels: dict[Expr, int] = {}
        for node in self.nodes:
            self.levels[node] = max((self.levels[arg] for arg in node.args), default=0)
            length = next((self.lengths[a] for a in node.args if a in self.lengths), None)
            if node.op in REDUCTIONS:
                self.levels[node] += 1
                loop_length = length or usual_length
                assert loop_length, "a sum whose terms do not vary needs the usual length"
                self.loop_lengths[node] = loop_length
            elif length:
                self.lengths[node] = length

    def statements(self) -> list[Statement]:
        """Return, for each level, its loops and then the values that follow from them."""
        in_loops = {key: value for key, value in self.stores.items() if key in self.lengths}
        # Vectors are stored by the last loop, since every earlier one must see the old values.
        last = max([0, *self.levels.values(), *(self.levels[v] + 1 for v in in_loops.values())])
        outlasting = self._outlasting()
        block: list[Statement] = []
        for level in range(last + 1):
            here = [node for node in self.nodes if self.levels[node] == level]
            sums = [node for node in here if node.op in REDUCTIONS]
            stored = in_loops if level == last else {}
            lengths = [*(self.loop_lengths[n] for n in sums), *(self.lengths[t] for t in stored)]
            for length in dict.fromkeys(lengths):
                own_sums = [node for node in sums if self.loop_lengths[node] is length]
                own_stores = {t: v for t, v in stored.items() if self.lengths[t] is length}
                block.append(self._loop(length, own_sums, own_stores))
            wanted = [node for node in here if node in outlasting]
            lets, names = self._named(wanted)
            self.known |= dict(zip(wanted, names, strict=True))
            block += lets
        return block + self._assigned({t: v for t, v in self.stores.items() if t not in in_loops})

    def _outlasting(self) -> set[Expr]:
        """Return the nodes that do not vary, and that a loop, a later level or a store needs."""
        needed = set(self.stores.values())
        for node in self.nodes:
            is_in_a_loop = node in self.lengths or node.op in REDUCTIONS
            needed.update(
                a for a in node.args if is_in_a_loop or self.levels[a] < self.levels[node]
            )
        return {n for n in needed if n.args and n not in self.lengths and n.op not in REDUCTIONS}

    def _named(self, nodes: Sequence[Expr]) -> tuple[list[Statement], list[Expr]]:
        """Return the statements that compute `nodes`, and the variable or leaf that holds each."""
        values = replaced(nodes, self.known)
        calls = [node for node in walk(values) if node.args and self.stands_alone(node)]
        apart = {*values, *calls, *(arg for node in calls for arg in node.args)}

        def gets_name(node: Expr, value: Expr, is_repeated: bool) -> bool:
            return is_repeated or node in apart or value.size > _LONGEST_STATEMENT

        named, results = in_statements(values, "c", self.names, gets_name)
        return [Let(name, self._kind(value), value) for name, value in named], results

    def _kind(self, value: Expr) -> str:
        return TRUTH if value.op in CONDITIONS else self.real

    def _assigned(self, stores: Mapping[Expr, Expr]) -> list[Statement]:
        """Return the statements that compute and store values outside any loop."""
        lets, values = self._named(list(stores.values()))
        return lets + self._stored(list(stores), values)

    def _stored(self, targets: Sequence[Expr], values: Sequence[Expr]) -> list[Statement]:
        """Return the assignments. A value that is itself a target is copied before any is made."""
        copies = {v: symbol(next(self.names)) for v in dict.fromkeys(values) if v in self.stores}
        return [
            *(Let(copy.name, self.real, value) for value, copy in copies.items()),
            *(Set(t, copies.get(value, value)) for t, value in zip(targets, values, strict=True)),
        ]

    def _loop(self, length: Expr, sums: list[Expr], stores: Mapping[Expr, Expr]) -> Sums:
        """Return the loop of this length that takes these sums, and then makes these stores."""
        # A value at a peak is updated before the largest score, which it compares its own with.
        largest = {node: call("largest", node.args[0]) for node in sums if node.op == "at_peak"}
        sums = list(dict.fromkeys([*largest, *sums, *largest.values()]))
        body, values = self._named([*(arg for node in sums for arg in node.args), *stores.values()])
        self.known |= {node: symbol(next(self.names)) for node in sums}
        remaining = iter(values)
        for node in sums:
            terms = [next(remaining) for _ in node.args]
            if node in largest:
                terms.append(self.known[largest[node]])
            body.append(Reduction(self.known[node].name, self.real, call(node.op, *terms)))
        return Sums(INDEX.name, length, body + self._stored(list(stores), list(remaining)))
