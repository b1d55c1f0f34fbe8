"""The memory that kernels work on.

A pack is WIDTH numbers that move through the processor as one, and a slab is rows of packs. A
scalar takes one row, and a vector one row for each variable, with a set of constants in each lane.
Where lanes run `across` variables, a slab has one set, a scalar fills its row, and a vector has
WIDTH variables in each.
"""

from typing import NamedTuple

WIDTH = 8
ROW_BYTES = 8 * WIDTH
# The first rows of every slab:
STATUS = (
    "state",  # 0 while all is well, -1 - steps once a run meets the tolerance, or overshoot^2
    "taken",  # the steps of all runs before the lane failed
    "so_far",  # the aggregate's reduction over the runs that are finished
    "score",
)


class Slot(NamedTuple):
    """Rows of a slab. Across variables, a vector may be read `shift` variables further on."""

    row: int
    is_vector: bool = False
    shift: int = 0
