"""Builds and runs exports in each language, with every warning an error.

A driver reads the bits of doubles, a point a line, and prints those of each entry's results.
"""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from stepsmith._goals.kernel.export.targets.roster import TARGETS

BY_TITLE = {target.title: target for target in TARGETS}
PROGRAMS = {
    "Fortran": "gfortran",
    "Rust": "rustc",
    "Julia": "julia",
    "JavaScript": "node",
    "CUDA": "nvcc",
}
# Fused operations would be as right, but their bits are not NumPy's.
GFORTRAN = "gfortran -Wall -Wextra -pedantic -Werror -ffp-contract=off"
NVCC = "nvcc -Werror all-warnings -Xcompiler -Wall,-Wextra,-Werror,-ffp-contract=off"


def require(program):
    if not shutil.which(program):
        missing = pytest.fail if os.environ.get("STEPSMITH_NEEDS_COMPILERS") else pytest.skip
        missing(f"{program} is not installed")


def shell(command, folder, given=""):
    done = subprocess.run(
        command, shell=True, cwd=folder, input=given, capture_output=True, text=True, check=False
    )
    assert not done.returncode and not done.stderr, f"{command}\n{done.stderr[:4000]}"
    return done.stdout


def run_snippet(snippet, folder):
    """By the command in its first line, whose last source file it is."""
    command = snippet.splitlines()[0].lstrip("!/# ")
    (folder / re.findall(r"\w+\.\w+", command)[-1]).write_text(snippet, encoding="utf-8")
    return shell(command, folder)


def numbers_printed_by(snippet, folder):
    words = re.findall(r"-?\d\.\d+(?:[eEf][-+]?\d+)?", run_snippet(snippet, folder))
    return [float(word.replace("f", "e")) for word in words]


def entries(export):
    return [export.name, *[f"{export.name}_safe"] * bool(export.fallback)]


def _calls(jobs):
    """For each entry: its export's name, its own, the counts of inputs, outputs and points, and
    whether it is in float32."""
    for export, points in jobs:
        program = export.program
        for entry in entries(export):
            sizes = len(program.inputs), len(program.outputs), points.shape[1]
            yield export.name, entry, *sizes, program.precision.name == "float32"


def _listed(template, count, first=0):
    return ", ".join(template.format(i) for i in range(first, first + count))


def _fortran(jobs):
    """Each call takes whole arrays."""
    blocks = []
    for name, entry, inputs, outputs, count, is_single in _calls(jobs):
        kind, comma = "real32" if is_single else "real64", ", &\n"
        given, found = _listed("p({}, :)", inputs, 1), _listed("y({}, :)", outputs, 1)
        call = f"{found} = f({given})" if outputs == 1 else f"call f({given}, {found})"
        blocks.append(f"""block
use {name}_module, only: f => {entry}
integer(int64), save :: words({inputs * count})
real({kind}), save :: p({inputs}, {count}), y({outputs}, {count})
read *, words
p = reshape(real(transfer(words, [1.0_real64]), {kind}), shape(p))
{call.replace("), ", ")" + comma)}
print '(i0)', transfer(real(y, real64), words)
end block""")
    text = "\n".join(["program main\nuse iso_fortran_env\nimplicit none", *blocks, "end program\n"])
    files = " ".join(f"{export.name}.f90" for export, _ in jobs)
    checks = f"{GFORTRAN} -std=f2018 -fsyntax-only {files}"
    building = f"{GFORTRAN} -std=f2008 -O1 -fcheck=bounds {files} main.f90 -o main"
    return "main.f90", text, f"{checks} && {building} && ./main"


def _rust(jobs):
    """Without -O, an integer that overflows ends the program."""
    lines = [f"#[allow(non_snake_case)]\nmod {export.name};" for export, _ in jobs]
    lines.append("""fn read() -> Vec<f64> {
let mut line = String::new();
std::io::stdin().read_line(&mut line).unwrap();
line.split_whitespace().map(|word| f64::from_bits(word.parse::<i64>().unwrap() as u64)).collect()
}
fn show<T: Into<f64>>(y: T) { println!("{}", y.into().to_bits() as i64); }
fn main() {""")
    for name, entry, inputs, outputs, count, is_single in _calls(jobs):
        given = _listed("p[{}]" + " as f32" * is_single, inputs)
        shown = "show(y)" if outputs == 1 else _listed("show(y.{})", outputs).replace(",", ";")
        lines.append(
            f"for _ in 0..{count} {{ let p = read(); let y = {name}::{entry}({given}); {shown}; }}"
        )
    return (
        "main.rs",
        "\n".join([*lines, "}\n"]),
        "rustc --edition 2021 -D warnings main.rs && ./main",
    )


def _julia(jobs):
    lines = [f'include("{export.name}.jl")' for export, _ in jobs]
    lines.append("""function drive(@nospecialize(f), count, kind)
    for _ in 1:count, y in Any[f(reinterpret.(Float64, parse.(Int64, split(readline())))...)...]
        println(reinterpret(Int64, Float64(y::kind)))
    end
end""")
    for _, entry, _, _, count, is_single in _calls(jobs):
        lines.append(f"drive({entry}, {count}, {'Float32' if is_single else 'Float64'})")
    return "main.jl", "\n".join(lines), "julia --startup-file=no --depwarn=error -O0 main.jl"


def _javascript(jobs):
    lines = [f'import {{ {", ".join(entries(e))} }} from "./{e.name}.mjs";' for e, _ in jobs]
    lines.append("""import { readFileSync } from "node:fs";
const lines = readFileSync(0, "utf8").split("\\n").reverse(), words = [];
function drive(f, count) {
  for (let i = 0; i < count; i++) {
    const p = new Float64Array(BigInt64Array.from(lines.pop().split(" "), BigInt).buffer);
    words.push(...new BigInt64Array(new Float64Array([f(...p)].flat()).buffer));
  }
}""")
    lines += [f"drive({entry}, {count});" for _, entry, _, _, count, _ in _calls(jobs)]
    return "main.mjs", "\n".join([*lines, 'console.log(words.join("\\n"));']), "node main.mjs"


def _cuda(jobs):
    """Every entry is compiled for the device too, but only the host's is run."""
    lines = [f'#include "{export.name}.cuh"' for export, _ in jobs] * 2
    lines.append("""#include <stdio.h>
static double take()
{ long long w; double p; if (scanf("%lld", &w) != 1) abort(); memcpy(&p, &w, 8); return p; }
static void show(double y) { long long w; memcpy(&w, &y, 8); printf("%lld\\n", w); }""")
    main = []
    for _, entry, inputs, outputs, count, is_single in _calls(jobs):
        real, given = "float" if is_single else "double", _listed("p[{}]", inputs)
        call = f"{entry}({given}, {_listed('y + {}', outputs)})"
        call = f"y[0] = {entry}({given})" if outputs == 1 else call
        lines.append(f"__global__ void on_{entry}(const {real} *p, {real} *y) {{ {call}; }}")
        main.append(
            f"for (int i = 0; i < {count}; i++) {{ {real} p[{inputs}], y[{outputs}];"
            f" for ({real} &a : p) {{ a = take(); }} {call}; for ({real} a : y) {{ show(a); }} }}"
        )
    text = "\n".join([*lines, "int main() {", *main, "}\n"])
    return "main.cu", text, f"{NVCC} -arch=compute_75 main.cu -o main && ./main"


_DRIVERS = dict(zip(PROGRAMS, (_fortran, _rust, _julia, _javascript, _cuda), strict=True))


def write(title, export, folder):
    target = BY_TITLE[title]
    (folder / (export.name + target.ending)).write_text(target(export).file(), encoding="utf-8")


def run(title, jobs, folder):
    """`jobs` pairs exports with points, and one program holds them all. By each entry's name, its
    results, with a row an output."""
    require(PROGRAMS[title])
    lines = []
    for export, points in jobs:
        write(title, export, folder)
        rows = np.ascontiguousarray(points.T, float).view(np.int64).tolist()
        lines += [" ".join(map(str, row)) for row in rows] * len(entries(export))
    file, text, command = _DRIVERS[title](jobs)
    (folder / file).write_text(text, encoding="utf-8")
    values = np.array(shell(command, folder, "\n".join(lines) + "\n").split(), np.int64).view(float)
    results = {}
    for _, entry, _, outputs, count, _ in _calls(jobs):
        own, values = np.split(values, [outputs * count])
        results[entry] = own.reshape(count, outputs).T
    assert not len(values)
    return results
