"""A rule as NumPy and torch modules.

The templates beside this file hold the modules' interfaces, and none of the rule: `printing.py`
writes that. A NumPy module joins several templates, by the task.
"""

import math
import textwrap
from collections.abc import Iterable
from pathlib import Path
from string import Template

from stepsmith._files.embedding import merged
from stepsmith._goals.rule.algorithm.lowering import hands_over
from stepsmith._goals.rule.evidence.describing import constraints_in_words
from stepsmith._goals.rule.export.listing import Listing
from stepsmith._goals.rule.export.printing import RuleInNumPy, RuleInTorch, printed_iteration
from stepsmith._problems import rounding
from stepsmith._program.runtime import pickling
from stepsmith._program.text.layout import wrapped

_PASSES = """
Its constants differ from step to step. After every {period} steps it begins again, as at the start.
If the norm of g rose over a pass, the next passes are damped, until it falls.
"""
_CONSTRAINED = """
{}
The step that this module gives includes that, so give it the gradient of the smooth part alone.
"""
_HANDED_OVER = """
After the tuned steps it goes on by the adaptive gradient method of Malitsky and Mishchenko, which
converges on every smooth convex problem.
"""
# How torch moves a parameter `p` by its part of the step. A sum may round to just outside a limit.
_PLAIN_UPDATE = """\
        for p, state, part in zip(params, states, _parts(step, params)):
            state["taken"] = state.get("taken", 0) + 1
            p.add_(lr * part.view(p.shape))"""
_CLIPPED_UPDATE = """\
        moved = torch.clamp(x + lr * step, low.to(x), high.to(x))
        for p, state, part in zip(params, states, _parts(moved, params)):
            state["taken"] = state.get("taken", 0) + 1
            p.copy_(part.view(p.shape))"""


def numpy_module(listing: Listing) -> str:
    """Return the text of `rule_numpy.py`: the class `Rule`, and the solvers that fit its task."""
    task = listing.rule.task
    if task.has_objective:
        solvers = ["minimize"]
    elif task.returns_point:
        solvers = ["root", "fixed_point"]
    else:
        solvers = ["root"]
    code = _limits(listing, "np.array({})") + printed_iteration(listing, RuleInNumPy())
    templates = ["numpy", "loop", *solvers]
    if task.has_objective:
        templates.append("constrained" if listing.settings.constraints else "unconstrained")
    text = _filled(templates, listing, code, merged([pickling, rounding]))
    return text + _picklable(solvers)


def torch_module(listing: Listing) -> str:
    """Return the text of `rule_torch.py`, whose class `Rule` is one of torch's optimisers."""
    limits = _limits(listing, "torch.tensor({}, dtype=torch.float64)")
    code = limits + printed_iteration(listing, RuleInTorch())
    return _filled(["torch"], listing, code, merged([pickling])) + _picklable([])


def _limits(listing: Listing, as_array: str) -> str:
    """Return the definitions of any constraints and fitted vectors. `as_array` wraps a list."""
    constraints = listing.settings.constraints
    if not constraints:
        return ""
    lines = [
        f"L1 = {constraints.l1!r}",
        f"SIZE = {listing.size}  # the number of variables, if it is fixed",
    ]
    vectors = {"low": constraints.low, "high": constraints.high, **listing.iteration.given}
    for name, values in vectors.items():
        entries = [
            repr(float(each)) if math.isfinite(each) else f'float("{each}")' for each in values
        ]
        listed = f"[{', '.join(entries)}]" if len(entries) > 1 else entries[0]
        lines.append(wrapped(f"{name} = {as_array.format(listed)}", indent=0))
    return "\n".join(lines) + "\n\n\n"


def _filled(templates: Iterable[str], listing: Listing, code: str, shared: tuple[str, str]) -> str:
    """Return the named templates, joined and filled in.

    `code` is the rule's iteration. `shared` has the imports and the definitions of the library's
    modules that the export carries with it.
    """
    period = listing.iteration.period
    afterwards = _PASSES.format(period=period) if period else ""
    if constraints := listing.settings.constraints:
        afterwards = _CONSTRAINED.format(constraints_in_words(constraints))
    if hands_over(listing.rule, listing.settings):
        afterwards += _HANDED_OVER
    texts = (
        Path(__file__).with_suffix(f".{name}.template").read_text(encoding="utf-8")
        for name in templates
    )
    return Template("\n\n".join(texts)).substitute(
        title=listing.title,
        tuned_for=listing.tuned_for,
        rule=listing.rule.text,
        passes=afterwards + "".join(f"\n{textwrap.fill(each, 100)}\n" for each in listing.cautions),
        update=_CLIPPED_UPDATE if listing.settings.constraints else _PLAIN_UPDATE,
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
