"""Turning a problem's settings into a maker of its instances.

Each kind of problem has one builder, listed in `BUILDERS`. A builder reads the formulas and the
files once, and the `Maker` that it returns then makes each instance cheaply.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._errors import StudyError, quote
from stepsmith._expressions.nodes import Expr, call, symbol, symbols, total
from stepsmith._files.arrays import Fits, Matrix, read_array
from stepsmith._problems.context import Context, is_variable
from stepsmith._problems.curves import Curves, read_curves
from stepsmith._problems.instances import (
    FormulaInstance,
    Formulas,
    Instance,
    MatrixInstance,
    variable_names,
)
from stepsmith._problems.user_code import PythonInstance, UserFunction
from stepsmith._settings.problems import Distribution, Regression, RightHandSide

# Makes an instance from its parameters, the data rows to use (None for all), a generator, and its
# row of `samples` (None without those).
Make = Callable[
    [dict[str, float], np.ndarray | None, np.random.RandomState, np.ndarray | None], Instance
]
_EXAMPLE_SIZE = 20  # variables of the function that stands for a class in plots


@dataclass(frozen=True)
class Maker:
    """The function that makes a problem's instances, with the sizes that they share.

    Attributes:
        size: the number of variables.
        rows: the number of rows in the problem's data.
        is_random: whether `make` draws a vector b of its own for each instance.
        row_numbers: how many numbers an instance stores for each row that it samples.
        samples: a row of b for each instance, if the problem lists them.
        curves: the model and the data of a `curves` problem.
    """

    make: Make
    size: int
    rows: int = 0
    is_random: bool = False
    row_numbers: float = 0
    samples: np.ndarray | None = None
    curves: Curves | None = None


def objective(context: Context) -> Maker:
    """Return the maker for an objective that is given as a formula."""
    with context.at("objective"):
        expr = context.formula(context.problem.objective or "", context.model_reader())
        model = Formulas(variable_names(context.size(expr)), expr)
    return Maker(lambda parameters, *_: FormulaInstance(model, parameters), len(model.variables))


def residuals(context: Context, is_exact: bool = False) -> list[Expr]:
    """Return each of the problem's equations as its left side less its right.

    For a fixed point that is G(x) - x, whichever way it is written. With `is_exact`, no constant is
    rounded.
    """
    reader = context.model_reader(is_exact=is_exact)
    system = []
    for index, text in enumerate(context.problem.equations or []):
        with context.at("equations", index):
            sides = reader.sides(text)
            if context.task.returns_point:
                sides = _map_and_point(sides, index, context.unknowns)
            system.append(call("-", *sides) if len(sides) == 2 else sides[0])
    return system


def equations(context: Context) -> Maker:
    """Return the maker for a square system of equations."""
    system = residuals(context)
    context.used.update(symbols(*system))
    with context.at("equations"):
        size = context.size(*system)
        if size != len(system):
            hint = ""
            if size < len(system):
                hint = " (a comma parts equations: write decimals with a point)"
            raise StudyError(
                f"{len(system)} equation(s) in {size} variable(s); the numbers must match{hint}"
            )
    model = Formulas(variable_names(size), equations=system)
    return Maker(lambda parameters, *_: FormulaInstance(model, parameters), size)


def _map_and_point(sides: list[Expr], index: int, unknowns: list[str]) -> list[Expr]:
    """Return [G(x), x] for equation `index`, written `x = G(x)`, `G(x) = x` or as G(x) alone."""
    own = symbol(f"x{index + 1}")
    if len(sides) == 2 and own not in sides:
        name = unknowns[index] if index < len(unknowns) else own.name
        raise StudyError(f"for a fixed point, write this equation as `{name} = ...`")
    return [sides[-1] if sides[0] is own else sides[0], own]


def fit(context: Context) -> Maker:
    """Return the maker for half the sum, over a table's rows, of (model - response)^2."""
    settings = context.problem.fit
    assert settings is not None
    with context.at("fit", "table"):
        table = context.table(settings.table, settings.response, *context.undefined_words())
    with context.at("fit", "model"):
        # No formula can spell these symbols, so a column may have any name.
        columns = {name: f"column {name}" for name in table.header if name.isidentifier()}
        context.columns = columns
        prediction = context.formula(settings.model, context.model_reader())
        # `used` takes the symbol of each column that the model holds to the column's own name.
        column_of = {inner: name for name, inner in columns.items()}
        used = {inner: column_of[inner] for inner in symbols(prediction) if inner in column_of}
        for name in used.values():
            if name in (*context.names, *context.unknowns):
                raise StudyError(f"{quote(name)} is also the name of a column; rename one")
            if is_variable(name) and not context.problem.unknowns:
                raise StudyError(
                    f"{quote(name)} is also the name of a column; name the variables in `unknowns`"
                )
        variables = variable_names(context.size(prediction))
    with context.at("fit", "response"):
        response = table.find(settings.response)
    with context.at("fit", "table"):
        data = table.numbers([table.find(name) for name in used.values()] + [response])
    # The response is the data's last column. The formula is one row's term of the sum.
    observed = "observed value"
    model = Formulas(variables, (prediction - symbol(observed)) ** 2 * 0.5)

    def make(parameters: dict[str, float], rows: np.ndarray | None, *_: Any) -> Instance:
        """Return the instance that sums over the given rows of the table, or over all."""
        chosen = data if rows is None else data[rows]
        return FormulaInstance(
            model, parameters, dict(zip([*used, observed], chosen.T, strict=True))
        )

    return Maker(make, len(variables), len(data), row_numbers=data.shape[1])


def curves(context: Context) -> Maker:
    """Return the maker for a model that is to be fitted to many curves.

    A fitter draws its own curves by the thousand, and takes the model from `curves`. So the
    instance only has to have the right number of variables.
    """
    read = read_curves(context)
    names = variable_names(len(read.unknowns))
    model = Formulas(names, total(map(symbol, names)))
    return Maker(
        lambda parameters, *_: FormulaInstance(model, parameters, read.columns),
        len(read.unknowns),
        curves=read,
    )


def python(context: Context) -> Maker:
    """Return the maker for a user's function, which is not imported yet."""
    problem = context.problem
    with context.at("python"):
        function = UserFunction(problem.python or "", context.folder, bool(problem.vectorized))
        listed = len(problem.starts[0]) if isinstance(problem.starts, list) else 0
        size = problem.variables or len(context.unknowns) or listed
        if not size:
            raise StudyError("say how many variables it has, with `variables`")
    context.files += function.files
    context.used.update(context.names)
    return Maker(
        lambda parameters, *_: PythonInstance(function, context.task, size, parameters), size
    )


def _matrix(context: Context, given: Any, fits: Fits | None) -> Matrix:
    """Return the setting `A` as a matrix, from a file's name or from a list of rows."""
    with context.at(context.problem.kind, "A"):
        if isinstance(given, str):
            matrix = read_array(context.file(given), context.problem.decimal, fits)
            return matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix
        for number, row in enumerate(given, 1):
            if not row or len(row) != len(given[0]):
                raise StudyError(
                    f"row {number} has {len(row)} number(s), but the first has {len(given[0])}"
                )
        return np.array(given)


def _vector(context: Context, given: Any, rows: int) -> np.ndarray | Distribution:
    """Return the setting `b` as a vector of `rows` numbers, or as the distribution that it is."""
    if isinstance(given, Distribution):
        return given
    with context.at(context.problem.kind, "b"):
        if isinstance(given, str):
            path = context.file(given)
            vector = read_array(path, context.problem.decimal, lambda m, n: m * n == rows)
        else:
            vector = np.array(given)
        if vector.shape not in ((rows,), (rows, 1), (1, rows)):
            shape = " by ".join(map(str, vector.shape))
            raise StudyError(f"expected {rows} numbers, one for each row of A, but found {shape}")
        return (vector if isinstance(vector, np.ndarray) else vector.toarray()).ravel()


def _samples(context: Context, given: Any, rows: int) -> np.ndarray | None:
    """Return the rows of the file that `b: {samples: ...}` names, or None for any other `b`."""
    if not isinstance(given, RightHandSide) or given.samples is None:
        return None
    with context.at(context.problem.kind, "b", "samples"):
        path = context.file(given.samples)
        found = read_array(path, context.problem.decimal, lambda _, columns: columns == rows)
        samples = np.atleast_2d(found if isinstance(found, np.ndarray) else found.toarray())
        if samples.shape[1] != rows:
            raise StudyError(
                f"{path}: expected a row of {rows} numbers for each instance, one for each row of"
                f" A, but found {samples.shape[0]} by {samples.shape[1]}"
            )
        return samples


def _drawn(
    b: np.ndarray | Distribution, size: int, rng: np.random.RandomState, sample: np.ndarray | None
) -> np.ndarray:
    """Return one instance's b: its row of the samples, a draw, or the vector that all share."""
    if sample is not None:
        return sample
    return b.draw(rng, size) if isinstance(b, Distribution) else b


def functions(context: Context) -> Maker:
    """Return the maker for a class of functions, which gives one quadratic of that class.

    Scores are worst cases over the whole class. The quadratic serves the plots alone.
    """
    given = context.problem.functions
    assert given is not None
    constraints = context.problem.constraints
    size = (constraints and constraints.size) or _EXAMPLE_SIZE
    curvatures = np.geomspace(given.L, max(given.mu, given.L / 1000), size)
    example = MatrixInstance("quadratic", np.diag(curvatures), np.zeros(size), None, {})
    return Maker(lambda *_: example, size)


def quadratic(context: Context) -> Maker:
    """Return the maker for x'Ax/2 - b'x, plus any formula in each coordinate."""
    settings = context.problem.quadratic
    assert settings is not None
    matrix = _matrix(context, settings.A, lambda rows, columns: rows == columns)
    size = matrix.shape[0]
    with context.at("quadratic", "A"):
        if matrix.shape != (size, size) or abs(matrix - matrix.T).max() > 1e-12 * abs(matrix).max():
            raise StudyError("the matrix must be square and symmetric")
    b = _vector(context, settings.b, size)
    plus = None
    if settings.plus:
        with context.at("quadratic", "plus"):
            plus = Formulas(["x"], context.formula(settings.plus, context.reader("x")))

    def make(
        parameters: dict[str, float], _: Any, rng: np.random.RandomState, sample: np.ndarray | None
    ) -> Instance:
        return MatrixInstance("quadratic", matrix, _drawn(b, size, rng, sample), plus, parameters)

    is_random = isinstance(b, Distribution) and b.is_random
    return Maker(make, size, size, is_random, samples=_samples(context, settings.b, size))


def _regression_data(
    context: Context, settings: Regression
) -> tuple[Matrix, np.ndarray | Distribution]:
    """Return A and b, as they are given or from a table's other columns and its response."""
    if settings.table is None:
        listed = len(settings.b) if isinstance(settings.b, list) else None
        matrix = _matrix(context, settings.A, lambda rows, _: rows == listed)
        return matrix, _vector(context, settings.b, matrix.shape[0])
    with context.at(context.problem.kind, "table"):
        table = context.table(settings.table, settings.response or "")
        response = table.find(settings.response or "")
        features = [i for i in range(len(table.header)) if i != response]
        if not features:
            raise StudyError("the table needs a column besides the response")
        data = table.numbers([*features, response])
        return data[:, :-1].copy(), data[:, -1].copy()


def regression(context: Context) -> Maker:
    """Return the maker for least squares or logistic regression, with any ridge penalty."""
    loss = context.problem.kind
    settings: Regression = getattr(context.problem, loss)
    matrix, b = _regression_data(context, settings)
    with context.at(loss):
        if settings.standardize and not isinstance(matrix, np.ndarray):
            raise StudyError("`standardize` would make the sparse matrix dense")
        if loss == "logistic":
            if isinstance(b, Distribution) or len(np.unique(b)) != 2:
                raise StudyError("the labels must take exactly two values, such as 0 and 1")
            # The loss takes labels of 1 and -1. The larger label becomes 1.
            b = np.where(b == b.max(), 1.0, -1.0)
    plus = None
    if settings.ridge:
        with context.at(loss, "ridge"):
            plus = Formulas(["x"], context.formula(settings.ridge) * 0.5 * symbol("x") ** 2)
    whole = _design_matrix(matrix, settings)

    def make(
        parameters: dict[str, float],
        rows: np.ndarray | None,
        rng: np.random.RandomState,
        sample: np.ndarray | None,
    ) -> Instance:
        """Return the instance on the given rows of the data, or on all, with its own b."""
        drawn = _drawn(b, matrix.shape[0], rng, sample)
        if rows is None:
            return MatrixInstance(loss, whole, drawn, plus, parameters)
        return MatrixInstance(
            loss, _design_matrix(matrix[rows], settings), drawn[rows], plus, parameters
        )

    is_random = isinstance(b, Distribution) and b.is_random
    row_count, size = whole.shape
    # A sampled row stores its entries of the matrix, and one of b.
    row_numbers = whole.size / row_count + 1
    samples = _samples(context, settings.b, row_count)
    return Maker(make, size, row_count, is_random, row_numbers, samples)


def _design_matrix(matrix: Matrix, settings: Regression) -> Matrix:
    """Return the matrix standardised and with a column of ones, as far as `settings` ask.

    Only its own rows give the means and deviations, so that nothing leaks from held-out rows.
    """
    if settings.standardize:
        spread = matrix.std(axis=0)
        matrix = (matrix - matrix.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    if not settings.intercept:
        return matrix
    ones = np.ones((matrix.shape[0], 1))
    if isinstance(matrix, np.ndarray):
        return np.hstack([matrix, ones])
    from scipy import sparse

    return sparse.csr_array(sparse.hstack([matrix, ones]))


BUILDERS: dict[str, Callable[[Context], Maker]] = {
    "objective": objective,
    "equations": equations,
    "least_squares": regression,
    "logistic": regression,
    "quadratic": quadratic,
    "fit": fit,
    "python": python,
    "curves": curves,
    "functions": functions,
}
