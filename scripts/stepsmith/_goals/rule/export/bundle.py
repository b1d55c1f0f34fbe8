"""All the exports of a rule. Only the parsed rule reaches them, never users' text."""

from stepsmith._goals.rule.algorithm.fitted import Fitted
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.export import in_c
from stepsmith._goals.rule.export.code import numpy_module, torch_module
from stepsmith._goals.rule.export.latex import iteration_latex, update_latex
from stepsmith._goals.rule.export.listing import Listing
from stepsmith._goals.rule.export.symbolic import sympy_module
from stepsmith._settings.schema import Settings


def exports(
    text: str, settings: Settings, is_guess: bool = False, fitted: Fitted | None = None
) -> dict[str, str]:
    """Return each file's name and contents, for a rule with numbers for its constants.

    `is_guess` says that the user gave the rule, and the search did not find it. `fitted` is needed
    if it reads `scale` or `start`.
    """
    rule = Rule.parse(text, settings.task)
    listing = Listing(rule, settings, is_guess, fitted)
    return in_c.files(listing) | {
        "rule_numpy.py": numpy_module(listing),
        "rule_torch.py": torch_module(listing),
        "rule_sympy.py": sympy_module(listing),
        "rule.tex": update_latex(rule.expr, has_prox=bool(settings.constraints)) + "\n",
        "iteration.tex": iteration_latex(listing.iteration),
    }
