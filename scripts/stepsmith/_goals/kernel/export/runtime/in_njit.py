"""Machine code as a function that `numba.njit` code can call, on numbers or on arrays."""

from typing import Any

import numpy as np

from stepsmith._goals.kernel.export.runtime.routine import MachineCode, Routine

# Numba needs the arguments spelled out. No input's name begins with an underscore.
_NJIT_SOURCE = """
def _on_numbers({names}):
    return _at_point(({reals},))

def _on_arrays({names}):
    _all = _np.broadcast_arrays({arrays})
    _outs = ({empties},)
    _run(_outs[0].size, ({contiguous},) + _outs)
    return _outs{only}

def _choose({names}):
    return _on_numbers if _are_numbers({names}) else _on_arrays

def _function({names}):
    return _choose({names})
"""


def njit_function(routine: Routine, code: MachineCode) -> Any:
    import numba
    from llvmlite import ir
    from numba.core import cgutils
    from numba.extending import intrinsic, overload

    real, names, outputs = numba.from_dtype(routine.real), routine.inputs, routine.outputs

    def emit_run(context: Any, builder: Any, count: Any, pointers: list[Any]) -> None:
        words = cgutils.pack_array(
            builder, [builder.bitcast(p, cgutils.voidptr_t) for p in pointers]
        )
        at = cgutils.alloca_once_value(builder, words)
        kind = ir.FunctionType(ir.VoidType(), [count.type, at.type])
        # Declared as an address of this process, so that Numba never caches the caller with it.
        address = context.add_dynamic_addr(builder, code.run, info=routine.name)
        builder.call(builder.bitcast(address, kind.as_pointer()), [count, at])

    def at_point(_: Any, inputs: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = cgutils.unpack_tuple(builder, args[0])
            slots = [cgutils.alloca_once_value(builder, a) for a in values + values[:1] * outputs]
            emit_run(context, builder, cgutils.intp_t(1), slots)
            results = [builder.load(slot) for slot in slots[len(names) :]]
            return results[0] if outputs == 1 else cgutils.pack_array(builder, results)

        return (real if outputs == 1 else numba.types.UniTuple(real, outputs))(inputs), emit

    def run(_: Any, count: Any, arrays: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            pairs = zip(arrays, cgutils.unpack_tuple(builder, args[1]), strict=True)
            data = [context.make_array(kind)(context, builder, a).data for kind, a in pairs]
            emit_run(context, builder, args[0], data)

        return numba.void(count, arrays), emit

    def are_numbers(*kinds: Any) -> bool:
        if any(getattr(each, "dtype", each) in numba.types.complex_domain for each in kinds):
            raise numba.TypingError(f"{routine.name} takes real numbers")
        return all(isinstance(each, (numba.types.Number, numba.types.Boolean)) for each in kinds)

    scope: dict[str, Any] = {"_np": np, "_real": routine.real.type, "_are_numbers": are_numbers}
    scope |= {"_at_point": intrinsic(at_point), "_run": intrinsic(run), "_owner": code}
    source = _NJIT_SOURCE.format(
        names=", ".join(names),
        reals=", ".join(f"_real({name})" for name in names),
        arrays=", ".join(f"_np.asarray({name}, _real)" for name in names),
        empties=", ".join(["_np.empty(_all[0].shape, _real)"] * outputs),
        contiguous=", ".join(f"_np.ascontiguousarray(_all[{k}])" for k in range(len(names))),
        only="[0]" * (outputs == 1),
    )
    exec(source, scope)
    overload(scope["_choose"])(scope["_choose"])
    return numba.njit(scope["_function"])
