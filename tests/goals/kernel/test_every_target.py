"""Every target meets the error at the seams of a fold, and finds the root in a bracket."""

import json
import math
import pickle
import runpy
from functools import cache

import jax
import mpmath
import numpy as np
import pytest
import torch

import stepsmith
import toolchains
from kernels import problem, tuned, tuner
from stepsmith._goals.kernel.algorithm.program import input_symbol
from stepsmith._goals.kernel.algorithm.reading import problem_of
from stepsmith._goals.kernel.algorithm.roots.truth import solved
from stepsmith._goals.kernel.evidence.compiled import Compiled
from stepsmith._goals.kernel.export import continuation
from stepsmith._goals.kernel.export.description import Export, Range
from stepsmith._goals.kernel.export.gradients import recording
from stepsmith._goals.kernel.export.targets.autodiff import printing
from stepsmith._goals.kernel.export.targets.python import in_python
from stepsmith._program.loading import executed
from test_kernel_bracket import CASES, rachford_rice

pytestmark = pytest.mark.xdist_group("every target")
QUICK = ["C", "compiler", "numba", "numpy"]
LANGUAGES = [pytest.param(title, marks=pytest.mark.slow) for title in toolchains.PROGRAMS]
SLOW_TO_TRACE = [pytest.param(library, marks=pytest.mark.slow) for library in ("torch", "jax")]


@pytest.fixture(autouse=True)
def with_doubles():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


def exported(truth, sample, program, is_safe=False):
    """Return an export, and its files for torch and JAX."""
    given, export = truth.problem, Export(program, "found")
    if is_safe:
        ranges = (Range(input_symbol(i), a.low, a.high) for i, a in enumerate(given.domain.axes))
        fallback = continuation.fallback(given, continuation.anchor_of(truth, sample))
        export = Export(program, "found", tuple(ranges), fallback)
    record = json.loads(json.dumps(recording.record(given, sample, program, None)))
    return export, printing.files(export, record)


def results(target, export, files, points, folder):
    """Return the first output of the safe entry, or else of the plain one."""
    name = toolchains.entries(export)[-1]
    if target == "C":
        return Compiled(export, ("-O1",))(points)[0]
    if target in toolchains.PROGRAMS:
        return toolchains.run(target, [(export, points)], folder)[name][0]
    if target in ("torch", "jax"):
        arrays = torch.tensor(points) if target == "torch" else points
        return np.asarray(executed(files[f"_{target}.py"])[name](*arrays))
    function = executed(in_python(export))[name]
    function.use(target)
    return function(*points)


@cache
def mirrored():
    given = problem_of(stepsmith.load_study(CASES / "mirrored.yaml"))
    _, sample, program = tuned(given, "fold(table(plain, plain))")
    return exported(tuner(given).truth, sample, program)


@cache
def periodic():
    given = problem("x + 0.1*x^3 = sin(p)", "sin(p)", 1e-12, False, p=(-3000, 3000))
    _, sample, program = tuned(given, "fold(table(plain, plain))")
    return exported(tuner(given).truth, sample, program)


@mpmath.workdps(40)
def true_roots(points):
    sines = map(mpmath.sin, points.tolist())
    return np.array([mpmath.findroot(lambda x, s=s: x + x**3 / 10 - s, s) for s in sines], float)


GAPS = np.array([0, 5e-16, 1e-12, 1e-9, 1e-5])
MIRRORS = np.concatenate([GAPS, math.pi / 2 - GAPS, math.pi / 2 + GAPS, math.pi - GAPS])


@pytest.mark.parametrize("target", [*QUICK, "torch", "jax", *LANGUAGES])
def test_the_error_is_met_at_the_seams_of_a_fold(target, tmp_path):
    found = results(target, *mirrored(), MIRRORS[None], tmp_path)
    assert found == pytest.approx(true_roots(MIRRORS), rel=1e-10, abs=0)
    seams = np.add.outer(np.array([-1901, -2, 1, 2, 3, 1000, 1902]) * math.pi / 2, [*GAPS, *-GAPS])
    found = results(target, *periodic(), seams.reshape(1, -1), tmp_path)
    assert found == pytest.approx(true_roots(seams.ravel()), rel=0, abs=1e-12)


def test_jax_keeps_the_order_inside_a_callers_transformations():
    function, roots = executed(mirrored()[1]["_jax.py"])["found"], true_roots(MIRRORS)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))(MIRRORS)
    assert np.asarray(values) == pytest.approx(roots, rel=1e-10, abs=0)
    assert np.asarray(slopes) == pytest.approx(np.cos(MIRRORS) / (1 + 0.3 * roots**2), abs=1e-9)
    shifted = jax.jit(lambda gap: function(math.pi - gap))(GAPS)
    assert np.asarray(shifted) == pytest.approx(true_roots(math.pi - GAPS), rel=1e-10, abs=0)


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_a_file_with_gradients_pickles_when_it_is_loaded_by_path(library, tmp_path):
    (path := tmp_path / "found.py").write_text(mirrored()[1][f"_{library}.py"], encoding="utf-8")
    function = pickle.loads(pickle.dumps(runpy.run_path(str(path))["found"]))
    assert float(function(1.0)) == pytest.approx(true_roots(np.ones(1))[0], rel=1e-10)


@cache
def flash():
    """Its code for the domain is a stand-in, since only the fallback is under test."""
    truth, sample = solved(problem_of(stepsmith.load_study(CASES / "flash.yaml")))
    return exported(truth, sample, truth.problem.program([input_symbol(3)]), is_safe=True)


@pytest.mark.parametrize("target", [*QUICK, *SLOW_TO_TRACE, *LANGUAGES])
def test_the_safe_entry_finds_the_root_in_the_bracket(target, tmp_path):
    feeds = [(27, 0.7, 1e-6, 0.699997), (0.2, 1.2, 5, 0.3), (0.01, 3, 500, 0.4)]
    points = np.array([*feeds, (math.nan, 1, 1, 0.3), (3, 3, 3, 0.3)]).T
    *found, missing, rootless = results(target, *flash(), points, tmp_path)
    for root, feed in zip(found, feeds, strict=True):
        residual = rachford_rice(*feed)
        assert 0 < root < 1 and residual(root - 1e-8) > 0 > residual(root + 1e-8)
    assert np.isnan([missing, rootless]).all()
