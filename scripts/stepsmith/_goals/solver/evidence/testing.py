"""The opponents' runs on the test instances, and the export's, when calls are plentiful."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property

from stepsmith._goals.solver.algorithm.forms import (
    PLAIN,
    PRECONDITIONERS,
    STOCK,
    TEXTBOOK_CONSTANTS,
    Form,
    textbook_operator,
)
from stepsmith._goals.solver.algorithm.records import encode
from stepsmith._goals.solver.algorithm.solutions import Solution, share_astray, solutions_of, tally
from stepsmith._goals.solver.algorithm.trials import (
    WIDE_TEST,
    Bench,
    Budget,
    Case,
    Trial,
    affordable_calls,
    cases_of,
)
from stepsmith._goals.solver.evidence.comparing import Counts
from stepsmith._goals.solver.evidence.selection import Choice, choose
from stepsmith._goals.solver.evidence.summary import (
    FROM_NEAREST,
    FROM_START,
    Evidence,
    Rival,
    describe,
    failures,
)
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.parts import Parts
from stepsmith._goals.solver.tuning.opponents import Opponent, StockTuner, alone, contenders
from stepsmith._goals.solver.tuning.space import SolverSpace
from stepsmith._goals.solver.tuning.training import rebuilt
from stepsmith._judging.judge import Judge, Record
from stepsmith._search.fit import Fit

_TEST_WORK, _WIDE_WORK = 60_000, 12_000
_ABLATION_WORK = 4000  # for each variant
_SIDE_WORK = 1000  # for each stock solver that is far behind
_RESTARTED = 4  # stock solvers that are tuned from other starts too
_CHECKED_WARM = 32  # instances on which a warm solver's solution is checked
_LEAST_CASES, _LEAST_SIDE_CASES = 8, 2
_CUT, _CUT_MARGIN = 10, 100  # times the usual calls, plus these, where a full run would be waste


class SolverJudge(Judge):
    space: SolverSpace

    @cached_property
    def split(self) -> str:
        return "test" if self.study.runs("test") else "tune"

    @cached_property
    def cases(self) -> list[Case]:
        return cases_of(self.study, self.split)

    def _budget(self, work: float, least: int = _LEAST_CASES) -> Budget:
        return Budget(affordable_calls(self.study, work), least)

    @property
    def _cut(self) -> int:
        return _CUT * self.space.training.usual_calls + _CUT_MARGIN

    def tune_opponents(self) -> Record:
        """Training tuned them. Here they run on the test instances, the slow ones on few."""
        training, bench, rivals = self.space.training, Bench(self.study), list[Rival]()
        close, cases = contenders(training.opponents, training.reference), self.cases

        for each in training.opponents:
            if each in close:
                budget = self._budget((3 if rivals else 1) * _TEST_WORK)
                trials, limit = bench.trials(alone(each.stock), cases, budget), bench.max_calls
                cases = cases if rivals else cases[: len(trials)]
            else:
                few, limit = self._budget(_SIDE_WORK, _LEAST_SIDE_CASES), self._cut
                trials = bench.trials(alone(each.stock), cases, few, [limit] * len(cases))
            if each.stock == training.reference:
                solutions = solutions_of(self.study, cases, trials)
            rivals.append(
                Rival(each.stock, FROM_START, min(limit, bench.max_calls), Counts.of(trials))
            )
        if parts := training.warm_parts:
            for each in contenders(self._tuned_from(bench, parts)):
                trials = bench.trials(alone(each.stock, parts), cases, self._budget(3 * _TEST_WORK))
                astray = share_astray(self._ends(bench, trials[:_CHECKED_WARM], solutions))
                rivals.append(
                    Rival(each.stock, FROM_NEAREST, bench.max_calls, Counts.of(trials), astray)
                )
        started = self._stock_from_fitted_start(bench, cases)
        return {
            "rivals": encode(rivals),
            "solutions": encode(solutions),
            "started": started,
            "calls": bench.calls,
        }

    def _tuned_from(self, bench: Bench, parts: tuple[Parts, ...]) -> list[Opponent]:
        """Tuned anew, since another method may be the best from another start."""
        training = self.space.training
        tuner = StockTuner(bench, training.cases, parts, effort=0.3)
        return tuner.ranked(training.opponents[:_RESTARTED])

    def _stock_from_fitted_start(self, bench: Bench, cases: Sequence[Case]) -> Record | None:
        training, form = self.space.training, Form(True, STOCK)
        if training.lacks(form):
            return None
        parts = training.solver(form, ()).parts
        stock = self._tuned_from(bench, parts)[0].stock
        trials = bench.trials(alone(stock, parts), cases, self._budget(_ABLATION_WORK, 4))
        return {"solver": describe(stock), "counts": asdict(Counts.of(trials))}

    @cached_property
    def bench(self) -> Bench:
        return Bench(self.study)

    @cached_property
    def choice(self) -> Choice:
        return choose(self.bench, self.space.training, [entry.fit for entry in self.history])

    @cached_property
    def best(self) -> Fit:
        return self.choice.fit

    def weigh(self) -> Record:
        form, fits = Form.read(self.best.form), [entry.fit for entry in self.history]
        solver = self.choice.training.solver(form, self.best.constants)
        trials = self.bench.trials(solver, self.cases, self._budget(2 * _TEST_WORK))
        rivals = rebuilt(self.opponents["rivals"], Rival, Counts)
        ends = tally(self._ends(self.bench, trials, rebuilt(self.opponents["solutions"])))
        evidence = Evidence(self.study, self.choice, self.cases, trials, rivals)
        record = evidence.record(ends | {"reference": self.space.training.reference.method}) | {
            "outside": self._outside(solver, evidence),
            "ablation": evidence.ablation(self._variants(form)),
            "budget": None,
        }
        tuning = {fit.form: fit.details.get("calls", 0) for fit in fits}
        others = self.space.prepared["calls"] + self.opponents["calls"] + self.bench.calls
        return record | {"study_calls": sum(tuning.values()) + others}

    def _ends(
        self, bench: Bench, trials: Sequence[Trial], solutions: Sequence[Solution]
    ) -> list[str]:
        found = zip(self.cases, trials, solutions, strict=False)
        return [self.space.training.referee.end(bench, *each) for each in found]

    def _outside(self, solver: Solver, evidence: Evidence) -> Record | None:
        """Many such instances have no solution, so those that the opponent fails are cut short."""
        bench, cases = self.bench, cases_of(self.study, WIDE_TEST)
        if not cases:
            return None
        cuts, rival = [self._cut] * len(cases), evidence.strongest
        parts = self.space.training.warm_parts if rival.origin == FROM_NEAREST else ()
        theirs = bench.trials(alone(rival.stock, parts), cases, self._budget(_WIDE_WORK), cuts)
        theirs = [trial for trial in theirs if not trial.skipped]
        cases = cases[: len(theirs)]
        limits = [math.inf if trial.solved else self._cut for trial in theirs]
        ours = bench.trials(solver, cases, self._budget(2 * _WIDE_WORK), limits)
        ours = [trial for trial in ours if not trial.skipped]
        theirs = theirs[: len(ours)]
        comparison = evidence.compared(Counts.of(ours), Counts.of(theirs), cases)
        limit = min(self._cut, bench.max_calls)
        return failures(ours, Counts.of(theirs)) | {"comparison": comparison, "limit": limit}

    def _variants(self, form: Form) -> list[tuple[str, str, Counts]]:
        """The export without each of its parts, each time with its constants tuned anew."""
        usual = (textbook_operator(self.study.settings.task.has_objective),)
        variants: dict[str, tuple[Form, dict[str, float]]] = {}
        if form.has_start:
            variants["without the fitted start"] = replace(form, has_start=False), {}
        if form.operand in PRECONDITIONERS:
            variants["without the preconditioner"] = replace(form, operand=PLAIN), {}
        if form.operand != STOCK:
            variants["with the textbook step"] = replace(form, operators=usual), TEXTBOOK_CONSTANTS
        rows = []
        for name, (variant, held) in variants.items():
            fit = self.space.tune_against(variant, math.inf, held)
            self.bench.calls += fit.details.get("calls", 0)
            if fit.rule:
                solver = self.choice.training.solver(variant, fit.constants)
                trials = self.bench.trials(solver, self.cases, self._budget(_ABLATION_WORK, 4))
                rows.append((name, fit.rule, Counts.of(trials)))
        if started := self.opponents["started"]:
            counts = Counts(**started["counts"])
            rows.append(("best stock solver, from the fitted start", started["solver"], counts))
        return rows
