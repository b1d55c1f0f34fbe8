"""An exported fitter against SciPy, on good curves and bad, in every way of calling it."""

import os
import pickle
import runpy
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit, least_squares

import stepsmith
import toolchains
from entries import c_compiler
from old_python import too_new
from stepsmith._goals.fitter import publishing
from stepsmith._goals.fitter.export import files as exporting
from workflows import tiny

pytestmark = pytest.mark.xdist_group("fitter_export")
needs_c = pytest.mark.skipif(not c_compiler(), reason="needs a C compiler")
STUDY = tiny("fitter")
CURVES = STUDY["problems"][0]["curves"]
T, WEIGHTS = np.array(CURVES["at"]["t"], float), np.array(CURVES["weights"], float)
USED, LIMITS = WEIGHTS > 0, ([-np.inf, 0.1, 0], [np.inf, 100, np.inf])


def decay(t, amplitude, tau, base):
    return amplitude * np.exp(-t / tau) + base


def drawn(count, seed=0, noise=3):
    rng = np.random.RandomState(seed)
    x = rng.uniform([50, 1, 0], [500, 20, 10], (count, 3))
    return decay(T, *x.T[..., None]) + rng.normal(0, noise, (count, len(T))) / np.sqrt(
        WEIGHTS + ~USED
    ), x


def residuals(x, y):
    return ((decay(T, *x) - y) * np.sqrt(WEIGHTS))[USED]


def polished(x, y):
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    return 2 * least_squares(residuals, x, bounds=LIMITS, args=(y,), x_scale="jac", **tight).cost


def assert_same(found, expected):
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(own, other)


@pytest.fixture(scope="module")
def found():
    search = {"method": "random", "guesses": ["newton(network(projections))"], "initial": 1}
    return stepsmith.search(stepsmith.load_study(STUDY | {"search": search | {"iterations": 0}}))


@pytest.fixture(scope="module")
def export(found, tmp_path_factory):
    found.export(folder := tmp_path_factory.mktemp("fitter") / "export")
    return folder


@pytest.fixture(scope="module")
def fit(export):
    return runpy.run_path(str(export / "fit.py"))["fit"]


@pytest.fixture(params=[pytest.param("compiler", marks=needs_c), "numpy"], scope="module")
def each_way(export, request):
    function = runpy.run_path(str(export / "fit.py"))["fit"]
    function.use(request.param)
    return function


def test_unknowns_and_errors_are_curve_fits(each_way):
    y, truth = drawn(60)
    own = each_way(y)
    assert {*own.status} == {0, 1}
    for k, curve in enumerate(y):
        x, covariance = curve_fit(
            decay,
            T[USED],
            curve[USED],
            truth[k],
            WEIGHTS[USED] ** -0.5,
            bounds=LIMITS,
            ftol=1e-14,
            xtol=1e-14,
        )
        errors = np.sqrt(np.diag(covariance))
        assert (own.x[k] - x) / errors == pytest.approx(0, abs=2e-3)
        assert own.errors[k] == pytest.approx(errors, 2e-3)
        assert own.rss[k] == pytest.approx((residuals(own.x[k], curve) ** 2).sum(), 1e-11)
        assert own.status[k] == (own.x[k, 2] == 0) == (x[2] < 1e-6)


@given(st.integers(0, 10**6), st.sampled_from([0.01, 3, 30, 1000]), st.floats(-20, 500))
def test_a_curve_that_is_called_converged_is_at_a_minimum(each_way, seed, noise, offset):
    y = drawn(1, seed, noise)[0][0] + offset
    own = each_way(y)
    assert (own.x >= LIMITS[0]).all() and (own.x <= LIMITS[1]).all()
    if own.status < 2:
        assert own.rss == pytest.approx((residuals(own.x, y) ** 2).sum(), 1e-9)
        assert own.rss <= polished(own.x, y) * (1 + 1e-6)
        assert own.status == (own.x[1] in (0.1, 100) or own.x[2] == 0)
    else:
        assert noise > 3 or offset < 0


@pytest.mark.parametrize("factor", [1e-100, 1e-3, 7, 1e100])
def test_another_brightness_scales_the_fit(each_way, factor):
    y = drawn(300)[0]
    usual, other = each_way(y), each_way(y * factor)
    assert (other.status == usual.status).all()
    assert other.rss == pytest.approx(usual.rss * factor**2, 1e-6, 0)
    assert (other.x / [factor, 1, factor] - usual.x) / usual.errors == pytest.approx(0, abs=2e-3)


def test_curves_without_noise_converge(each_way):
    y, truth = drawn(200, noise=0)
    own = each_way(y)
    assert not own.status.any() and own.x == pytest.approx(truth, 1e-8, 1e-9)


def test_bad_curves_get_their_status_and_harm_no_neighbour(each_way):
    y = drawn(500)[0]
    expected, spoiled, places = each_way(y), y.copy(), [0, 31, 32, 100, 257, 499]
    spoiled[0], spoiled[31], spoiled[32] = 0, 65535, np.nan
    spoiled[100, 2], spoiled[257, 0] = np.nan, np.inf
    spoiled[499, -1] = -np.inf
    spoiled[:, 3] = np.nan  # it has no weight
    own = each_way(spoiled)
    assert np.flatnonzero(own.status == 3).tolist() == places
    assert all(np.isnan(part[places]).all() for part in (own.x, own.errors, own.rss))
    for part, other in zip(own, expected, strict=True):
        assert np.delete(part, places, 0) == pytest.approx(np.delete(other, places, 0), 1e-9)


@needs_c
def test_a_result_depends_on_neither_its_place_nor_the_threads(fit):
    y = np.vstack([drawn(3000)[0], drawn(500, noise=100)[0]])
    order, whole = np.random.RandomState(0).permutation(len(y)), fit(y)
    assert_same(fit(y[order], workers=3), [part[order] for part in whole])
    assert_same(fit(y[-1]), [part[-1] for part in whole])


@pytest.mark.parametrize("way", ["numpy", pytest.param("numba", marks=pytest.mark.slow)])
def test_the_ways_agree(fit, export, way):
    other, y = runpy.run_path(str(export / "fit.py"))["fit"], drawn(400, noise=10)[0]
    other.use(way)
    assert (other(y).status == fit(y).status).all()
    assert other(y).rss == pytest.approx(fit(y).rss, 1e-6)


def test_it_needs_numpy_alone(export):
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['scipy', 'llvmlite', 'stepsmith']))\n"
        f"from fit import fit; print(fit({decay(T, 90, 4, 2).tolist()}).x.round(6), fit.way)"
    )
    environment = os.environ | {"CC": "no-such-compiler"}
    said = subprocess.check_output([sys.executable, "-Bc", program], cwd=export, env=environment)
    assert said.split() == [b"[90.", b"4.", b"2.]", b"numpy"]


def test_any_shape_type_and_layout(fit):
    y = drawn(24)[0].round().clip(0)
    flat, cube = fit(y), y.reshape(2, 3, 4, 8)
    for same in (
        cube.astype(np.uint16),
        np.asfortranarray(cube, ">f4"),
    ):
        assert_same(fit(same), [part.reshape(2, 3, 4, *part.shape[1:]) for part in flat])
    for same in (y.tolist(), pd.DataFrame(y), np.repeat(y, 2, axis=1)[:, ::2]):
        assert_same(fit(same), flat)
    assert fit(y[:0]).x.shape == (0, 3) and fit.unknowns == ("A", "tau", "base")
    assert fit(np.ma.masked_equal(y, y[5, 0])).status[5] == 3
    with pytest.raises(ValueError, match=r"shape \(\.\.\., 8\), not \(8, 24\); move that axis"):
        fit(y.T)
    with pytest.raises(ValueError, match=r"not \(2, 4\)"):  # two halves of curves are no patch
        fit(y[:2, :4])
    with pytest.raises(TypeError, match="real numbers, not complex128"):
        fit(y + 0j)
    with pytest.raises(ValueError, match="workers must be"):
        fit(y, workers=0)


@needs_c
def test_a_file_is_streamed_in_bounded_memory_with_progress(fit, tmp_path):
    y, peaks, told = drawn(1000)[0].astype(np.float32), [], []
    for copies in (150, 600):
        np.save(tmp_path / "y.npy", np.tile(y, (copies, 1, 1)))
        tracemalloc.start()
        fit(tmp_path / "y.npy", out=tmp_path / "out", progress=lambda *each: told.append(each))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0] < 150 * y.size * 8
    assert (len(told), told[-1]) == (3 + 10, (600_000, 600_000))
    assert (np.load(tmp_path / "out" / "x.npy") == fit(y).x).all()


def test_rows_keep_their_masks(fit):
    y = drawn(6)[0].round().astype(int)
    masked = np.ma.masked_array(y, np.arange(y.size).reshape(y.shape) % 17 == 1)
    expected = fit(masked)
    assert (expected.status == 3).tolist() == [True, False, True, False, False, False]
    for same in ([*masked], (masked[0], y[1].tolist(), *masked[2:]), [[*row] for row in masked]):
        assert_same(fit(same), expected)
    assert_same(fit([[*masked]]), [part[None] for part in expected])


def test_an_input_is_never_overwritten(fit, tmp_path):
    y, out = drawn(9)[0], tmp_path / "out"
    out.mkdir()
    np.save(path := out / "errors.npy", y)
    np.save(out / "x.npy", [1])
    (tmp_path / "soft.npy").symlink_to(path)
    (tmp_path / "hard.npy").hardlink_to(path)
    (tmp_path / "folder").symlink_to(out)
    mapped = np.load(path, mmap_mode="r")
    views = (mapped, np.asarray(mapped)[::2], np.ma.masked_array(mapped), [*mapped])
    for same in (str(path), tmp_path / "soft.npy", tmp_path / "hard.npy", *views):
        for folder in (out, tmp_path / "folder"):
            with pytest.raises(ValueError, match=r"read from .*errors\.npy, which the result"):
                fit(same, out=folder)
    assert (np.load(path) == y).all() and np.load(out / "x.npy") == 1
    assert_same(fit(path.rename(out / "y.npy"), out=out), fit(y))


def test_a_killed_fit_leaves_nan_where_it_did_not_get_to(export, tmp_path):
    np.save(tmp_path / "y.npy", np.tile(drawn(1000)[0], (70, 1)))
    program = (
        "import os, sys; from fit import fit\n"
        "fit(sys.argv[1] + '/y.npy', out=sys.argv[1], progress=lambda *_: os._exit(9))"
    )
    assert subprocess.call([sys.executable, "-Bc", program, tmp_path], cwd=export) == 9
    is_left = np.load(tmp_path / "status.npy") == 2
    assert is_left.sum() == 70_000 - 2**16
    for name in ("x", "errors", "rss"):
        assert (is_left == np.isnan(np.load(tmp_path / f"{name}.npy")).T).all()


@pytest.mark.parametrize("leading", [(), (0,), (2400,), (20, 3, 40)])
def test_a_file_in_fortran_order_gives_the_same_fits(fit, tmp_path, leading):
    y = drawn(int(np.prod(leading)))[0].reshape(*leading, 8)
    np.save(path := tmp_path / "y.npy", np.asfortranarray(y))
    expected = fit(y)
    assert_same(fit(path, workers=2), expected)
    fit(path, out=tmp_path, workers=2)
    assert_same([np.load(tmp_path / f"{name}.npy") for name in expected._fields], expected)
    if leading:
        assert_same(fit(np.load(path, mmap_mode="r")[::2]), [part[::2] for part in expected])


@needs_c
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_file_in_fortran_order_takes_the_memory_of_c_order(fit, export, tmp_path):
    y, peaks = np.tile(drawn(1000)[0].reshape(10, 100, 8), (120, 1, 1)).reshape(20, 60, 100, 8), {}
    program = (
        "import sys; from fit import fit; fit(sys.argv[1] + '/y.npy', out=sys.argv[1])\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    for order in "CF":
        np.save(tmp_path / "y.npy", np.asarray(np.tile(y, (1, 1, 10, 1)), order=order))
        said = subprocess.check_output([sys.executable, "-Bc", program, tmp_path], cwd=export)
        peaks[order] = int(said) / 1000
    assert peaks["F"] < peaks["C"] + 25  # megabytes, of the file's 77


def test_long_work_prints_its_progress(fit, monkeypatch, capsys):
    y = np.tile(drawn(1000)[0], (70, 1))
    fit(y[:9])
    assert not capsys.readouterr().err
    monkeypatch.setitem(type(fit).__call__.__globals__, "_QUIET_SECONDS", 0)
    fit(y)
    assert "fit: 65,536 of 70,000 curves" in capsys.readouterr().err


def test_the_function_of_a_search_and_a_pickled_one_are_the_exports(found, fit):
    y = drawn(5)[0]
    for other in (found.function, *(pickle.loads(pickle.dumps(f)) for f in (fit, found.function))):
        assert_same(other(y), fit(y))


def test_a_result_pickles_and_opens_without_its_fitter(found, fit, tmp_path):
    y = drawn(5)[0]
    for function in (fit, found.function):
        once = pickle.loads(pickle.dumps(function(y)))
        (tmp_path / "result").write_bytes(pickle.dumps(once))
        assert_same(once, fit(y))
        assert once._fields == fit(y)._fields
        program = "import pickle; print(pickle.load(open('result', 'rb')).x.tolist())"
        said = subprocess.check_output([sys.executable, "-Ic", program], cwd=tmp_path, text=True)
        assert said.strip() == str(once.x.tolist())


def test_a_missing_value_of_pandas_counts_as_nan(fit):
    y = drawn(4)[0].round()
    y[1, 2] = y[2, 3] = np.nan  # the second has no weight
    for kind in ("Float64", "Int64"):
        table = pd.DataFrame(y).astype(kind)
        for same in (table, table.to_numpy(object).tolist(), [row for _, row in table.iterrows()]):
            assert_same(fit(same), fit(y))


def test_the_python_file_needs_no_more_than_python_3_9(export, fit, tmp_path):
    assert not [*too_new((export / "fit.py").read_text())]
    if not shutil.which("python3.9") or subprocess.call(["python3.9", "-c", "import numpy"]):
        pytest.skip("no python3.9 with NumPy on the PATH")
    np.save(tmp_path / "y.npy", np.asfortranarray(y := drawn(6)[0]))
    program = "import sys; from fit import fit; fit(sys.argv[1] + '/y.npy', out=sys.argv[1])"
    for way in ("numpy", fit.way):
        variables = os.environ | {"PYTHONPATH": "", "STEPSMITH_WAY": way}
        subprocess.run(
            ["python3.9", "-Bc", program, tmp_path], cwd=export, env=variables, check=True
        )
        assert np.load(tmp_path / "rss.npy") == pytest.approx(fit(y).rss, 1e-6)


def test_the_c_turns_avx_on_for_linux_alone(export):
    toolchains.require("cc")
    text = (export / "fit.c").read_text().replace("#include", "//")
    for system, has_avx in (("__linux__", True), ("__MINGW64__", False)):
        command = ["cc", "-E", "-undef", "-D__GNUC__", "-D__x86_64__", f"-D{system}", "-"]
        assert ("avx2" in subprocess.check_output(command, input=text, text=True)) == has_avx


def test_the_reports_programs_run_as_printed(found, fit, export):
    toolchains.require("cc")
    judgement = found._judge.judgement
    report = publishing.report(found._judge.study.settings, judgement, [])
    expected = fit(judgement["example"]).x
    said = subprocess.check_output([sys.executable, "-Bc", report.usage], cwd=export, text=True)
    assert np.fromstring(said.split("[")[1].split("]")[0], sep=" ") == pytest.approx(
        expected, abs=0.1
    )
    (export.parent / "yours.c").write_text(program := report.snippets["C"])
    command = program.partition(": ")[2].partition(" */")[0]
    said = subprocess.check_output(
        f"{command} && ./a.out", shell=True, cwd=export.parent, text=True
    )
    assert [*map(float, said.split()[:3])] == pytest.approx(expected, abs=0.1)


CALLER = """
#include "fit.h"
#include "other.h"
#include <stdio.h>
#include <stdlib.h>

int main(void)
{
    for (size_t n = 0; n <= 300; n += n < 2 ? 1 : 149) {
        double *y = (double *)malloc(n*FIT_POINTS*8 + 1), *x = (double *)malloc(n*3*8 + 1);
        int *status = (int *)malloc(n*sizeof(int) + 1), sum = 0;
        rewind(stdin);
        if (fread(y, 8*FIT_POINTS, n, stdin) != n)
            return 1;
        other_array_full(n, y, x, status, NULL, NULL);
        fit_array(n, y, x, status);
        for (size_t k = 0; k < n; k++)
            sum += status[k] == 3;
        printf("%d ", sum);
        free(y), free(x), free(status);
    }
}
"""


@pytest.mark.slow
def test_two_fitters_link_into_cpp_with_no_warning_or_undefined_behaviour(found, export, tmp_path):
    toolchains.require("g++")
    for name, text in exporting.files(
        "other", found._judge.judgement["code"], ["*/ a note"]
    ).items():
        (tmp_path / name).write_text(text)
    y = drawn(300, noise=50)[0]
    y[1::10, 0], y[2::10], y[3::10], y[4::10] = (
        np.nan,
        np.inf,
        1e308 * np.sign(y[3::10] - y[3::10, 1:2]),
        0,
    )
    y.tofile(tmp_path / "y")
    (tmp_path / "main.cpp").write_text(CALLER)
    flags = ["-Wall", "-Wextra", "-Werror", "-fsanitize=address,undefined", "-fno-sanitize-recover"]
    for command in (
        [
            "cc",
            "-std=c99",
            "-pedantic",
            *flags,
            "-DSTEPSMITH_ONE_BUILD",
            "-c",
            export / "fit.c",
            "other.c",
        ],
        ["g++", *flags, "-I", export, "main.cpp", "fit.o", "other.o"],
    ):
        subprocess.run(command, cwd=tmp_path, check=True)
    with (tmp_path / "y").open() as stream:
        assert subprocess.check_output(tmp_path / "a.out", stdin=stream).split() == [
            b"0",
            b"0",
            b"1",
            b"60",
            b"120",
        ]
