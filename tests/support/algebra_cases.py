"""Studies and rules of every kind that the back ends with algebra must hold."""

import random
from functools import cache

import stepsmith
from helpers import seeds
from stepsmith._expressions.nodes import number, substitute
from stepsmith._expressions.printer import to_text
from stepsmith._goals.rule.algorithm.rules import Rule

SMOOTH_FUNCTIONS = (
    *("sin", "cos", "tan", "exp", "log", "sqrt", "sinh", "cosh", "tanh", "asin", "acos", "atan"),
    *("asinh", "atanh", "log10", "log2", "log1p", "expm1", "cbrt", "erf", "erfc", "normcdf"),
)
PROBLEMS = {
    "minimize": [
        {"objective": "(x1 - 2)^4/8 + (x1 - 2*x2)^2 + log1p(x2^2)", "starts": [[1.5, 0.4]]},
        {"objective": "expm1(x1/2) + x1^2", "starts": [[0.7], [-1.2]]},
    ],
    "root": [{"equations": ["x1^3 - x2 - 1", "asinh(x2) + x1/3"], "starts": [[1.2, 0.3], [2, 1]]}],
    "fixed_point": [{"equations": ["cos(x1) + x2/4", "x1*x2/3 + 1"], "starts": [[0.3, 0.8]]}],
}


@cache
def study_of(task, metric, aggregate, steps):
    given = {"task": task, "metric": metric, "aggregate": aggregate, "steps": steps}
    return stepsmith.load_study(given | {"problems": PROBLEMS[task], "bounds": {"x": [-10, 10]}})


def case_of_any_kind(seed, functions):
    rng = random.Random(seed)
    task, aggregate = rng.choice(list(PROBLEMS)), rng.choice(["mean", "max", "geometric_mean"])
    metrics = ["gradient_l1", "gradient_l2", "gradient_max"]
    metrics += ["objective"] * (task == "minimize" and aggregate != "geometric_mean")
    study = study_of(task, rng.choice(metrics), aggregate, 3)

    def part(depth):
        if not depth or rng.random() < 0.2:
            return rng.choice(study.settings.task.operands)
        a, b = part(depth - 1), part(depth - 1)
        rare = [f"{name}({a}, {b})" for name in ("max", "min", "atan2", "dot")]
        rare += [f"norm({a})", f"average(c, {a})", f"({a})^3"]
        usual = [f"({a} {op} {b})" for op in "+-*/"]
        return rng.choice([*usual, f"{rng.choice(functions)}({a})", rng.choice(rare)])

    return study, Rule.of(study, f"c*{part(3)}")


def cases_of_every_kind(functions=(*SMOOTH_FUNCTIONS, "abs", "sign")):
    return seeds.map(lambda seed: case_of_any_kind(seed, functions))


def text_of(rule, constants):
    """With nothing folded, so that the plain loop does all the arithmetic."""
    values = {name: number(value) for name, value in zip(rule.constants, constants, strict=True)}
    return to_text(substitute([rule.numbered], values)[0])


def violation(model):
    """How far a Pyomo model's values are from meeting its constraints and bounds."""
    slacks = [min(row.lslack(), row.uslack()) for row in model.equations.values()]
    for variable in model.values_.values():
        slacks += [variable.value - variable.lb] if variable.has_lb() else []
        slacks += [variable.ub - variable.value] if variable.has_ub() else []
    return -min(slacks, default=0.0)
