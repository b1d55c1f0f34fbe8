"""Every export takes the plain loop's steps."""

import numpy as np
import pytest
import sympy
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser
from scipy import optimize

import plain_loop
from exported import files, module
from helpers import RICH, seeds, trees
from special_functions import SHIFTS
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.printer import to_text
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._settings.tasks import MINIMIZE

RULES = [
    "-0.1*g",
    "-0.1*g + 0.5*(dx - 0.1*dg)",
    "-g*dot(dx, dg)/dot(dg, dg)",
    "-0.5*g/h*k/(k + 1) - 0.001*f*sign(g)",
    "0.25",
    "-0.1*average(0.1, g)/(sqrt(average(0.001, g*g)) + 1e-8)",
    "-exp(-2)*g/norm(2)*max(x, 0.5)**0.5",
    "0.01*dot(2, x) - 0.001*dot(k, f)*2**-k",
    "by_step(-0.1, -0.7)*g",
    "by_step(-0.1, -0.2, -0.1, -0.3, -0.2)*g + 0.1*dx",  # its values run out with the tuned steps
    "by_step(-0.1*g, 0, dx)/by_step(1, 2, 3) - 0.1*g*dx/dg - 0.01*average(0.5, g)*k",
    "exp(-1/0)*x - 0.1*g/exp(by_step(1, 2))",
]
FUNCTIONS = [
    f"{op}({', '.join([f'{SHIFTS.get(op, 0)}.3 + 0.1*sin(x)', '0.4'][: entry.arity])})"
    for op, entry in OPERATORS.items()
    if entry.in_formulas and entry.in_rules and not entry.precedence
]
HESSIAN, START = np.array([[2.0, 1, 0], [1, 6, 1], [0, 1, 3]]), np.array([1.0, 2, -0.5])
TUNED_STEPS = 5  # the default of `steps`
IN_NUMPY = {
    "dot": lambda a, b: np.sum(a * b + np.zeros(3)),
    "norm": lambda a: np.sqrt(np.sum(a * a + np.zeros(3))),
    "finite_or": lambda a, b: np.where(np.isfinite(a), a, b),
    "zero_within": lambda a, b: np.where(abs(a) <= b, 0, np.nan),
}


def signals(x):
    return {"f": x @ HESSIAN @ x / 2, "g": HESSIAN @ x, "h": HESSIAN.diagonal().copy()}


def in_scipy(text, steps):
    seen = []
    result = optimize.minimize(
        lambda x: signals(x)["f"],
        START,
        jac=lambda x: signals(x)["g"],
        hess=lambda x: HESSIAN,
        method=module(text).minimize,
        callback=seen.append,
        tol=0,
        options={"maxiter": steps},
    )
    np.testing.assert_array_equal(result.x, seen[-1])
    return seen


def in_torch(text, steps):
    parts = [torch.tensor(part, requires_grad=True) for part in np.split(START, [1])]
    optimizer, seen = module(text, "torch").Rule(parts), [START]
    for _ in range(steps):
        here = signals(seen[-1])
        for part, g in zip(parts, np.split(here["g"], [1]), strict=True):
            part.grad = torch.tensor(g)
        optimizer.step(lambda here=here: torch.tensor(here["f"]), h=here["h"])
        seen.append(torch.cat(parts).detach().numpy())
    return seen[1:]


@np.errstate(all="ignore")
def in_sympy(text, steps):
    """As the module's docstring says to run it."""
    program, seen = module(text, "sympy").program, [START]
    values = {symbol.name: float(value) for symbol, value in program["memory"].items()}
    compiled = {
        value: sympy.lambdify(sorted(value.free_symbols, key=str), value, [IN_NUMPY, "scipy"])
        for _, value in program["begin"] + program["step"]
    }
    for taken in range(steps):
        values |= signals(seen[-1]) | {"x": seen[-1]}
        begins = taken % (program["period"] or steps) == 0
        for name, value in program["begin"] * begins + program["step"]:
            inputs = (np.float64(values[n]) for n in sorted(map(str, value.free_symbols)))
            values[name.name] = compiled[value](*inputs)
        seen.append(seen[-1] + values["step"])
    return seen[1:]


def check(text, steps, *exports):
    expected = plain_loop.iterates(text, signals, START, steps, tuned_steps=TUNED_STEPS)[1:]
    expected = expected[np.logical_and.accumulate((abs(expected) < 1e3).all(axis=1))]
    for export in exports if len(expected) else ():
        np.testing.assert_allclose(export(text, len(expected)), expected, rtol=1e-7, atol=1e-12)
    return len(expected)


@pytest.mark.parametrize("text", RULES)
def test_exports_take_the_plain_loops_steps(text):
    assert check(text, 7, in_scipy, in_torch, *[in_sympy] * ("1/0" not in text)) == 7


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_function_exports(function):
    assert check(function, 1, in_scipy, in_torch, in_sympy) == 1
    assert MathTextParser("path").parse(f"${files(function)['rule.tex'].strip()}$").width


@settings(max_examples=100)
@given(trees(RICH), seeds, st.sampled_from(["0.01", "0.01*ck", "0.01*average(0.3, c)"]))
def test_any_rule_exports(tree, seed, factor):
    rule = Rule.parse(f"{factor}*({to_text(tree)})", MINIMIZE, steps=2)
    text = to_text(rule.filled(np.random.default_rng(seed).normal(size=len(rule.constants))))
    check(text, 3, in_scipy, in_torch)
    assert set(map(str, module(text, "sympy").step.free_symbols)) <= rule.operands | {"k"}


@settings(max_examples=20)
@given(trees(RICH), seeds)
def test_any_rule_exports_as_mathematics(tree, seed):
    rule = Rule(tree, MINIMIZE)
    text = to_text(rule.filled(np.random.default_rng(seed).normal(size=len(rule.constants))))
    # SymPy cancels dx/dx, so the two agree only where the first step is defined.
    if not rule.uses_history:
        check(f"0.01*({text})", 2, in_sympy)
    assert MathTextParser("path").parse(f"${files(text)['rule.tex'].strip()}$").width


@pytest.mark.parametrize("task", ["root", "fixed_point"])
@pytest.mark.parametrize(
    "text", ["-f/df", "-f*dx/dg", "-f/(df - 0.5*f*d2f/df)", "by_step(-0.9, -1)*g/df"]
)
def test_root_finders_take_the_plain_loops_steps(task, text):
    seen, own = [], task == "fixed_point"
    result = getattr(module(text, task=task), task)(
        lambda x: x**3 - 2 + own * x,
        [2.0, 1.0],
        df=lambda x: np.diag(3 * x**2 + own),
        d2f=lambda x: 6 * x,
        callback=seen.append,
        maxiter=20,
    )
    expected = plain_loop.iterates(
        text, lambda x: {"g": x**3 - 2, "h": 3 * x**2, "d2f": 6 * x}, [2, 1], len(seen)
    )
    np.testing.assert_allclose(seen, expected[1:], rtol=1e-9)
    assert (result["success"], result.x[0]) == (True, pytest.approx(2 ** (1 / 3)))


def test_the_rule_as_written():
    text = "-0.25*g/(1 + abs(x)) + 2e-5*dx - (x - g)*sqrt(k)"
    code = module(text, "sympy")
    values = {code.g: 2, code.x: -3, code.dx: 5, code.k: 4}
    assert float(code.step.subs(values)) == pytest.approx(-0.125 + 1e-4 + 10)
    assert (
        files(text)["rule.tex"].strip()
        == r"x \leftarrow x - \frac{0.25\,g}{1 + \left|x\right|} + 2\times 10^{-5}\,\Delta x -"
        r" \left(x - g\right)\,\sqrt{k}"
    )
    assert r"\left[-1, -2, -3\right]_k\,g" in files("by_step(-1, -2, -3)*g")["rule.tex"]


def test_the_whole_iteration_in_latex():
    _, *rows, _ = files("by_step(-1, -2)*dx/dg*average(0.1, g)")["iteration.tex"].splitlines()
    assert rows[1] == r"\mathrm{damping} &\leftarrow 1 \\"
    assert r"&\text{Before every 2 steps:} \\" in rows
    assert rows[-1] == r"x &\leftarrow x + \mathrm{step}"
    for row in rows:
        assert MathTextParser("path").parse("$" + row.replace("&", "").rstrip("\\") + "$").width


def test_no_name_of_a_study_reaches_the_code():
    name = '"""\nraise SystemExit */ $rule'
    problem = {"name": name, "objective": "x^2", "starts": [[1]]}
    assert files("-0.1*g", problems=[problem]) == files("-0.1*g")
