"""From a search's history to the exported solver and its evidence: selection, and then the test."""

from collections.abc import Sequence
from dataclasses import replace

from stepsmith._goals.solver.algorithm.cases import Case, cases_of
from stepsmith._goals.solver.algorithm.forms import PRECONDITIONERS, STOCK, Form
from stepsmith._goals.solver.algorithm.metering import CappedMeter, Meter
from stepsmith._goals.solver.algorithm.shares import LEARNING, LEAST_TESTS, SELECTING, least_budget
from stepsmith._goals.solver.algorithm.solutions import share_at_another, tally
from stepsmith._goals.solver.evidence.further import FurtherEvidence
from stepsmith._goals.solver.evidence.selection import Choice, choose
from stepsmith._goals.solver.evidence.summary import FROM_NEAREST, FROM_START, Evidence, Rival
from stepsmith._goals.solver.evidence.testing import Test, run_test
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.searching import SolverSpace
from stepsmith._goals.solver.tuning.opponents import alone, contenders
from stepsmith._goals.solver.tuning.training import training_form
from stepsmith._judging.judge import Judge, Record
from stepsmith._search.fit import Fit, from_record, to_record

_FOR_THE_TEST = 0.5  # the least share, of the calls that training leaves, that the test gets
_AMPLE_FINALISTS = 4  # the search's best forms that are raced without a cap; with one, the best
_LEAST_SELECTING_SOLVES = 30  # without a cap, selection gets the calls of so many stock solves


def _finalist_order(fit: Fit) -> tuple[float, bool, bool, int]:
    """Return a key that sorts by score, and puts the best equipped of tied forms first.

    Many forms tie where the fitted start alone meets the tolerance.
    """
    form = Form.read(fit.form)
    lacks_preconditioner = form.operand not in PRECONDITIONERS
    return fit.score, not form.has_secant_method, lacks_preconditioner, form.tree.size


class SolverJudge(Judge):
    """The judge of solvers. Only its job and the job of training call the function."""

    space: SolverSpace

    def tune_opponents(self) -> Record:
        """Return nothing: training tunes the opponents, and they are tested beside the export."""
        return {}

    def doubts(self) -> list[str]:
        """Return the doubts about the study. A cap pays for none beyond those of training."""
        if not self.space.budget:
            return super().doubts()
        return list(self.space.training.doubts) if self.history else []

    def weigh(self) -> Record:
        """Choose the export, test it, and return all that is published."""
        training = self.space.training
        meter = self.space.meter("judging", training.calls)
        nominated = finalists = self._nominate()
        if isinstance(meter, CappedMeter):
            # Another search on the same budget finds its calls spent on the first one's finalists.
            records = [to_record(fit) for fit in nominated]
            kept = meter.journal.once(f"finalists {meter.plan}", lambda: records)
            finalists = [from_record(record) for record in kept]
        choice = self._select(meter, finalists)
        spent_before_test = meter.spent
        cases = cases_of(self.study, "test") or cases_of(self.study, "tune")
        test, rivals = self._test(meter, choice, cases)
        ends = tally(test.ends) | {"reference": rivals[0].stock.method}

        if not isinstance(meter, CappedMeter):
            further = FurtherEvidence(meter, self.space, choice, cases[: len(test.trials)])
            rivals += further.slow_stock_solvers(rivals)
            evidence = Evidence(self.study, choice, cases, test.trials, rivals)
            return evidence.record(ends) | {
                "outside": further.outside(evidence),
                "ablation": evidence.ablation(further.variants()),
                "study_calls": meter.spent,
                "budget": None,
            }
        evidence = Evidence(self.study, choice, cases, test.trials, rivals)
        return evidence.record(ends) | {
            "outside": None,
            "ablation": evidence.ablation([]),
            "study_calls": meter.journal.begun,
            "budget": {
                "calls": meter.budget,
                "earlier": meter.inherited,
                "learning": training.calls,
                "selecting": spent_before_test - training.calls,
                "testing": meter.spent - spent_before_test,
                "selected_on": choice.selected_on,
                "export_cut_short": test.stopped,
                "is_enough": len(test.trials) >= min(LEAST_TESTS, len(cases)),
                "has_earlier_finalists": [fit.rule for fit in finalists]
                != [fit.rule for fit in nominated],
            },
        }

    def _nominate(self) -> list[Fit]:
        """Return the finalists: the form of the training solves, the best, and the best from x0.

        Without a cap, the first of these is left out unless the search tried it.
        """
        space = self.space
        found = (each.fit for each in self.history if each.fit.rule and each.fit.form != STOCK)
        fits = sorted(found, key=_finalist_order)
        nominated = fits[: 1 if space.budget else _AMPLE_FINALISTS]
        nominated += [fit for fit in fits if not Form.read(fit.form).has_start][:1]
        form = training_form(self.study, space.training.start_decides)
        if space.budget or any(fit.form == form.text for fit in fits):
            proven = Fit(
                form=form.text,
                rule=form.filled(form.defaults),
                constants=form.defaults,
                status="feasible",
                details={"instances": len(space.model.cases), "calls": 0},
            )
            nominated.insert(0, replace(proven, score=space.rescore(proven)))
        distinct: dict[str | None, Fit] = {}
        for fit in nominated:
            distinct.setdefault(fit.rule, fit)
        return list(distinct.values())

    def _select(self, meter: Meter, finalists: Sequence[Fit]) -> Choice:
        """Race on the selection instances or, if there are none, on the last tuning instances."""
        training = self.space.training
        cases = cases_of(self.study, "select") or cases_of(self.study, "tune")[::-1]
        if meter.is_capped:
            calls = meter.left * SELECTING / (1 - LEARNING)
        else:
            least = _LEAST_SELECTING_SOLVES * training.builder.usual_calls
            calls = max(SELECTING * meter.allowance, least)
        with meter.reserving(_FOR_THE_TEST):
            return choose(meter, training, finalists, cases, calls)

    def _opponents_to_test(self, choice: Choice) -> list[tuple[Stock, str]]:
        """Return each stock solver to test, with where it starts. The reference comes first.

        A cap pays only for the winner from each start. Otherwise all that came close are tested,
        so that the export is compared with whichever does best on the test instances themselves.
        """
        training = self.space.training
        cold = [choice.builder.opponents[0].stock]
        warm = [choice.warm] if choice.warm else []
        if training.reference:
            close = [each.stock for each in contenders(training.builder.opponents)]
            cold = [training.reference, *cold, *close]
            warm += [each.stock for each in contenders(training.warm)]
        distinct: dict[tuple[str, str], tuple[Stock, str]] = {}
        for origin, stocks in ((FROM_START, cold), (FROM_NEAREST, warm)):
            for stock in stocks:
                distinct.setdefault((stock.method, origin), (stock, origin))
        return list(distinct.values())

    def _test(
        self, meter: Meter, choice: Choice, cases: Sequence[Case]
    ) -> tuple[Test, list[Rival]]:
        """Test the export against its opponents. Return the results, and each opponent's."""
        opponents = self._opponents_to_test(choice)
        starts = {FROM_START: (), FROM_NEAREST: choice.builder.warm_parts}
        solvers = [alone(stock, starts[origin]) for stock, origin in opponents]
        test = run_test(meter, self.space.training.checker, choice.solver, solvers, cases)
        if isinstance(meter, CappedMeter) and not test.trials:
            raise self.study.source.error(
                ["goal", "budget"],
                f"{meter.journal.begun:,} calls are made, and none is left to test the solver;"
                f" raise it to {meter.journal.begun + least_budget(self.study):,} at least",
            )
        astray = {FROM_START: 0.0, FROM_NEAREST: share_at_another(test.warm_ends)}
        rivals = [
            Rival(stock, origin, meter.max_calls, counts, astray[origin])
            for (stock, origin), counts in zip(opponents, test.rivals, strict=True)
        ]
        return test, rivals


JUDGE = SolverJudge
