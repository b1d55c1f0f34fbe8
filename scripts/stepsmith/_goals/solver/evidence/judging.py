"""The choice and the evidence under a budget. Only this job and the first one call the function."""

from dataclasses import replace
from functools import cached_property

from stepsmith._goals.solver.algorithm.forms import STOCK, Form
from stepsmith._goals.solver.algorithm.metering import Meter
from stepsmith._goals.solver.algorithm.shares import LEARNING, LEAST_TESTS, SELECTING, least_budget
from stepsmith._goals.solver.algorithm.solutions import share_astray, tally
from stepsmith._goals.solver.algorithm.trials import cases_of
from stepsmith._goals.solver.evidence.racing import run_test
from stepsmith._goals.solver.evidence.selecting import Selection
from stepsmith._goals.solver.evidence.selection import finalist_order
from stepsmith._goals.solver.evidence.summary import FROM_NEAREST, FROM_START, Evidence, Rival
from stepsmith._goals.solver.tuning.learning import usual_form
from stepsmith._goals.solver.tuning.opponents import alone
from stepsmith._goals.solver.tuning.searching import BudgetedSpace
from stepsmith._judging.judge import Judge, Record
from stepsmith._search.fit import Fit, from_record, to_record

_FOR_THE_TEST = 0.5  # of the calls that learning leaves, at the least


class BudgetedJudge(Judge):
    space: BudgetedSpace

    def tune_opponents(self) -> Record:
        """Nothing: they run beside the export, so that all stop at the same instance."""
        return {}

    def doubts(self) -> list[str]:
        """From the lessons, so there are none before the search."""
        return list(self.space.learnt.doubts) if self.history else []

    @cached_property
    def meter(self) -> Meter:
        return Meter(self.study, self.space.journal, "judging", self.space.learnt.training.calls)

    def _favourites(self) -> list[Fit]:
        """The form that solved the lessons, the best on the model, and the best from x0."""
        form = usual_form(self.study, self.space.learnt.is_exact)
        usual = Fit(
            form=form.text,
            rule=form.filled(form.defaults),
            constants=form.defaults,
            status="feasible",
            details={"instances": len(self.space.training.cases), "calls": 0},
        )
        usual = replace(usual, score=self.space.rescore(usual))
        found = (each.fit for each in self.history if each.fit.rule and each.fit.form != STOCK)
        fits = sorted(found, key=finalist_order)
        from_x0 = [fit for fit in fits if not Form.read(fit.form).has_start]
        distinct: dict[str | None, Fit] = {}
        for fit in (usual, *fits[:1], *from_x0[:1]):
            distinct.setdefault(fit.rule, fit)
        return [*distinct.values()]

    def weigh(self) -> Record:
        study, meter, learnt = self.study, self.meter, self.space.learnt
        # Another search on the same budget finds its calls spent on the first one's finalists.
        favourites = self._favourites()
        kept = meter.journal.once(f"finalists {meter.plan}", lambda: [*map(to_record, favourites)])
        finalists = [*map(from_record, kept)]
        held_out = cases_of(study, "select") or cases_of(study, "tune")[::-1]
        calls = meter.left * SELECTING / (1 - LEARNING)
        with meter.keeping(_FOR_THE_TEST):
            choice, warm, raced = Selection(meter, learnt).choose(finalists, held_out, calls)
        selected, training = meter.spent, choice.training
        solver = training.solver(Form.read(choice.fit.form), choice.fit.constants)
        stocks = {FROM_START: training.opponents[0].stock} | ({FROM_NEAREST: warm} if warm else {})
        racers = [alone(training.opponents[0].stock)]
        racers += [alone(warm, training.warm_parts)] if warm else []
        cases = cases_of(study, "test") or cases_of(study, "tune")
        test = run_test(meter, training.referee, solver, racers, cases)
        if not test.trials:
            raise study.source.error(
                ["goal", "budget"],
                f"{meter.journal.begun:,} calls are made, and none is left to test the solver;"
                f" raise it to {meter.journal.begun + least_budget(study):,} at least",
            )
        astray = share_astray(test.warm_ends)
        rivals = [
            Rival(stock, origin, meter.max_calls, counts, astray * (origin == FROM_NEAREST))
            for (origin, stock), counts in zip(stocks.items(), test.rivals, strict=True)
        ]
        evidence = Evidence(study, choice, cases, test.trials, rivals)
        return evidence.record(tally(test.ends) | {"reference": stocks[FROM_START].method}) | {
            "outside": None,
            "ablation": evidence.ablation([]),
            "study_calls": meter.journal.begun,
            "budget": {
                "calls": meter.budget,
                "earlier": meter.inherited,
                "learning": learnt.training.calls,
                "selecting": selected - learnt.training.calls,
                "testing": meter.spent - selected,
                "selected_on": raced,
                "export_cut_short": test.stopped,
                "is_enough": len(test.trials) >= min(LEAST_TESTS, len(cases)),
                "has_earlier_finalists": [f.rule for f in finalists]
                != [f.rule for f in favourites],
            },
        }
