"""Cheap derivatives of the incomplete gamma and beta functions by their shapes.

The accurate ones are integrals, which take some hundred times as long as the function. To tune
constants or to estimate a rounding error, a central difference will do. No proof may use it.
"""

from stepsmith._expressions.nodes import ONE, Expr, call
from stepsmith._expressions.operators import OPERATORS

INCOMPLETE = ("gammainc", "gammaincc", "betainc")  # all arguments but the last are shapes
_STEP = 1e-6  # a larger one has more truncation error, and a smaller one more rounding


def rough_partials(op: str, *args: Expr) -> tuple[Expr, ...]:
    """Return an operator's partial derivatives, with a central difference for each shape."""
    partials = OPERATORS[op].partials
    assert partials is not None
    if op not in INCOMPLETE:
        return tuple(partials(*args))

    def by_shape(index: int) -> Expr:
        """Return the central difference by the argument at this index."""
        before, shape, after = args[:index], args[index], args[index + 1 :]
        # The function varies on the scale of a small shape, and of a large one's square root.
        step = shape * _STEP / (ONE + call("sqrt", shape))
        above, below = (call(op, *before, moved, *after) for moved in (shape + step, shape - step))
        return (above - below) / (step * 2)

    by_shapes = [by_shape(index) for index in range(len(args) - 1)]
    return (*by_shapes, partials(*args)[-1])
