import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from matplotlib.mathtext import MathTextParser
from scipy import optimize

from helpers import BOWL, RICH, seeds, trees
from stepsmith._algorithm.rules import Rule
from stepsmith._algorithm.tasks import MINIMIZE
from stepsmith._backends.numpy.stepper import iterates
from stepsmith._export.bundle import exports
from stepsmith._export.mathematics import update_latex
from stepsmith._expressions.printer import to_text

RULES = [
    "-0.1*g",
    "-0.1*g + 0.5*(dx - 0.1*dg)",
    "-g*dot(dx, dg)/dot(dg, dg)",
    "-0.5*g/h*k/(k + 1) - 0.001*f*sign(g)",
    "0.25",
    "-0.1*average(0.1, g)/(sqrt(average(0.001, g*g)) + 1e-8)",
    "-exp(-2)*g/norm(2)*max(x, 0.5)**0.5",
    "0.01*dot(2, x)",
]


def module(study, text, file):
    namespace = {}
    exec(exports(text, study.settings)[file], namespace)
    return namespace


def simulated(study, text, steps):
    rule, run = study.rule(text), study.runs()[0]
    with np.errstate(all="ignore"):
        points = iterates(
            replace(study.testbed(), bounds=(-1e3, 1e3)), rule, run.instance, run.start
        )
        return np.array([x for x, _ in itertools.islice(points, 1, steps + 1)])


def signal(study, name):
    return lambda x: study.runs()[0].instance.signals(x, (name,))[name]


def check_minimizers(study, text, steps):
    expected, start = simulated(study, text, steps), study.runs()[0].start
    if not len(expected):
        return
    seen = []
    result = optimize.minimize(
        lambda x: signal(study, "f")(x)[0],
        start,
        jac=signal(study, "g"),
        hess=lambda x: np.diag(signal(study, "h")(x)),
        method=module(study, text, "rule_numpy.py")["minimize"],
        callback=seen.append,
        tol=0,
        options={"maxiter": len(expected)},
    )
    np.testing.assert_allclose(seen, expected, rtol=1e-12)
    np.testing.assert_array_equal(result.x, seen[-1])

    parts = [torch.tensor(part, requires_grad=True) for part in np.split(start, [1])]
    optimizer = module(study, text, "rule_torch.py")["Rule"](parts)
    assert isinstance(optimizer, torch.optim.Optimizer)

    def closure():
        for part, g in zip(parts, np.split(signal(study, "g")(here), [1]), strict=True):
            part.grad = torch.tensor(g)
        return torch.tensor(signal(study, "f")(here)[0])

    for point in expected:
        here = torch.cat(parts).detach().numpy()
        optimizer.step(closure, h=signal(study, "h")(here))
        np.testing.assert_allclose(torch.cat(parts).detach(), point, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("text", RULES)
def test_exported_minimizers_take_the_same_steps(make_study, text):
    study = make_study(BOWL)
    assert len(simulated(study, text, 5)) == 5
    check_minimizers(study, text, 5)


@given(trees(RICH), seeds)
def test_any_rule_exports(cases, tree, seed):
    rule = Rule(tree, MINIMIZE)
    constants = np.random.default_rng(seed).normal(size=len(rule.constants))
    text = f"0.01*({to_text(rule.filled(constants))})"
    check_minimizers(cases[2], text, 2)
    MathTextParser("path").parse(f"${exports(text, cases[2].settings)['rule.tex'].strip()}$")
    symbols = module(cases[2], text, "rule_sympy.py")["step"].free_symbols
    assert set(map(str, symbols)) <= rule.operands


@pytest.mark.parametrize("text", ["-f/df", "-f*dx/dg", "-f/(df - 0.5*f*d2f/df)"])
def test_exported_root_finders(make_study, text):
    study, seen = make_study({"equations": ["x1^3 - 2"], "starts": [[2]]}, task="root"), []
    root = module(study, text, "rule_numpy.py")["root"]
    result = root(
        lambda x: x**3 - 2,
        2.0,
        df=lambda x: 3 * x**2,
        d2f=lambda x: 6 * x,
        callback=seen.append,
        maxiter=20,
    )
    np.testing.assert_allclose(seen, simulated(study, text, len(seen)), rtol=1e-10)
    assert (result["success"], result["x"][0]) == (True, pytest.approx(2 ** (1 / 3)))


def test_sympy_and_latex(cases):
    text = "-0.25*g/(1 + abs(x)) + 2e-5*dx - (x - g)*sqrt(k)"
    exported = module(cases[1], text, "rule_sympy.py")
    values = {exported[name]: value for name, value in {"g": 2, "x": -3, "dx": 5, "k": 4}.items()}
    assert float(exported["step"].subs(values)) == pytest.approx(-0.125 + 1e-4 + 10)
    assert (
        update_latex(cases[1].rule(text).expr)
        == r"x \leftarrow x - \frac{0.25\,g}{1 + \left|x\right|} + 2\times 10^{-5}\,\Delta x -"
        r" \left(x - g\right)\,\sqrt{k}"
    )
