"""What every race of compiled code shares: the clock, and the compiler's flags."""

import time
from collections.abc import Callable

PORTABLE = ("-O2",)  # how a user would build an export
VECTOR = ("-O3", "-march=native", "-ffast-math")  # the last lets GCC call the vector library


def clocked(run: Callable[[], object], clock: Callable[[], int] = time.thread_time_ns) -> int:
    """Return the nanoseconds that a call takes, at least 1; by default, of this thread's time."""
    began = clock()
    run()
    return max(clock() - began, 1)
