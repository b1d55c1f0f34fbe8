"""Reading one problem's formulas and files: what its names mean, and which it uses.

Whatever a study calls its variables, they are x1, x2, ... inside. A "part" is a named formula under
`define`, which is written out wherever it is used. With `is_exact`, a reader rounds no constant, as
a proof needs.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import numpy as np

from stepsmith import _limits
from stepsmith._errors import StudyError, quote
from stepsmith._expressions.nodes import Expr, symbols
from stepsmith._expressions.parser import Reader
from stepsmith._expressions.spelling import plain_text
from stepsmith._files.arrays import read_array
from stepsmith._files.documents import Source
from stepsmith._files.tables import Table, read_table
from stepsmith._settings.problems import ProblemSettings
from stepsmith._settings.tasks import Task

_NAME = re.compile(r"\b[^\W\d]\w*\b(?! ?\()")  # but not a function's
_VARIABLE = re.compile(r"\bx[1-9][0-9]*\b")


def is_variable(name: str) -> bool:
    """Return whether the name is one of x1, x2, ..."""
    return _VARIABLE.fullmatch(name) is not None


@dataclass
class Context:
    """One problem as it is being read, with a record of what it has used so far.

    Attributes:
        index: the problem's place in the study's list.
        folder: where its files' names are relative to.
        source: where it was written, for errors.
        names: the names of its parameters.
        used: the names that its formulas hold.
        files: the files that it reads.
        columns: for a `fit`, the symbol that stands for each column of its table.
    """

    problem: ProblemSettings
    index: int
    folder: Path
    source: Source
    task: Task
    names: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    files: list[Path] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    _placed: StudyError | None = None  # the last error that `at` gave a key

    @contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        """Add the file, the line and this key of the problem to an error raised in the block.

        Where such blocks are nested, the innermost one does so.
        """
        try:
            yield
        except StudyError as error:
            if error is not self._placed:
                self._placed = self.source.error(["problems", self.index, *key], error)
            raise self._placed from None

    def file(self, name: str) -> Path:
        """Return the path of a file that the problem names, and record that it is used."""
        self.files.append(self.folder / name)
        return self.files[-1]

    def table(self, name: str, *columns: str) -> Table:
        """Return the table in the file `name`. `columns` are names that its header may hold."""
        return read_table(self.file(name), self.problem.decimal, columns)

    def column(self, name: str, given: str | list[float]) -> np.ndarray:
        """Return the numbers of a list, of a file's column `name`, or of its only row or column."""
        if not isinstance(given, str):
            return np.array(given, float)
        if not given.lower().endswith(".npy"):
            table = self.table(given, name)
            if table.header:
                return table.numbers([table.find(name)]).ravel()
        array = read_array(self.file(given), self.problem.decimal)
        if not isinstance(array, np.ndarray) or array.size != max(array.shape):
            raise StudyError(f"{self.files[-1]}: expected one row or column of numbers")
        return array.ravel()

    def undefined_words(self) -> set[str]:
        """Return the names in the problem's formulas that only a table's columns can define."""
        problem = self.problem
        regression = problem.least_squares or problem.logistic
        # Every setting that may hold a formula. Those that are absent, or not text, are skipped.
        texts = [
            *(problem.equations or ()),
            *self._part_texts.values(),
            *(problem.valid or ()),
            problem.objective,
            problem.fit and problem.fit.model,
            problem.curves and problem.curves.model,
            problem.curves and problem.curves.weights,
            problem.curves and problem.curves.sigma,
            problem.quadratic and problem.quadratic.plus,
            regression and regression.ridge,
        ]
        if isinstance(problem.starts, list):
            texts += (entry for start in problem.starts for entry in start)
        words = _NAME.findall(plain_text(" + ".join(t for t in texts if isinstance(t, str))))
        known = {*problem.parameters, *self.unknowns, *self._part_texts}
        return {word for word in words if word not in known and not is_variable(word)}

    @cached_property
    def unknowns(self) -> list[str]:
        """The study's own names for the variables, or none if it calls them x1, x2, ..."""
        problem = self.problem
        if problem.unknowns:
            return problem.unknowns
        text = " ".join(problem.equations or [problem.objective or ""])
        if not text:
            return []
        with_parts = plain_text(" ".join([text, *self._part_texts.values()])).lower()
        if _VARIABLE.search(with_parts) or "x" in problem.parameters:
            return []
        return ["x"]

    @cached_property
    def _part_texts(self) -> dict[str, str]:
        """The formula of each part, by name, with each after the parts that it uses.

        The order as written cannot serve, since a job is given its settings with sorted keys.
        """
        given = {plain_text(name): text for name, text in (self.problem.define or {}).items()}
        uses = {
            name: [word for word in _NAME.findall(plain_text(text)) if word in given]
            for name, text in sorted(given.items())
        }
        with self.at("define"):
            try:
                return {name: given[name] for name in TopologicalSorter(uses).static_order()}
            except CycleError as error:
                cycle = " uses ".join(map(quote, reversed(error.args[1])))
                raise StudyError(f"a part cannot be defined by itself: {cycle}") from None

    def reader(self, *more: str, is_exact: bool = False) -> Reader:
        """Return a reader of formulas in the parameters, and in the names in `more`."""
        parts = self.model_reader(is_exact).parts
        return Reader([*self.names, *more], is_exact=is_exact, parts=parts)

    def model_reader(self, is_exact: bool = False, varied: Collection[str] = ()) -> Reader:
        """Return a reader of formulas in the parameters, the variables and a fit's columns.

        A formula may differentiate the variables by the parameters that are named in `varied`.
        """
        names = {name: name for name in self.names}
        if self.problem.quadratic:
            names["x"] = "x"  # any one coordinate, in `plus`
        names |= {name: f"x{i + 1}" for i, name in enumerate(self.unknowns)} | self.columns
        numbered = "" if self.problem.unknowns else "x"
        convolves = self.problem.curves is not None
        reader = Reader(names, numbered, is_exact=is_exact, convolves=convolves)
        for name, text in self._part_texts.items():
            with self.at("define", name):
                if name in reader.names or (numbered and is_variable(name)):
                    owner = "a parameter" if name in self.names else "a variable or a column"
                    raise StudyError(f"the name {quote(name)} is taken by {owner}; rename one")
                (reader.parts[name],) = reader.sides(text, most=1)
                if reader.parts[name].size > _limits.FORMULA_CHARACTERS:
                    raise StudyError("with its own parts written out, this one is too long")
        return Reader(
            names,
            numbered,
            is_exact=is_exact,
            parts=reader.parts,
            varied=varied,
            convolves=convolves,
        )

    def output_reader(self, is_exact: bool = False) -> Reader:
        """Return a reader of formulas in the variables and their derivatives, as diff(x, p)."""
        return self.model_reader(is_exact, varied=self.names)

    def conditions(self, is_exact: bool = False) -> list[Expr]:
        """Return `valid` as formulas in the parameters, none negative where all of it holds."""
        reader = self.reader(is_exact=is_exact)
        margins = []
        for index, text in enumerate(self.problem.valid or ()):
            with self.at("valid", index):
                margins += reader.margins(text)
        self.used.update(symbols(*margins))
        return margins

    def bracket(self, is_exact: bool = False) -> tuple[Expr, Expr] | None:
        """Return the two ends of the problem's bracket, as formulas in the parameters."""
        if not self.problem.bracket:
            return None
        reader = self.reader(is_exact=is_exact)
        ends = []
        for index, text in enumerate(self.problem.bracket):
            with self.at("bracket", index):
                ends.append(self.formula(text, reader))
        return ends[0], ends[1]

    def formula(self, text: str, reader: Reader | None = None) -> Expr:
        """Return the parsed formula, by default in the parameters, and record its names."""
        (expr,) = (reader or self.reader()).sides(text, most=1)
        self.used.update(symbols(expr))
        return expr

    def size(self, *formulas: Expr) -> int:
        """Return the number of variables: as stated, or the highest that the formulas name."""
        numbers = {int(name[1:]) for name in symbols(*formulas) if is_variable(name)}
        for number, name in enumerate(self.problem.unknowns or (), 1):
            if number not in numbers:
                raise StudyError(f"the unknown {quote(name)} is never used")
        if not numbers:
            raise StudyError(
                "the formula names no variable; call them x1, x2, ..., or name them in `unknowns`"
            )
        size = max(numbers)
        if self.problem.variables and not self.unknowns:
            size = max(size, self.problem.variables)
        if size > _limits.FORMULA_VARIABLES:
            raise StudyError(
                f"a formula may have {_limits.FORMULA_VARIABLES:,} `variables` at most"
            )
        # A gap, as in x1 and x3, is taken for a slip unless `variables` or a start gives the size.
        missing = set(range(1, size + 1)) - numbers
        if missing and not (self.problem.variables or isinstance(self.problem.starts, list)):
            raise StudyError(
                f"x{min(missing)} is never used; renumber the variables, or set `variables`"
            )
        return size
