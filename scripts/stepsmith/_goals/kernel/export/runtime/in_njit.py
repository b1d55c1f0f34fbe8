"""Machine code as a function that `numba.njit` code can call, on numbers or on arrays."""

from typing import Any

import numpy as np

from stepsmith._goals.kernel.export.runtime.forms import KernelForms, MachineCode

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


def _njit_intrinsics(forms: KernelForms, code: MachineCode) -> tuple[Any, Any]:
    """Return Numba's intrinsics `at_point(inputs)` and `run(count, arrays)`.

    An intrinsic is a function that gives a call's signature, and a function that writes the call's
    instructions into the caller. Both of these call `code.run`.
    """
    import numba
    from llvmlite import ir
    from numba.core import cgutils
    from numba.extending import intrinsic

    real, outputs = numba.from_dtype(forms.real), forms.outputs

    def emit_run(context: Any, builder: Any, count: Any, pointers: list[Any]) -> None:
        words = [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers]
        addresses = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, words))
        kind = ir.FunctionType(ir.VoidType(), [count.type, addresses.type])
        # Declared as an address of this process, so that Numba never caches the caller with it.
        function = context.add_dynamic_addr(builder, code.run, info=forms.name)
        builder.call(builder.bitcast(function, kind.as_pointer()), [count, addresses])

    def at_point(_: Any, inputs: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = cgutils.unpack_tuple(builder, args[0])
            given = [cgutils.alloca_once_value(builder, value) for value in values]
            wanted = [cgutils.alloca_once(builder, values[0].type) for _ in range(outputs)]
            emit_run(context, builder, cgutils.intp_t(1), given + wanted)
            results = [builder.load(slot) for slot in wanted]
            return results[0] if outputs == 1 else cgutils.pack_array(builder, results)

        result = real if outputs == 1 else numba.types.UniTuple(real, outputs)
        return result(inputs), emit

    def run(_: Any, count: Any, arrays: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            pairs = zip(arrays, cgutils.unpack_tuple(builder, args[1]), strict=True)
            data = [context.make_array(kind)(context, builder, a).data for kind, a in pairs]
            emit_run(context, builder, args[0], data)

        return numba.void(count, arrays), emit

    return intrinsic(at_point), intrinsic(run)


def njit_function(forms: KernelForms, code: MachineCode) -> Any:
    """Return a Numba function that runs the machine code, with the kernel's own argument names."""
    import numba
    from numba.extending import overload

    def are_numbers(*kinds: Any) -> bool:
        """Return whether these types of Numba's are all numbers, and not arrays."""
        if any(getattr(each, "dtype", each) in numba.types.complex_domain for each in kinds):
            raise numba.TypingError(f"{forms.name} takes real numbers")
        return all(isinstance(each, (numba.types.Number, numba.types.Boolean)) for each in kinds)

    at_point, run = _njit_intrinsics(forms, code)
    scope: dict[str, Any] = {"_np": np, "_real": forms.real.type, "_are_numbers": are_numbers}
    scope |= {"_at_point": at_point, "_run": run, "_owner": code}
    names = forms.inputs
    source = _NJIT_SOURCE.format(
        names=", ".join(names),
        reals=", ".join(f"_real({name})" for name in names),
        arrays=", ".join(f"_np.asarray({name}, _real)" for name in names),
        empties=", ".join("_np.empty(_all[0].shape, _real)" for _ in range(forms.outputs)),
        contiguous=", ".join(f"_np.ascontiguousarray(_all[{k}])" for k in range(len(names))),
        only="[0]" if forms.outputs == 1 else "",
    )
    exec(source, scope)
    # As an overload, `_choose` is given the arguments' types, and picks the code for them.
    overload(scope["_choose"])(scope["_choose"])
    return numba.njit(scope["_function"])
