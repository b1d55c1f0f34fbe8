"""`Lanes` as plain loops that a C compiler vectorises by itself.

A compiler vectorises only an innermost loop without calls. So the loop over the lanes goes inside
every other loop, and is cut at each call of the library. A value that passes from one loop to the
next is kept in an array, with an element for each lane.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import Expr, call, symbol
from stepsmith._program.form.statements import (
    WHOLE,
    Array,
    Block,
    For,
    Lanes,
    Let,
    Local,
    Reduction,
    Set,
    Statement,
    Sums,
    as_plain_loop,
    at,
    names_in,
    whole_value,
    with_places,
)

_VECTOR_BYTES = 64  # of the widest vector
_TILE = 64  # turns of a loop; their values of a few functions fit the fastest cache
# These names have the file's own prefix, so that they hide none of the routine's.
_GROUP = symbol("sf_group")  # the first lane of a vector
_PLACE = symbol("sf_k")  # a lane's place in that vector
_FIRST, _LAST = symbol("sf_first"), symbol("sf_last")  # the ends of a tile
_KEPT, _HELD = "sf_v", "sf_u"  # the arrays of the values that outlive a piece, and of a tile's


class LaneLoops:
    """Lowers one `Lanes` statement.

    Attributes:
        is_call: tells the nodes that take one lane at a time.
        is_long: tells those, and the nodes that stand for a long chain of operations.
    """

    def __init__(
        self,
        lanes: Lanes,
        real: str,
        is_call: Callable[[Expr], bool],
        is_long: Callable[[Expr], bool],
    ) -> None:
        self.lanes, self.real, self.is_call, self.is_long = lanes, real, is_call, is_long
        self.lane = symbol(lanes.name)
        self.width = min(_VECTOR_BYTES // np.dtype(real).itemsize, whole_value(lanes.count))

    def statements(self) -> list[Statement]:
        """Return the arrays and the loops that do the same."""
        pieces = self._pieces()
        kept = self._kept(pieces)
        places = {symbol(name): at(_KEPT, whole(row), self.lane) for row, name in enumerate(kept)}
        block: list[Statement] = []
        if kept:
            block.append(Local(_KEPT, Array(self.real, (whole(len(kept)), self.lanes.count))))
        for piece in pieces:
            if isinstance(piece[0], Sums):
                block.append(self._by_groups(piece[0], places))
            else:
                block.append(
                    For(self.lane.name, whole(0), self.lanes.count, _stored(piece, places))
                )
        return block

    def _pieces(self) -> list[list[Statement]]:
        """Cut the block so that each inner loop and each call stands alone."""
        pieces: list[list[Statement]] = [[]]
        for each in self.lanes.body:
            if isinstance(each, Sums) or (isinstance(each, Let) and self.is_call(each.value)):
                pieces += [[each], []]
            else:
                pieces[-1].append(each)
        return [piece for piece in pieces if piece]

    @staticmethod
    def _kept(pieces: Sequence[Block]) -> list[str]:
        """Return the variables that outlive their piece."""
        kept: list[str] = []
        later: set[str] = set()
        for piece in reversed(pieces):
            if isinstance(piece[0], Sums):
                kept += reversed(
                    [each.name for each in piece[0].body if isinstance(each, Reduction)]
                )
            else:
                kept += reversed([e.name for e in piece if isinstance(e, Let) and e.name in later])
            later |= names_in(piece)
        return kept[::-1]

    def _in_group(self, body: Block) -> For:
        """Return a loop over the lanes of one vector."""
        if self.lane.name in names_in(body):
            body = [Let(self.lane.name, WHOLE, call("+", _GROUP, _PLACE)), *body]
        return For(_PLACE.name, whole(0), whole(self.width), body)

    def _by_groups(self, sums: Sums, places: Mapping[Expr, Expr]) -> For:
        """Return the loop for one vector of lanes at a time, so that its sums stay in registers."""
        *firsts, loop = as_plain_loop(sums)
        assert isinstance(loop, For)
        names = [symbol(each.name) for each in firsts if isinstance(each, Let)]
        running = {name: at(f"sf_sum{k}", _PLACE) for k, name in enumerate(names)}
        vector = Array(self.real, (whole(self.width),))
        body: list[Statement] = [Local(each.args[0].name, vector) for each in running.values()]
        body.append(self._in_group(_stored(firsts, running)))
        body += self._in_tiles(loop, {**places, **running})
        body.append(self._in_group([Set(places[name], running[name]) for name in names]))
        return For(_GROUP.name, whole(0), self.lanes.count, body, step=self.width)

    def _in_tiles(self, loop: For, places: Mapping[Expr, Expr]) -> list[Statement]:
        """Return the loop with each long chain run first, over a tile of turns.

        In a short loop the processor overlaps the chains of several turns. In a long one it waits.
        """
        chains: dict[tuple[Expr, ...], list[Statement]] = {}
        for each in loop.body:
            if isinstance(each, Let) and self.is_long(each.value):
                # A sine and its cosine share their work, so they stay together.
                key = (each.value,) if self.is_call(each.value) else each.value.args
                chains.setdefault(key, []).append(each)
        if not chains:
            return [
                For(loop.name, loop.first, loop.stop, [self._in_group(_stored(loop.body, places))])
            ]
        held = [each.name for chain in chains.values() for each in chain if isinstance(each, Let)]
        turn = call("-", symbol(loop.name), _FIRST)
        places = {
            **places,
            **{symbol(n): at(_HELD, whole(k), turn, _PLACE) for k, n in enumerate(held)},
        }
        end = call("+", _FIRST, whole(_TILE))
        tile: list[Statement] = [
            Let(_LAST.name, WHOLE, call("select", call("<", end, loop.stop), end, loop.stop))
        ]
        updates: list[Statement] = [each for each in loop.body if isinstance(each, Set)]
        for ends in (*chains.values(), updates):
            body = _stored(_leading_to(ends, loop.body, held), places)
            tile.append(For(loop.name, _FIRST, _LAST, [self._in_group(body)]))
        shape = whole(len(held)), whole(min(_TILE, whole_value(loop.stop))), whole(self.width)
        return [
            Local(_HELD, Array(self.real, shape)),
            For(_FIRST.name, loop.first, loop.stop, tile, step=_TILE),
        ]


def _stored(block: Block, places: Mapping[Expr, Expr]) -> list[Statement]:
    """Return the block with the variables in `places` kept there."""
    assigned = [
        Set(symbol(each.name), each.value)
        if isinstance(each, Let) and symbol(each.name) in places
        else each
        for each in block
    ]
    return with_places(assigned, places)


def _leading_to(ends: Block, block: Block, held: Sequence[str]) -> list[Statement]:
    """Return the statements of `block` that `ends` need and that are not held, and then `ends`."""
    needed, found = names_in(ends), []
    for each in reversed(block):
        if isinstance(each, Let) and each.name in needed and each.name not in held:
            needed |= names_in([each])
            found.append(each)
    return [*reversed(found), *ends]
