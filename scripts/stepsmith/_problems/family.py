"""Drawing a problem's instances and starts.

They are drawn apart for three "splits": `tune` to fit constants on, `select` to choose among the
finalists, and `test` to report on. Each instance has a random stream of its own, which is seeded by
the study's seed, the problem, the split and the instance's number.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stepsmith._errors import StudyError, quote
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.spelling import plain_signs
from stepsmith._files.documents import Source
from stepsmith._files.tables import Table
from stepsmith._problems.builders import BUILDERS
from stepsmith._problems.context import Context, is_variable
from stepsmith._problems.instances import Instance, variable_names
from stepsmith._problems.user_code import parameter_names
from stepsmith._settings.constraints import Constraints
from stepsmith._settings.problems import SPLITS, Distribution
from stepsmith._settings.schema import Settings

_ROW_SHARES = (0.4, 0.2, 0.4)  # of a data set's rows, for each of the splits
# Tries at parameters that meet `valid`. More would find a smaller region, and be slower to give up.
_MOST_REDRAWS = 20_000


@dataclass(frozen=True)
class Run:
    """One instance from one start."""

    instance: Instance
    start: np.ndarray
    problem: str  # the family's name
    draw: int  # the instance's number within its family and split, from 0
    label: str  # for reports
    constraints: Constraints | None = None


def _is_drawn(setting: object) -> bool:
    """Return whether a setting is a distribution with more than one value."""
    return isinstance(setting, Distribution) and setting.is_random


class Family:
    """One problem of a study, read and checked, from which runs are drawn.

    Attributes:
        maker: makes an instance from its parameters.
        starts: the listed starts, as numbers or as functions of the parameters.
        columns: the names of the parameters that come from the parameter table.
        table: their values, of shape (rows, columns), or None without such a table.
    """

    def __init__(self, settings: Settings, index: int, folder: Path, source: Source) -> None:
        self.settings = settings
        self.problem = settings.problems[index]
        self.name = self.problem.name or f"problem_{index + 1}"
        self.context = context = Context(self.problem, index, folder, source, settings.task)
        self.files = context.files
        self._drawn: dict[str, list[Run]] = {}
        # The order matters. Formulas can be read only once `context.names` has all the parameters,
        # and only then does `context.used` show which of the table's columns are needed.
        self._check_task_and_names()
        context.names += sorted(self.problem.parameters)
        table, columns = self._read_table()
        context.names += [name for name in columns if name not in self.problem.parameters]
        self.maker = BUILDERS[self.problem.kind](context)
        with context.at("unknowns" if self.problem.unknowns else "variables"):
            stated = self.problem.variables or len(self.problem.unknowns or ())
            if stated not in (0, self.maker.size):
                raise StudyError(f"the problem has {self.maker.size} variable(s)")
        self._constraints = self._read_constraints()
        self.starts = self._read_starts()
        self._margins = Function(context.conditions())
        if settings.measure.is_users:  # the user's metric may read any parameter
            context.used.update(self.problem.parameters)
            if table:
                context.used.update(filter(table.holds_numbers, columns))
        self.columns = [name for name in columns if name in context.used]
        self.table = self._used_columns(table) if table else None
        self._listed = self._count_listed()

    def _read_constraints(self) -> Constraints | None:
        """Return the problem's limits and L1 term, which must suit its number of variables."""
        found = self.problem.constraints
        if found and found.size not in (None, self.maker.size):
            with self.context.at("limits"):
                raise StudyError(
                    f"there are {found.size} entries, but the problem has {self.maker.size}"
                    " variable(s)"
                )
        return found

    def _count_listed(self) -> int | None:
        """Return how many instances the parameter table or the samples of b list, if any do."""
        counts = {len(rows) for rows in (self.table, self.maker.samples) if rows is not None}
        if len(counts) > 1:
            with self.context.at("parameter_table"):
                raise StudyError("this and `samples` must have a row each for the same instances")
        return max(counts, default=None)

    def _check_task_and_names(self) -> None:
        """Refuse a kind of problem that does not suit the task, and a parameter named like x1."""
        kind = self.problem.kind
        needs_equations = not self.settings.task.has_objective
        if kind != "python" and (kind == "equations") != needs_equations:
            with self.context.at(kind):
                raise StudyError(
                    "`equations` go with `task: root` or `fixed_point`, and the other kinds with"
                    " `task: minimize`"
                )
        for name in self.problem.parameters:
            if is_variable(name):
                with self.context.at("parameters", name):
                    raise StudyError(f"the name {quote(name)} is taken by a variable; rename it")

    def _used_columns(self, table: Table) -> np.ndarray:
        """Return the numbers in those columns of the parameter table that the problem uses."""
        with self.context.at("parameter_table"):
            for name in self.columns:
                if name in self.problem.parameters:
                    raise StudyError(f"the name {quote(name)} is taken by a parameter; rename one")
            if not self.columns:
                raise StudyError(
                    f"{table.path}: the problem uses none of its columns; name them as the formula"
                    " does"
                )
            return table.numbers([table.find(name) for name in self.columns])

    @property
    def unknowns(self) -> list[str]:
        """The names that the study gives x1, x2, ..., or else those names themselves."""
        return self.context.unknowns or variable_names(self.maker.size)

    def _read_table(self) -> tuple[Table | None, list[str]]:
        """Return the parameter table, and those of its columns that the problem could use."""
        problem, context = self.problem, self.context
        if not problem.parameter_table:
            return None, []
        taken = parameter_names(problem.python, context.folder) if problem.python else None
        with context.at("parameter_table"):
            table = context.table(problem.parameter_table, *(taken or context.undefined_words()))
            if not table.header:
                raise StudyError(f"{table.path}: expected a header that names the parameters")
        if taken is not None:
            header = {name.lower() for name in table.header}
            return table, [name for name in taken if name.lower() in header]
        # A column that is named as an unknown holds, say, known solutions.
        return table, [
            name
            for name in dict.fromkeys(table.header)
            if name.isidentifier() and not is_variable(name) and name not in context.unknowns
            if not problem.python or table.holds_numbers(name)
        ]

    def _read_starts(self) -> list[np.ndarray | Function]:
        """Return the listed starts, or else a bracket's middle. Random starts are drawn later."""
        if bracket := self.context.bracket():
            with self.context.at("bracket"):
                if self.maker.size != 1:
                    raise StudyError("a bracket holds one unknown; for a system give `starts`")
            if self.problem.starts is None:
                return [Function([(bracket[0] + bracket[1]) / 2])]
        if self.problem.functions:  # at a distance of 1 from the minimum of the class's example
            return [np.full(self.maker.size, self.maker.size**-0.5)]
        if not isinstance(self.problem.starts, list):
            return []
        starts: list[np.ndarray | Function] = []
        for index, start in enumerate(self.problem.starts):
            with self.context.at("starts", index):
                if len(start) != self.maker.size:
                    raise StudyError(
                        f"the start has {len(start)} number(s), but the problem has"
                        f" {self.maker.size} variable(s)"
                    )
                # A start that is not all plain numbers is read as formulas in the parameters.
                try:
                    starts.append(np.array([float(plain_signs(entry)) for entry in start]))
                except ValueError:
                    starts.append(Function(map(self.context.formula, start)))
        return starts

    @property
    def has_many_instances(self) -> bool:
        """Whether two draws of this problem can differ by more than their starts."""
        if self.maker.is_random or self.problem.rows or self.problem.parameter_table:
            return True
        return any(map(_is_drawn, self.problem.parameters.values()))

    @property
    def is_random(self) -> bool:
        """Whether two draws of this problem can differ."""
        return self.has_many_instances or _is_drawn(self.problem.starts)

    def _most_draws(self, split: str) -> int:
        """Return how many instances `split` draws at most."""
        if self.problem.split not in (None, split):
            return 0
        if not self.is_random:  # its one instance is tuned on, unless the problem names a split
            return 1 if self.problem.split or split == "tune" else 0
        count: int = getattr(self.settings.instances, split)
        if self._listed is None or not count:
            return count
        return self._listed if self.problem.split else min(count, self._listed)

    def most_runs(self, split: str) -> int:
        """Return how many runs `split` has at most, without drawing them."""
        return self._most_draws(split) * max(len(self.starts), 1)

    @property
    def held_numbers(self) -> int:
        """Roughly how many numbers all its runs store, apart from the data that they share."""
        maker = self.maker
        drawn_vector = maker.rows if maker.is_random else 0
        sampled_rows = (self.problem.rows or 0) * maker.row_numbers
        each = (
            drawn_vector
            + sampled_rows
            + len(self.context.names)
            + maker.size * max(len(self.starts), 1)
        )
        return int(each * sum(map(self._most_draws, SPLITS)))

    def _rng(self, *key: int) -> np.random.RandomState:
        """Return the random stream for this seed, this problem and `key`."""
        return np.random.RandomState([self.settings.instances.seed, self.context.index, *key])

    def _rows_of_split(self, rows: int, split: str, shares: tuple[float, ...]) -> np.ndarray:
        """Return the indices of those of `rows` rows that belong to `split`.

        The splits get rows in proportion to `shares`, and no row belongs to two.
        """
        if self.problem.split:
            return np.arange(rows)
        counts = [getattr(self.settings.instances, name) for name in SPLITS]
        weights = np.array(
            [share if count else 0.0 for share, count in zip(shares, counts, strict=True)]
        )
        # Each split that draws instances gets a row at least, and the largest gets what is left.
        sizes = np.maximum(np.floor(rows * weights / weights.sum() + 1e-9), weights > 0).astype(int)
        sizes[sizes.argmax()] += rows - sizes.sum()
        if (sizes[weights > 0] < 1).any():
            raise StudyError(
                f"{rows} row(s) are too few to hold some out; set `split: tune` on the problem"
            )
        # Shuffled alike for every problem, since two of them may share a file.
        order = np.random.RandomState([self.settings.instances.seed, 0]).permutation(rows)
        return np.split(order, np.cumsum(sizes)[:-1])[SPLITS.index(split)]

    def runs(self, split: str) -> list[Run]:
        """Return the runs of `split`, less any that repeat a run of an earlier split.

        A `choice` may draw the same run twice, and that run would not be held out.
        """
        runs = self._all_runs(split)
        if self.maker.is_random or self.problem.rows or not runs:
            return runs
        earlier = {
            self._identity(run)
            for name in SPLITS[: SPLITS.index(split)]
            for run in self._all_runs(name)
        }
        return [run for run in runs if self._identity(run) not in earlier]

    def _identity(self, run: Run) -> tuple[object, ...]:
        """Return what tells runs apart: the parameters that are in use, and the start."""
        used = (
            value for name, value in run.instance.parameters.items() if name in self.context.used
        )
        return (*used, run.start.tobytes())

    def _all_runs(self, split: str) -> list[Run]:
        """Return the runs of `split` with any repeats, drawing them on first use."""
        if split not in self._drawn:
            self._drawn[split] = self._draw_split(split)
        return self._drawn[split]

    def _draw_split(self, split: str) -> list[Run]:
        """Share out the rows of any table or data set, and draw the runs of `split`."""
        count = self._most_draws(split)
        if not count:
            return []
        # A row of the parameter table, or of the samples, makes one instance. From a data set, each
        # instance samples `rows` rows of its split's part.
        listed = data_rows = None
        if self._listed is not None:
            key = ("parameter_table",) if self.table is not None else (self.problem.kind, "b")
            with self.context.at(*key):
                shares = tuple(getattr(self.settings.instances, name) for name in SPLITS)
                listed = self._rows_of_split(self._listed, split, shares)
            count = min(count, len(listed))
        if self.problem.rows:
            with self.context.at("rows"):
                data_rows = self._rows_of_split(self.maker.rows, split, _ROW_SHARES)
                if self.problem.rows > len(data_rows):
                    raise StudyError(
                        f"only {len(data_rows)} of the {self.maker.rows} rows belong to the {split}"
                        " instances"
                    )
        return [run for draw in range(count) for run in self._draw(split, draw, listed, data_rows)]

    def _draw(
        self, split: str, draw: int, listed: np.ndarray | None, data_rows: np.ndarray | None
    ) -> list[Run]:
        """Return the runs of instance number `draw`, one for each start.

        `listed` has the indices of the split's part of the parameter table or the samples, and
        `data_rows` those of its part of the data. Either is None if the problem has no such thing.
        """
        rng = self._rng(SPLITS.index(split), draw)
        row, sample = [], None
        if listed is not None and self.table is not None:
            row = self.table[listed[draw]].tolist()
        if listed is not None and self.maker.samples is not None:
            sample = self.maker.samples[listed[draw]]
        parameters = self._valid_parameters(rng, dict(zip(self.columns, row, strict=True)))
        rows = None
        if data_rows is not None:
            rows = np.sort(rng.permutation(data_rows)[: self.problem.rows])
        instance = self.maker.make(parameters, rows, rng, sample)
        starts = self.starts
        if isinstance(self.problem.starts, Distribution):
            starts = [self.problem.starts.draw(rng, instance.size)]
        name = f"{self.name} #{draw + 1}" if self.is_random else self.name
        if self.problem.functions:
            name = "one quadratic of the class"
        inputs = {key: np.float64(value) for key, value in parameters.items()}
        runs = []
        for index, given in enumerate(starts):
            place = self.context.at("starts", index) if self.starts else self.context.at("starts")
            with place, np.errstate(all="ignore"):
                start = np.array(given(inputs)) if isinstance(given, Function) else given
                if self._constraints:
                    start = self._constraints.projected(start)
                self._check_start(instance, start, name)
            label = f"{name}, start {index + 1}" if len(starts) > 1 else name
            runs.append(Run(instance, start, self.name, draw, label, self._constraints))
        return runs

    def _valid_parameters(
        self, rng: np.random.RandomState, row: dict[str, float]
    ) -> dict[str, float]:
        """Draw parameters until they meet `valid`. `row` holds those that come from the table."""
        given = sorted(self.problem.parameters.items())
        can_change = any(_is_drawn(value) for _, value in given)
        for _ in range(_MOST_REDRAWS if can_change else 1):
            parameters = {
                name: float(value.draw(rng, 1)[0]) if isinstance(value, Distribution) else value
                for name, value in given
            } | row
            # Each condition of `valid` is a margin, which is not negative where it holds.
            with np.errstate(all="ignore"):
                margins = self._margins({k: np.float64(v) for k, v in parameters.items()})
            if all(margin >= 0 for margin in margins):
                return parameters
        with self.context.at("valid"):
            if can_change:
                raise StudyError(
                    f"none of {_MOST_REDRAWS:,} draws meets these conditions; narrow the ranges to"
                    " them"
                )
            shown = ", ".join(f"{name} = {value:g}" for name, value in parameters.items())
            raise StudyError(f"these conditions do not hold at {shown or 'all'}")

    def _check_start(self, instance: Instance, start: np.ndarray, name: str) -> None:
        """Refuse a start that is out of bounds, or at which the instance `name` is not finite."""
        goal = self.settings.goal
        if goal.covers_domain or self.problem.curves:
            return
        low, high = self.settings.bounds.x
        outside = start[~((start >= low) & (start <= high))]
        if outside.size:
            raise StudyError(f"{outside[0]:g} lies outside bounds.x, [{low:g}, {high:g}]")
        # Users' code runs only in a worker, and under a budget no check may call the problem.
        if self.problem.python or getattr(goal, "counts_calls", False):
            return
        signals = instance.signals(start, self.settings.task.basic_signals)
        if not all(np.isfinite(value).all() for value in signals.values()):
            raise StudyError(f"{quote(name)} or its gradient is not finite at this start")
