"""Roots on a bracket's ends, ranges that are narrow for their size, and far tails of quantiles."""

import mpmath
import numpy as np
import pytest
from scipy import special

import stepsmith
from entries import space_of
from helpers import ROOT
from kernels import proof_of
from stepsmith import StudyError
from stepsmith._goals.kernel.algorithm.roots.bisection import Bisection
from stepsmith._goals.kernel.algorithm.roots.newton import Newton


def case(name):
    return space_of(stepsmith.load_study(ROOT / "tests/data/cases" / f"{name}.yaml"))


def stated(equation, p, goal=(), scale="uniform", **more):
    problem = {"equations": [equation], "parameters": {"p": {scale: p}}, **more}
    goal = {"kind": "kernel", **dict(goal)}
    return space_of(stepsmith.load_study({"task": "root", "problems": [problem], "goal": goal}))


def code(space, form):
    return space.program_of(space.tune(form).details)


def test_a_lorentz_factor_is_one_on_the_border():
    space, b = case("root_on_bracket"), np.geomspace(2e-8, 2, 50)
    points = np.array([b / 2, b, np.linspace(-1, 1, 50)])
    roots = space.truth.beside(space.sample_of_roots, points).roots
    np.testing.assert_allclose(roots, 1, rtol=1e-14)


@pytest.mark.parametrize(
    ("equation", "p", "bracket", "root"),
    [
        ("exp(x) - 1 = p", [0, 1], [0, 1], np.log1p),
        ("1 - exp(x) = p", [0, 0.5], [-1, 0], lambda p: np.log1p(-p)),
        ("x^2 = p", [1, 4], [1, 2], np.sqrt),
        ("x^3 = p", [0, 8], [0, 2], np.cbrt),
        ("x*(x - p) = 0", [1, 2], ["p/2", "p"], lambda p: p),
    ],
)
def test_a_root_may_lie_on_either_end(equation, p, bracket, root):
    sample = stated(equation, p, bracket=bracket).sample_of_roots
    assert set(p) <= set(sample.points[0])
    np.testing.assert_allclose(sample.roots, root(sample.points), rtol=1e-9)


def test_a_kernel_whose_root_reaches_an_end_at_zero_is_proved():
    space = stated("x + x^3 = p", [0, 2], bracket=[0, 1])
    program = code(space, "newton(poly(plain, plain))")
    assert program(np.zeros((1, 1))) == 0
    assert proof_of(space.problem, program).bound <= space.problem.max_error


@pytest.mark.parametrize("bracket", [[1.00001, 2], [1, 1.99999]])
def test_a_root_just_outside_is_refused(bracket):
    with pytest.raises(StudyError, match="no root inside it"):
        stated("x^2 = p", [1, 4], bracket=bracket).check()


@pytest.mark.parametrize("form", ["poly(best, best)", "fold(table(plain, plain))"])
@pytest.mark.parametrize("p", [[1.1, 1.100000001], [1.7e9, 1.7e9 + 1], [-5 - 1e-11, -5]])
def test_a_narrow_range_gets_a_kernel(p, form):
    space = stated("x + x^3 = p", p, {"max_error": 1e-13}, starts=[["cbrt(p)"]])
    points = np.linspace(*p, 9)
    roots = [float(mpmath.findroot(lambda x, p=p: (x + x**3) / p - 1, np.cbrt(p))) for p in points]
    np.testing.assert_allclose(code(space, form)(points[None])[0], roots, rtol=1e-13)


def test_a_far_tail_takes_few_newton_steps(monkeypatch):
    steps, step = [], Newton.precise_step
    monkeypatch.setattr(Newton, "precise_step", lambda *args: steps.append(1) or step(*args))
    space = stated("gammainc(2.5, x) = p", [1e-300, 0.99], scale="log_uniform", bracket=[0, 50])
    sample = space.sample_of_roots
    np.testing.assert_allclose(sample.roots, special.gammaincinv(2.5, sample.points), rtol=1e-10)
    assert len(steps) < 10


def test_a_quantile_down_to_1e_300_gets_a_kernel():
    space = stated("gammainc(2.5, x) = p", [1e-300, 0.99], scale="log_uniform", bracket=[0, 50])
    p = np.hstack([np.geomspace(1e-300, 0.99, 500), np.linspace(0.01, 0.99, 99)])[None]
    found = code(space, "newton(table(plain, plain))")(p)
    np.testing.assert_allclose(found, special.gammaincinv(2.5, p), rtol=1e-8)


def test_new_quantiles_are_reached_from_known_ones_without_bisection(monkeypatch):
    space = stated("betainc(p, 3, x) = 0.3", [0.5, 10], bracket=[0, 1])
    known, shapes = space.sample_of_roots, np.linspace(0.5, 10, 77)[None]
    monkeypatch.setattr(Bisection, "quick_estimates", None)
    roots = space.truth.beside(known, shapes).roots
    np.testing.assert_allclose(roots, special.betaincinv(shapes, 3, 0.3), rtol=1e-10)


def test_a_table_that_suffices_gets_no_costly_step():
    space = stated("betainc(p, 3, x) = 0.3", [0.5, 10], bracket=[0, 1])
    assert all(node.op != "betainc" for node in code(space, "newton(table(plain, plain))").nodes)
