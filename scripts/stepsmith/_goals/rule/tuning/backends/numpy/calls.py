"""A user's Python function called at many points, with little overhead between the calls.

The *signals* are what a problem gives at a point, such as the objective `f` and the gradient `g`.
Each comes back as an array with a row for each point. `on_call` is called before each call of the
user's function, to show the sandbox that it has not hung.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from stepsmith._problems.instances import Signals
from stepsmith._problems.user_code import PythonInstance

# Is told the row and the error if the function fails at a point. That row's signals mean nothing.
OnError = Callable[[int, BaseException], None]


def vectorized_signals(
    instance: PythonInstance,
    points: np.ndarray,
    names: tuple[str, ...],
    on_error: OnError,
    on_call: Callable[[], None],
) -> Signals:
    """Return the named signals at the rows of `points`, from a function that takes them all."""
    on_call()
    try:
        return instance.together(points, names)
    except Exception:  # find the rows that are to blame
        return python_signals([instance] * len(points), points, names, on_error, on_call)


def python_signals(
    instances: Sequence[PythonInstance],
    points: np.ndarray,
    names: tuple[str, ...],
    on_error: OnError,
    on_call: Callable[[], None],
) -> Signals:
    """Return the named signals at the rows of `points`, with one call for each row.

    Each row has its own instance, and all the instances are of one problem.
    """
    first = instances[0]
    found = {name: np.zeros((len(points), 1 if name == "f" else first.size)) for name in names}
    if first.function.vectorized or any(name not in first.function.places for name in names):
        for row, (instance, x) in enumerate(zip(instances, points, strict=True)):
            on_call()
            try:
                _put(found, row, instance.signals(x, names))
            except (Exception, SystemExit) as error:
                on_error(row, error)
        return found
    # The usual case: each signal is a part of what the function returns, and is copied from there.
    function = first.function.call
    targets = [(found[name], first.function.places[name]) for name in names]
    for row, (instance, x) in enumerate(zip(instances, points.copy(), strict=True)):
        on_call()
        try:
            result = function(x, **instance.parameters)
            try:  # at once, since the function may use its arrays again
                for target, place in targets:
                    target[row] = result if place is None else result[place]
            except (ValueError, TypeError, IndexError):  # `read` takes more shapes, or says why not
                _put(found, row, instance.read(result))
        except (Exception, SystemExit) as error:
            on_error(row, error)
    return {name: first.task.signal(name, value, points) for name, value in found.items()}


def _put(found: Signals, row: int, signals: Mapping[str, np.ndarray]) -> None:
    """Copy one point's signals into their row of `found`."""
    for name, rows in found.items():
        rows[row] = signals[name]
