"""Stepsmith discovers iterative algorithms: kernels, fitters, solvers and update rules.

A study states a family of problems, and what is wanted for it:

    import stepsmith

    problem = {"objective": "x1^2 + 10*x2^2", "starts": [[1, 1]]}
    study = stepsmith.load_study({"problems": [problem]})  # or the path of a YAML file
    fit = stepsmith.tune(study, "c*g + c*dx")  # the best constants of one rule
    found = stepsmith.search(study)  # the best rule that a search finds
    found.export("code")

The command `stepsmith run` makes the same search, keeps its work, and writes a report.

To fit one model to many curves, no study is needed:

    found = stepsmith.curve_fit(model, xdata, ydata, p0)  # ydata has shape (..., points)
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stepsmith._api import SearchResult, load_study, search, tune
    from stepsmith._curve_fit.entry import curve_fit
    from stepsmith._curve_fit.results import CurveFits
    from stepsmith._curve_fit.tracing import convolve
    from stepsmith._errors import StudyError
    from stepsmith._problems.study import Study
    from stepsmith._search.fit import Fit

__version__ = "0.2.0"
__all__ = [
    "CurveFits",
    "Fit",
    "SearchResult",
    "Study",
    "StudyError",
    "convolve",
    "curve_fit",
    "load_study",
    "search",
    "tune",
]

# Every other public name is found in _api.
_HOMES = {
    "CurveFits": "_curve_fit.results",
    "StudyError": "_errors",
    "convolve": "_curve_fit.tracing",
    "curve_fit": "_curve_fit.entry",
}


def __getattr__(name: str) -> Any:
    # Loaded on demand: a job imports this package, but has only its own stage's dependencies.
    if name not in __all__:
        raise AttributeError(f"module 'stepsmith' has no attribute {name!r}")
    return getattr(importlib.import_module(f"stepsmith.{_HOMES.get(name, '_api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
