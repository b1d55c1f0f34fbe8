"""The special functions of exported code that runs in NumPy."""

import math
from typing import Any

import numpy as np

from stepsmith._program.runtime.building import UnavailableError


def _normal_cdf(a: float) -> float:
    return math.erfc(-math.sqrt(0.5) * a) / 2


_WITHOUT_SCIPY = {"erf": math.erf, "erfc": math.erfc, "ndtr": _normal_cdf}


class LateSpecial:
    """A stand-in for scipy.special, which imports it only when a function is asked for.

    Without SciPy it still has the error functions, since Python itself does.
    """

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            from scipy import special
        except ImportError:
            if name in _WITHOUT_SCIPY:
                return np.vectorize(_WITHOUT_SCIPY[name], [float])
            raise UnavailableError(f"{name} needs SciPy or a C compiler, or Numba") from None
        return getattr(special, name)
