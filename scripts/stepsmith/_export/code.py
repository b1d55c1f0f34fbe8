"""A rule as standalone NumPy and torch code. Only the parsed rule reaches it, never users' text."""

import textwrap
from pathlib import Path
from string import Template

from stepsmith._algorithm.rules import SIGNALS, Rule
from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import Expr, fold, symbol, symbols
from stepsmith._expressions.printer import to_text
from stepsmith._settings.schema import Settings

_NUMPY_NAMES = {
    "max": "maximum",
    "min": "minimum",
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
}
_HELPERS = {
    "one": "one = LIBRARY.ones_like(x)",
    "dot(": "\ndef dot(a, b):\n    return (a * LIBRARY.ones_like(x) * b).sum()\n",
    "norm(": "\ndef norm(a):\n    return LIBRARY.sqrt((a * LIBRARY.ones_like(x) * a).sum())\n",
    "average(": (
        "\ndef average(slot, rate, value):\n    mean = means.get(slot, 0.0)\n"
        "    means[slot] = mean + rate / (1 - (1 - rate) ** k) * (value - mean)\n"
        "    return means[slot]\n"
    ),
}


def _step_code(rule: Rule, library: str) -> str:
    """The step as one Python expression, in the operand names that the user knows."""
    averages = iter(range(rule.expr.size))

    def function(op: str, args: list[str]) -> str:
        if op == "average":
            return f"average({next(averages)}, {', '.join(args)})"
        if op in ("dot", "norm"):
            return f"{op}({', '.join(args)})"
        return f"{library}.{_NUMPY_NAMES.get(op, op)}({', '.join(args)})"

    def lift(node: Expr, args: list[Expr]) -> Expr:
        # Python's own floats raise on 1/0 and turn complex, and torch's functions refuse them.
        if node.op in ("+", "-", "*", "neg", "dot", "norm"):
            return Expr(node.op, tuple(args))
        if node.op != "/" or not symbols(*args):
            args = [arg if symbols(arg) else Expr("*", (arg, symbol("one"))) for arg in args]
        return Expr(node.op, tuple(args)) if args else node

    return to_text(fold(unroll_powers([rule.expr]), lift)[0], function=function)


def _fill(template: str, rule: Rule, settings: Settings, library: str) -> str:
    outer = {inner: name for name, inner in rule.task.inner_names.items()}
    extras = [outer.get(name, name) for name in SIGNALS if name in rule.operands and name != "g"]
    code = _step_code(rule, library)
    lines = [f'{name} = given["{name}"]' for name in extras]
    lines += ["f = g"] * (not rule.task.has_objective)
    lines += [helper for marker, helper in _HELPERS.items() if marker in code]
    text = (Path(__file__).parent / f"code.{template}.template").read_text(encoding="utf-8")
    return Template(text).substitute(
        rule=rule.text,
        steps=settings.steps,
        needs=repr(tuple(extras)),
        uses_history=rule.uses_history,
        first_step=repr(settings.first_step),
        tolerance=repr(settings.tolerance),
        body=textwrap.indent(
            "\n".join([*lines, f"return {code}"]).replace("LIBRARY", library), "    "
        ),
    )


def numpy_module(rule: Rule, settings: Settings) -> str:
    return _fill("numpy", rule, settings, "np") + _fill(
        "minimize" if rule.task.has_objective else "root", rule, settings, "np"
    )


def torch_module(rule: Rule, settings: Settings) -> str:
    return _fill("torch", rule, settings, "torch")
