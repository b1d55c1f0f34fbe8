"""From a problem's settings to a maker of instances: one builder a kind of problem."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stepsmith import _limits
from stepsmith._algorithm.tasks import Task
from stepsmith._errors import StudyError
from stepsmith._expressions.nodes import Expr, symbol, symbols
from stepsmith._expressions.parser import parse
from stepsmith._files.arrays import Matrix, read_array
from stepsmith._files.documents import Source
from stepsmith._files.tables import Table, read_table
from stepsmith._problems.instances import (
    FormulaInstance,
    Formulas,
    Instance,
    MatrixInstance,
    variable_names,
)
from stepsmith._problems.user_code import PythonInstance, UserFunction
from stepsmith._settings.problems import Distribution, ProblemSettings, Regression

# Parameters, the data rows to use (None for all) and a source of randomness.
Make = Callable[[dict[str, float], np.ndarray | None, np.random.RandomState], Instance]


@dataclass
class Context:
    """One problem's settings, and the files and names that it turns out to use."""

    problem: ProblemSettings
    index: int
    folder: Path
    source: Source
    task: Task
    names: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    files: list[Path] = field(default_factory=list)

    @contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        """Say which key an error is about."""
        try:
            yield
        except StudyError as error:
            raise self.source.error(["problems", self.index, *key], error) from None

    def file(self, name: str) -> Path:
        self.files.append(self.folder / name)
        return self.files[-1]

    def table(self, name: str) -> Table:
        return read_table(self.file(name), self.problem.decimal)

    def formula(self, text: str, *more: str, numbered: str = "") -> Expr:
        expr = parse(text, [*self.names, *more], numbered)
        self.used.update(symbols(expr))
        return expr

    def size(self, *formulas: Expr) -> int:
        """The number of variables: as stated, or the highest that the formulas name."""
        numbers = [
            int(name[1:]) for name in symbols(*formulas) if name[0] == "x" and name[1:].isdigit()
        ]
        size = max([*numbers, self.problem.variables or 0])
        if formulas and not numbers:
            raise StudyError("the formula names no variable; call them x1, x2, ...")
        if size > _limits.FORMULA_VARIABLES and formulas:
            raise StudyError(f"a formula may have {_limits.FORMULA_VARIABLES:,} variables at most")
        missing = set(range(1, size + 1)).difference(numbers)
        if (
            formulas
            and missing
            and not (self.problem.variables or isinstance(self.problem.starts, list))
        ):
            raise StudyError(
                f"x{min(missing)} is never used; renumber the variables, or set `variables`"
            )
        return size


@dataclass(frozen=True)
class Maker:
    make: Make
    size: int
    rows: int = 0
    is_random: bool = False


def objective(context: Context) -> Maker:
    with context.at("objective"):
        expr = context.formula(context.problem.objective or "", numbered="x")
        model = Formulas(variable_names(context.size(expr)), expr)
    return Maker(lambda parameters, *_: FormulaInstance(model, parameters), len(model.variables))


def equations(context: Context) -> Maker:
    system = []
    for index, text in enumerate(context.problem.equations or []):
        with context.at("equations", index):
            left, *right = text.split("=")
            if len(right) > 1:
                raise StudyError("write an equation as `formula` or `left = right`")
            if context.task.returns_point:  # `x = G(x)`, or G(x) alone
                left, right = (right[0], [left]) if right else (left, [f"x{index + 1}"])
            system.append(
                context.formula(f"({left}) - ({right[0]})" if right else left, numbered="x")
            )
    with context.at("equations"):
        size = context.size(*system)
        if size != len(system):
            raise StudyError(
                f"{len(system)} equation(s) in {size} variable(s); the numbers must match"
            )
    model = Formulas(variable_names(size), equations=system)
    return Maker(lambda parameters, *_: FormulaInstance(model, parameters), size)


def fit(context: Context) -> Maker:
    settings = context.problem.fit
    assert settings is not None
    with context.at("fit", "table"):
        table = context.table(settings.table)
    with context.at("fit", "model"):
        prediction = context.formula(settings.model, *table.header, numbered="x")
        named = [name for name in symbols(prediction) if name in table.header]
        check_names([*context.names, *named])
        variables = variable_names(context.size(prediction))
    with context.at("fit", "response"):
        response = table.find(settings.response)
    with context.at("fit", "table"):
        data = table.numbers([*map(table.find, named), response])
    observed = "observed value"  # no formula can spell this name
    model = Formulas(variables, (prediction - symbol(observed)) ** 2 * 0.5)

    def make(parameters: dict[str, float], rows: np.ndarray | None, _: Any) -> Instance:
        chosen = data if rows is None else data[rows]
        return FormulaInstance(
            model, parameters, dict(zip([*named, observed], chosen.T, strict=True))
        )

    return Maker(make, len(variables), len(data))


def check_names(names: list[str]) -> None:
    for index, name in enumerate(names):
        if name in names[:index] or (name[:1] == "x" and name[1:].isdigit()):
            raise StudyError(
                f"the name '{name}' is taken by a variable, a parameter or a column; rename one"
            )


def python(context: Context) -> Maker:
    problem = context.problem
    with context.at("python"):
        function = UserFunction(problem.python or "", context.folder)
        size = problem.variables or (
            len(problem.starts[0]) if isinstance(problem.starts, list) else 0
        )
        if not size:
            raise StudyError("say how many variables it has, with `variables`")
    context.files += function.files
    context.used.update(context.names)
    return Maker(
        lambda parameters, *_: PythonInstance(function, context.task, size, parameters), size
    )


def _matrix(context: Context, given: Any) -> Matrix:
    with context.at(context.problem.kind, "A"):
        if isinstance(given, str):
            matrix = read_array(context.file(given), context.problem.decimal)
            return matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix
        for number, row in enumerate(given, 1):
            if not row or len(row) != len(given[0]):
                raise StudyError(
                    f"row {number} has {len(row)} number(s), but the first has {len(given[0])}"
                )
        return np.array(given)


def _vector(context: Context, given: Any, rows: int) -> np.ndarray | Distribution:
    if isinstance(given, Distribution):
        return given
    with context.at(context.problem.kind, "b"):
        vector = (
            read_array(context.file(given), context.problem.decimal)
            if isinstance(given, str)
            else np.array(given)
        )
        if vector.shape not in ((rows,), (rows, 1), (1, rows)):
            shape = " by ".join(map(str, vector.shape))
            raise StudyError(f"expected {rows} numbers, one for each row of A, but found {shape}")
        return (vector if isinstance(vector, np.ndarray) else vector.toarray()).ravel()


def quadratic(context: Context) -> Maker:
    settings = context.problem.quadratic
    assert settings is not None
    matrix = _matrix(context, settings.A)
    size = matrix.shape[0]
    with context.at("quadratic", "A"):
        if matrix.shape != (size, size) or abs(matrix - matrix.T).max() > 1e-12 * abs(matrix).max():
            raise StudyError("the matrix must be square and symmetric")
    b = _vector(context, settings.b, size)
    with context.at("quadratic", "plus"):
        plus = Formulas(["x"], context.formula(settings.plus, "x")) if settings.plus else None

    def make(parameters: dict[str, float], _: Any, rng: np.random.RandomState) -> Instance:
        drawn = b.draw(rng, size) if isinstance(b, Distribution) else b
        return MatrixInstance("quadratic", matrix, drawn, plus, parameters)

    return Maker(make, size, is_random=isinstance(b, Distribution) and b.is_random)


def _regression_data(
    context: Context, settings: Regression
) -> tuple[Matrix, np.ndarray | Distribution]:
    if settings.table is None:
        matrix = _matrix(context, settings.A)
        return matrix, _vector(context, settings.b, matrix.shape[0])
    with context.at(context.problem.kind, "table"):
        table = context.table(settings.table)
        response = table.find(settings.response or "")
        features = [i for i in range(len(table.header)) if i != response]
        table.refuse_row_labels(features)
        if not features:
            raise StudyError("the table needs a column besides the response")
        return table.numbers(features), table.numbers([response])[:, 0]


def regression(context: Context) -> Maker:
    loss = context.problem.kind
    settings: Regression = getattr(context.problem, loss)
    matrix, b = _regression_data(context, settings)
    with context.at(loss):
        if settings.standardize and not isinstance(matrix, np.ndarray):
            raise StudyError("`standardize` would make the sparse matrix dense")
        if loss == "logistic":
            if isinstance(b, Distribution) or len(np.unique(b)) != 2:
                raise StudyError("the labels must take exactly two values, such as 0 and 1")
            b = np.where(b == b.max(), 1.0, -1.0)
    with context.at(loss, "ridge"):
        plus = (
            Formulas(["x"], context.formula(settings.ridge) * 0.5 * symbol("x") ** 2)
            if settings.ridge
            else None
        )
    whole = _design(matrix, settings)

    def make(
        parameters: dict[str, float], rows: np.ndarray | None, rng: np.random.RandomState
    ) -> Instance:
        drawn = b.draw(rng, matrix.shape[0]) if isinstance(b, Distribution) else b
        if rows is None:
            return MatrixInstance(loss, whole, drawn, plus, parameters)
        return MatrixInstance(loss, _design(matrix[rows], settings), drawn[rows], plus, parameters)

    return Maker(make, whole.shape[1], matrix.shape[0], isinstance(b, Distribution) and b.is_random)


def _design(matrix: Matrix, settings: Regression) -> Matrix:
    """Standardised by its own rows, so that nothing leaks from the held-out ones."""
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
}
