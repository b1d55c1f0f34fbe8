"""Reading a `curves` problem: the model, its sample points, and what its curves are like."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stepsmith import _limits
from stepsmith._errors import StudyError, quote, suggest
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import Expr, number, substitute, symbols
from stepsmith._expressions.spelling import plain_text
from stepsmith._files.arrays import mapped_npy, read_array
from stepsmith._files.curve_tables import read_curve_table
from stepsmith._problems.context import Context, is_variable
from stepsmith._settings.problems import CurveFamily, Distribution

_LOG = logging.getLogger("stepsmith")
_FEWEST_EXAMPLES = 20  # so that each split has a few


@dataclass(frozen=True, eq=False)
class Curves:
    """A family of curves to fit, as a study states it.

    Attributes:
        model: a formula in x1, x2, ... and the keys of `columns`.
        columns: each coordinate of the sample points, with a number for each point.
        weights: those of the squared residuals. A point of weight 0 is not read.
        lower, upper: the limits of each unknown, which may be infinite.
        typical: how each unknown is spread. It is empty if there are `examples`, a row a curve.
        noise: the standard deviation of the noise on typical curves, at a point of weight 1.
        saturation: a point at this level or above was clipped by the detector.
    """

    model: Expr
    unknowns: tuple[str, ...]
    columns: dict[str, np.ndarray]
    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    typical: tuple[Distribution, ...]
    noise: float
    examples: np.ndarray | None
    saturation: float | None = None

    @property
    def is_limited(self) -> bool:
        """Whether any unknown has a limit."""
        return bool(np.isfinite([self.lower, self.upper]).any())


def column_name(symbol: str) -> str:
    """Return the name that the user gave to a key of `Curves.columns`."""
    return symbol.removeprefix("column ")


def read_curves(context: Context) -> Curves:
    """Read and check the `curves` of a problem. A fault is blamed on its key."""
    given, unknowns = context.problem.curves, context.problem.unknowns
    assert given is not None
    with context.at("unknowns"):
        if not unknowns:
            raise StudyError("name the model's unknowns, as in [A, tau]")
        if len(unknowns) > _limits.CURVE_UNKNOWNS:
            raise StudyError(
                f"a fitter takes up to {_limits.CURVE_UNKNOWNS}; for more, state one fit with"
                " `fit`, and use `goal: {kind: solver}`"
            )
    with context.at("curves", "at"):
        points = _points(context, given)
        if taken := points.keys() & {*context.names, *unknowns}:
            raise StudyError(f"{quote(min(taken))} is an unknown or a parameter too; rename one")
    # No formula can spell these symbols, so a column may have any name.
    context.columns = {name: f"column {name}" for name in points}
    columns = {context.columns[name]: points[name] for name in sorted(points)}
    with context.at("curves", "model"):
        model = _formula(context, given.model)
        # This is called for its checks: it refuses an unknown that the model never uses.
        context.size(model)
        if columns.keys().isdisjoint(symbols(model)):
            raise StudyError("it uses none of the names in `at`")
    with context.at("curves", "weights"):
        weights = _weights(context, given.weights, columns)
    # Standard errors need more points than unknowns. Any zero weights get the blame.
    with context.at("curves", "at" if weights.all() else "weights"):
        if (count := np.count_nonzero(weights)) <= len(unknowns):
            raise StudyError(
                f"{count} point(s) are too few for {len(unknowns)} unknown(s) and their errors"
            )
    _check_names(context, "limits", given.limits)
    # An open end is None, which becomes NaN here, and then an infinity.
    ends = np.array([given.limits.get(name, (None, None)) for name in unknowns], float)
    lower, upper = np.where(np.isnan(ends), [-np.inf, np.inf], ends).T
    saturation = None if given.saturation is None else _lowest_reading(given.saturation)
    with context.at("curves", "examples"):
        examples = (
            None
            if given.examples is None
            else _examples(context, given.examples, weights, points, saturation)
        )
    typical = () if given.typical is None else _typical(context, given, lower, upper)
    used = {name: values for name, values in columns.items() if name in symbols(model)}
    noise = given.noise or 0.0
    return Curves(
        model, tuple(unknowns), used, weights, lower, upper, typical, noise, examples, saturation
    )


@np.errstate(over="ignore")
def _lowest_reading(level: float) -> float:
    """Return the level, or its single-precision value if that is lower, as data may hold either."""
    single = float(np.float32(level))
    return min(float(level), single) if np.isfinite(single) else float(level)


def _formula(context: Context, text: str) -> Expr:
    """Return a formula of the problem, with its fixed parameters as numbers."""
    fixed = context.problem.parameters.items()
    values = {k: number((v.fill or 0) if isinstance(v, Distribution) else v) for k, v in fixed}
    return substitute([context.formula(text, context.model_reader())], values)[0]


def _points(context: Context, given: CurveFamily) -> dict[str, np.ndarray]:
    """Return the sample points of `at`, by the name of each coordinate."""
    if isinstance(given.at, str):
        # `at` names a table. Its coordinates are the columns of numbers whose names the formulas
        # hold, and nothing else defines.
        wanted = context.undefined_words()
        table = context.table(given.at, *wanted)
        if not table.header:
            raise StudyError(f"{table.path}: expected a header that names the model's columns")
        names = [name for name in table.header if name.lower() in map(str.lower, wanted)]
        names = [name for name in names if name not in (*context.names, *context.unknowns)]
        names = [name for name in dict.fromkeys(names) if table.holds_numbers(name)]
        if not names:
            raise StudyError(f"{table.path}: the model uses none of its columns")
        points = dict(zip(names, table.numbers([*map(table.find, names)]).T, strict=True))
    else:
        points = {}
        for name, values in given.at.items():
            with context.at("curves", "at", name):
                if not name.isidentifier():
                    raise StudyError(f"{quote(name)} is not a name that a formula can hold")
                points[plain_text(name)] = _column(context, name, values)
    lengths = {len(values) for values in points.values()}
    if len(lengths) != 1:
        counts = ", ".join(f"{name} has {len(values)}" for name, values in points.items())
        raise StudyError(f"give each name one number for every point; {counts or 'there is none'}")
    if (count := lengths.pop()) > _limits.CURVE_POINTS:
        raise StudyError(f"a curve may have {_limits.CURVE_POINTS} points, not {count:,}")
    return points


def _column(context: Context, name: str, given: str | list[float]) -> np.ndarray:
    """Return one coordinate of the sample points, from a list or from a file."""
    if not isinstance(given, str):
        return np.array(given, float)
    if not given.lower().endswith(".npy"):
        table = context.table(given, name)
        if table.header:
            return table.numbers([table.find(name)]).ravel()
    array = read_array(context.file(given), context.problem.decimal)
    if not isinstance(array, np.ndarray) or array.size != max(array.shape):
        raise StudyError(f"{context.files[-1]}: expected one row or column of numbers")
    return array.ravel()


def _weights(
    context: Context, given: str | list[float] | None, columns: dict[str, np.ndarray]
) -> np.ndarray:
    """Return the weight of each point, from a list or from a formula in the coordinates."""
    count = len(next(iter(columns.values())))
    if isinstance(given, str):
        formula = _formula(context, given)
        if any(map(is_variable, symbols(formula))):
            raise StudyError("weights may depend on the names in `at`, but not on an unknown")
        with np.errstate(all="ignore"):
            weights = np.broadcast_to(Function([formula])(columns)[0], count).astype(float)
    else:
        weights = np.ones(count) if given is None else np.array(given, float)
    if len(weights) != count:
        raise StudyError(f"there are {len(weights)} weight(s) for {count} points")
    is_valid = np.isfinite(weights) & (weights >= 0)
    if not is_valid.all():
        place = is_valid.argmin()
        raise StudyError(
            f"the weight of point {place + 1} is {weights[place]:g}; it must be 0 or more"
        )
    return weights


def _check_names(context: Context, key: str, names: Iterable[str]) -> None:
    """Refuse any of these keys of the section `key` that is not an unknown."""
    for name in names:
        with context.at("curves", key, name):
            if name not in context.unknowns:
                raise StudyError(f"{quote(name)} is no unknown; {suggest(name, context.unknowns)}")


def _typical(
    context: Context, given: CurveFamily, lower: np.ndarray, upper: np.ndarray
) -> tuple[Distribution, ...]:
    """Return the distribution of each unknown, which must lie mostly within its limits."""
    stated, spreads = given.typical or {}, []
    _check_names(context, "typical", stated)
    for name, low, high in zip(context.unknowns, lower, upper, strict=True):
        if name not in stated:
            with context.at("curves", "typical"):
                raise StudyError(f"give a range or a value for {quote(name)} too")
        with context.at("curves", "typical", name):
            value = stated[name]
            spread = value if isinstance(value, Distribution) else Distribution(fill=value)
            middle = np.median(spread.draw(np.random.RandomState(0), 101))
            if not low <= middle <= high:
                raise StudyError(f"most of this lies outside its `limits`, [{low:g}, {high:g}]")
            spreads.append(spread)
    return tuple(spreads)


def _examples(
    context: Context,
    name: str,
    weights: np.ndarray,
    points: dict[str, np.ndarray],
    saturation: float | None,
) -> np.ndarray:
    """Return the distinct example curves that can be fitted, a row each."""
    path, is_npy = context.file(name), name.lower().endswith(".npy")
    array = mapped_npy(path) if is_npy else read_curve_table(path, context.problem.decimal, points)
    rows = _rows(path, array, len(weights), min(len(points), 2))
    read = rows[:, weights > 0]
    is_usable = np.isfinite(read).all(axis=1) & (read != read[:, :1]).any(axis=1)
    if not is_usable.all():
        left_out = len(rows) - is_usable.sum()
        _LOG.warning("%s: %d curve(s) are flat or not finite, and are left out", path, left_out)
    if saturation is not None and (clipped := is_usable & (read >= saturation).any(axis=1)).any():
        _LOG.warning("%s: %d curve(s) reach `saturation`, and are left out", path, clipped.sum())
        is_usable &= ~clipped
    # A copy of a curve would be tuned on and held out at once.
    first = np.sort(np.unique(read[is_usable], axis=0, return_index=True)[1])
    if len(first) < _FEWEST_EXAMPLES:
        raise StudyError(
            f"{path}: {len(first)} different curve(s) are too few to hold some out; give"
            f" {_FEWEST_EXAMPLES} or more, or `typical` and `noise`"
        )
    return rows[is_usable][first]


def _rows(path: Path, array: np.ndarray, count: int, most_axes: int) -> np.ndarray:
    """Return an array's curves of `count` points as rows, or a random part if they are very many.

    The last axis holds a curve, or the last two an image patch.
    """
    axes = next((k for k in range(1, most_axes + 1) if np.prod(array.shape[-k:]) == count), 0)
    if not axes or axes == array.ndim:
        shape = " by ".join(map(str, array.shape))
        hint = "; transpose it" if array.shape[0] == count else ""
        raise StudyError(f"{path}: expected a row of {count} numbers a curve, not {shape}{hint}")
    leading = array.shape[:-axes]
    places = np.arange(int(np.prod(leading)))
    if len(places) > _limits.EXAMPLE_CURVES:
        places = np.sort(np.random.RandomState(0).permutation(places)[: _limits.EXAMPLE_CURVES])
    return np.asarray(array[np.unravel_index(places, leading)], float).reshape(-1, count)
