"""What every race of compiled code shares: the clock, and the compiler's flags."""

import time
from collections.abc import Callable

PORTABLE = ("-O2",)  # how a user would build an export
VECTOR = ("-O3", "-march=native", "-ffast-math")  # the last lets GCC call the vector library


def clocked(run: Callable[[], object]) -> int:
    """Return the nanoseconds of this thread's processor time that a call takes, at least 1."""
    began = time.thread_time_ns()
    run()
    return max(time.thread_time_ns() - began, 1)
