"""The names that a module of routines imports, beside those of `math`.

`reading.py` knows each by its name, and `statements.py` says what the operators do. They have no
bodies here, since such a module is never run.
"""

from typing import Any, TypeAlias

import numpy as np

Real = float
Size = int
Bits = int
Doubles: TypeAlias = np.ndarray
GivenDoubles: TypeAlias = np.ndarray  # which the routine only reads
Wholes: TypeAlias = np.ndarray
Sizes: TypeAlias = np.ndarray
Truths: TypeAlias = np.ndarray
SET_BY_READER: Any = None  # a constant whose value is among those of the `Source`

bits_of: Any = None
from_bits: Any = None
mask_of: Any = None
fma: Any = None
nearest: Any = None
polynomial: Any = None  # polynomial(COEFFICIENTS, u), with the lowest coefficient first
prefetch: Any = None
each: Any = None
lanes: Any = None
