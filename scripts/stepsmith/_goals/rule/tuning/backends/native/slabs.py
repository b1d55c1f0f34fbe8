"""The memory that kernels work on.

A *pack* is WIDTH numbers, one in each *lane*, that move through the processor as one. A *slab* is
an array with a pack in each row, and holds all the state of the runs of a few sets of constants.
It has one of two layouts:

- As a rule each lane has its own set of constants. A scalar takes one row, and a vector takes one
  row for each variable.
- For large banded problems the lanes run *across* the variables. The slab then has one set of
  constants, a scalar fills its row, and a vector has WIDTH variables in each row.
"""

from typing import NamedTuple

WIDTH = 8
ROW_BYTES = 8 * WIDTH
# The names of the first rows of every slab.
STATUS = (
    # 0 while the lane runs, -1 - steps once its run has met the tolerance, and the squared distance
    # from the bounds (or NaN) once it has left them.
    "state",
    "taken",  # the steps of all runs before the lane left the bounds
    "so_far",  # the aggregate's sum or maximum over the runs that are finished
    "score",
)


class Slot(NamedTuple):
    """The place in a slab of a scalar, or of a vector that begins at `row`.

    Where lanes run across the variables, a vector may be read `shift` variables further on.
    """

    row: int
    is_vector: bool = False
    shift: int = 0
