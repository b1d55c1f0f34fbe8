"""A program in each language, against its own values in NumPy."""

import ctypes
import json
import re
import subprocess
import sys

import numpy as np
import pytest

from kernels import in_numpy, lambert
from stepsmith._expressions import lookups
from stepsmith._expressions.nodes import call, number, symbol
from stepsmith._goals.kernel.algorithm.loop import Loop
from stepsmith._goals.kernel.algorithm.program import Program, from_listing
from stepsmith._goals.kernel.evidence.compiled import Compiled
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.c import in_c
from stepsmith._goals.kernel.export.targets.c_arrays import LAYOUTS
from stepsmith._goals.kernel.export.targets.c_function import C_NAMES, CFunction
from stepsmith._program.runtime.building import c_compiler
from stepsmith._program.timing import PORTABLE, VECTOR

pytestmark = pytest.mark.skipif(not c_compiler(), reason="no C compiler")
A, B = symbol("p0"), symbol("p1")
STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror")
POINTS = np.random.RandomState(0).uniform([[3], [0.1]], [[900], [1]], (2, 77))
POINTS[:, 0] = 2**4.5, 0.5


@pytest.mark.parametrize(
    "names",
    [
        ("lambda", "double"),
        ("n", "out"),
        ("i", "j"),
        ("t1", "np"),
        ("λ", "lamda"),
        ("M_PI", "_x"),
        ("mantissa", "memcpy"),
        ("log", "log_"),
        ("erfc", "one_point"),
        ("uint64_t", "int32_t"),
    ],
)
def test_any_names_give_the_same_code(names):
    code = call("exponent", A) * call("mantissa", A * B) - call("log", B) / -((A - B * 2.5) ** 1.5)
    program = Program(names, ("x",), (call("choose", B, number(0.5), code, call("normcdf", -B)),))
    expected = program(POINTS)
    python = in_numpy(program, ['ends */ here, """ or \\N'])
    assert python(*POINTS) == pytest.approx(expected[0], rel=1e-14)
    assert Compiled(program, STRICT)(POINTS) == pytest.approx(expected, rel=1e-14)
    assert in_c(Export(program, notes=("ends */ here",))).index("*/") > in_c(
        Export(program, notes=("ends */ here",))
    ).index("here")


@pytest.mark.parametrize(
    "names", [("n", "out"), ("M_1", "M_sun"), ("SIG_1", "FP_x"), ("exp", "INT_A")]
)
def test_names_that_c_allows_are_kept(names):
    signature = CFunction(Program(names, ("x",), (A * B,))).signature()
    assert signature == "double kernel(double {}, double {})".format(*names)


def test_every_macro_of_the_headers_is_renamed():
    source = in_c(Export(Program(("a",), ("x",), (A,))))
    command = [*c_compiler(), "-dM", "-E", "-xc", "-"]
    listed = subprocess.run(command, input=source, capture_output=True, text=True, check=True)
    macros = re.findall(r"^#define ([A-Za-z]\w*) ", listed.stdout, re.MULTILINE)
    assert "M_PI" in macros
    assert [name for name in macros if C_NAMES.identifier(name) == name] == []


@pytest.mark.parametrize("layout", LAYOUTS)
def test_several_outputs_share_their_work(layout):
    shared = call("log", A + B)
    program = Program(("a", "b"), ("u", "a", "v", "w"), (shared * B, A, shared, number(2)))
    expected = program(POINTS)
    assert program.cost == 52 and from_listing(program.listing) == program.values
    assert Compiled(program, STRICT, layout)(POINTS) == pytest.approx(expected, rel=1e-15)
    assert np.array(in_numpy(program)(*POINTS)) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("flags", [PORTABLE, VECTOR])
def test_the_array_loop_may_write_over_its_input(layout, flags):
    case = lambert()
    points = case.sample.points[:, :101].copy()
    Compiled(case.program, flags, layout)(points, points)
    assert points[0] == pytest.approx(case.sample.roots[0, :101], rel=1e-8)
    assert np.float64(1e-308) / 100 > 0, "loading it must not flush subnormals"


def test_two_kernels_in_one_process_keep_their_own_answers(tmp_path):
    for name, value in (("first", A * 2), ("second", A * 3)):
        (tmp_path / f"{name}.c").write_text(in_c(Export(Program(("a",), ("x",), (value,)))))
        build = ["-O2", "-shared", "-fPIC", "-o", f"{name}.so", f"{name}.c"]
        subprocess.run([*c_compiler(), *build], cwd=tmp_path, check=True)
    script = f"""
import ctypes
import json
ctypes.CDLL("./first.so", {ctypes.RTLD_GLOBAL})
values = (ctypes.c_double * 34)(*[1] * 34)
ctypes.CDLL("./second.so").kernel_array(ctypes.c_size_t(34), values, values)
print(set(values))
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"{3.0}\n"


def square_root(names=("a", "b")):
    """Of a*b, by Heron's rule. It keeps the last estimate too, so one variable hands to another."""
    x, last = symbol("x"), symbol("live")
    new = (x + A * B / x) * 0.5
    excess = call("abs", new - x) - new * 1e-9
    loop = Loop((x, last), (A + B, number(0)), (new, x), (number(1), last), excess, new, 50, 6.5)
    return Program(names, ("root", "last"), (x, last * B), loop=loop)


def tabulated():
    """Two axes of four cells, from 1 to 2 and from 4 to 8."""
    whole, table = lookups.whole, lookups.table(np.arange(32.0).reshape(16, 2))
    folded = A - call("nearest", A) + 1.5
    index = call("cell", folded, *map(whole, (2, 1023 << 2, 4, 8, 0)))
    index = call("cell", B, *map(whole, (2, 1025 << 2, 4, 2)), index)
    first, second = (call("entry", table, index, whole(column)) for column in (0, 1))
    value = first + second * (B - call("truncated", B, whole(2)))
    return Program(("cell", "coefficients"), ("x", "y"), (value, call("exponent", A) * first))


@pytest.mark.parametrize("names", [("a", "b"), ("x", "j"), ("live", "range")])
def test_a_loop_is_the_same_in_every_language(names):
    program, points = square_root(names), np.hstack([POINTS, [[-1, np.nan], [1, 1]]])
    expected = program(points)
    assert expected[0, :-2] == pytest.approx(np.sqrt(POINTS.prod(axis=0)), rel=1e-15)
    assert (expected[1] != expected[0] * points[1])[:-2].any()
    assert np.isnan(expected[:, -2:]).all(), "it never ends there"
    np.testing.assert_array_equal(Compiled(program, STRICT)(points), expected)
    np.testing.assert_array_equal(in_numpy(program)(*points), expected)
    assert in_numpy(program)(*points[:, 0].tolist()) == tuple(expected[:, 0])


def test_a_loop_may_end_on_one_of_its_own_variables():
    left = symbol("left")
    program = Program(
        ("a",), ("x",), (left,), loop=Loop((left,), (A,), (left - 1,), (A,), left, A, 9)
    )
    points = np.array([[2.5, 20.0]])
    np.testing.assert_array_equal(program(points), [[-1.5, np.nan]])
    np.testing.assert_array_equal(Compiled(program, STRICT)(points), program(points))


def test_a_loop_is_stored_in_the_listing_and_costs_its_mean():
    program, blank = square_root(), Program(("a", "b"), ("root", "last"), ())
    assert blank.with_listing(json.loads(json.dumps(program.listing))) == program
    assert program.with_listing([["symbol", "p0"]]) == blank.computing([A])
    once, a_round, leaving = 3, 2 * (4 + 6), 40
    assert program.cost == once + 6.5 * a_round + leaving


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_is_the_same_in_every_language(layout):
    program, points = tabulated(), np.random.RandomState(0).uniform([[1], [4]], [[9], [8]], (2, 77))
    expected, python = program(points), in_numpy(program)
    np.testing.assert_array_equal(Compiled(program, STRICT, layout)(points), expected)
    np.testing.assert_array_equal(python(*points), expected)
    assert python(*points[:, 0].tolist()) == tuple(expected[:, 0])
    assert [each.shape for each in python([[2], [3]], [4, 5, 6])] == [(2, 3)] * 2


@pytest.mark.parametrize("program", [tabulated(), square_root()])
def test_no_input_is_unsafe(program, tmp_path):
    odd = np.array([np.nan, np.inf, 0.0, 5e-324, 1e308, 3e9, 1.5, 5, 8, 1e-9])
    odd = np.concatenate([odd, -odd])
    in_numpy(program)(odd[:, None], odd)  # with no error and no warning
    values = ", ".join(map(repr, odd.tolist())).replace("nan", "NAN").replace("inf", "INFINITY")
    main = f"""int main(void) {{
        double odd[] = {{{values}}}, a[400], b[400];
        for (int i = 0; i < 400; i++) a[i] = odd[i/20], b[i] = odd[i%20];
        kernel_array(400, a, b, a, b);
    }}"""
    build = [*c_compiler(), "-fsanitize=address,undefined,float-cast-overflow"]
    build += ["-fno-sanitize-recover=all", "-xc", "-", "-lm"]
    if subprocess.run(build, input=b"int main(void) {}", cwd=tmp_path, check=False).returncode:
        pytest.skip("no sanitizers")
    subprocess.run(build, input=(in_c(Export(program)) + main).encode(), cwd=tmp_path, check=True)
    subprocess.run(tmp_path / "a.out", check=True, env={"ASAN_OPTIONS": "detect_leaks=0"})


@pytest.mark.parametrize("program", [square_root(), Program(("a", "b"), ("x",), (A / B,))])
def test_a_chain_of_calls_changes_no_value(program):
    run, out = Compiled(program, STRICT).bound(POINTS, chained=True)
    run()
    np.testing.assert_array_equal(out, program(POINTS))
