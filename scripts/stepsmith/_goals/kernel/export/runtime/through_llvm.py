"""The second way: vector code from the LLVM that Numba brings, which needs no C compiler."""

import ctypes
from string import Template

from stepsmith._goals.kernel.export.runtime.routine import MachineCode, Routine
from stepsmith._goals.kernel.export.runtime.tracing import Trace
from stepsmith._program.runtime.building import UnavailableError, cached_build

_VECTOR_BYTES = 128  # several registers, so that their chains of operations overlap
# `many` and `one` do nothing and give false if a point is outside. Then points go one by one.
_LLVM_RUN = """
define void @run(i64 %n, ptr %at) nounwind {
start:
  br label %head
head:
  %i = phi i64 [0, %start], [%beyond, %vector], [%end, %next]
  %beyond = add i64 %i, $lanes
  %fits = icmp ule i64 %beyond, %n
  %end = select i1 %fits, i64 %beyond, i64 %n
  br i1 %fits, label %vector, label %rest
vector:
  %all = call i1 @many(i64 %i, ptr %at)
  br i1 %all, label %head, label %point
rest:
  %any = icmp ult i64 %i, %n
  br i1 %any, label %point, label %done
point:
  %j = phi i64 [%i, %vector], [%i, %rest], [%k, %next]
  %inside = call i1 @one(i64 %j, ptr %at)
  br i1 %inside, label %next, label %outside
outside:
  call i1 @fallback(i64 %j, ptr %at)
  br label %next
next:
  %k = add i64 %j, 1
  %more = icmp ult i64 %k, %end
  br i1 %more, label %point, label %head
done:
  ret void
}

define void @loop(ptr %arrays, ptr %count, ptr %steps, ptr %job) nounwind {
start:
  %at = alloca ptr, i32 $arrays
  %held = alloca [256 x $real], i32 $arrays, align 64
  %total = load i64, ptr %count
  %words = load {ptr, ptr, i64}, ptr %job
  %clear = extractvalue {ptr, ptr, i64} %words, 1
  %size = extractvalue {ptr, ptr, i64} %words, 2
  %is_wide = icmp ugt i64 %size, $size
  br label %head
head:
  %i = phi i64 [0, %start], [%beyond, %block]
  %left = sub i64 %total, %i
  %any = icmp sgt i64 %left, 0
  br i1 %any, label %block, label %done
block:
  %is_last = icmp slt i64 %left, 256
  %n = select i1 %is_last, i64 %left, i64 256
  %beyond = add i64 %i, %n
$before
  call void @run(i64 %n, ptr %at)
$after
  br label %head
done:
  call void %clear()
  ret void
}

define private void @copy(ptr %to, i64 %to_step, ptr %from, i64 %step, i64 %n, i1 %wide) nounwind {
start:
  %is_there = icmp eq ptr %to, %from
  br i1 %is_there, label %done, label %head
head:
  %j = phi i64 [0, %start], [%k, %put]
  %read = phi ptr [%from, %start], [%next_read, %put]
  %write = phi ptr [%to, %start], [%next_write, %put]
  br i1 %wide, label %narrow, label %plain
narrow:
  %double = load double, ptr %read
  %rounded = $rounding double %double to $real
  br label %put
plain:
  %same = load $real, ptr %read
  br label %put
put:
  %value = phi $real [%rounded, %narrow], [%same, %plain]
  store $real %value, ptr %write
  %next_read = getelementptr i8, ptr %read, i64 %step
  %next_write = getelementptr i8, ptr %write, i64 %to_step
  %k = add i64 %j, 1
  %more = icmp ult i64 %k, %n
  br i1 %more, label %head, label %done
done:
  ret void
}
"""
# Where `run` finds array k of a block: in place if it is contiguous, and else in `held`.
_LLVM_PLACE = """
  %array_at$k = getelementptr ptr, ptr %arrays, i32 $k
  %array$k = load ptr, ptr %array_at$k
  %step_at$k = getelementptr i64, ptr %steps, i32 $k
  %step$k = load i64, ptr %step_at$k
  %offset$k = mul i64 %i, %step$k
  %first$k = getelementptr i8, ptr %array$k, i64 %offset$k
  %held$k = getelementptr [256 x $real], ptr %held, i32 $k
  %has_gaps$k = icmp ne i64 %step$k, $size
  %is_held$k = or i1 %has_gaps$k, $wide
  %place$k = select i1 %is_held$k, ptr %held$k, ptr %first$k
  %at$k = getelementptr ptr, ptr %at, i32 $k
  store ptr %place$k, ptr %at$k
"""
_LLVM_GATHER = (
    "call void @copy(ptr %place$k, i64 $size, ptr %first$k, i64 %step$k, i64 %n, i1 $wide)"
)
_LLVM_SCATTER = "call void @copy(ptr %first$k, i64 %step$k, ptr %place$k, i64 $size, i64 %n, i1 0)"


def _llvm_function(name: str, routine: Routine, trace: Trace, real: str) -> str:
    def place(k: int) -> str:
        array = trace.line(f"load ptr, ptr {trace.element('ptr', '%at', f'i32 {k}')}")
        return f"ptr {trace.element(real, array, 'i64 %i')}, align {routine.real.itemsize}"

    count, results = len(routine.inputs), []
    inputs = [trace.value(real, f"load {trace.vector(real)}, {place(k)}") for k in range(count)]
    if name != "fallback":
        if routine.is_inside:
            inside = trace.through(routine.is_inside, inputs)
            flags = trace.line(f"bitcast {inside} to i{trace.lanes}")
            is_all = trace.line(f"icmp eq i{trace.lanes} {flags}, -1")
            trace.lines += [f"br i1 {is_all}, label %in, label %out", "out:", "ret i1 0", "in:"]
        results = trace.through(routine.formula, inputs)
    elif routine.fallback:
        results = trace.through(routine.fallback, [trace.cast(a, "double") for a in inputs])
    for k, result in enumerate(results, count):
        store = f"store {trace.cast(result, real)}, {place(k)}"
        trace.lines.append(store)
    head = f"define private i1 @{name}(i64 %i, ptr %at) nounwind {{"
    return "\n".join([head, *trace.stack, *trace.lines, "ret i1 1", "}"])


def _llvm_module(routine: Routine) -> tuple[str, list[int]]:
    """Its text, and the addresses that it reads from `@links`, from the second place on."""
    size, count = routine.real.itemsize, len(routine.inputs)
    real, rounding = ("float", "fptrunc") if size == 4 else ("double", "bitcast")
    lanes = 1 if "_iterate" in routine.formula.__code__.co_names else _VECTOR_BYTES // size
    links: list[int] = []
    declarations: dict[str, None] = {}
    functions = [
        _llvm_function(name, routine, Trace(width, links, declarations), real)
        for name, width in (("many", lanes), ("one", 1), ("fallback", 1))
    ]

    def for_each(text: str, places: range, wide: str) -> str:
        return "\n".join(
            Template(text).substitute(k=k, real=real, size=size, wide=wide) for k in places
        )

    inputs, outputs = range(count), range(count, count + routine.outputs)
    before = for_each(_LLVM_PLACE + _LLVM_GATHER, inputs, "%is_wide")
    run = Template(_LLVM_RUN).substitute(
        lanes=lanes,
        arrays=outputs.stop,
        real=real,
        size=size,
        rounding=rounding,
        before=before + for_each(_LLVM_PLACE, outputs, "0"),
        after=for_each(_LLVM_SCATTER, outputs, "0"),
    )
    table = f"@links = global [{len(links) + 1} x ptr] zeroinitializer"
    return "\n".join([table, *declarations, *functions, run]), links


def through_numba(routine: Routine) -> MachineCode:
    try:
        from llvmlite import binding
    except ImportError:
        raise UnavailableError("Numba is not installed") from None
    if ctypes.sizeof(ctypes.c_void_p) != 8:
        raise UnavailableError("it needs a 64-bit Python")
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    processor = {"cpu": binding.get_host_cpu_name()}
    processor["features"] = binding.get_host_cpu_features().flatten()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(**processor, opt=2, jit=True)
    (text, links), context = _llvm_module(routine), binding.create_context()

    def emitted() -> bytes:
        with binding.parse_assembly(text, context) as module:
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            module.verify()
            return machine.emit_object(module)

    data, path = cached_build([text, processor, binding.llvm_version_info], ".o", emitted)
    engine = binding.create_mcjit_compiler(binding.parse_assembly("", context), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(data))
    engine.finalize_object()
    words = (ctypes.c_void_p * (len(links) + 1)).from_address(
        engine.get_global_value_address("links")
    )
    words[1:] = [*links]
    run, loop = map(engine.get_function_address, ("run", "loop"))
    kept = f"kept as {path}" if path else "with no usable cache"
    return MachineCode(
        run, loop, (engine, context, data, routine), f"built by Numba's LLVM, {kept}"
    )
