"""Compare the array loops with the least time that the core needs for their operations.

python -m benchmarks kernel_vectors [--cache FOLDER] [NAME ...]

The cache is that of `kernels`. The core's rates are measured on twelve independent chains of the
build's widest vectors, so this needs Linux and AVX2. The limit is the time of the busiest unit: the
multipliers, the adders, both together, the divider, or the loads from tables. Where a build may
fuse, every sum is taken to fuse with a product. Library calls and bit operations count as free.
"""

import ctypes
import functools
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from common import least_times
from harness import header, launch, row
from kernels import every_study, judged, kernel_options
from stepsmith._goals.kernel.evidence.compiled import TIMED_POINTS, Compiled, nanoseconds
from stepsmith._goals.kernel.export.targets.c_arrays import LAYOUTS
from stepsmith._program.runtime.building import c_compiler

NATIVE = ("-O3", "-march=native")
CHAINS, ROUNDS, VECTOR_BYTES = 12, 200_000, {"y": 32, "z": 64}
WIDEST = "z" if "avx512f" in Path("/proc/cpuinfo").read_text() else "y"
# A chain's instructions; the chains take turns among them.
UNITS = {
    "sum": ["vaddp{t} %%ymm15, {r}, {r}"],
    "product": ["vmulp{t} %%ymm15, {r}, {r}"],
    "either": ["vaddp{t} %%ymm15, {r}, {r}", "vmulp{t} %%ymm15, {r}, {r}"],
    "quotient": ["vdivp{t} %%ymm15, %%ymm14, {r}"],
    "sqrt": ["vsqrtp{t} %%ymm15, {r}"],
    "load": ["vmovs{t} (%0), %%xmm{k}"],
}


@functools.cache
def rates(precision, width):
    """Return the nanoseconds a point for one operation of each kind.

    A load serves one point.
    """
    t, real, source = precision.c_type[0].replace("f", "s"), precision.c_type, ""
    for unit, texts in UNITS.items():
        lines = [texts[k % len(texts)].format(t=t, k=k, r=f"%%ymm{k}") for k in range(CHAINS)]
        first = [f"vbroadcasts{t} (%0), %%ymm{k}" for k in range(16)]
        first, lines = (
            "".join(f'"{line};"' for line in each).replace("ymm", f"{width}mm")
            for each in (first, lines)
        )
        source += f"""
            void {unit}_rate(void) {{
                static const {real} one = 1.0000001;
                __asm__ volatile({first} :: "r"(&one) : "memory");
                for (int i = 0; i < {ROUNDS}; i++) __asm__ volatile({lines} :: "r"(&one));
                __asm__ volatile("vzeroupper");
            }}"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rates.c").write_text(source)
        build = [*c_compiler(), "-O2", "-shared", "-fPIC", "rates.c", "-o", "rates.so"]
        subprocess.run(build, cwd=folder, check=True)
        library = ctypes.CDLL(str(Path(folder, "rates.so")))
    seconds = least_times([library[f"{unit}_rate"] for unit in UNITS], 15)
    lanes = [1 if unit == "load" else VECTOR_BYTES[width] // precision.size for unit in UNITS]
    return dict(zip(UNITS, seconds * 1e9 / (CHAINS * ROUNDS) / lanes, strict=True))


def least_nanoseconds(program, width, *, fused):
    """Return the time a point that the core's busiest unit needs for the program."""
    rate, counts = rates(program.precision, width), Counter(node.op for node in program.nodes)
    products, sums = counts["*"], counts["+"] + counts["-"]
    sums = max(sums - products, 0) if fused else sums
    return max(
        products * rate["product"],
        sums * rate["sum"],
        (products + sums) * rate["either"],
        counts["/"] * rate["quotient"] + counts["sqrt"] * rate["sqrt"],
        counts["entry"] * rate["load"],
    )


def main(names, cache):
    header(
        *("study", "SSE2, ns", "`-O2`, ns", "of the limit", "native, ns", "of the limit"),
        *(f"`{layout}` over `{LAYOUTS[0]}`" for layout in LAYOUTS[1:]),
    )
    for name in names:
        space, record = judged(name, cache)
        program = space.program_of(record["judgement"]["kernel"])
        builds = [
            Compiled(program, f) for f in (("-O2", "-DSTEPSMITH_ONE_BUILD"), ("-O2",), NATIVE)
        ]
        builds += (Compiled(program, layout=layout) for layout in LAYOUTS[1:])
        points = space.problem.domain.typical_points(0, TIMED_POINTS)
        narrow, portable, native, *others = nanoseconds(builds, points)
        row(
            name,
            *(f"{narrow:.2f}", f"{portable:.2f}"),
            f"{least_nanoseconds(program, 'y', fused=False) / portable:.0%}",
            f"{native:.2f}",
            f"{least_nanoseconds(program, WIDEST, fused=True) / native:.0%}",
            *(f"{each / portable:.2f}" for each in others),
        )


if __name__ == "__main__":
    launch(main, kernel_options(every_study()))
