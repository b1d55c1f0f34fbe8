"""The exports behave as users of SciPy and torch expect."""

import copy
import math
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from scipy import optimize, special

import stepsmith
from exported import module
from helpers import ROOT

NEWTON, SECANT, HALLEY = "-f/df", "-f*dx/dg", "-f/(df - 0.5*f*d2f/df)"
ADAM = "-0.1*average(0.1, g)/(sqrt(average(0.001, g*g)) + 1e-8)"
SCALES = np.array([1.0, 3.0])


def bowl(x):
    return SCALES @ (x - 1) ** 2 / 2


def slope(x):
    return SCALES * (x - 1)


def minimize(text="-0.4*g", fun=bowl, **more):
    return optimize.minimize(fun, [0.0, 3.0], method=module(text).minimize, **more)


def root(text, *args, **more):
    return module(text, task="root").root(*args, **{"maxiter": 500} | more)


def test_a_callback_gets_results_and_may_stop_the_run():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 2:
            raise StopIteration

    result = minimize(jac=slope, callback=callback)
    assert (result.nit, result.status, result.success) == (2, 99, False)
    assert [each.fun for each in seen] == [bowl(seen[0].x), result.fun]
    seen.clear()
    assert root(NEWTON, np.sin, 1.0, callback=callback).fun == seen[1].fun


@pytest.mark.parametrize("given", ["jac hess", "jac hessp", "jac", ""])
def test_calls_are_counted_and_missing_derivatives_differenced(given):
    known = {"jac": slope, "hess": lambda x: np.diag(SCALES), "hessp": lambda x, p: SCALES * p}
    fun, calls = Mock(wraps=bowl), {name: Mock(wraps=known[name]) for name in known}
    result = minimize("-g/h", fun, tol=1e-5, **{name: calls[name] for name in given.split()})
    assert (result.success, result.nit, result.x.tolist()) == (True, 1, pytest.approx([1, 1]))
    assert (result.nfev, result.njev) == (fun.call_count, calls["jac"].call_count)
    assert result.nhev == calls["hess"].call_count + calls["hessp"].call_count


def test_scipys_conventions():
    assert minimize(jac=slope, options={"maxiter": None}).nit == 5
    assert minimize(jac=slope, options={"maxiter": 0}).x.tolist() == [0, 3]
    both = minimize(
        fun=lambda x: (bowl(x), slope(x)), jac=True, options={"maxiter": 99, "gtol": 1e-3}
    )
    assert (both.success, both.nit) == (True, math.ceil(math.log(1e-3) / math.log(0.6)))
    with pytest.raises(ValueError, match="no bounds"):
        minimize(bounds=[(0, 1)] * 2)


@pytest.mark.parametrize("jac", [None, lambda x: 4 * x**3 - 4 * x + 0.5])
def test_inside_basinhopping(jac):
    inner = {"method": module("-0.05*g").minimize, "jac": jac, "tol": 1e-6}
    result = optimize.basinhopping(
        lambda x: (x**2 - 1) ** 2 + x / 2,
        [1.0],
        niter=8,
        stepsize=1.5,
        seed=0,
        minimizer_kwargs=inner | {"options": {"maxiter": 200}},
    )
    assert result.x[0] == pytest.approx(min(np.roots([4, 0, -4, 0.5])), abs=1e-6)
    assert result.nfev > 8


@pytest.mark.parametrize("text", [NEWTON, SECANT, HALLEY])
@pytest.mark.parametrize(
    ("fun", "x0", "args", "expected"),
    [
        (lambda x, a: math.exp(x) - a, 1, 2.0, math.log(2)),
        (lambda x, a: [x[0] ** 2 - a], 1, (2,), math.sqrt(2)),
        (lambda x, a, b: a * x - b, [0], [2, 3], 1.5),
        (lambda x, ab: ab[0] * x - ab[1], [0], [2, 3], 1.5),
        (lambda x, ab: ab[0] * x - ab[1], [0], np.array([2, 3]), 1.5),
        (lambda x: special.erf(x / math.sqrt(8)) - 0.1, 0.2, (), 0.2513226937),
        (lambda x: x / (1 + x * x), 0.3, (), 0),
    ],
)
def test_root_needs_only_a_function_and_a_start(text, fun, x0, args, expected):
    result = root(text, fun, x0, args)
    assert (result.success, result.x[0]) == (True, pytest.approx(expected, abs=1e-9))


def test_differences_suit_a_tiny_scale():
    fun = Mock(wraps=lambda x: x**2 - 5e-10 * (0.02 - x))
    result = root(HALLEY, fun, 1e-7, tol=1e-24)
    assert (result.success, result.x[0]) == (True, pytest.approx(3.16202767e-6, rel=1e-8))
    assert (result.nfev, result.njev) == (fun.call_count, 0)


@pytest.mark.parametrize("text", [NEWTON, SECANT, HALLEY, "-0.5*f/df", "-0.9*f/df + 0.1*dx"])
def test_it_stops_where_rounding_allows_no_better(text):
    result = root(text, lambda x: x**2 + 3e4 * x - 5.3e10, 2e5)
    assert result.x[0] == pytest.approx(215705.43990119, abs=1e-8)
    assert (result.nit < 100, "Rounding allows no better" in result.message) == (True, True)


def test_noise_is_rounding_but_a_stuck_rule_is_not():
    noisy = root("-f", lambda x: (x + 1e8) - 1e8 - 0.3, 1.0)
    assert (noisy.status, noisy.x[0]) == (3, pytest.approx(0.3, abs=1e-7))
    assert [root(text, lambda x: x - 2, 1.0).status for text in ("0*f", "f/0")] == [1, 2]


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: x + 1, [1e31]),
        (lambda x: x + 1, [2.0**53 - 1]),
        (lambda x: [x[0] + 1, x[1] / 2], [1e31, 1]),
    ],
)
def test_rounding_makes_no_fixed_point(fun, x0):
    assert module("f", task="fixed_point").fixed_point(fun, x0, maxiter=99).status == 3


@pytest.mark.parametrize("size", [1e9, 1e12, 3e12, 1e30])
def test_a_large_fixed_point_is_still_one(size):
    result = module("f", task="fixed_point").fixed_point(lambda x: x / 2 + size, 0, maxiter=99)
    assert (result.success, result.x[0]) == (True, pytest.approx(2 * size, rel=1e-15))


def test_differences_that_round_to_zero_make_no_minimum():
    assert minimize(fun=lambda x: 1e20 + bowl(x)).status == 3
    assert minimize(fun=lambda x: 10 + bowl(x), options={"maxiter": 99}).success


def flash(x):
    return 0.95 * 2 / (1 + 2 * x) + 0.05 * -0.98 / (1 - 0.98 * x)


@pytest.mark.parametrize("text", [NEWTON, SECANT, "-1.1*f/df"])
@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (flash, 0.5),
        (lambda x: x * np.exp(-x), 2),
        (lambda x: x * np.exp(-x * x), 0.7072),
        (lambda x: np.array([x[0] - 1, 1 / x[1]]), [3, 1]),
    ],
)
def test_running_away_is_no_success(text, fun, x0):
    result = root(text, fun, x0)
    assert not result.success
    assert text != NEWTON or "running away" in result.message


@pytest.mark.parametrize("text", [NEWTON, SECANT, "-0.05*f/df"])
@pytest.mark.parametrize("fun", [lambda x: (x - 1) ** 2, lambda x: (x - 1) ** 5, np.log])
@pytest.mark.parametrize("tol", [1e-2, 1e-10])
def test_slow_convergence_is_not_running_away(text, fun, tol):
    assert root(text, fun, 1.7, tol=tol, maxiter=2000).success


def test_the_volatility_study_runs():
    study = stepsmith.load_study(ROOT / "tests/data/cases/volatility.yaml")
    fit = stepsmith.tune(study, "c*f/df")
    result = root(fit.rule, lambda x: special.erf(x / math.sqrt(8)) - 0.1, 0.2)
    assert (result.success, result.x[0]) == (True, pytest.approx(0.2513226937, abs=1e-9))


def test_a_fixed_point_of_a_function_of_numbers():
    result = module(SECANT, task="fixed_point").fixed_point(math.cos, 1, maxiter=20)
    assert (result.success, result.x[0]) == (True, pytest.approx(0.7390851332))


@pytest.mark.parametrize("steps", [4, 8], ids=["handed over", "in passes"])
@pytest.mark.parametrize("largest", [10, 14, 40])
def test_constants_by_step_go_on_to_converge(largest, steps):
    """Chebyshev's steps for [1, 10], which diverge when repeated on a wider spectrum."""
    sizes = -1 / (5.5 + 4.5 * np.cos(np.pi * (np.arange(4) + 0.5) / 4))
    spectrum = np.linspace(1, largest, 20)
    method = module(f"by_step{tuple(sizes.tolist())}*g", steps=steps).minimize
    result = method(lambda x: 0.0, np.ones(20), jac=lambda x: spectrum * x, maxiter=2000)
    assert result.success


def test_a_rule_hands_over_where_no_damping_would_save_it():
    method = module("by_step(-0.2, -0.5)*g", steps=2).minimize
    spectrum = np.linspace(1000, 5000, 20)
    assert method(lambda x: 0.0, np.ones(20), jac=lambda x: spectrum * x, maxiter=300).success


def train(optimizer, params, steps, absent=lambda step: ()):
    for step in range(steps):
        optimizer.zero_grad()
        present = [p for i, p in enumerate(params) if i not in absent(step)]
        sum((p.exp() - 2.3 * p).sum() for p in present).backward()
        optimizer.step()
    return torch.cat([p.detach().reshape(-1) for p in params]).tolist()


def fresh(dtype=torch.float64):
    values = ([1.0, 0.5], [[0.2], [1.5]], 0.1)
    return [torch.tensor(value, dtype=dtype, requires_grad=True) for value in values]


@pytest.mark.parametrize("text", ["-g*dx/dg", "-g*dot(dx, dg)/dot(dg, dg)", "-0.3*g*g/g"])
def test_float32_stays_finite_after_convergence(text):
    params = fresh(torch.float32)
    reached = train(module(text, "torch").Rule(params), params, 80)
    assert reached == pytest.approx([math.log(2.3)] * 5, abs=1e-5)


@pytest.mark.parametrize(
    "text", [ADAM, "-0.1*g/k + 0.5*dx", "by_step(-0.1, -0.3, -0.2)*g + 0.1*dx"]
)
def test_a_parameter_without_a_gradient_keeps_its_state_and_disturbs_no_other(text):
    make, params = module(text, "torch").Rule, fresh()
    together = train(
        make(params), params, 8, lambda step: {0: [1], 2: [0], 3: [0, 1]}.get(step, ())
    )
    alone = [train(make([p]), [p], steps) for p, steps in zip(fresh(), (6, 6, 8), strict=True)]
    assert together == pytest.approx([value for part in alone for value in part], rel=1e-12)


def test_it_is_torchs_adam_with_groups_a_scheduler_and_a_reload():
    def run(make, lr):
        params = fresh()
        optimizer = make([{"params": params[:1], "lr": lr / 2}, {"params": params[1:]}], lr=lr)
        scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.8)
        for _ in range(3):
            train(optimizer, params, 2, lambda step: [1] * step)
            scheduler.step()
        again = make([{"params": params[:1]}, {"params": params[1:]}])
        again.load_state_dict(copy.deepcopy(optimizer.state_dict()))
        return train(again, params, 2)

    assert run(module(ADAM, "torch").Rule, 1.0) == pytest.approx(run(torch.optim.Adam, 0.1))


def test_sparse_gradients_and_a_diagonal_over_several_groups():
    table, other = (
        torch.nn.Embedding.from_pretrained(torch.ones(2, 1), False, sparse=True),
        fresh()[0],
    )
    optimizer = module("-g/h", "torch").Rule([{"params": table.parameters()}, {"params": [other]}])
    (table(torch.tensor([1, 1])).sum() + other.sum()).backward()
    with pytest.raises(ValueError, match="one for each variable"):
        optimizer.step(h=[1.0, 2.0])
    optimizer.step(h=[1.0, 4.0, 2.0, 4.0])
    assert (table.weight.ravel().tolist(), other.tolist()) == ([1, 0.5], [0.5, 0.25])


def test_torch_refuses_what_it_cannot_do():
    make = module("-g*f", "torch").Rule
    with pytest.raises(ValueError, match="weight_decay"):
        make([{"params": fresh(), "weight_decay": 0.1}])
    with pytest.raises(ValueError, match="real parameters"):
        make([torch.ones(1, dtype=torch.complex64)])
    with pytest.raises(TypeError, match="needs step"):
        make(fresh()).step()
