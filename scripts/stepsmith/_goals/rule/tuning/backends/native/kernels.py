"""Formulas in vectors and scalars as *kernels*: routines that update every slab of a batch.

`slabs.py` describes the slabs. All kernels take the same arguments:

    kernel(slabs, count, stride, stage, extra)

There are `count` slabs, from the address `slabs` on and `stride` bytes apart. `stage` is an array
of whole numbers: the kernel's own address, the length of the vectors, the address of the problem's
parameters, and the address of each column of its data. `extra` serves a `Clock` or `Operand`s.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import ZERO, Expr, call, number, symbol, walk
from stepsmith._goals.rule.tuning.backends.native.operators import Code, compiled, prepared
from stepsmith._goals.rule.tuning.backends.native.slabs import WIDTH, Slot
from stepsmith._program.form.scheduling import INDEX, scheduled
from stepsmith._program.form.statements import (
    DOUBLE,
    REDUCTIONS,
    SIZE,
    Array,
    Block,
    For,
    Kind,
    Lanes,
    Let,
    Reduction,
    Routine,
    Set,
    Statement,
    Sums,
    at,
    shifted,
)

LENGTH, NUMBERS, FIRST_COLUMN = 1, 2, 3  # places in `stage`
LANE = symbol("lane")
SLAB_ADDRESS = symbol("address")
PACKS = Array(DOUBLE, (None, whole(WIDTH)))  # the kind of a slab
_LENGTH = symbol("length")
_NEGATIVE_ZERO = call("neg", ZERO)


@dataclass(frozen=True)
class Given:
    """A problem's parameter, or a column with a number for each variable. All lanes share it."""

    place: int
    is_vector: bool = False


@dataclass(frozen=True)
class Picked:
    """The scalar that lies as many rows after `row` as the whole number in `counter` says."""

    row: int
    counter: Slot
    is_vector: bool = False


@dataclass(frozen=True)
class Operand:
    """A vector whose rows only the call gives.

    `extra` is then the address of whole numbers: the kernel's own address, and for each operand its
    first row and the rows from one variable to the next. A scalar is passed with 0 for the latter.
    """

    place: int
    is_vector: bool = True


@dataclass(frozen=True)
class Clock:
    """The count of steps, which the call gives as `extra`."""

    is_vector: bool = False


Place = Slot | Given | Picked | Operand | Clock


def kernel(
    inputs: Mapping[str, Place],
    outputs: Sequence[tuple[Slot | Operand, Expr]],
    across: bool = False,
    length: int | None = None,
) -> Code:
    """Compile the kernel that computes `outputs`, all from the values before the call.

    Args:
        inputs: where each symbol's value is.
        outputs: where each result goes, and its formula.
        across: whether the lanes run across the variables.
        length: the length of the vectors, if it is the same at every call.
    """
    # One new symbol stands for each place, so that no name of a user's can clash with ours.
    leaves: dict[Place, Expr] = {}

    def leaf_at(place: Place) -> Expr:
        if place not in leaves:
            leaves[place] = symbol(f"place{len(leaves)}")
        return leaves[place]

    values = prepared((value for _, value in outputs), lambda leaf: leaf_at(inputs[leaf.name]))
    stores = {leaf_at(place): value for (place, _), value in zip(outputs, values, strict=True)}
    count = whole(length) if length else _LENGTH
    lengths = {leaf: count for place, leaf in leaves.items() if place.is_vector}
    block = scheduled(stores, lengths, DOUBLE, usual_length=count)
    setup = _arrays_for(leaves)
    if not length:
        setup.append(Let(_LENGTH.name, SIZE, at("stage", whole(LENGTH))))
    return over_slabs(setup, _SlabAccess(leaves, across).statements(block))


def over_slabs(setup: Block, body: Block) -> Code:
    """Compile the kernel that does `setup` once, and then `body` in all lanes of each slab.

    The body sees the array `slab`, which lies at SLAB_ADDRESS, and the index LANE.
    """
    address = call("+", symbol("slabs"), call("*", symbol("n"), symbol("stride")))
    one_slab: Block = [
        Let(SLAB_ADDRESS.name, SIZE, address),
        Let("slab", PACKS, SLAB_ADDRESS),
        Lanes(LANE.name, whole(WIDTH), body),
    ]
    loop = For("n", whole(0), symbol("count"), one_slab)
    inputs: dict[str, Kind] = {
        "slabs": SIZE,
        "count": SIZE,
        "stride": SIZE,
        "stage": Array(SIZE),
        "extra": SIZE,
    }
    return compiled(Routine("kernel", inputs, {}, [*setup, loop]))


def _arrays_for(places: Iterable[Place]) -> list[Statement]:
    """Return the statements that read from `stage` and `extra` where these places lie."""
    lets = []
    for place in places:
        if isinstance(place, Given) and place.is_vector:
            address = at("stage", whole(FIRST_COLUMN + place.place))
            lets.append(Let(f"column{place.place}", Array(DOUBLE), address))
        elif isinstance(place, Given):
            lets.append(Let("parameters", Array(DOUBLE), at("stage", whole(NUMBERS))))
        elif isinstance(place, Operand):
            # After its first entry, `extra` has a pair for each operand: its row and its stride.
            lets += [
                Let("operands", Array(SIZE), symbol("extra")),
                Let(f"row{place.place}", SIZE, at("operands", whole(2 * place.place + 1))),
                Let(f"step{place.place}", SIZE, at("operands", whole(2 * place.place + 2))),
            ]
    return list(dict.fromkeys(lets))


def _variable(across: bool) -> Expr:
    """Return the number of the variable that a lane has at the turn INDEX of a loop."""
    return call("+", call("*", INDEX, whole(WIDTH)), LANE) if across else INDEX


@lru_cache(maxsize=1024)
def _element(place: Place, across: bool) -> Expr:
    """Return the expression that reads a place. A vector's is for the turn INDEX of a loop."""
    match place:
        case Slot(row, is_vector, shift):
            own_row = shifted(INDEX, row) if is_vector else whole(row)
            return at("slab", own_row, shifted(LANE, shift))
        case Given(index, is_vector):
            if is_vector:
                return at(f"column{index}", _variable(across))
            return at("parameters", whole(index))
        case Picked(row, counter):
            count = call("to_whole", at("slab", whole(counter.row), whole(0)))
            return at("slab", shifted(count, row), LANE)
        case Operand(index):
            rows_on = call("*", INDEX, symbol(f"step{index}"))
            return at("slab", call("+", symbol(f"row{index}"), rows_on), LANE)
    return call("to_real", symbol("extra"))


class _SlabAccess:
    """Turns scheduled statements in symbols into statements on the elements of a slab."""

    def __init__(self, leaves: Mapping[Place, Expr], across: bool) -> None:
        self.across = across
        self.elements = {leaf: _element(place, across) for place, leaf in leaves.items()}
        self.vectors = {leaf for place, leaf in leaves.items() if place.is_vector}

    def statements(self, block: Block) -> list[Statement]:
        """Return the block, with each scalar loaded just before its first reader."""
        unread = self.elements.keys() - self.vectors
        result: list[Statement] = []
        for each in block:
            if isinstance(each, Sums):
                result += [*self._loads(each.body, unread), *self._loop(each)]
            elif isinstance(each, Set):
                result += [
                    *self._loads([each], unread),
                    Set(self.elements[each.target], each.value),
                ]
            else:
                result += [*self._loads([each], unread), each]
        return result

    def _loads(self, block: Block, unread: set[Expr]) -> list[Statement]:
        """Return the loads of the leaves in `unread` that a block reads, and strike those off."""
        values = (each.value for each in block if isinstance(each, Let | Set | Reduction))
        leaves = [node for node in walk(values) if node in unread]
        unread.difference_update(leaves)
        return [Let(leaf.name, DOUBLE, self.elements[leaf]) for leaf in leaves]

    def _loop(self, sums: Sums) -> list[Statement]:
        """Return one pass over the variables, with what begins and ends its reductions."""
        before: list[Statement] = []
        body = self._loads(sums.body, set(self.vectors))
        after: list[Statement] = []
        for each in sums.body:
            if isinstance(each, Reduction):
                result, (first, update) = symbol(each.name), REDUCTIONS[each.value.op]
                # Adding to -0 changes no number, so LLVM leaves that addition out.
                empty = number(first) if first else _NEGATIVE_ZERO
                before.append(Let(each.name, DOUBLE, empty))
                body.append(Set(result, update(result, self._masked(each.value.args[0], empty))))
                if self.across:
                    op = "peak_of_lanes" if each.value.op == "peak" else "total_of_lanes"
                    after.append(Set(result, call(op, result)))
            elif isinstance(each, Set):
                body.append(Set(self.elements[each.target], self._masked(each.value, ZERO)))
            else:
                body.append(each)
        rows = sums.count
        if self.across:  # the length over WIDTH, rounded up
            rows = call(">>", shifted(rows, WIDTH - 1), whole(WIDTH.bit_length() - 1))
        return [*before, For(INDEX.name, whole(0), rows, body), *after]

    def _masked(self, value: Expr, beyond: Expr) -> Expr:
        """Return `value`, or `beyond` in the lanes that lie past the last variable."""
        if not self.across:
            return value
        return call("select", call("<", _variable(self.across), _LENGTH), value, beyond)
