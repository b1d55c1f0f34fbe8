"""The exported Python module, in each of its ways."""

import copy
import multiprocessing
import os
import pickle
import re
import runpy
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from decimal import Decimal
from functools import cache
from inspect import signature

import mpmath
import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import lambertw

import stepsmith
from kernels import study
from sample_kernel import expected, sample_export, source
from stepsmith._expressions import lookups
from stepsmith._expressions.nodes import call, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel import publishing
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.python import PythonModule, in_python
from stepsmith._program.loading import executed, loaded
from stepsmith._program.precision import FLOAT32, FLOAT64
from stepsmith._program.runtime.building import c_compiler

needs_compiler = pytest.mark.skipif(not c_compiler(), reason="no C compiler")
COMPILED = [pytest.param("compiler", marks=needs_compiler), "numba"]
each_way = pytest.mark.parametrize("way", [*COMPILED, "numpy"])
each_precision = pytest.mark.parametrize("precision", [FLOAT64, FLOAT32], ids=lambda p: p.name)
A, B = symbol("p0"), symbol("p1")
ODD = np.array([np.nan, np.inf, -np.inf, 0.0, -0.0, 5e-324, 1e308, -3.0, 1.0, 9.0, 4.0, 8.0])


@cache
def entries(way, precision=FLOAT64):
    names = executed(source(precision))
    for name in names["__all__"]:
        names[name].use(way)
    return names["pair"], names["pair_safe"]


def drawn(count, low=(1, 4), high=(8, 8)):
    return np.random.RandomState(0).uniform(low, high, (count, 2)).T.copy()


def function_of(value, way, inputs=("a", "b"), name="kernel", precision=FLOAT64):
    module = PythonModule(Export(Program(inputs, ("x",), (value,), precision), name))
    function = executed(module.text())[module.name]
    function.use(way)
    return function


def run_alone(folder, script, without=("stepsmith",), **variables):
    """With no access to these packages."""
    blocking = f"import sys; sys.modules.update(dict.fromkeys({without!r}))\n"
    command = [sys.executable, "-W", "error", "-c", blocking + script]
    return subprocess.check_output(command, cwd=folder, env=os.environ | variables, text=True)


@each_way
@each_precision
def test_each_way_gives_the_programs_own_bits(way, precision):
    plain, safe = entries(way, precision)
    a, b = drawn(9001)
    assert_array_equal(plain(a, b), expected(a, b, precision), strict=True)
    a[700:2000:37] *= 10
    a[-144:], b[-144:] = np.repeat(ODD, 12), np.tile(ODD, 12)
    with np.errstate(all="raise"):
        plain(a, b)
        results = safe(a, b)
    assert_array_equal(results, expected(a, b, precision), strict=True)
    assert type(results) is tuple and np.isnan(results[0][-144:]).sum() > 50
    with np.errstate(over="ignore"):
        assert_array_equal(safe(a.astype(precision.name), b.astype(precision.name)), results)


@each_way
@each_precision
@np.errstate(over="ignore")
def test_plain_numbers_give_what_arrays_do_from_any_thread(way, precision):
    safe, numbers = entries(way, precision)[1], [*ODD.tolist(), 5, np.float32(2.5), 10**30]
    pairs = [(a, b) for a in numbers for b in numbers]
    with ThreadPoolExecutor(4) as pool:
        found = [*pool.map(lambda pair: safe(*pair), pairs)]
    assert_array_equal(np.transpose(found), safe(*np.array(pairs, float).T), strict=True)


@each_way
@each_precision
def test_inputs_broadcast_in_any_form(way, precision):
    safe, (a, b) = entries(way, precision)[1], drawn(700, high=(12, 9))
    for given in [
        (a[:30, None], b),
        (a[::-2], b[::2]),
        (2.5, b),
        (a.reshape(7, 100).T, 5),
        ([[2], [30]], [4, 5, 6]),
        (a.astype(np.float32), np.arange(700)),
        (a.astype(">f8"), b.astype(np.longdouble)),
        (a[:0], 5.0),
        (True, np.array(5.0)),
        (Decimal("2.5"), [Decimal(5), 10**20]),
    ]:
        assert_array_equal(safe(*given), expected(*given, precision), strict=True)
    one = safe(2.5, 5)
    assert [type(each) for each in one] == [np.dtype(precision.name).type] * 2
    assert one == safe(b=5, a=2.5) == safe(2.5, b=5) == tuple(expected(2.5, 5, precision))


@each_way
@each_precision
def test_out_and_where_are_a_ufuncs(way, precision):
    safe, (a, b) = entries(way, precision)[1], drawn(700, high=(12, 9))
    right, mask = expected(a, b, precision), a > 5
    x, y = np.full(700, 0.1), np.zeros(1400, precision.name)[::2]
    results = safe(a, b, out=(x, y), where=mask)
    assert results[0] is x and results[1] is y
    assert_array_equal(results, np.where(mask, right, [[0.1], [0]]))
    assert safe(a, b, x)[0] is x and (x == right[0]).all()
    u, v = a.astype(precision.name), b.astype(precision.name)
    assert_array_equal(safe(u, v, out=(v, u)), right)
    u = a.astype(precision.name)
    assert_array_equal(safe(u[:-1], b[:-1], out=(u[1:], None)), right[:, :-1])


@each_way
def test_bad_calls_are_refused(way):
    safe = entries(way)[1]
    for args, keywords, kind, message in [
        ((1.0,), {}, TypeError, r"pair_safe\(a, b\) is missing the argument 'b'"),
        ((1.0, 2.0), {"a": 1}, TypeError, "two values for 'a'"),
        ((1.0, 2.0), {"c": 1}, TypeError, "unknown argument 'c'"),
        ((1j, 2.0), {}, TypeError, "pair_safe"),
        (("1", 2.0), {}, TypeError, "pair_safe"),
        (([1, 2], [1, 2, 3]), {}, ValueError, "broadcast"),
        ((1.0, 2.0), {"out": (np.zeros(1, int), None)}, TypeError, "cast"),
        ((1.0, 2.0), {"out": np.zeros(1)}, TypeError, "out"),
    ]:
        with pytest.raises(kind, match=message):
            safe(*args, **keywords)
    with pytest.raises(ValueError, match="one of compiler, numba, numpy, not 'gpu'"):
        safe.use("gpu")
    assert safe.way == way and str(signature(safe)) == "(a, b)" and "NaN" in safe.__doc__


@each_way
def test_labels_and_masks_are_kept(way):
    safe, a = entries(way)[1], pd.Series([2.0, 30.0], index=["p", "q"])
    x, _ = safe(a, pd.Series([6, 5], index=["q", "p"]))
    assert x.to_dict() == dict(zip("pq", expected([2, 30], [5, 6])[0], strict=True))
    assert safe(a.to_frame("c"), 5)[1]["c"].equals(safe(a.astype(object), 5)[1])
    x, _ = safe(xr.DataArray([2.0, 30.0], dims="i"), b=xr.DataArray([4, 5, 6], dims="j"))
    assert x.dims == ("i", "j")
    assert_array_equal(x, expected([[2], [30]], [4, 5, 6])[0])
    assert safe(np.ma.array([2, 3], mask=[1, 0]), 5)[0].tolist() == [None, expected(3, 5)[0]]
    assert function_of(A - B, way, name="power")(a, 2).tolist() == [0, 28], "not pandas' own power"


@pytest.mark.parametrize(
    ("name", "inputs"),
    [("os", ("out", "self")), ("len", ("where", "len")), ("choose", ("special", "kernel"))],
)
def test_names_do_not_clash_with_the_modules_own(name, inputs):
    function = function_of(call("choose", A, B, call("erf", A), B), "numba", inputs, name)
    named = dict(zip(signature(function).parameters, (1, 2), strict=True))
    assert function.__name__ == name + "_" and function(**named) == 2


@pytest.mark.parametrize("name", ["cache", "library", "lazily", "LinkedCode", "linked_code"])
def test_the_run_time_code_gives_way_to_the_functions_name(name):
    for way in ("numba", "numpy"):
        function = function_of(A - B, way, name=name)
        assert function.__name__ == name and function([3, 5], 2).tolist() == [1, 3]


@pytest.mark.parametrize("name", ["id", "min", "Trace"])
def test_a_reserved_name_keeps_its_underscore(name):
    assert function_of(A - B, "numpy", name=name).__name__ == name + "_"


@each_precision
def test_numba_has_every_function_of_a_formula(precision):
    by_shape = ("gammainc_d", "betainc_d")
    ops = [op for op, row in OPERATORS.items() if row.in_formulas and not row.reduces]
    ops += ["polygamma2", "erfcx_d2", "ellipk_d2", "i2", "j3", "zero_within"]
    args = A * 0.125, B * 0.125, A * 0.0625
    values = [call(op, *args[: OPERATORS[op].arity]) for op in ops if not op.startswith(by_shape)]
    points = drawn(37, (-8, 1), (16, 8)).astype(precision.name)
    for part in (values[:30], values[30:]):  # a ufunc takes few arrays
        program = Program(("a", "b"), tuple(f"y{i}" for i in range(len(part))), (*part,), precision)
        function = executed(in_python(Export(program)))["kernel"]
        for way in ("numba", "numpy"):
            function.use(way)
            expected = np.array(program(points))
            if way == "numba" and (gammaln := call("gammaln", args[0])) in part:
                # Machine code has C's, which near a zero is more accurate than SciPy's.
                with mpmath.workdps(40):
                    exact = [mpmath.log(abs(mpmath.gamma(float(a) / 8))) for a in points[0]]
                expected[part.index(gammaln)] = exact
            assert_allclose(function(*points), expected, 200 * precision.rounding)


def test_numba_serves_derivatives_by_a_shape(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    function = function_of(call("gammainc_d1", A, B), None)
    assert function.way == "numba"
    assert function(2, 1) == pytest.approx(OPERATORS["gammainc_d1"].numpy(2.0, 1.0), rel=1e-13)


def every_operator():
    """Return a value for each operator that a kernel may hold, but one order of each family."""
    of_rules = ("average", "by_step", "outputs", "pick", "whole_power", "finite_or")
    on_tables = ("cell", "entry", "truncated")  # sample_export has these
    on_positive_bits = {"exponent": call("abs", A) + 0.01, "mantissa": call("abs", A) + 0.01}
    values = {}
    for op, row in OPERATORS.items():
        is_high_order = sum(map(int, re.findall(r"(?:_d|gamma|^[ij])(\d+)", op))) > 2
        if not (row.reduces or op in of_rules or op in on_tables or is_high_order):
            args = on_positive_bits.get(op, A), B, A * 0.25, B - A
            values[op] = call(op, *args[: row.arity])
    return values


@pytest.mark.slow
@needs_compiler
@each_precision
def test_llvm_gives_the_bits_of_c_for_every_operator(precision, monkeypatch):
    monkeypatch.setenv("CC", " ".join([*c_compiler(), "-fno-inline"]))  # it builds sooner
    # The first points fill a vector, and the last few are taken one by one.
    a, b = drawn(67, (-3, 0.1), (6, 4))
    a[:8], b[:8] = [0, 0.5, 1, -1, 2.5, -2, 30, 1e-9], [1, 0.5, 0, 2, 2.5, 3, 40, 1e-9]
    values = every_operator()
    assert len(values) > 60
    for first in range(0, len(values), 30):  # a ufunc takes few arrays
        part = dict(list(values.items())[first : first + 30])
        outputs = tuple(f"y{k}" for k in range(len(part)))
        program = Program(("a", "b"), outputs, tuple(part.values())).rounded_to(precision)
        function, found = executed(in_python(Export(program)))["kernel"], {}
        for way in ("compiler", "numba"):
            function.use(way)
            found[way] = function(a, b)
        for op, in_c, in_llvm in zip(part, *found.values(), strict=True):
            assert np.isfinite(in_c).any(), op
            assert_array_equal(in_llvm, in_c, op, strict=True)


@pytest.mark.parametrize("way", COMPILED)
def test_numba_code_can_call_it(way):
    safe, single = entries(way)[1], function_of(A / B, way, precision=FLOAT32)

    @numba.njit
    def summed(a, b):
        total = 0.0
        for each in a:
            x, y = safe(each, b=b)
            total += x * y
        return total, single(1, 3.0)

    a = np.array([2.0, 30.0])
    assert summed(a, 5) == (expected(a, 5).prod(axis=0).sum(), np.float32(1) / np.float32(3))


def test_numba_code_can_pass_it_arrays_whatever_its_way():
    safe, a, b = entries("numpy")[1], np.array([[2.0], [30.0]]), np.arange(4, 10)[::2]
    assert_array_equal(numba.njit(lambda a, b: safe(a, b + 1))(a, b), expected(a, b + 1))


@each_way
def test_threads_may_race_to_the_first_call(way, monkeypatch, tmp_path):
    monkeypatch.setenv("STEPSMITH_WAY", way)
    monkeypatch.setenv("STEPSMITH_CACHE", str(tmp_path))
    safe, (a, b) = executed(source())["pair_safe"], drawn(5000, high=(12, 9))
    barrier = threading.Barrier(4)

    def work(_):
        barrier.wait()
        return safe(a, b), safe._ufunc

    with ThreadPoolExecutor(4) as pool:
        results, ufuncs = zip(*pool.map(work, range(4)), strict=True)
    assert_array_equal(results, [expected(a, b)] * 4)
    assert len(set(ufuncs)) == 1 and safe.way == way and "STEPSMITH_WAY" in safe.why
    assert len([*tmp_path.iterdir()]) == (way != "numpy")


def test_the_fallback_runs_only_on_the_points_outside():
    names, seen = executed(source()), []
    iterate = names["_iterate"]
    names["_iterate"] = lambda *args: seen.append(args[2][0].tolist()) or iterate(*args)
    names["pair_safe"].use("numpy")
    a = np.full(20_000, 2.0)
    a[[5, 19_000]] = 30, 40
    names["pair_safe"](a, 5)
    assert seen == [[30, 40]]


@each_way
def test_a_missing_value_of_pandas_is_nan(way):
    safe, values = entries(way)[1], [2.0, pd.NA, 30.0]
    right = expected([2, np.nan, 30], 5)
    for given in (values, np.array(values), xr.DataArray(np.array(values)), pd.Series(values)):
        assert_array_equal(safe(given, 5), right)
    for kind in (object, "Float64", "Int64"):
        series = pd.Series([2, pd.NA, 30], list("abc"), kind)
        frame = pd.DataFrame({"u": series, "v": [2.0, np.nan, 30.0]})
        for found, row in zip(safe(frame, 5), right, strict=True):
            assert found.index.equals(frame.index) and found.columns.equals(frame.columns)
            assert_array_equal(found.to_numpy(float, na_value=np.nan), np.transpose([row, row]))
        for found, row in zip(safe(series, 5), right, strict=True):
            assert_array_equal(found.to_numpy(float, na_value=np.nan), row)
        alone = function_of(A * B, way)(frame, frame).to_numpy(float, na_value=np.nan)
        assert_array_equal(alone.T, [[4, np.nan, 900]] * 2)


@each_way
def test_several_outputs_stay_lazy_on_a_dask_array(way):
    dask_array = pytest.importorskip("dask.array")
    safe, a, b = entries(way)[1], np.array([[2.0], [3], [30]]), np.arange(4.0, 9)
    lazy_a, lazy_b = dask_array.from_array(a, 2), dask_array.from_array(b, 3)
    labelled = xr.DataArray(lazy_a[:, 0], dims="row"), xr.DataArray(b, dims="column")
    for given in ((lazy_a, lazy_b), (lazy_a, b), labelled):
        found = safe(*given)
        assert isinstance(found, tuple) and all(each.chunks for each in found)
        assert_array_equal([each.compute() for each in found], expected(a, b))
    assert_array_equal([each.compute() for each in safe(2, lazy_b)], expected(2, b))


def test_it_pickles_however_it_was_loaded(tmp_path, monkeypatch):
    (tmp_path / "pair.py").write_text(source())
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "pair", imported := __import__("pair"))
    for way in ("numpy", "numba"):  # Dask pickles what `__array_ufunc__` is given
        imported.pair_safe.use(way)
        assert pickle.loads(pickle.dumps(imported.pair_safe._ufunc)) is imported.pair_safe._ufunc
    assert copy.deepcopy(imported.pair) is imported.pair
    from_path = runpy.run_path(str(tmp_path / "pair.py"))["pair_safe"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for function in (imported.pair_safe, from_path, loaded(source(), "pair_safe")):
            assert_array_equal(pool.submit(function, [2, 30], 5).result(), expected([2, 30], 5))
    del sys.modules["pair"]


@pytest.mark.parametrize(
    ("way", "without", "command", "why"),
    [
        pytest.param("compiler", ("numba", "llvmlite"), "", "kept as", marks=needs_compiler),
        ("numba", (), "no-such-compiler", "CC=no-such-compiler is not found"),
        ("numpy", ("numba", "llvmlite"), "false", "false failed: status 1; numba: Numba is not"),
    ],
)
def test_a_copy_works_with_only_one_way(way, without, command, why, tmp_path):
    export = sample_export()
    fallback = export.fallback.computing([symbol("x"), call("normcdf", A - 30)])
    program = export.program.computing([export.program.values[0], A])
    (tmp_path / "pair.py").write_text(
        in_python(replace(export, program=program, fallback=fallback))
    )
    script = "from pair import *; print(*pair_safe(30, 7.5), pair_safe.way, pair_safe.why)"
    without = ("stepsmith", *without, *["scipy"] * (way != "numba"))
    printed = run_alone(tmp_path, script, without, CC=command)
    assert printed.startswith(f"15.0 0.5 {way} ") and why in printed


def test_a_missing_scipy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy", None)
    with pytest.raises(RuntimeError, match="gamma needs SciPy or a C compiler"):
        function_of(call("gamma", A), "numpy")(1, 2)


def test_a_forced_way_that_fails_says_why(monkeypatch):
    monkeypatch.setenv("CC", "false")
    with pytest.raises(RuntimeError, match=r"kernel cannot be compiled \(.*false failed"):
        function_of(A + B, "compiler")


@pytest.mark.parametrize("way", COMPILED)
def test_builds_are_kept_by_content_and_mended(way, monkeypatch, tmp_path):
    monkeypatch.setenv("STEPSMITH_CACHE", str(folder := tmp_path / "new"))

    def built(first):
        table, index = lookups.table(np.array([[first]])), map(lookups.whole, (0, 1023, 1, 1, 0))
        function = function_of(call("entry", table, call("cell", A, *index), lookups.whole(0)), way)
        assert function(1, 1) == first
        return function.why

    built(2.0)
    (path,) = folder.iterdir()
    before = path.stat()
    assert str(path) in built(2.0) and path.stat().st_ino == before.st_ino
    assert folder.stat().st_mode & 0o777 == 0o700
    damaged = path.read_bytes()[:200]
    path.unlink()
    path.write_bytes(damaged)
    assert "kept as" in built(2.0) and max(p.stat().st_size for p in folder.iterdir()) > 200
    built(3.0)
    folder.chmod(0o777)
    assert "no usable cache" in built(2.0), "others could put code there"
    monkeypatch.setenv("STEPSMITH_CACHE", str(path / "below a file"))
    assert "no usable cache" in built(2.0)


@needs_compiler
def test_fast_maths_in_cc_is_undone(monkeypatch):
    monkeypatch.setenv("CC", " ".join([*c_compiler(), "-ffast-math"]))
    assert function_of((A + B) - B, "compiler")(1, 1e20) == 0
    assert np.float64(1e-308) / 100 > 0


@each_precision
def test_a_table_is_in_the_file_once(precision):
    rows = np.random.RandomState(0).uniform(size=(1024, 8))
    index = call("cell", A, *map(lookups.whole, (10, 1023 << 10, 1024, 8, 0)))
    value = call("entry", lookups.table(rows), index, lookups.whole(7))
    large, small = (Program(("a",), ("x",), (v,)).rounded_to(precision) for v in (value, A))
    assert len(in_python(Export(large))) - len(in_python(Export(small))) < 1.5 * large.table_bytes


@pytest.fixture(scope="module")
def found():
    goal = {"max_error": 1e-6, "name": "lambert", "proof_effort": 0}
    given = study("x*exp(x) - z", "log(1 + z)", goal, z=[0.5, 4])
    search = {"initial": 1, "iterations": 0, "guesses": ["halley(poly(plain, plain))"]}
    return stepsmith.search(given.changed(search=search), method="random")


def test_a_search_offers_its_safe_function(found):
    z = np.array([0.7, 3, 1000, -0.2])
    assert found.function.__name__ == "lambert_safe"
    assert_allclose(found.function(z=z), lambertw(z).real, 1e-6)
    assert np.isnan(pickle.loads(pickle.dumps(found.function))(-1))


def test_a_result_with_no_function_says_so(found, make_study):
    problem = {"equations": ["x^2 - 2"], "starts": [[1]]}
    rule = make_study(problem, task="root", search={"initial": 1, "iterations": 0})
    with pytest.raises(stepsmith.StudyError, match=r"goal\.kind: a rule study gives no `function`"):
        _ = stepsmith.search(rule, method="random").function
    judge = copy.copy(found._judge)
    judge.judgement = judge.judgement | {"kernel": None}
    with pytest.raises(stepsmith.StudyError, match="found no kernel"):
        _ = replace(found, _judge=judge).function


def test_the_report_times_python_and_its_snippet_runs(found, tmp_path):
    judgement, settings = found._judge.judgement, found._judge.study.settings
    report, python = publishing.report(settings, judgement, []), publishing.evidence(judgement)
    python = python["python"]
    assert python["way"] == found.function.way
    assert min(python[key] for key in ("array_ns", "number_ns", "numpy_array_ns")) > 0
    (speed,) = (section for section in report.sections if section.title == "Speed")
    assert any(text.startswith("From Python") and "`lambert_safe`" in text for text in speed.text)
    found.export(tmp_path)
    root, way = run_alone(tmp_path, report.snippets["Python"]).split()
    assert float(root) == pytest.approx(lambertw(judgement["safe"]["anchor"]["point"][0]), 1e-6)
    assert way == python["way"]


def test_the_snippet_for_several_outputs_runs(tmp_path):
    export = sample_export()
    export = replace(export, program=replace(export.program, outputs=("print", "lambda")))
    (tmp_path / "pair.py").write_text(in_python(export))
    printed = run_alone(tmp_path, PythonModule(export).usage(), STEPSMITH_WAY="numpy").split()
    assert [*map(float, printed[:2])] == expected(2, 5).tolist()
