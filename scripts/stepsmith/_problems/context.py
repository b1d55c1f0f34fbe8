"""What a problem's names mean, and which of them and of its files it turns out to use."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from stepsmith import _limits
from stepsmith._algorithm.tasks import Task
from stepsmith._errors import StudyError, quote
from stepsmith._expressions.nodes import Expr, symbols
from stepsmith._expressions.parser import Reader
from stepsmith._expressions.spelling import plain_text
from stepsmith._files.documents import Source
from stepsmith._files.tables import Table, read_table
from stepsmith._settings.problems import ProblemSettings

_NAME = re.compile(r"\b[^\W\d]\w*\b(?! ?\()")
_VARIABLE = re.compile(r"\bx[1-9][0-9]*\b")


def is_variable(name: str) -> bool:
    """Whatever a study calls them, the variables are x1, x2, ... inside."""
    return _VARIABLE.fullmatch(name) is not None


@dataclass
class Context:
    problem: ProblemSettings
    index: int
    folder: Path
    source: Source
    task: Task
    names: list[str] = field(default_factory=list)  # of the parameters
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

    def table(self, name: str, *columns: str) -> Table:
        """`columns` are names that its header may hold."""
        return read_table(self.file(name), self.problem.decimal, columns)

    def undefined_words(self) -> set[str]:
        """The names in the problem's formulas that only a table can define."""
        problem = self.problem
        regression = problem.least_squares or problem.logistic
        texts = [
            *(problem.equations or ()),
            problem.objective,
            problem.fit and problem.fit.model,
            problem.quadratic and problem.quadratic.plus,
            regression and regression.ridge,
        ]
        if isinstance(problem.starts, list):
            texts += (entry for start in problem.starts for entry in start)
        words = _NAME.findall(plain_text(" + ".join(t for t in texts if isinstance(t, str))))
        known = {*problem.parameters, *self.unknowns}
        return {word for word in words if word not in known and not is_variable(word)}

    @cached_property
    def unknowns(self) -> list[str]:
        """The variables' own names: those stated, or plain x where none is numbered."""
        problem = self.problem
        text = " ".join(problem.equations or [problem.objective or ""])
        is_numbered = not text or _VARIABLE.search(plain_text(text).lower())
        return problem.unknowns or ([] if is_numbered or "x" in problem.parameters else ["x"])

    def reader(self, *more: str) -> Reader:
        """For formulas in the parameters."""
        return Reader([*self.names, *more])

    def model_reader(self, columns: Mapping[str, str] | None = None) -> Reader:
        """For formulas in the variables too."""
        names = {name: name for name in self.names}
        names |= {name: f"x{i + 1}" for i, name in enumerate(self.unknowns)}
        return Reader(names | dict(columns or {}), "" if self.problem.unknowns else "x")

    def formula(self, text: str, reader: Reader | None = None) -> Expr:
        (expr,) = (reader or self.reader()).sides(text, most=1)
        self.used.update(symbols(expr))
        return expr

    def size(self, *formulas: Expr) -> int:
        """The number of variables: as stated, or the highest that the formulas name."""
        numbers = {int(name[1:]) for name in symbols(*formulas) if is_variable(name)}
        for number, name in enumerate(self.problem.unknowns or (), 1):
            if number not in numbers:
                raise StudyError(f"the unknown {quote(name)} is never used")
        if not numbers:
            raise StudyError(
                "the formula names no variable; call them x1, x2, ..., or name them in `unknowns`"
            )
        size = max(*numbers, 0 if self.unknowns else self.problem.variables or 0)
        if size > _limits.FORMULA_VARIABLES:
            raise StudyError(
                f"a formula may have {_limits.FORMULA_VARIABLES:,} `variables` at most"
            )
        missing = set(range(1, size + 1)) - numbers
        if missing and not (self.problem.variables or isinstance(self.problem.starts, list)):
            raise StudyError(
                f"x{min(missing)} is never used; renumber the variables, or set `variables`"
            )
        return size
