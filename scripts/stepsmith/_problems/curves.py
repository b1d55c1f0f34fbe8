"""Reading a `curves` problem: the model, its sample points, and what its curves are like."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field

import numpy as np

from stepsmith import _limits
from stepsmith._errors import StudyError, quote, suggest
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import ONE, Expr, number, substitute, symbols
from stepsmith._expressions.spelling import plain_text
from stepsmith._problems.context import Context, is_variable
from stepsmith._problems.curve_examples import read_examples
from stepsmith._settings.problems import CurveFamily, Distribution

OWN_VALUES = ("start", "lower", "upper")  # a known `tau_start` is each curve's own start for tau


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
        known: the model's inputs that differ by curve, by their symbols. Each is a distribution, or
            has a row for each example, with one number or one for each point.
        own_values: the symbol in `known` of each start or limit that curves bring themselves, by
            its word in OWN_VALUES and the number of its unknown.
        own_weight: a formula for weights that differ by curve, which multiply `weights`.
        given: the study's own settings, for the kind of noise and the loss.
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
    given: CurveFamily
    saturation: float | None = None
    known: dict[str, Distribution | np.ndarray] = field(default_factory=dict)
    own_values: dict[tuple[str, int], str] = field(default_factory=dict)
    own_weight: Expr = ONE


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
    for name in given.known or {}:
        with context.at("curves", "known", name):
            if not name.isidentifier() or name in (*points, *context.names, *unknowns):
                raise StudyError(f"{quote(name)} is taken, or is no name that a formula can hold")
            context.columns[name] = f"column {name}"
    with context.at("curves", "model"):
        model = _formula(context, given.model)
        # This is called for its checks: it refuses an unknown that the model never uses.
        context.size(model)
        if set(context.columns.values()).isdisjoint(symbols(model)):
            raise StudyError("it uses none of the names in `at`")
    weighing = "weights" if given.sigma is None else "sigma"
    with context.at("curves", weighing):
        weights, own_weight = _weights(context, given, columns)
    # Standard errors need more points than unknowns. Any zero weights get the blame.
    with context.at("curves", "at" if weights.all() else weighing):
        if (count := np.count_nonzero(weights)) <= len(unknowns):
            raise StudyError(
                f"{count} point(s) are too few for {len(unknowns)} unknown(s) and their errors"
            )
    _check_names(context, "limits", given.limits)
    # An open end is None, which becomes NaN here, and then an infinity.
    ends = np.array([given.limits.get(name, (None, None)) for name in unknowns], float)
    lower, upper = np.where(np.isnan(ends), [-np.inf, np.inf], ends).T
    saturation = None if given.saturation is None else _lowest_reading(given.saturation)
    own_values = _own_values(context, given, symbols(model, own_weight))
    examples, known = None, _distributions(context, given)
    if given.examples is not None:
        examples, known = read_examples(context, given, weights, points, saturation)
    for symbol in own_values.values():
        with context.at("curves", "known", column_name(symbol)):
            if getattr(known[symbol], "ndim", 1) != 1:
                raise StudyError("a start or a limit is one number for each curve, not each point")
    return Curves(
        model=model,
        unknowns=tuple(unknowns),
        columns={k: v for k, v in columns.items() if k in symbols(model, own_weight)},
        weights=weights,
        lower=lower,
        upper=upper,
        typical=() if given.typical is None else _typical(context, given, lower, upper),
        noise=given.noise if isinstance(given.noise, float) else 1.0,
        examples=examples,
        given=given,
        saturation=saturation,
        known=known,
        own_values=own_values,
        own_weight=own_weight,
    )


def _own_values(
    context: Context, given: CurveFamily, used: Container[str]
) -> dict[tuple[str, int], str]:
    """Return the known values that are a start or a limit. Refuse any other that is unused."""
    own = {}
    for name in sorted(given.known or {}):
        if context.columns[name] in used:
            continue
        # Underscores may follow, where the model has its own use for the plain name.
        unknown, _, word = name.rstrip("_").rpartition("_")
        with context.at("curves", "known", name):
            if unknown not in context.unknowns or word not in OWN_VALUES:
                first = context.unknowns[0]
                raise StudyError(
                    "neither the model nor the weights use it, and it is no start or limit, such as"
                    f" {first}_start, {first}_lower or {first}_upper"
                )
            shared = dict(zip(OWN_VALUES[1:], given.limits.get(unknown, ()), strict=False))
            if shared.get(word) is not None:
                raise StudyError(f"`limits` has this end of {quote(unknown)} too; make it infinite")
        own[word, context.unknowns.index(unknown)] = context.columns[name]
    return own


def _distributions(context: Context, given: CurveFamily) -> dict[str, Distribution | np.ndarray]:
    """Return the known values that are drawn."""
    known = sorted((given.known or {}).items())
    return {context.columns[name]: each for name, each in known if isinstance(each, Distribution)}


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
        taken = *context.names, *context.unknowns, *(given.known or ())
        names = [name for name in names if name not in taken]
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
                points[plain_text(name)] = context.column(name, values)
    lengths = {len(values) for values in points.values()}
    if len(lengths) != 1:
        counts = ", ".join(f"{name} has {len(values)}" for name, values in points.items())
        raise StudyError(f"give each name one number for every point; {counts or 'there is none'}")
    if (count := lengths.pop()) > _limits.CURVE_POINTS:
        raise StudyError(f"a curve may have {_limits.CURVE_POINTS} points, not {count:,}")
    return points


@np.errstate(all="ignore")
def _weights(
    context: Context, family: CurveFamily, columns: dict[str, np.ndarray]
) -> tuple[np.ndarray, Expr]:
    """Return the weight of each point, and a formula for any weights that differ by curve."""
    count, power = len(next(iter(columns.values()))), 1 if family.sigma is None else -2
    given = family.weights if family.sigma is None else family.sigma
    if isinstance(given, str):
        formula = _formula(context, given)
        if any(map(is_variable, symbols(formula))):
            raise StudyError("weights may depend on the names in `at`, but not on an unknown")
        if set(symbols(formula)) - columns.keys():
            return np.ones(count), formula if power == 1 else ONE / (formula * formula)
        weights = np.broadcast_to(Function([formula])(columns)[0], count).astype(float) ** power
    else:
        weights = np.ones(count) if given is None else np.array(given, float) ** power
    if len(weights) != count:
        raise StudyError(f"there are {len(weights)} weight(s) for {count} points")
    is_valid = np.isfinite(weights) & (weights >= 0)
    if not is_valid.all():
        place = is_valid.argmin()
        raise StudyError(
            f"the weight of point {place + 1} is {weights[place]:g}; it must be 0 or more"
        )
    return weights, ONE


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
