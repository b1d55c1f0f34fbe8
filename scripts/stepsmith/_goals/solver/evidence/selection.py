"""Choosing the export and its two opponents, by short races on the function itself.

A *stock* solver is a standard method, such as one of SciPy's.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stepsmith._goals.solver.algorithm.cases import Case
from stepsmith._goals.solver.algorithm.forms import STOCK, Form
from stepsmith._goals.solver.algorithm.metering import Meter, Spent
from stepsmith._goals.solver.algorithm.solutions import share_at_another
from stepsmith._goals.solver.algorithm.trials import FAILURE_COST, Trial, geometric_mean
from stepsmith._goals.solver.evidence.testing import STURDY, end_of, hopeless_calls
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._goals.solver.tuning.builder import SolverBuilder
from stepsmith._goals.solver.tuning.opponents import Opponent, alone
from stepsmith._goals.solver.tuning.training import TrainingResult
from stepsmith._search.fit import Fit

# Shares of the calls for selecting: for the stock solvers from the study's start ("cold"), for
# those from the nearest solved instance ("warm"), and for the search's finalists.
_COLD_SHARE = 0.4
_WARM_SHARE = 0.3
_FINALIST_SHARE = 0.3
# At most so many stock solvers enter a race, if tuning put them within this factor of the best.
_ENTRANTS = 3
_CLOSE = 2.5
_MISJUDGED = 2.0  # times the calls that tuning predicted, beyond which its ranking is distrusted
_TIE = 0.02  # in log calls
_DOUBT = 0.1  # in log calls; a form that one instance shows to be this much worse may be better
# A racer is stopped at this many times the calls of an earlier one, plus the margin.
_CUT_FACTOR = 1.5
_CUT_MARGIN = 5
_BEHIND = 0.4  # in log calls, over the root of the instances; a racer further back drops out
_SETTLED = 3  # instances, after which a race with one solver left ends
_NEAR = 1e-4  # of the first residual; a solve that got this far shows that there is a solution


@dataclass(frozen=True)
class Choice:
    """The outcome of selection.

    Attributes:
        fit: the form to export, with its constants.
        builder: its first opponent is the winner from the study's start.
        scores: each finalist that was raced, with the geometric mean of its calls.
        warm: the winner from the nearest solved instance, if any can start there.
        selected_on: the instances in the race from the study's start.
    """

    fit: Fit
    builder: SolverBuilder
    scores: list[tuple[Fit, float]]
    warm: Stock | None
    selected_on: int
    fitted_on: int

    @property
    def solver(self) -> Solver:
        """The solver to export."""
        return self.builder.solver(Form.read(self.fit.form), self.fit.constants)


class Race:
    """Solvers on the same instances, from which those that fall behind drop out.

    Attributes:
        usual_calls: what a stock solve takes.
        skips_unsolvable: whether an instance on which none gets near a solution is left out of the
            results, and listed in `skipped`.
        trials: a list for each solver.
    """

    def __init__(
        self, solvers: Sequence[Solver], usual_calls: int, skips_unsolvable: bool = False
    ) -> None:
        self.solvers = solvers
        self.usual_calls = usual_calls
        self.skips_unsolvable = skips_unsolvable
        self.trials: list[list[Trial]] = [[] for _ in solvers]
        self.skipped: list[Case] = []

    @property
    def costs(self) -> list[float]:
        """Each solver's mean log calls. One that dropped out stays as far behind as it was then."""
        logs = [np.log([trial.fractional_calls for trial in each]) for each in self.trials]
        leader = max(logs, key=lambda each: (len(each), -each.sum()), default=np.empty(0))
        if not leader.size:
            return [0.0] * len(self.solvers)
        return [float(leader.mean() + (each - leader[: len(each)]).mean()) for each in logs]

    @property
    def winner(self) -> int:
        """The index of the solver with the least cost."""
        return int(np.argmin(self.costs))

    def run(self, meter: Meter, cases: Sequence[Case], calls: float, least: float = 1) -> None:
        """Race on whole instances, for about `calls` in all. A solve may take `least` calls."""
        running = list(range(len(self.solvers)))
        if not running:
            return
        end = meter.spent + calls
        expected = 0  # the calls of the next instance
        with contextlib.suppress(Spent):
            for case in cases:
                done = len(self.trials[running[0]])
                is_settled = len(running) == 1 and done >= _SETTLED
                if is_settled or (done and meter.spent + expected > end):
                    break
                before = meter.spent
                limit = max(end - before, calls / 2) / min(2, len(running))
                found = self._run_on(meter, case, running, max(limit, least))
                if self.skips_unsolvable and self._seems_unsolvable(found):
                    self.skipped.append(case)
                    if meter.spent > end:
                        break
                    continue
                for index, trial in zip(running, found, strict=True):
                    self.trials[index].append(trial)
                staying = self._still_in_reach(running, done + 1)
                expected = (meter.spent - before) * len(staying) // len(running)
                running = staying

    def _run_on(self, meter: Meter, case: Case, running: list[int], limit: float) -> list[Trial]:
        """Run these solvers on one instance, stopping each well behind an earlier one's calls."""
        limit = min(limit, hopeless_calls(self.usual_calls))
        found = []
        for index in running:
            found.append(meter.trial(self.solvers[index], case, limit))
            limit = min(limit, _CUT_FACTOR * found[-1].fractional_calls + _CUT_MARGIN)
        return found

    def _seems_unsolvable(self, found: Sequence[Trial]) -> bool:
        """Return whether no solver got near a solution, though the first had ample calls."""
        is_near = any(trial.solved or trial.norm < _NEAR * trial.first_norm for trial in found)
        return found[0].calls > 2 * self.usual_calls and not is_near

    def _still_in_reach(self, running: list[int], instances: int) -> list[int]:
        """Return the solvers that may yet win after so many instances, the best first."""
        costs = self.costs
        level = min(costs[index] for index in running) + _BEHIND / math.sqrt(instances)
        return sorted((i for i in running if costs[i] <= level), key=lambda i: costs[i])


def choose(
    meter: Meter,
    training: TrainingResult,
    finalists: Sequence[Fit],
    cases: Sequence[Case],
    calls: float,
) -> Choice:
    """Race the stock solvers from each start, and then the finalists, in about `calls` in all."""
    # The winner from the study's start becomes the export's first fallback, and sets its patience.
    builder = training.usable_builder()
    cold_stock, cold = _race_from_start(meter, builder, cases, _COLD_SHARE * calls)
    cases = [case for case in cases if case not in cold.skipped]
    cold_trials = cold.trials[cold.winner]
    solved = [trial.calls for trial in cold_trials if trial.solved]
    usual = geometric_mean(solved) if solved else builder.usual_calls
    others = (each for each in builder.opponents if each.stock.method != cold_stock.method)
    builder = replace(
        builder,
        opponents=(Opponent(cold_stock, usual), *others),
        usual_calls=math.ceil(min(usual, meter.max_calls / 4)),
    )

    warm_stocks = _entrants(training.warm)
    warm = Race([alone(stock, builder.warm_parts) for stock in warm_stocks], builder.usual_calls)
    warm.run(meter, cases, _WARM_SHARE * calls)

    def race_forms(fits: Sequence[Fit]) -> list[float]:
        """Return each fit's mean log calls less the stock solver's. A wrong end is a failure."""
        solvers = [builder.solver(Form.read(fit.form), fit.constants) for fit in fits]
        race = Race(solvers, builder.usual_calls)
        race.run(meter, cases, _FINALIST_SHARE * calls, least=1.5 * builder.usual_calls)
        # Only the winner ran on most instances, so the others are placed relative to it.
        paired = zip(race.trials[race.winner], cold_trials, strict=False)
        gaps = [math.log(own.fractional_calls / other.fractional_calls) for own, other in paired]
        winners_gap = float(np.mean(gaps)) if gaps else 0.0
        failure = math.log(FAILURE_COST * meter.max_calls / builder.usual_calls)
        wrong_shares = []
        for trials in race.trials:
            found = zip(cases, trials, cold_trials, strict=False)
            ends = [end_of(meter, training.checker, *each) for each in found]
            wrong_shares.append(share_at_another(ends))
        costs = []
        for cost, trials, wrong in zip(race.costs, race.trials, wrong_shares, strict=True):
            if not meter.is_capped and len(trials) < len(race.trials[race.winner]):
                # It dropped out early, and may have missed the instances that mislead its start.
                wrong = max(wrong, wrong_shares[race.winner])
            costs.append((1 - wrong) * (cost - min(race.costs) + winners_gap) + wrong * failure)
        return costs

    # Forms that start from x0 are raced only if no fitted start beats the stock solver.
    raced = [fit for fit in finalists if Form.read(fit.form).has_start] or list(finalists)
    costs = race_forms(raced) if raced else []
    from_x0 = [fit for fit in finalists if fit not in raced]
    if from_x0 and min(costs) >= 0:
        raced += from_x0
        costs += race_forms(from_x0)

    # Under a cap the race is short, so a form gets the benefit of the doubt, and the test decides.
    needed = _DOUBT / max(1, len(cold_trials)) ** 2 if meter.is_capped else -_TIE
    stock_cost = cold.costs[cold.winner] or math.log(usual)
    chosen = Fit(form=STOCK, rule=STOCK, score=math.exp(stock_cost), status="feasible")
    if raced:
        # The first finalist is the most trusted, so another must be clearly better.
        best = int(np.argmin([costs[0] - _TIE, *costs[1:]]))
        if costs[best] < needed:
            chosen = raced[best]
    return Choice(
        fit=chosen,
        builder=builder,
        scores=[(fit, math.exp(stock_cost + cost)) for fit, cost in zip(raced, costs, strict=True)],
        warm=warm_stocks[warm.winner] if warm_stocks else None,
        selected_on=len(cold_trials),
        fitted_on=training.fitted_on,
    )


def _entrants(ranked: Sequence[Opponent]) -> list[Stock]:
    """Return the best few of the ranked stock solvers, leaving out those that are far behind."""
    return [each.stock for each in ranked[:_ENTRANTS] if each.calls <= _CLOSE * ranked[0].calls]


def _race_from_start(
    meter: Meter, builder: SolverBuilder, cases: Sequence[Case], calls: float
) -> tuple[Stock, Race]:
    """Return the best stock solver from the study's start, and the race that it won.

    A model knows little of the way from afar. Where that proves much longer than tuning predicted,
    the winner also meets a sturdy method. Under a cap its own calls are journalled by then.
    """
    stocks, usual = _entrants(builder.opponents), builder.usual_calls
    race = Race([alone(stock) for stock in stocks], usual, skips_unsolvable=True)
    race.run(meter, cases, calls)
    sturdy = STURDY[meter.study.settings.task.name]
    suits_size = any(each.stock.method == sturdy.method for each in builder.opponents)
    measured = math.exp(race.costs[race.winner])
    if suits_size and sturdy not in stocks and measured > _MISJUDGED * usual:
        stocks = [stocks[race.winner], sturdy]
        usual = math.ceil(min(measured, meter.left))
        race = Race([alone(stock) for stock in stocks], usual, skips_unsolvable=True)
        race.run(meter, cases, calls, least=usual + 1)
    return stocks[race.winner], race
