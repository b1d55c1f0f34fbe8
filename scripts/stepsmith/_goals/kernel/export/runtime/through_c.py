"""The first way: the export's own C, built by the system's compiler."""

import ctypes
from collections.abc import Sequence

import numpy as np

from stepsmith._goals.kernel.export.runtime.routine import MachineCode, Routine
from stepsmith._program.runtime.building import cached_library

TABLE_MARK = "/* the numbers of table {} */"
_C_LOOP = """
struct stepsmith_job { void (*run)(size_t, char **); void (*clear)(void); intptr_t input_size; };

STEPSMITH_PUBLIC void stepsmith_loop(char **arrays, const intptr_t *count, const intptr_t *steps,
                                     const struct stepsmith_job *job)
{
    enum { BLOCK = 256, SIZE = sizeof(stepsmith_real) };
    stepsmith_real held[STEPSMITH_ARRAYS][BLOCK];
    char *at[STEPSMITH_ARRAYS];
    for (intptr_t i = 0; i < *count; i += BLOCK) {
        const intptr_t n = *count - i < BLOCK ? *count - i : BLOCK;
        for (int k = 0; k < STEPSMITH_ARRAYS; k++) {
            const int is_input = k < STEPSMITH_INPUTS, is_wide = is_input && job->input_size > SIZE;
            const intptr_t step = steps[k];
            char *const first = arrays[k] + i*step;
            at[k] = step == SIZE && !is_wide ? first : (char *)held[k];
            if (is_input && at[k] != first && (step || !i))
                for (intptr_t j = 0; j < n; j++)
                    held[k][j] = is_wide ? (stepsmith_real)*(double *)(first + j*step)
                                         : *(stepsmith_real *)(first + j*step);
        }
        job->run((size_t)n, at);
        for (int k = STEPSMITH_INPUTS; k < STEPSMITH_ARRAYS; k++)
            for (intptr_t j = 0; steps[k] != SIZE && j < n; j++)
                *(stepsmith_real *)(arrays[k] + (i + j)*steps[k]) = held[k][j];
    }
    job->clear();
}
"""


def _c_glue(routine: Routine, entries: Sequence[str]) -> str:
    count = len(routine.inputs) + routine.outputs
    arrays = ", ".join(f"(stepsmith_real *)at[{k}]" for k in range(count))
    lines = [
        '#define STEPSMITH_PUBLIC __attribute__((visibility("default")))',
        f"enum {{ STEPSMITH_INPUTS = {len(routine.inputs)}, STEPSMITH_ARRAYS = {count} }};",
        f"typedef {'float' if routine.real == np.float32 else 'double'} stepsmith_real;",
        *(
            f"STEPSMITH_PUBLIC void run_{f}(size_t n, char **at) {{ {f}_array(n, {arrays}); }}"
            for f in entries
        ),
    ]
    return "\n".join([*lines, _C_LOOP])


def through_compiler(routine: Routine, text: str, tables: Sequence[np.ndarray]) -> MachineCode:
    """`text` has `kernel_array`, perhaps `kernel_safe_array`, and marks for its tables' numbers."""
    entries = [each for each in ("kernel", "kernel_safe") if f"void {each}_array(" in text]
    text += _c_glue(routine, entries)

    def whole() -> str:
        filled = text
        for index, table in enumerate(tables):
            numbers = ",\n".join(map(float.hex, table.tolist()))
            filled = filled.replace(TABLE_MARK.format(index), numbers)
        return filled

    library, note = cached_library([text, *(table.tobytes() for table in tables)], whole)
    functions = library[f"run_{entries[bool(routine.fallback)]}"], library.stepsmith_loop
    run, loop = (ctypes.cast(each, ctypes.c_void_p).value or 0 for each in functions)
    return MachineCode(run, loop, library, note)
