"""The form of every program: routines of typed variables, with loops, sums and lanes.

Rules, kernels and fitters are all lowered to routines. `text` prints a routine in some language,
and `machine` turns it into machine code. Operands of different kinds are converted as in C.

A routine's expressions hold the operators of the operator table, and also these:

    <  <=  >  >=  ==  within(low, a, high)    comparisons, which are false for a NaN
    and  or  not  true  false  select(condition, yes, no)
    %  >>  <<  &  |  ^                        on whole numbers and bits
    to_real  to_whole  widen  narrow  round   conversions
    high_word  with_high_word                 the first 32 bits of a number
    bits_of  from_bits  mask_of(condition)    all the bits of a number; all ones or all zeros
    fma  copysign                             as in C
    at(array, *indices)                       an element. `record.field` is a symbol
    call_address(address)                     a call of a function with no arguments and no result
    prefetch(element)                         a hint that the element will soon be read

Any other operator is the name of a routine to call. So is the `name` of an `own` node.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import EXACT, Expr, call, exact, number, replaced, symbol, symbols

DOUBLE, SINGLE, TRUTH = "float64", "float32", "truth"
WHOLE, SIZE = "whole", "size"  # signed, of 32 and of 64 bits
BITS = {DOUBLE: "uint64", SINGLE: "uint32"}  # the unsigned kind that holds a real's bits
PREFIX = "sf_"  # of all names that a file defines for its own use


@dataclass(frozen=True)
class Array:
    """The kind of an array in C's order. The first length may be None, for any length."""

    element: str
    shape: tuple[Expr | None, ...] = (None,)
    is_constant: bool = False


@dataclass(frozen=True)
class Record:
    """The kind of a structure, which routines are passed by reference."""

    name: str
    fields: tuple[tuple[str, "Kind"], ...]


Kind = str | Array | Record
Block = Sequence["Statement"]
ARRAY = Array(DOUBLE, is_constant=True)  # the only array that every language can print


@dataclass(frozen=True)
class Let:
    """A new variable, which lives to the end of its block.

    An ARRAY holds `value` zeros. An array of any other kind lies at the address `value`.
    """

    name: str
    kind: Kind
    value: Expr


@dataclass(frozen=True)
class Local:
    """A new array whose elements are not set yet."""

    name: str
    kind: Array


@dataclass(frozen=True)
class Set:
    """An assignment to a variable, a field or an element."""

    target: Expr
    value: Expr


@dataclass(frozen=True)
class Do:
    """A call that is made for its effect."""

    call: Expr


@dataclass(frozen=True)
class If:
    """A choice between two blocks."""

    condition: Expr
    body: Block
    otherwise: Block = ()


@dataclass(frozen=True)
class While:
    """A loop that runs for as long as its condition holds."""

    condition: Expr
    body: Block


@dataclass(frozen=True)
class For:
    """A loop that counts from `first` to just below `stop`, or the same backwards."""

    name: str
    first: Expr
    stop: Expr
    body: Block
    backwards: bool = False
    step: int = 1  # only forwards


@dataclass(frozen=True)
class Sums:
    """A loop of `count` turns that share nothing but the `Reduction`s in its body.

    The turns may therefore run in any order, or all at once as in NumPy.
    """

    name: str
    count: Expr
    body: Block


@dataclass(frozen=True)
class Reduction:
    """One turn's term of a sum or a maximum. The variable is known once the `Sums` has ended.

    The operator of `value` is a key of REDUCTIONS.
    """

    name: str
    kind: str
    value: Expr


@dataclass(frozen=True)
class Lanes:
    """A block that runs once for each of `count` independent lanes, on vectors where it can.

    A variable that is made in the block has a value for each lane. Every lane takes the same way
    through the block, so a choice between values is a `choose` or a `select`, and not an `If`.
    """

    name: str
    count: Expr
    body: Block


@dataclass(frozen=True)
class Return:
    """The end of a routine, with a value for each output or one call that gives them all."""

    values: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Break:
    """The end of the innermost loop."""


Statement = Let | Local | Set | Do | If | While | For | Sums | Reduction | Lanes | Return | Break


@dataclass(frozen=True, eq=False)
class Routine:
    """A function of typed variables.

    Attributes:
        inputs, outputs: the kind of each name.
        real: the kind of its arithmetic, and of the numbers in its expressions.
        note: what it does, for the comment above it.
        tables: the constant arrays that it reads, by name.
        may_fuse: whether a product and a sum may be rounded once, and not twice.
        has_distinct_arrays: whether its arrays are known not to overlap.
    """

    name: str
    inputs: Mapping[str, Kind]
    outputs: Mapping[str, str]
    body: Block
    real: str = DOUBLE
    note: str = ""
    tables: Mapping[str, np.ndarray] = field(default_factory=dict)
    may_fuse: bool = False
    has_distinct_arrays: bool = False

    @property
    def is_public(self) -> bool:
        """Whether users may call it."""
        return not self.name.startswith(PREFIX)

    @property
    def unused(self) -> list[str]:
        """The inputs that it never reads, which compilers warn of."""
        used = {name.partition(".")[0] for name in names_in(self.body)}
        return [name for name in self.inputs if name not in used]


# Gives the routine that computes an operator for a kind of real, or None if it has none.
Library = Callable[[str, str], Routine | None]

# The operators whose value is a TRUTH.
CONDITIONS = frozenset({"<", "<=", ">", ">=", "==", "within", "and", "or", "not"})

# For each reduction: its first value, and the next value from the last one and a turn's terms.
REDUCTIONS: dict[str, tuple[float, Callable[..., Expr]]] = {
    "total": (0.0, lambda last, term: call("+", last, term)),
    "squares": (0.0, lambda last, term: call("multiply_add", term, term, last)),
    "peak": (-np.inf, lambda last, term: call("max", last, term)),
    # These two pass over a NaN. `at_peak` must come before the `largest` of the same score.
    "largest": (-np.inf, lambda last, term: call("choose", term, last, term, last)),
    "at_peak": (-np.inf, lambda last, score, term, best: call("choose", score, best, term, last)),
}


def named_constant(name: str, value: int) -> Expr:
    """Return a whole number that is printed by its name. The file then defines that name."""
    return exact(name, float(value))


def whole_value(node: Expr) -> int:
    """Return the value of a whole constant, which may have more digits than a double holds."""
    return int(node.value) if node.name.isidentifier() else int(node.name.rstrip("u"), 0)


def at(array: str, *indices: Expr) -> Expr:
    """Return an element of the array of this name."""
    return call("at", symbol(array), *indices)


def shifted(index: Expr, by: int) -> Expr:
    """Return a whole number's expression plus a constant, as short as may be."""
    if index.op == EXACT and not index.name.isidentifier():
        return whole(int(index.value) + by)
    if index.op in ("+", "-") and index.args[1].op == EXACT and index.args[1].name.isdigit():
        index, by = index.args[0], by + int(index.op + index.args[1].name)
    return call("+" if by > 0 else "-", index, whole(abs(by))) if by else index


def as_plain_loop(sums: Sums) -> list[Statement]:
    """Return a `Sums` as variables with their first values, and a loop that adds to them."""
    firsts: list[Statement] = []
    body = []
    for each in sums.body:
        if isinstance(each, Reduction):
            first, update = REDUCTIONS[each.value.op]
            firsts.append(Let(each.name, each.kind, number(first)))
            each = Set(symbol(each.name), update(symbol(each.name), *each.value.args))
        body.append(each)
    return [*firsts, For(sums.name, whole(0), sums.count, body)]


def flattened(block: Block) -> Iterator[Statement]:
    """Yield each statement of a block, followed by those inside it."""
    for statement in block:
        yield statement
        yield from flattened(getattr(statement, "body", ()))
        yield from flattened(getattr(statement, "otherwise", ()))


def expressions_in(block: Block) -> Iterator[Expr]:
    """Yield every expression of a block, at any depth."""
    for statement in flattened(block):
        for part in vars(statement).values():
            parts = part if isinstance(part, tuple) else [part]
            yield from (each for each in parts if isinstance(each, Expr))


def names_in(block: Block) -> set[str]:
    """Return the names that a block reads or assigns to."""
    return set(symbols(*expressions_in(block)))


def changed_in(block: Block) -> set[str]:
    """Return the variables and arrays that a block assigns to."""
    targets = (each.target for each in flattened(block) if isinstance(each, Set))
    return {(target.args[0] if target.args else target).name for target in targets}


def with_places(block: Block, places: Mapping[Expr, Expr]) -> list[Statement]:
    """Return the block with each key of `places` replaced by its value, such as an element."""

    def placed(part: object) -> object:
        if isinstance(part, Expr):
            return replaced([part], places)[0]
        if isinstance(part, list | tuple):
            return type(part)(map(placed, part))
        if isinstance(part, Statement):
            return replace(part, **{name: placed(each) for name, each in vars(part).items()})  # type: ignore[arg-type]
        return part

    return [placed(statement) for statement in block]  # type: ignore[misc]
