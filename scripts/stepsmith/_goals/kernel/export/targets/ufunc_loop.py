"""The routines through which Python calls a kernel's machine code, be it from C or from LLVM.

They are written around one routine, `sf_points(n, checks, *arrays)`, which each of those two ways
makes for itself. It takes contiguous inputs and then outputs, and is the safe entry if `checks` is
positive. `runtime/forms.py` says how Python calls these.
"""

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import Expr, call, symbol
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.export.runtime.forms import LOOP_NAME, PLAIN_NAME, SAFE_NAME
from stepsmith._goals.kernel.export.targets.lowering import own_call
from stepsmith._program.form.statements import (
    DOUBLE,
    SIZE,
    Array,
    Block,
    Do,
    For,
    If,
    Kind,
    Let,
    Local,
    Routine,
    Set,
    Statement,
    While,
    at,
)

POINTS = "sf_points"
# Points that are copied at a time. More would spread the cost of a call, but leave the cache.
_BATCH = 256
_WORDS = Array(SIZE)  # an array of addresses, counts or strides
N, CHECKS = symbol("n"), symbol("checks")
_DONE, _J = symbol("done"), symbol("j")


def array_names(program: Program) -> list[str]:
    """Return a name for the array of each input, and then of each output."""
    return [f"array{k}" for k in range(len(program.inputs) + len(program.outputs))]


def points_routine(program: Program, body: Block) -> Routine:
    """Return `sf_points` with this body."""
    real = program.precision.name
    inputs: dict[str, Kind] = {N.name: SIZE, CHECKS.name: SIZE}
    inputs |= dict.fromkeys(array_names(program), Array(real))
    return Routine(POINTS, inputs, {}, body, real)


def _contiguous_entry(name: str, program: Program, checks: int) -> Routine:
    """Return the routine `name(n, addresses)`, which takes the addresses of contiguous arrays."""
    real, arrays = program.precision.name, array_names(program)
    body: list[Statement] = [
        Let(array, Array(real), at("addresses", whole(k))) for k, array in enumerate(arrays)
    ]
    body.append(Do(own_call(POINTS, N, whole(checks), *map(symbol, arrays))))
    return Routine(name, {N.name: SIZE, "addresses": _WORDS}, {}, body, real)


def _for_each_element(k: int, kind: str, statement: Statement) -> For:
    """Return a loop over a batch of array `k`, in which `element` points at each number."""
    address = call("+", symbol(f"first{k}"), call("*", _J, symbol(f"stride{k}")))
    return For(_J.name, whole(0), N, [Let("element", Array(kind), address), statement])


def _gathering(k: int, kind: str) -> list[Statement]:
    """Return the statements that copy a batch of input `k`, of this kind, into its buffer."""
    copy = _for_each_element(k, kind, Set(at(f"buffer{k}", _J), at("element", whole(0))))
    # One number that is broadcast has a stride of 0, and stays in the buffer from the first batch.
    is_new = call("or", _differs(symbol(f"stride{k}"), 0), call("==", _DONE, whole(0)))
    return [Set(symbol(f"array{k}"), symbol(f"buffer{k}")), If(is_new, [copy])]


def _differs(value: Expr, constant: int) -> Expr:
    """Return the condition that a whole number is not this constant."""
    return call("not", call("==", value, whole(constant)))


def _one_batch(program: Program) -> list[Statement]:
    """Return the statements for `n` points. An array that has gaps goes through a buffer."""
    real, size = program.precision.name, program.precision.size
    before: list[Statement] = []
    after: list[Statement] = []
    for k, array in enumerate(array_names(program)):
        first, stride = symbol(f"first{k}"), symbol(f"stride{k}")
        before += [
            Let(stride.name, SIZE, at("strides", whole(k))),
            Let(first.name, SIZE, call("+", at("addresses", whole(k)), call("*", _DONE, stride))),
            Let(array, Array(real), first),
        ]
        has_gaps = _differs(stride, size)
        if k >= len(program.inputs):
            before.append(If(has_gaps, [Set(symbol(array), symbol(f"buffer{k}"))]))
            store = Set(at("element", whole(0)), at(f"buffer{k}", _J))
            after.append(If(has_gaps, [_for_each_element(k, real, store)]))
        elif real == DOUBLE:
            before.append(If(has_gaps, _gathering(k, real)))
        else:
            are_doubles = _differs(symbol("input_bytes"), size)
            before.append(
                If(are_doubles, _gathering(k, DOUBLE), [If(has_gaps, _gathering(k, real))])
            )
    run = Do(own_call(POINTS, N, CHECKS, *map(symbol, array_names(program))))
    return [*before, run, *after]


def _strided_loop(program: Program) -> Routine:
    """Return a ufunc's inner loop, whose arrays may have any strides."""
    real = program.precision.name
    buffer = Array(real, (whole(_BATCH),))
    body: list[Statement] = [Local(f"buffer{k}", buffer) for k in range(len(array_names(program)))]
    total, left = symbol("total"), symbol("left")
    batch = [
        Let(left.name, SIZE, call("-", total, _DONE)),
        Let(N.name, SIZE, call("select", call("<", left, whole(_BATCH)), left, whole(_BATCH))),
        *_one_batch(program),
        Set(_DONE, call("+", _DONE, N)),
    ]
    body += [
        Let(CHECKS.name, SIZE, at("job", whole(0))),
        Let("input_bytes", SIZE, at("job", whole(1))),
        Let(total.name, SIZE, at("count", whole(0))),
        Let(_DONE.name, SIZE, whole(0)),
        While(call("<", _DONE, total), batch),
        # NumPy would warn of the floating-point flags that the kernel has raised on its way.
        Do(call("call_address", at("job", whole(2)))),
    ]
    inputs = dict.fromkeys(("addresses", "count", "strides", "job"), _WORDS)
    return Routine(LOOP_NAME, inputs, {}, body, real)


def public_routines(program: Program) -> list[Routine]:
    """Return the routines that the compiled code exports."""
    return [
        _contiguous_entry(PLAIN_NAME, program, checks=0),
        _contiguous_entry(SAFE_NAME, program, checks=1),
        _strided_loop(program),
    ]
