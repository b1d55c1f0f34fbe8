"""Routines that are plain Python too, so that running them says what compiled code must give."""

from math import exp, sqrt

from stepsmith._program.form.words import Doubles, Size

WEIGHTS = (0.5, 0.25, 0.125, 0.0625)


def collatz(start: int) -> int:
    steps = 0
    n = start
    while n > 1:
        n = n >> 1 if n % 2 == 0 else 3 * n + 1
        steps += 1
        if steps == 50:
            break
    return steps


def halved(values: Doubles, k: int) -> float:
    """This changes its array, which shows if it is called from a branch that is not taken."""
    values[k] *= 0.5
    return values[k]


def first_above(values: Doubles, count: int, cut: float) -> int:
    k = 0
    while k < count and not values[k] > cut:
        k += 1
    if k == count:
        return -1
    return k


def mixed(values: Doubles, count: Size) -> float:
    history = [0.0] * 4
    total = 0.0
    for k in reversed(range(1, count)):
        for m in range(4):
            if m > k:
                break
            history[m] += WEIGHTS[m] * values[k - m]
        if values[k] < 0:
            total -= sqrt(abs(history[0]))
        elif values[k] < 1:
            total += exp(-abs(history[3])) * collatz(k)
        else:
            total = 0.5 * total + (halved(values, k - 1) if k % 3 == 0 else 1.0)
    return total + first_above(values, count, 1.5)
