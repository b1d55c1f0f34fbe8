"""The solvers' runtime, against theory and against SciPy."""

import math
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from helpers import seeds
from stepsmith._goals.solver.algorithm.trials import fractional_calls
from stepsmith._goals.solver.evidence.comparing import Counts, compare, failure_bound
from stepsmith._goals.solver.export.runtime import steps
from stepsmith._goals.solver.export.runtime.counter import Counter, Point, WrongReturnError
from stepsmith._goals.solver.export.runtime.guard import Convention, Solver, solve_with
from stepsmith._goals.solver.export.runtime.iteration import Step
from stepsmith._goals.solver.export.runtime.parts import Banded, Diagonal, Parts, Start
from stepsmith._goals.solver.export.runtime.stock import METHODS, Stock
from stepsmith._goals.solver.tuning import preconditioners, probing
from stepsmith._goals.solver.tuning.regression import fit_surrogate

ROOT, FIXED, MINIMUM = (Convention(*each, False) for each in [(0, 0), (0, 1), (1, 0)])
HYBR = Stock("hybr", {"factor": 100.0})
MINIMISERS = ("L-BFGS-B", "BFGS", "CG")
STOCKS = {
    "L-BFGS-B": {"maxcor": 10},
    "BFGS": {},
    "CG": {},
    "Anderson": {"scale": 0.3, "memory": 5},
    "Broyden": {"scale": 0.3, "update": 1, "search": None},
    "hybr": {"factor": 100.0},
    "DF-SANE": {"scale": 0.3, "search": "cruz"},
    "Newton-Krylov": {"inner": 30},
    "SQUAREM": {"scale": 0.3, "scheme": 3},
    "Wegstein": {"scale": 0.3, "low": -5.0, "high": 0.0},
    "plain iteration": {"scale": 0.3},
}


class Logged:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, **parameters):
        self.points.append(x.copy())
        return self.function(x, **parameters)


def definite(size, seed=0):
    basis = np.linalg.qr(np.random.RandomState(seed).normal(size=(size, size)))[0]
    return (basis * np.linspace(1, 4, size)) @ basis.T


def run(solver, function, x0, convention=ROOT, parameters=None, tol=1e-9, max_calls=500):
    return solve_with(solver, convention, function, x0, parameters or {}, tol, max_calls)


def stock_alone(method, **options):
    return Solver(None, (), (Stock(method, STOCKS[method] | options),), 20)


def own(*operators, scale=1.0, parts=(), stock=HYBR):
    return Solver(Step(scale, operators, 1000), parts, (stock,), 10)


def last_direction(operator, points, field):
    for x in points:
        d = operator(0.3 * field(x), Point(x, 0.0, field(x), 1.0))
    return d


@given(seeds, st.integers(1, 4))
def test_anderson_is_the_least_squares_mix_of_its_last_points(seed, memory):
    points = np.random.RandomState(seed).normal(size=(7, 9))
    moves, changes = (np.diff(v[-memory - 1 :], axis=0) for v in (points, 0.3 * np.sin(points)))
    d = 0.3 * np.sin(points[-1])
    expected = d + np.linalg.lstsq(changes.T, d)[0] @ (moves - changes)
    assert last_direction(steps.Anderson(memory), points, np.sin) == pytest.approx(expected)


@given(seeds)
def test_quasi_newton_directions_match_the_dense_updates(seed):
    points, matrix = np.random.RandomState(seed).normal(size=(5, 6)), definite(6, seed)
    bfgs = broyden = 0.3 * np.eye(6)
    for s in np.diff(points, axis=0):
        y = matrix @ s
        turn = np.eye(6) - np.outer(s, y) / (s @ y)
        bfgs = turn @ bfgs @ turn.T + np.outer(s, s) / (s @ y)
        broyden = broyden + np.outer(s - broyden @ y, s @ broyden) / (s @ broyden @ y)
    for operator, inverse in ((steps.Lbfgs(0, 10), bfgs), (steps.Broyden(10), broyden)):
        found = last_direction(operator, points, lambda x: matrix @ x)
        assert found == pytest.approx(inverse @ matrix @ points[-1])


def test_anderson_ends_on_a_linear_problem_as_gmres_does():
    matrix = definite(5)
    result = run(own(("anderson", (10, 0.0)), scale=0.3), lambda x: matrix @ x - 1, np.zeros(5))
    assert result.success and result.nfev == 5 + 2


def test_constants_by_step_give_way_to_the_plain_step():
    function = Logged(lambda x: x)
    run(own(("ck", (0.5, 1.5)), scale=0.5), function, [16.0], max_calls=5)
    assert np.ravel(function.points).tolist() == [16, 12, 3, 1.5, 0.75]


@pytest.mark.parametrize("method", METHODS)
def test_a_stock_solver_stops_at_its_first_point_within_the_tolerance(method):
    matrix, minimises = definite(4), method in MINIMISERS

    def gradient(x):
        return matrix @ x + 0.1 * x**3 - 1

    def both(x):
        return x @ matrix @ x / 2 + (x**4).sum() / 40 - x.sum(), gradient(x)

    function, convention = (Logged(both), MINIMUM) if minimises else (Logged(gradient), ROOT)
    result = run(stock_alone(method), function, np.zeros(4), convention, tol=1e-6)
    meets = [np.linalg.norm(gradient(x)) <= 1e-6 for x in function.points]
    assert result.success and meets == [False] * (result.nfev - 1) + [True]


def test_the_opponent_takes_the_points_that_scipy_takes():
    def rosenbrock(x):
        return optimize.rosen(x), optimize.rosen_der(x)

    ours, theirs = Logged(rosenbrock), Logged(rosenbrock)
    result = run(stock_alone("L-BFGS-B"), ours, [-1.2, 1], MINIMUM, tol=1e-6)
    options = {"gtol": 0, "ftol": 0}
    optimize.minimize(theirs, [-1.2, 1], jac=True, method="L-BFGS-B", options=options)
    assert result.success and np.array_equal(ours.points, theirs.points[: result.nfev])


@pytest.mark.parametrize(("method", "options"), [("Wegstein", {"low": -200.0}), ("SQUAREM", {})])
def test_extrapolation_is_exact_on_a_linear_map(method, options):
    solver = stock_alone(method, scale=-1.0, **options)
    result = run(solver, lambda x: 0.7 * x + 3, [0.0], FIXED)
    assert result.x == pytest.approx([10]) and result.nfev == {"Wegstein": 3, "SQUAREM": 5}[method]


@given(seeds, st.integers(0, 60), st.sampled_from([*steps.OPERATORS]), st.floats(-3, 3))
def test_the_result_is_truthful_whatever_the_function_does(seed, max_calls, name, scale):
    def flaky(x):
        luck = hash((seed, *x)) % 8
        if luck == 0:
            raise RuntimeError("no")
        return [math.nan, x + math.inf, None, x + 1j][luck - 1] if luck < 4 else np.tanh(x - 1)

    constants = {"spectral": (), "lbfgs": (1, 5), "momentum": (0.3,)}.get(name, (3,))
    function = Logged(flaky)
    result = run(own((name, constants), scale=scale), function, [0.0, 0.5], max_calls=max_calls)
    assert result.nfev == len(function.points) <= max_calls
    assert result.success == (np.linalg.norm(np.tanh(result.x - 1)) <= 1e-9)
    assert (result.status == 0) == result.success


@pytest.mark.parametrize("scale", [-1.0, 1e-9, 1e6, math.nan])
def test_a_step_that_diverges_or_crawls_hands_over(scale):
    result = run(own(scale=scale), lambda x: np.log(x) - 1, [1.0])
    assert result.success and result.x == pytest.approx([math.e]) and result.nfev < 30
    assert "hybr" in result.message


def start_at(value, near=0.0, doubtful=10.0):
    predict = fit_surrogate(np.zeros((1, 1)), np.array([[value]]))[0]
    return (Parts(1, {"a": 1}, Start(predict, near, doubtful), Diagonal(np.ones(1))),)


def test_a_start_in_a_trap_is_left_for_x0():
    """Left of 0 the residual is small, but has no root."""

    def trap(x, a):
        return np.where(x > 0, x - a, 1e-3 * (1 + (x + 5) ** 2))

    result = run(own(("anderson", (3,)), parts=start_at(-5.0)), trap, [9.0], parameters={"a": 2})
    assert result.success and result.message.endswith("hybr from x0.")


def test_a_stock_solver_that_crawls_gives_way_to_the_next():
    solver = Solver(None, (), (Stock("plain iteration", {"scale": 1e-6}), HYBR), 10)
    assert run(solver, lambda x: x - 1, [0.0], max_calls=200).success


def test_x0_is_tried_only_where_there_is_reason_to():
    def first_points(x0, parameters, **start):
        function = Logged(lambda x, a=2: x - a)
        run(own(parts=start_at(2.5, **start)), function, [x0], parameters=parameters)
        return np.ravel(function.points).tolist()

    assert first_points(9.0, {"a": 2}) == [2.5, 2]
    assert first_points(9.0, {"a": 2}, doubtful=0.1) == [2.5, 9, 2]
    assert first_points(2.0, {"a": 2}, near=1.0) == [2]
    assert first_points(9.0, {}) == [9, 2]


def test_a_plateau_above_the_start_is_no_minimum():
    def well(x):
        return -np.exp(-x @ x), 2 * x * np.exp(-x @ x)

    solver = own(("lbfgs", (1, 5)), scale=30.0, stock=Stock("BFGS", {}))
    assert run(solver, well, [1.0], MINIMUM).x == pytest.approx([0], abs=1e-8)


def for_fixed_points(method):
    return stock_alone(method, **{"scale": -1.0} if "scale" in STOCKS[method] else {})


@pytest.mark.parametrize("method", [method for method in METHODS if method not in MINIMISERS])
@pytest.mark.parametrize(
    ("function", "x0"),
    [
        (lambda x: x + 1, [0.3]),
        (lambda x: x + 1, [1e31]),
        (lambda x: x + 1, [2.0**53 - 3]),
        (lambda x: x + 2 + np.sin(x), [0.3]),
        (lambda x: (3 * x + 3) / 3, [1e17]),
        (lambda x: x + 1 + (x - 1e20) ** 2, [1e20]),
        (lambda x: x[::-1] + 1, [1e20, 1e20]),
        (lambda x: [x[0] + 1, x[1] / 2 + 1e12], [1e20, 0]),
    ],
)
def test_rounding_makes_no_fixed_point(method, function, x0):
    logged = Logged(function)
    result = run(for_fixed_points(method), logged, x0, FIXED, max_calls=150)
    assert not result.success and result.nfev == len(logged.points) <= 150


def test_rounding_makes_no_root_and_the_message_says_so():
    result = run(own(), lambda x: (x + 1) - x, [1e31])
    assert result.status == 2 and "rounding" in result.message
    assert not run(own(), lambda x: 1e-170 + 0 * x, [1.0], tol=1e-200).success


@pytest.mark.parametrize(
    ("function", "x0", "expected"),
    [
        (lambda x: x / 2 + 1e12, [0], [2e12]),
        (lambda x: x / 2 + 1e30, [2e30], [2e30]),
        (lambda x: x - np.tanh(x - 1.7e9), [1.7e9 + 2], [1.7e9]),
        (lambda x: x + (2.0**40 - x) / 2**20, [2.0**40], [2.0**40]),
        (lambda x: [x[1] / 2, x[1] / 2 + 1e12, x[2]], [0, 0, 3], [1e12, 2e12, 3]),
    ],
)
def test_a_large_fixed_point_is_still_one(function, x0, expected):
    result = run(for_fixed_points("plain iteration"), function, x0, FIXED)
    assert result.success and result.x == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("method", "size"), [("L-BFGS-B", 600), ("hybr", 5), ("Broyden", 1), ("Newton-Krylov", 5)]
)
def test_scipy_backs_off_from_where_the_function_has_no_value(method, size):
    a = np.geomspace(0.05, 2, size)
    if method in MINIMISERS:
        problem = lambda x: ((x - a * np.log(x)).sum(), 1 - a / x), np.full(size, 9.0), MINIMUM
    else:
        problem = lambda x: np.log(x / a), np.full(size, 9.0), ROOT
    solver = stock_alone(method, **{"search": "armijo"} if method == "Broyden" else {})
    result = run(solver, *problem, tol=1e-6, max_calls=1000)
    assert result.success and result.x == pytest.approx(a, rel=1e-5)


@pytest.mark.parametrize("inner", [3, 10])
def test_newton_krylov_takes_as_many_inner_steps_as_it_is_told(inner):
    function = Logged(lambda x: np.geomspace(1, 1e4, 50) * x - 1)
    run(stock_alone("Newton-Krylov", inner=inner), function, np.zeros(50), max_calls=40)
    differences = [np.abs(x).max() < 1e-6 for x in function.points[1:]]
    assert differences.index(False) == inner


@pytest.mark.parametrize(
    ("methods", "function", "convention", "status"),
    [
        (("hybr", "Anderson"), np.log, ROOT, 2),
        (("hybr", "Anderson"), np.ones_like, ROOT, 1),
        (("BFGS", "CG"), lambda x: (1.0, np.ones_like(x)), MINIMUM, 2),
    ],
)
def test_no_square_matrix_is_made_for_a_large_problem(methods, function, convention, status):
    solver = Solver(None, (), tuple(Stock(method, STOCKS[method]) for method in methods), 5)
    tracemalloc.start()
    try:
        result = run(solver, function, -np.ones(3000), convention)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.status == status and peak < 8 * 3000**2 / 10


def test_solves_in_threads_leave_the_warning_filters_alone():
    before, together, seen = list(warnings.filters), threading.Barrier(4), []

    def function(x):
        if not x.any():
            together.wait(60)
        seen.append(warnings.filters == before)
        return np.exp(x) - 2

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: run(stock_alone("hybr"), function, [0.0]), range(4)))
    assert all(each.success for each in results) and all(seen) and warnings.filters == before


def test_mistakes_are_named():
    with pytest.raises(WrongReturnError, match="3 numbers where 2 belong"):
        run(own(), lambda x: np.ones(3), [0, 0])
    with pytest.raises(WrongReturnError, match="objective, gradient"):
        run(own(), lambda x: x @ x, [1, 1], MINIMUM)
    with pytest.raises(ValueError, match="finite"):
        run(own(), np.sin, [math.nan])
    result = run(own(), lambda x, load: x, [1.0])
    assert not result.success and "TypeError" in result.message and "load" in result.message


def test_the_smooth_count_interpolates_and_extrapolates():
    def smooth(tol, max_calls):
        counter = Counter(lambda x: (0.0, x), False, tol, max_calls)
        stock_alone("plain iteration", scale=0.9).run(counter, np.ones(1), {})
        return fractional_calls(counter, 1000)

    assert smooth(10**-3.25, 100) == pytest.approx(4.25)
    assert smooth(1e-8, 5) == pytest.approx(10)


def probe_of(matrix):
    size = matrix.shape[0]
    return probing.Probe(lambda x: (0.0, matrix @ x), np.ones(size), np.ones(size))


def test_a_grid_s_jacobian_is_found_in_few_calls():
    line = sparse.diags_array([-1.3, 2.0, -0.7], offsets=[-1, 0, 1], shape=(30, 30))
    matrix = sparse.kronsum(line, line).tocsr()
    found = probing.diagonals(probe := probe_of(matrix))
    v = np.random.RandomState(0).normal(size=900)
    inverse = Banded(tuple(found), np.array([*found.values()]))
    assert probe.calls < 30 and inverse.apply(matrix @ v) == pytest.approx(v, abs=1e-5)
    with pytest.raises(probing.ProbeError):
        probing.diagonals(probe_of(definite(60)))


@pytest.mark.parametrize("is_symmetric", [False, True])
def test_a_low_rank_preconditioner_meets_its_secant_equations(is_symmetric):
    rng = np.random.RandomState(0)
    moves = rng.normal(size=(4, 12))
    changes = moves @ (definite(12) + (not is_symmetric) * rng.normal(size=(12, 12)))
    fitted = preconditioners.low_rank(rng.uniform(1, 9, 12), moves, changes, 4, is_symmetric)
    whole = np.array([fitted.apply(row) for row in np.eye(12)]).T
    assert changes @ whole.T == pytest.approx(moves)
    if is_symmetric:
        assert whole == pytest.approx(whole.T) and np.linalg.eigvalsh(whole).min() > 0


def test_probing_a_large_dense_jacobian_undoes_its_scaling():
    rng = np.random.RandomState(0)
    scales, bump = np.exp(rng.uniform(0, 5, 300)), rng.normal(size=(300, 3)) / 4
    matrix = scales[:, None] * (np.eye(300) + bump @ bump.T / 10) * scales
    fitted = preconditioners.low_rank(*probing.krylov_pairs(probe_of(matrix), 20), 20, True)
    values = np.linalg.eigvals([fitted.apply(column) for column in matrix]).real
    assert np.linalg.cond(matrix) > 1e4 and 0 < values.max() < 3 * values.min()


def test_a_start_is_accurate_inside_bounded_outside_and_deaf_to_another_branch():
    def solution(p):
        return np.array([np.sin(2 * p[0]) * p[1], 1 / (1 + p[1]), 7.0])

    inputs, fresh = np.random.RandomState(0).uniform(size=(2, 80, 3))
    values = np.array([solution(p) for p in inputs])
    values[::8] *= -1
    predict = fit_surrogate(inputs, values)[0]
    assert np.median([np.abs(predict(p) - solution(p)).max() for p in fresh]) < 1e-4
    assert np.abs(predict(np.array([1e9, -1e9, 1e300]))[:2]).max() < 2


def test_noise_is_not_fitted():
    inputs, values = np.random.RandomState(0).normal(size=(2, 80, 3))
    assert fit_surrogate(inputs, values)[0](inputs[0]) == pytest.approx(values.mean(axis=0))


def test_only_what_the_opponent_solves_is_compared_and_a_failure_costs_the_limit():
    ours = Counts([5, 5, 1, 3], [True, True, True, False], [])
    theirs = Counts([20, 20, 999, 25], [True, True, False, True], [])
    found = compare(ours, theirs, 100, range(4))
    assert found["ratio"] == pytest.approx((4 * 4 / 4) ** (1 / 3)) and found["worst"] == 3
    assert found["low"] < 1 < found["high"]


def test_the_bound_on_failures_is_clopper_and_pearson_s():
    assert failure_bound(0, 100) == pytest.approx(1 - 0.05 ** (1 / 100))
    assert failure_bound(5, 100) == pytest.approx(0.1023, abs=1e-4)
