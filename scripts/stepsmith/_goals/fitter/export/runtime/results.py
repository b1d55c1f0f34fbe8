"""What a fit returns."""

from typing import Any, NamedTuple

import numpy as np

from stepsmith._program.runtime.pickling import is_importable

CONVERGED, AT_A_LIMIT, NOT_CONVERGED, BAD_DATA = range(4)
# Where no import finds `Result`, a pickle carries this expression for a named tuple like it. So a
# stored result opens without the file that made it, and can be pickled again.
_RESULT_SOURCE = """type(
    "Result",
    (__import__("collections").namedtuple("Result", "x status errors rss"),),
    {"__reduce__": lambda self: (eval, (source, {"source": source, "parts": tuple(self)}))},
)(*parts)"""


class Result(NamedTuple):
    """The fits of some curves.

    `x` and `errors` have the unknowns on their last axis, and `rss` is the sum of squares. `status`
    is 0 where the fit has converged, 1 where it has converged at a limit, 2 where it has not
    converged, and 3 for bad data.
    """

    x: np.ndarray
    status: np.ndarray
    errors: np.ndarray
    rss: np.ndarray

    def __reduce__(self) -> tuple[Any, ...]:
        if is_importable(globals()):
            return Result, tuple(self)
        return eval, (_RESULT_SOURCE, {"source": _RESULT_SOURCE, "parts": tuple(self)})
