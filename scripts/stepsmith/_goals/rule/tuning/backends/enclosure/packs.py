"""Numba types for a float (a *pack*) or a truth value (a *mask*) in each of several lanes.

A lane holds one box of constants. Python's operators and the functions here act on all the lanes at
once, in the processor's vector unit, and work only in code that Numba compiles. A plain number
stands for itself in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
Pack: TypeAlias = Any
Mask: TypeAlias = Any
_FLOATS, _TRUTHS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)


class _Lanes(types.Type):
    """Numba's type for a pack or a mask."""

    pass


_PACK, _MASK = _Lanes("BoxFloats"), _Lanes("BoxTruths")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    """Tells Numba that a pack or a mask is one of LLVM's vectors."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _PACK else _TRUTHS)  # type: ignore[no-untyped-call]


def _in_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Return an argument of Numba's type `kind` as a vector, by repeating it if it is a number."""
    if isinstance(kind, _Lanes):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(function: Any, result: Any, emit: Callable[..., Any], *signatures: Any) -> Any:
    """Teach Numba a function on lanes, and return it.

    Args:
        function: one of Python's, or None to make a new one.
        result: Numba's type for its value.
        emit: writes its instructions, given LLVM's builder and the arguments as vectors.
        signatures: the classes of the arguments' types, for each way to call it.
    """
    if function is None:
        function = lambda *_: NotImplemented  # noqa: E731

    def typer(a: Any, b: Any = None, c: Any = None) -> Any:
        given = [kind for kind in (a, b, c) if kind is not None]
        fits = any(
            len(given) == len(wanted) and all(map(isinstance, given, wanted))
            for wanted in signatures
        )
        return result if fits else None

    def lowered(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_in_lanes(context, builder, *pair) for pair in pairs))

    # Numba matches arguments to the typer's parameters by their number.
    by_arity: Any = {1: lambda a: typer(a), 2: lambda a, b: typer(a, b), 3: typer}  # noqa: PLW0108
    type_callable(function)(lambda _: by_arity[len(signatures[0])])
    for signature in signatures:
        lower_builtin(function, *signature)(lowered)
    return function


def _instruction(name: str, *first: str) -> Callable[..., Any]:
    """Return an `emit` that calls the builder's method `name`, with `first` before the vectors."""
    return lambda builder, *args: getattr(builder, name)(*first, *args)


def _intrinsic(name: str) -> Callable[..., Any]:
    """Return an `emit` that calls one of LLVM's own functions on a pack."""

    def emit(builder: Any, pack: Any) -> Any:
        kind, full_name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{name}.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [pack])

    return emit


def _first_if(relation: str) -> Callable[..., Any]:
    """Return an `emit` that gives a where `a relation b` holds, and b elsewhere."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)


def _any(builder: Any, mask: Any) -> Any:
    """Write the test of whether a mask holds in any lane."""
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


# The signatures of a function of one argument, and those of a function of two.
_ONE = (_Lanes,)
_TWO = (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)
for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _PACK, _instruction(_code), *_TWO)
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _MASK, _instruction("fcmp_ordered", _code), *_TWO)
_define(operator.and_, _MASK, _instruction("and_"), _TWO[0])
_define(operator.or_, _MASK, _instruction("or_"), _TWO[0])
_define(operator.invert, _MASK, lambda builder, a: builder.xor(a, _TRUTHS([1] * LANES)), _ONE)
_define(operator.neg, _PACK, _instruction("fneg"), _ONE)
_define(abs, _PACK, _intrinsic("fabs"), _ONE)

fill = _define(None, _PACK, lambda _, pack: pack, (types.Number,))  # a number in every lane
root = _define(None, _PACK, _intrinsic("sqrt"), _ONE)
floor = _define(None, _PACK, _intrinsic("floor"), _ONE)
# These two give their second argument if either is NaN.
larger = _define(None, _PACK, _first_if(">"), *_TWO)
smaller = _define(None, _PACK, _first_if("<"), *_TWO)
anywhere = _define(None, types.boolean, _any, _ONE)  # whether a mask holds in any lane
# where(mask, a, b) is a in the lanes where the mask holds, and b in the others.
where = _define(
    None,
    _PACK,
    _instruction("select"),
    *((_Lanes, *pair) for pair in (*_TWO, (types.Number, types.Number))),
)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Write the address of a pack, for the arguments of `load` or `store`."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [args[1]])


def load(memory: Any, index: int) -> Pack:
    """Return pack number `index` of a contiguous array. `_load` is the compiled body."""


def store(memory: Any, index: int, pack: Pack) -> None:
    """Set pack number `index` of a contiguous array. `_store` is the compiled body."""


type_callable(load)(lambda _: lambda memory, index: _PACK)
type_callable(store)(lambda _: lambda memory, index, pack: types.none)


@lower_builtin(load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=8)


@lower_builtin(store, types.Array, types.Integer, _Lanes)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()
