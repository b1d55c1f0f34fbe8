"""Safe entries find the root in a study's bracket, and follow no root across a pole."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy import optimize

import stepsmith
from entries import c_compiler
from helpers import ROOT
from kernels import problem
from stepsmith._goals.kernel.algorithm.program import named
from stepsmith._goals.kernel.algorithm.reading import problem_of
from stepsmith._goals.kernel.algorithm.roots.truth import solved
from stepsmith._goals.kernel.evidence.compiled import Compiled
from stepsmith._goals.kernel.export.continuation import anchor_of, fallback

pytestmark = pytest.mark.skipif(not c_compiler(), reason="no C compiler")
CASES = ROOT / "tests" / "data" / "cases"


def fallback_of(given):
    truth, sample = solved(given)
    return fallback(truth.problem, anchor_of(truth, sample))


def outside(given):
    return Compiled(fallback_of(given), ("-O1",))


def bracketed(equation, bracket, error="absolute", **ranges):
    parameters = {name: {"uniform": ends} for name, ends in ranges.items()}
    given = {"equations": [equation], "parameters": parameters, "bracket": bracket}
    goal = {"kind": "kernel", "max_error": 1e-8, "error": error}
    return problem_of(stepsmith.load_study({"task": "root", "problems": [given], "goal": goal}))


def bisected_roots(function, low, high, poles):
    """Return the roots that SciPy's bisection finds on a fine grid between the known poles."""
    cuts = [low, *sorted(pole for pole in poles if low < pole < high), high]
    near = np.geomspace(1e-11, 1e-3, 60)
    shares, roots = np.concatenate([near, np.linspace(0, 1, 800)[1:-1], 1 - near[::-1]]), []
    for left, right in pairwise(cuts):
        grid = left + (right - left) * shares
        grid = grid[(grid > left) & (grid < right)]
        for cell in np.flatnonzero(np.diff(np.sign(function(grid)))):
            roots.append(optimize.bisect(function, grid[cell], grid[cell + 1], xtol=1e-14))
    return np.array(roots)


@cache
def flash():
    return fallback_of(problem_of(stepsmith.load_study(CASES / "flash.yaml")))


def rachford_rice(k1, k2, k3, z):
    terms = [(z, k1 - 1), (0.3, k2 - 1), (0.7 - z, k3 - 1)]
    return lambda v: sum(share * k / (1 + v * k) for share, k in terms)


def test_a_flash_gets_its_vapour_fraction_whatever_the_order_of_its_components():
    rng = np.random.default_rng(0)
    feeds = np.vstack([10 ** rng.uniform(-4, 3, (3, 600)), rng.uniform(0, 0.7, 600)]).T
    feeds = [(27, 0.7, 1e-6, 0.699997), (0.2, 1.2, 5, 0.3), *feeds]
    feeds = np.array([f for f in feeds if rachford_rice(*f)(0) > 0 > rachford_rice(*f)(1)])
    expected = [optimize.bisect(rachford_rice(*feed), 0, 1, xtol=1e-14) for feed in feeds]
    assert len(feeds) > 200 and expected[0] == pytest.approx(0.9999955, abs=1e-7)
    assert Compiled(flash(), ("-O1",))(feeds.T)[0] == pytest.approx(expected, abs=1e-8, rel=0)
    assert flash()(feeds[:2].T)[0] == pytest.approx(expected[:2], abs=1e-8, rel=0)


def test_a_missing_value_ends_the_search_of_a_bracket_at_once():
    points = np.array([[np.nan, 1, 0.2, 0.3], [3, np.inf, 0.2, 0.3]]).T
    assert flash().loop.run(named(points))[1].max() <= 2 and np.isnan(flash()(points)).all()


# Terms with a pole at {0}, which may be written in several ways.
SINGULAR = ["1/(x - {0})", "(x - {0})^-1", "1/({0} - x)^2", "coth(x - {0})", "1/tan((x - {0})/2)"]
IN_NUMPY = {"coth": lambda a: 1 / np.tanh(a), "tan": np.tan, "exp": np.exp, "atan": np.arctan}


@pytest.mark.parametrize("seed", range(5))
def test_random_equations_with_poles_near_the_bracket_agree_with_bisection(seed):
    rng = np.random.default_rng(seed)
    smooth = rng.choice(["x", "x + x^3", "exp(x) - 1", "atan(2*x)"])
    first, second = SINGULAR[seed].format("u"), rng.choice(SINGULAR).format("v")
    equation = f"{smooth} - a + w*{first} + {rng.uniform(0.001, 0.01):.4f}*{second}"
    ranges = {"a": [0.3, 0.6], "w": [0.001, 0.01], "u": [-1, -0.5], "v": [1.5, 2]}
    count = 150
    signs = rng.choice([-1, 1], (3, count))
    points = np.array(
        [
            rng.uniform(-0.5, 2, count),
            signs[0] * 10 ** rng.uniform(-6, 0, count),
            signs[1] * 10 ** rng.uniform(-6, -0.2, count),
            1 + signs[2] * 10 ** rng.uniform(-6, -0.2, count),
        ]
    )
    (answers,) = outside(bracketed(equation, [0, 1], **ranges))(points)
    function = eval(f"lambda x, a, w, u, v: {equation.replace('^', '**')}", dict(IN_NUMPY))
    with_root = 0
    for point, answer in zip(points.T, answers, strict=True):
        roots = bisected_roots(lambda x, point=point: function(x, *point), 0, 1, point[2:])
        if len(roots):
            with_root += 1
            assert np.abs(roots - answer).min() <= 1e-8, (equation, point)
        elif not np.isnan(answer):  # a true root, outside the bracket and between the poles
            assert not 0 < answer < 1 and point[2] < answer < point[3], (equation, point)
            assert function(answer - 1e-8, *point) * function(answer + 1e-8, *point) < 0
    assert with_root > count / 3


def test_a_change_of_sign_at_a_pole_or_a_jump_is_no_root():
    pole = bracketed("1/(x - u) + a", [0, 1], u=[1.1, 1.2], a=[1, 2])
    assert np.isnan(outside(pole)(np.array([[0.5, 0.3], [0, -0.1]]))).all()
    jump = bracketed("where(x < 0.5, x, x + 1) - a", [0, 1], a=[0.1, 0.4])
    (answers,) = outside(jump)(np.array([[1.0, 1.75]]))
    assert np.isnan(answers[0]) and answers[1] == pytest.approx(0.75, abs=1e-8)


@pytest.mark.parametrize("error", ["absolute", "relative"])
def test_a_root_on_an_end_or_at_zero_is_found_where_the_slope_has_turned(error):
    line = bracketed("a*(x - b)", [0, "c"], error, a=[1, 2], b=[0.2, 0.8], c=[1, 2])
    points = np.array([[-1, 0, 1], [-1, 0.3, 0.3], [-3, 1e-200, 1e100], [-1, -0.5, -1]]).T
    assert outside(line)(points)[0] == pytest.approx(points[1], rel=1e-8, abs=1e-300)


def test_without_a_root_in_the_bracket_the_branch_is_followed_out_of_it():
    cubic = bracketed("x + x^3 - a", [0, 1], a=[0.5, 1.5])
    assert outside(cubic)(np.array([[10.0, -2]]))[0] == pytest.approx([2, -1], abs=1e-8)


def test_without_a_bracket_no_root_is_followed_across_a_pole():
    given = problem("x - a + w/(1 - x)", "a", 1e-8, False, a=(0.2, 0.5), w=(0.001, 0.01))
    a, w = (each.ravel() for each in np.meshgrid(np.linspace(1.1, 9, 40), np.logspace(-9, -2, 40)))
    (answers,) = outside(given)(np.array([a, w]))
    below = (1 + a - np.sqrt((a - 1) ** 2 + 4 * w)) / 2
    is_given = ~np.isnan(answers)
    assert answers[is_given] == pytest.approx(below[is_given], abs=1e-8, rel=0)
    assert is_given.mean() > 0.95


@pytest.mark.parametrize(
    ("equation", "value", "root"),
    [
        ("coth(x) - 1/x - a", 1 / np.tanh(-2) + 0.5, -2),
        ("(1 - exp(-a*x))/a - 1", -1, np.log(2)),
        ("x/(exp(x) - 1) - a", 2 / (1 - np.exp(-2)), -2),
    ],
)
def test_a_root_is_followed_through_a_removable_singularity(equation, value, root):
    ((answer,),) = outside(problem(equation, "1", a=(0.3, 0.5)))(np.array([[value]], float))
    assert answer == pytest.approx(root, rel=1e-8)
