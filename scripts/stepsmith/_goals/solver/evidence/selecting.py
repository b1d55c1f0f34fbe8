"""Picking the export and its two opponents, by short races on the function itself."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepsmith._goals.solver.algorithm.forms import STOCK, Form
from stepsmith._goals.solver.algorithm.metering import Meter
from stepsmith._goals.solver.algorithm.solutions import share_astray
from stepsmith._goals.solver.algorithm.trials import FAILURE_COST, Case, geometric_mean
from stepsmith._goals.solver.evidence.racing import STURDY, Heat, end_of
from stepsmith._goals.solver.evidence.selection import Choice
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning.learning import Learnt
from stepsmith._goals.solver.tuning.opponents import Opponent, alone
from stepsmith._goals.solver.tuning.training import Training
from stepsmith._search.fit import Fit

_COLD, _WARM, _OWN = 0.4, 0.3, 0.3  # of the calls for selecting
_ENTRANTS, _CLOSE = 3, 2.5  # stock solvers in a race; and times the best's calls on the model
_MISJUDGED = 2.0  # times the calls that the model foretold
_TIE = 0.02  # in log calls
_DOUBT = 0.1  # in log calls; a form that one instance shows to be this much worse may be better


def _entrants(ranked: Sequence[Opponent]) -> list[Stock]:
    return [each.stock for each in ranked[:_ENTRANTS] if each.calls <= _CLOSE * ranked[0].calls]


class Selection:
    def __init__(self, meter: Meter, learnt: Learnt) -> None:
        self.meter, self.learnt = meter, learnt

    def choose(
        self, finalists: Sequence[Fit], cases: Sequence[Case], calls: float
    ) -> tuple[Choice, Stock | None, int]:
        """Also gives the best stock solver from the nearest instance, and the instances raced."""
        meter, learnt = self.meter, self.learnt
        training = learnt.fitted()
        warm_stocks = _entrants(learnt.warm)
        first, cold = self._from_start(training, cases, _COLD * calls)
        cases = [case for case in cases if case not in cold.passed_over]
        solved = [trial.calls for trial in cold.trials[cold.winner] if trial.solved]
        usual = geometric_mean(solved) if solved else training.usual_calls
        others = (each for each in training.opponents if each.stock.method != first.method)
        training = replace(
            training,
            opponents=(Opponent(first, usual), *others),
            usual_calls=math.ceil(min(usual, meter.max_calls / 4)),
        )
        bar = cold.costs[cold.winner] or math.log(usual)
        warm = Heat(
            [alone(each, training.warm_parts) for each in warm_stocks], training.usual_calls
        )
        warm.run(meter, cases, _WARM * calls)
        with_start = [fit for fit in finalists if Form.read(fit.form).has_start] or finalists
        costs = self._raced(training, with_start, cases, cold, _OWN * calls)
        from_x0 = [fit for fit in finalists if fit not in with_start]
        if from_x0 and min(costs) >= 0:
            costs += self._raced(training, from_x0, cases, cold, _OWN * calls)
        raced, count = [*with_start, *from_x0][: len(costs)], len(cold.trials[cold.winner])
        # The lessons speak for the first, so another must be clearly better.
        place = int(np.argmin([cost - _TIE * (not i) for i, cost in enumerate(costs)]))
        fit = raced[place]
        if costs[place] >= _DOUBT / max(1, count) ** 2:
            fit = Fit(form=STOCK, rule=STOCK, score=math.exp(bar), status="feasible")
        scores = [(each, math.exp(bar + cost)) for each, cost in zip(raced, costs, strict=True)]
        return (
            Choice(fit, training, scores),
            warm_stocks[warm.winner] if warm_stocks else None,
            count,
        )

    def _from_start(
        self, training: Training, cases: Sequence[Case], calls: float
    ) -> tuple[Stock, Heat]:
        """The model knows little of the way from afar. Where that proves long, the winner also
        meets a sturdy method; its own calls are in the journal by then."""
        stocks, usual = _entrants(training.opponents), training.usual_calls
        heat = Heat([*map(alone, stocks)], usual, sifts=True).run(self.meter, cases, calls)
        first, sturdy = stocks[heat.winner], STURDY[self.meter.study.settings.task.name]
        is_known = any(each.stock.method == sturdy.method for each in training.opponents)
        real = math.exp(heat.costs[heat.winner])
        if is_known and sturdy not in stocks and real > _MISJUDGED * usual:
            stocks, usual = [first, sturdy], math.ceil(min(real, self.meter.left))
            heat = Heat([*map(alone, stocks)], usual, sifts=True)
            heat.run(self.meter, cases, calls, least=usual + 1)
        return stocks[heat.winner], heat

    def _raced(
        self,
        training: Training,
        fits: Sequence[Fit],
        cases: Sequence[Case],
        cold: Heat,
        calls: float,
    ) -> list[float]:
        """Log calls over the best stock solver's. An end at another solution is a failure."""
        solvers = [training.solver(Form.read(fit.form), fit.constants) for fit in fits]
        heat = Heat(solvers, training.usual_calls)
        heat.run(self.meter, cases, calls, least=1.5 * training.usual_calls)
        theirs, costs = cold.trials[cold.winner], []
        paired = zip(heat.trials[heat.winner], theirs, strict=False)
        level = np.mean([math.log(own.smooth / other.smooth) for own, other in paired] or [0])
        failure = math.log(FAILURE_COST * self.meter.max_calls / training.usual_calls)
        for cost, trials in zip(heat.costs, heat.trials, strict=True):
            found = zip(cases, trials, theirs, strict=False)
            astray = share_astray([end_of(self.meter, training.referee, *each) for each in found])
            costs.append((1 - astray) * (cost - min(heat.costs) + float(level)) + astray * failure)
        return costs
