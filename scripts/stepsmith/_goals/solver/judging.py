"""Everything that the report says about a solver, as one plain record."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property

from stepsmith._goals.solver.comparing import Tally, compare, failure_bound
from stepsmith._goals.solver.exporting import solver_module
from stepsmith._goals.solver.forms import (
    PLAIN,
    PRECONDITIONERS,
    STOCK,
    TEXTBOOK_CONSTANTS,
    Form,
    textbook_operator,
)
from stepsmith._goals.solver.groundwork import Groundwork, rebuilt
from stepsmith._goals.solver.opponents import Survey, alone, answers_of, contenders
from stepsmith._goals.solver.records import encode
from stepsmith._goals.solver.runtime.guard import Solver
from stepsmith._goals.solver.runtime.stock import Stock
from stepsmith._goals.solver.searching import SolverSpace
from stepsmith._goals.solver.selection import Choice, choose
from stepsmith._goals.solver.trials import (
    WIDE_TEST,
    Bench,
    Budget,
    Case,
    Trial,
    affordable_calls,
    cases_of,
    geometric_mean,
    run_at,
)
from stepsmith._judging.judge import Judge, Record
from stepsmith._tuning.fit import Fit, to_record

_TEST_WORK, _WIDE_WORK = 60_000, 12_000
_ABLATION_WORK, _SIDE_WORK = (
    4000,
    1000,
)  # for each variant, and each stock solver that is far behind
_RESTARTED = 4  # stock solvers that are tuned from the fitted start too
_LEAST_CASES, _LEAST_SIDE_CASES = 8, 2
_CUT, _CUT_MARGIN = 10, 100  # times the usual calls, plus these, where a full run would be waste


def describe(stock: Stock) -> str:
    return f"{stock.method} ({', '.join(f'{k}={v}' for k, v in stock.options.items())})"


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
        return _CUT * self.space.ground.usual_calls + _CUT_MARGIN

    def tune_opponents(self) -> Record:
        """The groundwork tuned them. Here they run on the test instances, the slow ones on few."""
        ground, bench, rows = self.space.ground, Bench(self.study), list[Record]()
        close, cases = contenders(ground.opponents, ground.teacher), self.cases
        for each in ground.opponents:
            if each in close:
                budget = self._budget((3 if rows else 1) * _TEST_WORK)
                trials, limit = bench.trials(alone(each.stock), cases, budget), bench.max_calls
                cases = cases if rows else cases[: len(trials)]
            else:
                few, limit = self._budget(_SIDE_WORK, _LEAST_SIDE_CASES), self._cut
                trials = bench.trials(alone(each.stock), cases, few, [limit] * len(cases))
            if each.stock == ground.teacher:
                answers = answers_of(self.study, cases, trials)
            limit = min(limit, bench.max_calls)
            rows.append({"stock": encode(each.stock), "limit": limit, **asdict(Tally.of(trials))})
        started = self._stock_from_fitted_start(bench, cases)
        return {"rows": rows, "answers": encode(answers), "started": started, "calls": bench.calls}

    def _stock_from_fitted_start(self, bench: Bench, cases: Sequence[Case]) -> Record | None:
        """Tuned anew, since another method may be the best from there."""
        ground, form = self.space.ground, Form(True, STOCK)
        if ground.lacks(form):
            return None
        parts = ground.solver(form, ()).parts
        methods = [each.stock.method for each in ground.opponents[:_RESTARTED]]
        stock = Survey(bench, ground.cases, parts, effort=0.3).ranked(methods)[0].stock
        trials = bench.trials(alone(stock, parts), cases, self._budget(_ABLATION_WORK, 4))
        return {"solver": describe(stock), "tally": asdict(Tally.of(trials))}

    @cached_property
    def tallies(self) -> list[tuple[Stock, Tally]]:
        return [
            (rebuilt(row["stock"]), Tally(row["calls"], row["solved"], row["seconds"]))
            for row in self.opponents["rows"]
        ]

    @cached_property
    def bench(self) -> Bench:
        return Bench(self.study)

    @cached_property
    def rival(self) -> tuple[Stock, Tally]:
        """The best on the test instances themselves, which is the hardest to beat."""
        full = [
            each for each in self.tallies if len(each[1].calls) == len(self.tallies[0][1].calls)
        ]
        return min(full, key=lambda each: geometric_mean(each[1].charged(self.bench.max_calls)))

    @cached_property
    def choice(self) -> Choice:
        return choose(self.bench, self.space.ground, [entry.fit for entry in self.history])

    @cached_property
    def best(self) -> Fit:
        return self.choice.fit

    def _compared(self, own: Tally, rival: Tally, cases: Sequence[Case]) -> Record | None:
        runs = (run_at(self.study, case) for case in cases)
        return compare(own, rival, self.bench.max_calls, [(run.problem, run.draw) for run in runs])

    def weigh(self) -> Record:
        ground, fit, (stock, rival) = self.choice.ground, self.best, self.rival
        form = Form.read(fit.form)
        solver = ground.solver(form, fit.constants)
        trials = self.bench.trials(solver, self.cases, self._budget(2 * _TEST_WORK))
        own, description = Tally.of(trials), _description(fit, ground)
        record = {
            "best": to_record(fit),
            "description": description,
            "parts": _parts(solver),
            "source": solver_module(solver, description, self.study.settings),
            "split": self.split,
            "fitted_on": ground.fitted_on,
            "opponent": stock.method,
            "fallback": solver.stock[0].method,
            "comparison": self._compared(own, rival, self.cases),
            "inside": self._failures(trials, rival) | self._strays(trials),
            "outside": self._outside(solver, stock),
            "instances": self._instances(own, rival),
            "methods": [
                {"method": each.method, "settings": describe(each), "limit": row["limit"]}
                | tally.summary()
                | {
                    "solved_in": [
                        n if ok else None for n, ok in zip(tally.calls, tally.solved, strict=True)
                    ]
                }
                for (each, tally), row in zip(self.tallies, self.opponents["rows"], strict=True)
            ],
            "ablation": self._ablation(form, own, rival),
            "finalists": self._finalists(),
            "seconds": {
                name: statistics.median(tally.seconds[: min(len(own.calls), len(rival.calls))])
                for name, tally in (("solver", own), ("opponent", rival))
            },
        }
        tuning = {entry.fit.form: entry.fit.details.get("calls", 0) for entry in self.history}
        spent = (
            self.space.prepared["calls"]
            + sum(tuning.values())
            + self.opponents["calls"]
            + self.bench.calls
        )
        return record | {"study_calls": spent}

    def _instances(self, own: Tally, rival: Tally) -> list[Record]:
        rows = []
        for index, case in enumerate(self.cases[: len(own.calls)]):
            run, is_paired = run_at(self.study, case), index < len(rival.calls)
            rows.append(
                {
                    "label": run.label,
                    "parameters": run.instance.parameters,
                    "calls": own.calls[index],
                    "solved": own.solved[index],
                    "opponent_calls": rival.calls[index] if is_paired else None,
                    "opponent_solved": rival.solved[index] if is_paired else None,
                }
            )
        return rows

    def _failures(self, trials: Sequence[Trial], rival: Tally) -> Record:
        failed = sum(not trial.solved for trial in trials)
        return {
            "instances": len(trials),
            "failures": failed,
            "failure_rate_bound": failure_bound(failed, len(trials)),
            "opponent_instances": len(rival.calls),
            "opponent_failures": rival.solved.count(False),
            "failures_where_opponent_solves": sum(
                solved and not trial.solved
                for trial, solved in zip(trials, rival.solved, strict=False)
            ),
            "handed_over": sum(trial.handed_over for trial in trials),
            "error": next(
                (trial.error for trial in trials if not trial.solved and trial.error), ""
            ),
        }

    def _strays(self, trials: Sequence[Trial]) -> Record:
        answers, task = rebuilt(self.opponents["answers"]), self.study.settings.task
        strays = sum(a.is_missed_by(trial, task) for a, trial in zip(answers, trials, strict=False))
        return {"other_solutions": strays, "reference": self.space.ground.teacher.method}

    def _outside(self, solver: Solver, stock: Stock) -> Record | None:
        """Many such instances have no solution, so those that the opponent fails are cut short."""
        bench, cases = self.bench, cases_of(self.study, WIDE_TEST)
        if not cases:
            return None
        cuts = [self._cut] * len(cases)
        theirs = bench.trials(alone(stock), cases, self._budget(_WIDE_WORK), cuts)
        theirs = [trial for trial in theirs if not trial.skipped]
        cases = cases[: len(theirs)]
        limits = [math.inf if trial.solved else self._cut for trial in theirs]
        ours = bench.trials(solver, cases, self._budget(2 * _WIDE_WORK), limits)
        ours = [trial for trial in ours if not trial.skipped]
        theirs = theirs[: len(ours)]
        comparison = self._compared(Tally.of(ours), Tally.of(theirs), cases)
        limit = min(self._cut, bench.max_calls)
        return self._failures(ours, Tally.of(theirs)) | {"comparison": comparison, "limit": limit}

    def _ablation(self, form: Form, own: Tally, rival: Tally) -> list[Record]:
        """The export without each of its parts, each time with its constants tuned anew."""
        usual = (textbook_operator(self.study.settings.task.has_objective),)
        variants: dict[str, tuple[Form, dict[str, float]]] = {}
        if form.has_start:
            variants["without the fitted start"] = replace(form, has_start=False), {}
        if form.operand in PRECONDITIONERS:
            variants["without the preconditioner"] = replace(form, operand=PLAIN), {}
        if form.operand != STOCK:
            variants["with the textbook step"] = replace(form, operators=usual), TEXTBOOK_CONSTANTS
        rows = [("the export", self.best.rule, own)]
        for name, (variant, held) in variants.items():
            fit = self.space.tune_against(variant.text, math.inf, held)
            self.bench.calls += fit.details.get("calls", 0)
            if fit.rule:
                solver = self.choice.ground.solver(variant, fit.constants)
                trials = self.bench.trials(solver, self.cases, self._budget(_ABLATION_WORK, 4))
                rows.append((name, fit.rule, Tally.of(trials)))
        if started := self.opponents["started"]:
            tally = Tally(**started["tally"])
            rows.append(("best stock solver, from the fitted start", started["solver"], tally))
        rows.append(("best stock solver", describe(self.rival[0]), rival))
        return [
            {"variant": name, "solver": text, "failures": tally.solved.count(False)}
            | {"comparison": self._compared(tally, rival, self.cases)}
            for name, text, tally in rows
        ]

    def _finalists(self) -> list[Record]:
        fits = {entry.fit.form: entry.fit for entry in self.history}
        return [
            {"size": Form.read(form).tree.size, "form": form, "rule": fits[form].rule}
            | {"score": fits[form].score, "select_score": score}
            for form, score in self.choice.scores.items()
        ]


def _description(fit: Fit, ground: Groundwork) -> str:
    return str(fit.rule).replace(STOCK, describe(ground.opponents[0].stock))


def _parts(solver: Solver) -> Record:
    starts = [each.start for each in solver.parts if each.start]
    kinds = {type(each.preconditioner).__name__ for each in solver.parts if each.preconditioner}
    follows = any(start.predict.weights.size for start in starts)
    return {
        "start": None if not starts else "parameters" if follows else "mean",
        "preconditioners": sorted(kinds),
        "step": [name for name, _ in solver.step.operators] if solver.step else None,
    }


JUDGE = SolverJudge
