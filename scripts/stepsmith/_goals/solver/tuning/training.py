"""Done once for a study: the stock solvers are tuned, and the parts are fitted."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stepsmith._goals.solver.algorithm.forms import PLAIN, STOCK, Form
from stepsmith._goals.solver.algorithm.records import decode
from stepsmith._goals.solver.algorithm.solutions import (
    Referee,
    Solution,
    solutions_of,
    start_decides,
)
from stepsmith._goals.solver.algorithm.trials import (
    Bench,
    Budget,
    Case,
    Trial,
    affordable_calls,
    cases_of,
    run_at,
)
from stepsmith._goals.solver.export.runtime import parts
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.iteration import Step
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning import preconditioners
from stepsmith._goals.solver.tuning.nearest import Nearest, nearest_start
from stepsmith._goals.solver.tuning.opponents import (
    Opponent,
    StockTuner,
    referee_of,
    reference_method,
)
from stepsmith._goals.solver.tuning.preconditioners import Jacobians, Solved
from stepsmith._goals.solver.tuning.regression import fit_surrogate
from stepsmith._problems.family import Run
from stepsmith._problems.study import Study

_WORK = 80_000  # for solving the tuning instances
_LEAST_SOLVES = 8
_SCORED_EVERY = 4  # of the instances, one in so many is kept from the fits, to score forms on
_MOST_PAIRS = 400
_NEARLY = 1e-5  # of the first residual; a solve that got this far shows where the solution is


@dataclass(frozen=True)
class Group:
    """What is fitted to the problems of one size and one set of parameters."""

    size: int
    parameters: dict[str, int]
    start: parts.Start | None
    preconditioners: dict[str, parts.Preconditioner]
    nearest: parts.Start | None  # for the opponents, from the same solutions as `start`


@dataclass(frozen=True)
class Training:
    """
    Attributes:
        opponents: the best first.
        reference: the stock solver whose solutions are taken for the ones that are meant.
        scale: the factor on a residual that is not preconditioned.
        cases: the instances that forms are scored on, with their `solutions`.
        calls: of the function, for all this.
    """

    opponents: tuple[Opponent, ...]
    reference: Stock
    referee: Referee
    usual_calls: int
    scale: float
    groups: tuple[Group, ...]
    fitted_on: int
    cases: tuple[Case, ...]
    solutions: tuple[Solution, ...]
    calls: int

    def solver(self, form: Form, constants: Sequence[float]) -> Solver:
        fitted = tuple(
            parts.Parts(
                group.size,
                group.parameters,
                group.start if form.has_start else None,
                group.preconditioners.get(form.operand),
            )
            for group in self.groups
            if form.has_start or form.operand in group.preconditioners
        )
        step = None
        if form.operand != STOCK:
            operators, scale, leeway = form.split(constants)
            step = Step(scale * self.scale if form.operand == PLAIN else scale, operators, leeway)
        return Solver(step, fitted, tuple(each.stock for each in self.opponents), self.usual_calls)

    def only(self, form: Form) -> "Training":
        """Without the parts that the form has no use for, to send to a worker."""
        groups = []
        for group in self.groups:
            used = {k: v for k, v in group.preconditioners.items() if k == form.operand}
            groups.append(replace(group, preconditioners=used, nearest=None))
        return replace(self, groups=tuple(groups))

    @property
    def warm_parts(self) -> tuple[parts.Parts, ...]:
        """With these a stock solver starts from the nearest solved instance. Empty if none can."""
        if not any(group.nearest for group in self.groups):
            return ()
        return tuple(parts.Parts(g.size, g.parameters, g.nearest, None) for g in self.groups)

    def lacks(self, form: Form) -> str:
        """The part of the form that could not be fitted, if any."""
        if form.has_start and not any(group.start for group in self.groups):
            return "start"
        has_operand = any(form.operand in group.preconditioners for group in self.groups)
        return "" if has_operand or form.operand in (PLAIN, STOCK) else form.operand


_CLASSES = (
    *(Training, Group, Opponent, Solution, Solver, Step, Stock, parts.Parts, parts.Start),
    *(parts.Surrogate, parts.Diagonal, parts.LowRank, parts.Dense, parts.Banded, parts.unpacked),
    *(Nearest, Referee),
)


def rebuilt(record: Any, *more: type) -> Any:
    makers: list[Any] = [*_CLASSES, *more]
    return decode(record, {maker.__name__: maker for maker in makers})


def reference_solver(opponents: Sequence[Opponent], reference: Stock) -> Solver:
    others = [each.stock for each in opponents if each.stock != reference]
    return Solver(None, (), (reference, *others[:2]), 0)


def train(study: Study) -> Training:
    bench, cases = Bench(study), cases_of(study, "tune")
    opponents = StockTuner(bench, cases).ranked()
    is_exact = start_decides(bench, cases)
    referee = referee_of(opponents, is_exact)
    reference = reference_method(bench, cases, opponents, referee)
    budget = Budget(affordable_calls(study, _WORK), _LEAST_SOLVES * len(study.families))
    trials = bench.trials(reference_solver(opponents, reference), cases, budget, keep_pairs=True)
    done = dict(zip(cases, trials, strict=False))
    scored = [case for case in done if run_at(study, case).draw % _SCORED_EVERY == 1]
    by_group: dict[str, dict[Case, Trial]] = {}
    for case, trial in done.items():
        if case not in scored:
            by_group.setdefault(group_name(run_at(study, case)), {})[case] = trial
    with np.errstate(all="ignore"):
        groups = tuple(_fit_group(bench, members, referee) for members in by_group.values())
    if is_exact:
        groups = tuple(replace(group, nearest=None) for group in groups)
    scales = [each.stock.options["scale"] for each in opponents if each.stock.method == "Anderson"]
    if not scales and (pairs := _pairs(next(iter(by_group.values())))):
        scales = [abs(preconditioners.secant_scale(*pairs))]
    return Training(
        opponents=tuple(opponents),
        reference=reference,
        referee=referee,
        usual_calls=math.ceil(min(opponents[0].calls, bench.max_calls / 4)),
        scale=scales[0] if scales else 1.0,
        groups=groups,
        fitted_on=len(done) - len(scored),
        cases=tuple(scored or done),
        solutions=solutions_of(study, scored or [*done], [done[case] for case in scored or done]),
        calls=bench.calls,
    )


def _counts(run: Run) -> dict[str, int]:
    return {name: int(np.size(value)) for name, value in sorted(run.instance.parameters.items())}


def group_name(run: Run) -> str:
    return repr((run.start.size, _counts(run)))


def parameter_reader(runs: Sequence[Run]) -> parts.Parts:
    """Of the parameters that vary among a group's runs."""
    varied = {
        name: count
        for name, count in _counts(runs[0]).items()
        if np.ptp([run.instance.parameters[name] for run in runs], axis=0).any()
    }
    return parts.Parts(runs[0].start.size, varied, None, None)


def _pairs(trials: dict[Case, Trial]) -> tuple[np.ndarray, np.ndarray] | None:
    pairs = [pair for trial in trials.values() for pair in trial.pairs if pair[0].any()]
    moves, changes = ([pair[side] for pair in pairs[:_MOST_PAIRS]] for side in (0, 1))
    return (np.array(moves), np.array(changes)) if pairs else None


def _fit_group(bench: Bench, trials: dict[Case, Trial], referee: Referee) -> Group:
    runs = {case: run_at(bench.study, case) for case in trials}
    reader = parameter_reader([*runs.values()])
    reached: dict[tuple[str, int], Solved] = {}  # one start an instance
    unsolved = []
    for case, trial in trials.items():
        run = runs[case]
        known = reader.read(run.instance.parameters)
        assert known is not None
        each = Solved(case, known, run.start, trial.x)
        if trial.solved or trial.norm < _NEARLY * trial.first_norm:
            reached.setdefault((run.problem, run.draw), each)
        else:
            unsolved.append(each)
    solved = list(reached.values())
    fitted: dict[str, parts.Preconditioner] = {}
    is_symmetric = bench.study.settings.task.has_objective
    with contextlib.suppress(np.linalg.LinAlgError):  # forms that need what is missing say so
        if pairs := _pairs(trials):
            fitted["diagonal"] = preconditioners.secant_diagonal(*pairs, is_symmetric)
            fitted["secant"] = preconditioners.secant_low_rank(*pairs, is_symmetric)
    with contextlib.suppress(np.linalg.LinAlgError):
        if jacobian := Jacobians(bench, solved or unsolved, referee).fitted():
            fitted["jacobian"] = jacobian
    start = fit_start(solved, [trial.first_norm for trial in trials.values()]) if solved else None
    nearest = nearest_start(solved) if solved else None
    return Group(reader.size, reader.parameters, start, fitted, nearest)


def fit_start(solved: Sequence[Solved], first_norms: Sequence[float]) -> parts.Start:
    inputs = np.array([each.parameters for each in solved])
    predict, error = fit_surrogate(inputs, np.array([each.x for each in solved]))
    studied = min(float(np.linalg.norm(each.start - predict(each.parameters))) for each in solved)
    doubtful = max(filter(math.isfinite, first_norms), default=0.0)
    return parts.Start(predict, near=min(3 * error, studied / 2), doubtful=doubtful)
