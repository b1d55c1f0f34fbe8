"""The user's model, as a function or as a formula: its unknowns' names, and its traced formula."""

import inspect
import re
import sysconfig
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith._curve_fit.arguments import refuse
from stepsmith._curve_fit.tracing import CannotTraceError, Symbolic, Trace, convolve
from stepsmith._errors import StudyError, quote, suggest
from stepsmith._expressions.nodes import SYMBOL, Expr, fold
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.spelling import plain_text
from stepsmith._goals.fitter.algorithm.filters import CONVOLVE

# A word that is no function's or module's name, and no part of a number.
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?! ?[(.])")
_COORDINATES = "xyz"  # in a formula, for a tuple of coordinates that have no names


class UserModel:
    """A model that is called as `function(x, *unknowns)`, with the known values by name.

    Attributes:
        unknowns: their names, in order.
        coordinates: the names of the parts of x.
    """

    unknowns: list[str]
    coordinates: list[str]

    def __call__(self, x: Sequence[Any], unknowns: Sequence[Any], known: Mapping[str, Any]) -> Any:
        """Return the model's value. `x` has an entry for each coordinate."""
        raise NotImplementedError

    def traced(
        self, trace: Trace, x: Sequence[Any], unknowns: Sequence[Any], known: Mapping[str, Any]
    ) -> Expr:
        """Return the model's formula, or raise StudyError with the line and the cure."""
        try:
            with np.errstate(all="ignore"):
                return trace.expr(self(x, unknowns, known))
        except (CannotTraceError, TypeError, ValueError, IndexError, AttributeError) as error:
            # NumPy reports some of our refusals as errors of its own.
            cause = error.__cause__ if isinstance(error.__cause__, CannotTraceError) else error
            text = str(cause)
            if not isinstance(cause, CannotTraceError):
                text = (
                    f"{type(cause).__name__}: {text}. The unknowns are symbols here, which NumPy's"
                    " functions of single points take, such as np.exp and np.where"
                )
            raise StudyError(f"curve_fit cannot trace the model{_place(error)}: {text}") from error


def _place(error: BaseException) -> str:
    """Return the words that name the last line of the user's own code before an error."""
    paths = sysconfig.get_paths()
    libraries = paths["stdlib"], paths["purelib"], paths["platlib"]
    frames = [*traceback.extract_tb(error.__traceback__)]
    frames = [
        each for each in frames if not each.filename.startswith(str(Path(__file__).parents[1]))
    ]
    own = [each for each in frames if not each.filename.startswith(libraries)] or frames[:1]
    if not own:
        return ""
    code = f" (`{own[-1].line}`)" if own[-1].line else ""
    return f" at line {own[-1].lineno} of {own[-1].filename}{code}"


class FunctionModel(UserModel):
    """A Python function, whose arguments after the first are the unknowns, less the known ones.

    As in SciPy, only `count` of them are unknown if the others have defaults, and a function with
    `*p` takes that many. `count` may be None, for all. If `named` is given, it is the unknowns.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        known: Collection[str],
        count: int | None,
        named: Sequence[str] | None,
        coordinates: Sequence[str] | None,
    ) -> None:
        self._function, self._is_tuple = function, coordinates is not None
        try:
            first, *others = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            raise StudyError(
                "curve_fit: model must be a formula, or a function f(x, a, b, ...)"
            ) from None
        self.coordinates = [first.name] if coordinates is None else list(coordinates)
        plain = [each for each in others if each.kind <= each.POSITIONAL_OR_KEYWORD]
        rest = next((each for each in others if each.kind == each.VAR_POSITIONAL), None)
        names = [each.name for each in others if each is not rest and each.kind != each.VAR_KEYWORD]
        for name in known:
            if name not in names and all(each.kind != each.VAR_KEYWORD for each in others):
                refuse("known", f"the model has no argument {quote(name)}; {suggest(name, names)}")
        free = [each for each in plain if each.name not in known]
        if named is not None:
            free = [each for each in free if each.name in named or each.default is each.empty]
        elif count is not None:
            free = [e for k, e in enumerate(free) if k < count or e.default is e.empty]
        self.unknowns = [each.name for each in free]
        self._plain, self._own_count = plain, len(free)
        if rest and count is None:
            raise StudyError(f"curve_fit: p0 is needed, to say how many unknowns *{rest.name} has")
        if rest and count:
            numbered = [f"{rest.name}{k}" for k in range(count - len(free))]
            self.unknowns += numbered if named is None else [n for n in named if n not in names]

    def __call__(self, x: Sequence[Any], unknowns: Sequence[Any], known: Mapping[str, Any]) -> Any:
        """Return the function's value."""
        values = {**known, **dict(zip(self.unknowns[: self._own_count], unknowns, strict=False))}
        args = [values.pop(each.name, each.default) for each in self._plain]
        first = tuple(x) if self._is_tuple else x[0]
        return self._function(first, *args, *unknowns[self._own_count :], **values)


class FormulaModel(UserModel):
    """A formula. Its unknowns are `named`, or else its other names in the order in which they come.

    Its coordinates have the names `coordinates`, where it holds those. Else they are the names that
    are left over once the unknowns are named, or x, y and z, or t.
    """

    def __init__(
        self,
        text: str,
        known: Collection[str],
        named: Sequence[str] | None,
        coordinates: Sequence[str],
    ) -> None:
        from stepsmith._expressions.parser import Reader

        words = [each for each in dict.fromkeys(_NAME.findall(plain_text(text))) if each != "pi"]
        for key, names in (("known", known), ("p0", named or ())):
            for name in set(names) - set(words):
                cause = f"the formula has no {quote(name)}; {suggest(name, words)}"
                raise StudyError(f"curve_fit: {key}: {cause}")
        free = [each for each in words if each not in known]
        left = [each for each in free if each not in (named or ())]
        count = len(coordinates)
        choices = [list(coordinates), [*_COORDINATES[:count]], ["t"], left]
        fitting = (each for each in choices if len(each) == count and set(each) <= set(left))
        self.coordinates = next(fitting, [])
        if not self.coordinates:
            raise StudyError(
                "curve_fit: model: which names of the formula are the sample points? Call them x,"
                ' or name them as in xdata={"t": t}'
            )
        left = [each for each in left if each not in self.coordinates]
        self.unknowns = [*(named or ()), *left]
        try:
            (self._formula,) = Reader(words, convolves=True).sides(text, most=1)
        except StudyError as error:
            raise StudyError(f"curve_fit: model: {error}") from None

    def __call__(self, x: Sequence[Any], unknowns: Sequence[Any], known: Mapping[str, Any]) -> Any:
        """Return the formula's value. What holds no symbol is worked out at once."""
        values = dict(zip([*self.coordinates, *self.unknowns], [*x, *unknowns], strict=True))
        values |= known

        def visit(node: Expr, args: list[Any]) -> Any:
            if not args:
                return values[node.name] if node.op == SYMBOL else node.value
            if node.op == CONVOLVE:
                return convolve(*args)
            for arg in args:
                if isinstance(arg, Symbolic):
                    return arg.trace.applied(node.op, *args)
            return OPERATORS[node.op].numpy(*map(np.float64, args))

        return fold([self._formula], visit)[0]
