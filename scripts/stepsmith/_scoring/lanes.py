"""A Numba type for 8 floats that move through the processor's vector unit together.

Numba's own loop vectoriser gives up on the scorer's short loops over one shared array.
LLVM splits these vectors to fit any processor. The functions here work only in kernels.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Pack")


_PACK = _PackType()


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)  # type: ignore[no-untyped-call]


def _broadcast(builder: Any, number: Any) -> Any:
    one = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _packs(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The arguments as packs: a plain number fills every lane."""
    return [
        value
        if kind == _PACK
        else _broadcast(builder, context.cast(builder, value, kind, types.float64))
        for value, kind in zip(args, signature.args, strict=True)
    ]


def _emitting(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, args: emit(
        builder, *_packs(context, builder, signature, args)
    )


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: (_PACK(a), _emitting(emit)))


def _llvm(builder: Any, name: str, pack: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [pack]
    )


def _arithmetic(python: Callable[..., Any], instruction: str) -> None:
    emit = _emitting(lambda builder, a, b: getattr(builder, instruction)(a, b))
    compiled: Any = intrinsic(lambda _, a, b: (_PACK(a, b), emit))

    def on_packs(a, b):  # type: ignore[no-untyped-def]
        return compiled(a, b)

    overload(python)(lambda a, b: on_packs if _PACK in (a, b) else None)


def _selection(comparison: str) -> Any:
    emit = _emitting(
        lambda builder, a, b, yes, no: builder.select(
            builder.fcmp_ordered(comparison, a, b), yes, no
        )
    )
    return intrinsic(lambda _, a, b, yes, no: (_PACK(a, b, yes, no), emit))


def _emit_power_of_two(builder: Any, whole: Any) -> Any:
    # Adding 2^52 leaves the biased exponent in the low bits.
    bits = builder.bitcast(builder.fadd(whole, _FLOATS([2.0**52 + 1023] * WIDTH)), _INTEGERS)
    return builder.bitcast(builder.shl(bits, _INTEGERS([52] * WIDTH)), _FLOATS)


def _emit_any_below(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, ir.IntType(WIDTH)(0))


def _emit_all_within(builder: Any, a: Any, low: Any, high: Any) -> Any:
    inside = builder.and_(builder.fcmp_ordered(">=", a, low), builder.fcmp_ordered("<=", a, high))
    return builder.icmp_unsigned(
        "==", builder.bitcast(inside, ir.IntType(WIDTH)), ir.IntType(WIDTH)(-1)
    )


def _emit_horner(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    first, *others = (
        _broadcast(builder, number) for number in cgutils.unpack_tuple(builder, args[0])
    )
    return reduce(lambda total, a: builder.fadd(builder.fmul(total, args[1]), a), others, first)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(
        builder.gep(data, [builder.mul(index, index.type(WIDTH))]), _FLOATS.as_pointer()
    )


def _emit_load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=8, typ=_FLOATS)


def _emit_store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


for _python, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _arithmetic(_python, _instruction)

# `index` counts packs, not floats.
load: Any = intrinsic(lambda _, array, index: (_PACK(array, index), _emit_load))
store: Any = intrinsic(lambda _, array, index, pack: (types.void(array, index, _PACK), _emit_store))
splat = _unary(lambda _, a: a)
absolute = _unary(lambda builder, a: _llvm(builder, "fabs", a))
square_root = _unary(lambda builder, a: _llvm(builder, "sqrt", a))
nearest_whole = _unary(lambda builder, a: _llvm(builder, "rint", a))
power_of_two = _unary(_emit_power_of_two)
# A polynomial, highest power first. A loop over the tuple would branch at every term.
horner: Any = intrinsic(lambda _, numbers, a: (_PACK(numbers, _PACK), _emit_horner))
# if_below(a, b, yes, no) is `yes if a < b else no` in each lane, so NaN gives `no`.
if_below, if_at_most = _selection("<"), _selection("<=")
any_below: Any = intrinsic(lambda _, a, b: (types.boolean(a, b), _emitting(_emit_any_below)))
all_within: Any = intrinsic(
    lambda _, a, low, high: (types.boolean(a, low, high), _emitting(_emit_all_within))
)
