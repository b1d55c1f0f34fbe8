"""A rule as NumPy and torch modules.

The templates beside this file hold the modules' interfaces, and none of the rule: `printing.py`
writes that. A NumPy module joins several templates, by the task.
"""

from collections.abc import Iterable
from pathlib import Path
from string import Template

from stepsmith._files.embedding import merged
from stepsmith._goals.rule.export.listing import Listing
from stepsmith._goals.rule.export.printing import RuleInNumPy, RuleInTorch, printed_iteration
from stepsmith._problems import rounding
from stepsmith._program.runtime import pickling

_PASSES = """
Its constants differ from step to step. After every {period} steps it begins again, as at the start.
If the norm of g rose over a pass, the next passes are damped, until it falls.
"""


def numpy_module(listing: Listing) -> str:
    """Return the text of `rule_numpy.py`: the class `Rule`, and the solvers that fit its task."""
    task = listing.rule.task
    if task.has_objective:
        solvers = ["minimize"]
    elif task.returns_point:
        solvers = ["root", "fixed_point"]
    else:
        solvers = ["root"]
    code = printed_iteration(listing, RuleInNumPy())
    text = _filled(["numpy", "loop", *solvers], listing, code, merged([pickling, rounding]))
    return text + _picklable(solvers)


def torch_module(listing: Listing) -> str:
    """Return the text of `rule_torch.py`, whose class `Rule` is one of torch's optimisers."""
    code = printed_iteration(listing, RuleInTorch())
    return _filled(["torch"], listing, code, merged([pickling])) + _picklable([])


def _filled(templates: Iterable[str], listing: Listing, code: str, shared: tuple[str, str]) -> str:
    """Return the named templates, joined and filled in.

    `code` is the rule's iteration. `shared` has the imports and the definitions of the library's
    modules that the export carries with it.
    """
    period = listing.iteration.period
    texts = (
        Path(__file__).with_suffix(f".{name}.template").read_text(encoding="utf-8")
        for name in templates
    )
    return Template("\n\n".join(texts)).substitute(
        title=listing.title,
        tuned_for=listing.tuned_for,
        rule=listing.rule.text,
        passes=_PASSES.format(period=period) if period else "",
        imports="from scipy import special\n" if "special." in code else "",
        steps=listing.settings.steps,
        patience=2 * (period or 1) + 3,  # within a pass, the norm of g need not fall
        needs=repr(listing.needs),
        uses_history=listing.rule.uses_history,
        first_step=repr(listing.settings.first_step),
        tolerance=repr(listing.settings.tolerance),
        iteration=code,
        shared_imports=shared[0],
        shared=shared[1],
    )


def _picklable(functions: Iterable[str]) -> str:
    """Return a module's last lines, which let it pickle when it is loaded by its path."""
    names = ", ".join(f'"{name}"' for name in ("_blank_rule", *functions))
    return f"""

def _blank_rule():
    return Rule.__new__(Rule)


make_picklable(globals(), {names})
"""
