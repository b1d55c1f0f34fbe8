"""Numba types for one float, or one truth value, in each of several boxes.

Operators and the functions here act on all the lanes at once, in the processor's vector unit, and
work only in kernels. A plain number stands for itself in every lane.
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
    pass


_PACK, _MASK = _Lanes("BoxFloats"), _Lanes("BoxTruths")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _PACK else _TRUTHS)  # type: ignore[no-untyped-call]


def _in_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, _Lanes):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(function: Any, result: Any, emit: Callable[..., Any], *signatures: Any) -> Any:
    """Teach Numba `function`. Without one, a new function is made."""
    function = function or (lambda *_: NotImplemented)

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
    typers: Any = lambda a: typer(a), lambda a, b: typer(a, b), typer  # noqa: PLW0108
    type_callable(function)(lambda _: typers[len(signatures[0]) - 1])
    for signature in signatures:
        lower_builtin(function, *signature)(lowered)
    return function


def _instruction(name: str, *first: str) -> Callable[..., Any]:
    return lambda builder, *args: getattr(builder, name)(*first, *args)


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, pack: Any) -> Any:
        kind, full_name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{name}.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [pack])

    return emit


def _first_if(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)


def _any(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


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

fill = _define(None, _PACK, lambda _, pack: pack, (types.Number,))
root = _define(None, _PACK, _intrinsic("sqrt"), _ONE)
floor = _define(None, _PACK, _intrinsic("floor"), _ONE)
# These two give their second argument if either is NaN.
larger = _define(None, _PACK, _first_if(">"), *_TWO)
smaller = _define(None, _PACK, _first_if("<"), *_TWO)
anywhere = _define(None, types.boolean, _any, _ONE)
where = _define(
    None,
    _PACK,
    _instruction("select"),
    *((_Lanes, *pair) for pair in (*_TWO, (types.Number, types.Number))),
)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [args[1]])


def load(memory: Any, index: int) -> Pack:
    """Pack number `index` of a contiguous array."""


def store(memory: Any, index: int, pack: Pack) -> None:
    """The reverse of `load`."""


type_callable(load)(lambda _: lambda memory, index: _PACK)
type_callable(store)(lambda _: lambda memory, index, pack: types.none)


@lower_builtin(load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=8)


@lower_builtin(store, types.Array, types.Integer, _Lanes)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()
