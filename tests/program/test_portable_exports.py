"""Exports work in a user's own setting: a process pool, an old Python, or among C's macros."""

import importlib.util
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pytest

import exported
import toolchains
from entries import c_compiler
from old_python import too_new
from sample_kernel import expected, source
from stepsmith._files.embedding import for_python_3_9
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.c import in_c, in_header
from stepsmith._goals.solver.definition import SolverGoal
from stepsmith._goals.solver.export.module import solver_module
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.iteration import Step
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._settings.schema import Settings

ROOT_TASK = {"task": "root", "problems": [{"equations": ["x - 1"], "starts": [[0]]}]}


@cache
def python_files():
    solver = Solver(Step(1.0, (), 1000), (), (Stock("hybr", {"factor": 100.0}),), 10)
    settings = Settings(**ROOT_TASK, goal=SolverGoal(kind="solver"))
    rule = exported.files("-0.5*g + 0.1*dx", **ROOT_TASK)
    return {
        "pair.py": source(),
        "solver.py": solver_module(solver, "A note.", settings),
        "descent.py": exported.files("-0.5*g")["rule_numpy.py"],
        **{name: text for name, text in rule.items() if name.endswith(".py")},
    }


@pytest.fixture
def folder(tmp_path):
    for name, text in python_files().items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


def by_path(path, monkeypatch=None):
    """Load a file as importlib's manual does. With `monkeypatch`, it enters `sys.modules` too."""
    spec = importlib.util.spec_from_file_location(f"my_{path.stem}", path)
    module = importlib.util.module_from_spec(spec)
    if monkeypatch:
        monkeypatch.setitem(sys.modules, spec.name, module)
    spec.loader.exec_module(module)
    return module


def test_files_loaded_by_path_work_in_a_process_pool(folder, monkeypatch):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for registry in (None, monkeypatch):
            pair, solver, rules, descent = (
                by_path(folder / f"{name}.py", registry)
                for name in ("pair", "solver", "rule_numpy", "descent")
            )
            assert np.array_equal(pool.submit(pair.pair_safe, 30, 5).result(), expected(30, 5))
            for result in (
                pool.submit(solver.solve, np.sinh, [0.5]).result(),
                pool.submit(rules.root, np.sinh, [0.5], maxiter=200).result(),
                pool.submit(descent.minimize, np.cosh, [0.5], jac=np.sinh, maxiter=200).result(),
            ):
                assert result.success and result.x == pytest.approx([0], abs=1e-6)
            rule = rules.Rule()
            x = 1 + rule.step([1.0], [1.0])
            assert pool.submit(rule.step, x, x).result() == rule.step(x, x) == [-0.3]


def test_a_torch_rule_loaded_by_path_pickles_with_its_state(folder):
    import torch

    x = torch.ones(1, dtype=torch.float64)
    rule = by_path(folder / "rule_torch.py").Rule([x])
    x.grad = x.clone()
    rule.step()
    copy = pickle.loads(pickle.dumps(rule))
    (y,) = copy.param_groups[0]["params"]
    y.grad = y.clone()
    copy.step()
    assert y.item() == pytest.approx(0.2)


def test_new_syntax_is_rewritten_for_python_3_9():
    new = "def f(é: int | None, b: list[A | B]) -> A | B | C:\n    zip(a, (b), strict=True)\n"
    assert for_python_3_9(new) == (
        "def f(é: Union[int, None], b: list[Union[A, B]]) -> Union[A, B, C]:\n    zip(a, (b))\n"
    )


def test_no_python_file_needs_more_than_python_3_9():
    for name, text in python_files().items():
        assert not [*too_new(text)], name


@pytest.mark.skipif(not shutil.which("python3.9"), reason="no python3.9 on the PATH")
def test_the_python_files_run_on_python_3_9(folder):
    if subprocess.run(["python3.9", "-c", "import scipy"], check=False).returncode:
        pytest.skip("python3.9 has no SciPy")
    script = f"""
import numpy as np, descent, pair, rule_numpy, solver
for way in ["numpy", None]:
    pair.pair_safe.use(way)
    assert np.allclose(pair.pair_safe([2, 30], 5), {expected([2, 30], 5).tolist()})
assert solver.solve(np.sinh, [0.5]).success and rule_numpy.root(np.sinh, 0.5, maxiter=200).success
assert descent.minimize(np.cosh, [0.5], jac=np.sinh, maxiter=200).success
"""
    variables = os.environ | {"PYTHONPATH": ""}
    subprocess.run(["python3.9", "-c", script], cwd=folder, env=variables, check=True)


MACROS = ("EOF", "I", "stdin", "BUFSIZ", "EDOM", "SIGINT", "CLOCKS_PER_SEC", "PRId64", "B0", "MINE")
HEADERS = ("stdio", "complex", "errno", "signal", "time", "inttypes", "termios")


@pytest.mark.skipif(not c_compiler(), reason="no C compiler")
@pytest.mark.parametrize("language", ["c", "c++", "cuda"])
def test_a_parameter_may_have_the_name_of_a_macro(language, tmp_path):
    inputs = [*map(input_symbol, range(len(MACROS)))]
    program = Program(MACROS, ("RAND_MAX", "L_tmpnam"), (sum(inputs[1:], inputs[0]), inputs[1]))
    export = Export(program)
    (tmp_path / "kernel.c").write_text(in_c(export))
    (tmp_path / "kernel.h").write_text(in_header(export))
    assert "double EOF, double I, double stdin" in in_header(export)
    toolchains.write("CUDA", export, tmp_path)
    includes = "".join(f"#include <{name}.h>\n" for name in (*HEADERS, "stdlib"))
    (tmp_path / "main.txt").write_text(f"""{includes}
        #define MINE 7
        #define __host__
        #define __device__
        #include "kernel.{"cuh" if language == "cuda" else "h"}"
        int main(void) {{
            double sum, second;
            kernel(EOF, MINE, 1, 1, 1, 1, 1, 1, 1, 1, &sum, &second);
            printf("%g %g", sum, second);
        }}""")
    sources = ["-xc++"] if language == "cuda" else ["kernel.c", f"-x{language}"]
    command = [*c_compiler(), "-Wall", "-Werror", *sources, "main.txt", "-lm"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "a.out") == b"14 7"
