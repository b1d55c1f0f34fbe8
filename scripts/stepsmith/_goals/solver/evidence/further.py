"""The evidence that only an ample budget pays for.

That is the slower stock solvers, the instances outside the ranges, and the ablation, which runs
the export without each of its parts.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from stepsmith._goals.solver.algorithm.cases import WIDE_TEST, Case, cases_of
from stepsmith._goals.solver.algorithm.forms import (
    PLAIN,
    PRECONDITIONERS,
    STOCK,
    TEXTBOOK_CONSTANTS,
    Form,
    textbook_operator,
)
from stepsmith._goals.solver.algorithm.trials import Bench, Quota, affordable_calls
from stepsmith._goals.solver.evidence.comparing import Counts
from stepsmith._goals.solver.evidence.selection import Choice
from stepsmith._goals.solver.evidence.summary import (
    FROM_NEAREST,
    FROM_START,
    Evidence,
    Rival,
    describe,
    failures,
)
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.searching import SolverSpace
from stepsmith._goals.solver.tuning.opponents import alone, retuned
from stepsmith._judging.judge import Record

# For each purpose: the work for one solver, in calls of a small problem, and the least instances.
_SLOW_STOCK = (1000, 2)
_OUTSIDE_OPPONENT = (12_000, 8)
_OUTSIDE_EXPORT = (24_000, 8)
_VARIANT = (4000, 4)
# Where a full run would be waste, a solve ends at this many times the usual calls, plus the margin.
_CUT_FACTOR = 10
_CUT_MARGIN = 100


class FurtherEvidence:
    """Further runs of a chosen solver and its rivals. `cases` are those that it was tested on."""

    def __init__(
        self, bench: Bench, space: SolverSpace, choice: Choice, cases: Sequence[Case]
    ) -> None:
        self.bench, self.space, self.choice, self.cases = bench, space, choice, cases
        self._cut = min(_CUT_FACTOR * choice.builder.usual_calls + _CUT_MARGIN, bench.max_calls)

    def _quota(self, work: float, least: int) -> Quota:
        """Return the quota for so much work, on at least so many instances."""
        return Quota(affordable_calls(self.bench.study, work), least)

    def slow_stock_solvers(self, tested: Sequence[Rival]) -> list[Rival]:
        """Run the stock solvers that the test left out, from the study's start, on a few cases."""
        known = {rival.stock.method for rival in tested if rival.origin == FROM_START}
        quota, limits = self._quota(*_SLOW_STOCK), [self._cut] * len(self.cases)
        rivals = []
        for each in self.choice.builder.opponents:
            if each.stock.method not in known:
                trials = self.bench.trials(alone(each.stock), self.cases, quota, limits)
                rivals.append(Rival(each.stock, FROM_START, self._cut, Counts.of(trials)))
        return rivals

    def outside(self, evidence: Evidence) -> Record | None:
        """Compare the export with its stronger opponent on ranges twice as wide, if there are any.

        Many such instances have no solution, so those that the opponent fails are cut short.
        """
        bench, cases = self.bench, cases_of(self.bench.study, WIDE_TEST)
        if not cases:
            return None
        rival = evidence.strongest
        parts = self.choice.builder.warm_parts if rival.origin == FROM_NEAREST else ()
        quota = self._quota(*_OUTSIDE_OPPONENT)
        theirs = bench.trials(alone(rival.stock, parts), cases, quota, [self._cut] * len(cases))
        theirs = [trial for trial in theirs if not trial.skipped]
        cases = cases[: len(theirs)]
        limits = [math.inf if trial.solved else self._cut for trial in theirs]
        ours = bench.trials(self.choice.solver, cases, self._quota(*_OUTSIDE_EXPORT), limits)
        ours = [trial for trial in ours if not trial.skipped]
        their_counts = Counts.of(theirs[: len(ours)])
        comparison = evidence.compared(Counts.of(ours), their_counts, cases)
        return failures(ours, their_counts) | {"comparison": comparison, "limit": self._cut}

    def variants(self) -> list[tuple[str, str, Counts]]:
        """Run the export without each of its parts, and a stock solver from the fitted start.

        Return each variant's name, description and counts. Its constants are tuned anew.
        """
        space, builder = self.space, self.choice.builder
        rows = []
        for name, (form, held) in self._variant_forms().items():
            fit = space.tune_against(form, math.inf, held)
            if fit.rule:
                rows.append((name, fit.rule, self._counts(builder.solver(form, fit.constants))))
        started = Form(True, STOCK)
        if not builder.lacks(started):
            # It is tuned on the model's instances, so with the start that was not fitted to them.
            held_back = space.builder.solver(started, ()).parts
            stock = retuned(self.bench, space.model.cases, held_back, builder.opponents)[0].stock
            counts = self._counts(alone(stock, builder.solver(started, ()).parts))
            rows.append(("best stock solver, from the fitted start", describe(stock), counts))
        return rows

    def _variant_forms(self) -> dict[str, tuple[Form, dict[str, float]]]:
        """Return each variant's form by its name, with the constants that are held in tuning."""
        form = Form.read(self.choice.fit.form)
        textbook = (textbook_operator(self.bench.study.settings.task.has_objective),)
        forms: dict[str, tuple[Form, dict[str, float]]] = {}
        if form.has_start:
            forms["without the fitted start"] = replace(form, has_start=False), {}
        if form.operand in PRECONDITIONERS:
            forms["without the preconditioner"] = replace(form, operand=PLAIN), {}
        if form.operand != STOCK:
            forms["with the textbook step"] = replace(form, operators=textbook), TEXTBOOK_CONSTANTS
        return forms

    def _counts(self, solver: Solver) -> Counts:
        """Return a variant's counts on as many test instances as its quota allows."""
        return Counts.of(self.bench.trials(solver, self.cases, self._quota(*_VARIANT)))
