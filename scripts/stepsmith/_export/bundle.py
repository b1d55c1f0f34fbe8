"""All the exports of a rule."""

from stepsmith._algorithm.rules import Rule
from stepsmith._export.code import numpy_module, torch_module
from stepsmith._export.mathematics import sympy_module, update_latex
from stepsmith._settings.schema import Settings


def exports(text: str, settings: Settings) -> dict[str, str]:
    """File names and contents, for a rule with numbers for its constants."""
    rule = Rule.parse(text, settings.task)
    return {
        "rule_numpy.py": numpy_module(rule, settings),
        "rule_torch.py": torch_module(rule, settings),
        "rule_sympy.py": sympy_module(rule.expr),
        "rule.tex": update_latex(rule.expr) + "\n",
    }
