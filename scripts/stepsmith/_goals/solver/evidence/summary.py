"""What the test instances show of an export, as the plain record that is published.

A *stock* solver is a standard method, such as one of SciPy's. A *trial* is one solve of one
instance, with its count of calls.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from stepsmith._goals.solver.algorithm.cases import Case, run_at
from stepsmith._goals.solver.algorithm.forms import STOCK, Form
from stepsmith._goals.solver.algorithm.trials import Trial, geometric_mean
from stepsmith._goals.solver.definition import goal_of
from stepsmith._goals.solver.evidence.comparing import Counts, compare, failure_bound
from stepsmith._goals.solver.evidence.selection import Choice
from stepsmith._goals.solver.export.module import solver_module
from stepsmith._goals.solver.export.runtime.guard import Solver
from stepsmith._goals.solver.export.runtime.parts import Surrogate
from stepsmith._goals.solver.export.runtime.stock import Stock
from stepsmith._judging.judge import Record
from stepsmith._problems.study import Study
from stepsmith._search.fit import to_record

# Where an opponent starts: where the study says, or at the nearest solved instance.
FROM_START = "start"
FROM_NEAREST = "nearest"
_ASTRAY = 0.25  # an opponent that ends at another solution on a larger share does not count


def describe(stock: Stock) -> str:
    """Return a stock solver's method and settings as text."""
    return f"{stock.method} ({', '.join(f'{k}={v}' for k, v in stock.options.items())})"


@dataclass(frozen=True)
class Rival:
    """A stock solver on the test instances, `FROM_START` or `FROM_NEAREST`.

    `astray` is the share of them on which its start led it to another solution.
    """

    stock: Stock
    origin: str
    limit: int
    counts: Counts
    astray: float = 0.0

    @property
    def row(self) -> Record:
        """The rival's row in the table of stock solvers."""
        named = {"method": self.stock.method, "settings": describe(self.stock), "limit": self.limit}
        return named | self.counts.summary() | {"from": self.origin}


class Evidence:
    """The export's trials beside its rivals', of which the first ran on every tested instance.

    `best` has the best rival from each start, and `strongest` is the better of those.
    """

    def __init__(
        self,
        study: Study,
        choice: Choice,
        cases: Sequence[Case],
        trials: Sequence[Trial],
        rivals: Sequence[Rival],
    ) -> None:
        self.study, self.choice, self.cases, self.trials = study, choice, cases, trials
        self.own, self.rivals = Counts.of(trials), rivals
        self.goal = goal_of(study.settings)
        # The best on the test instances themselves, which is the hardest to beat.
        full = [each for each in rivals if len(each.counts.calls) == len(rivals[0].counts.calls)]
        self.best: dict[str, Rival] = {}
        for each in sorted(full, key=self._cost):
            if each.astray <= _ASTRAY:  # or else it answers another question
                self.best.setdefault(each.origin, each)
        self.strongest = next(iter(self.best.values()))

    def _cost(self, rival: Rival) -> float:
        """Return the geometric mean of a rival's calls, with its failures at `max_calls`."""
        return geometric_mean(rival.counts.charged(self.goal.max_calls, trusts_cuts=True))

    def compared(self, own: Counts, rival: Counts, cases: Sequence[Case]) -> Record | None:
        """Compare two solvers' counts, resampling the runs of one instance together."""
        runs = (run_at(self.study, case) for case in cases)
        instances = [(run.problem, run.draw) for run in runs]
        return compare(own, rival, self.goal.max_calls, instances)

    def record(self, ends: Record) -> Record:
        """Return the published record. `ends` counts the export's solutions by kind."""
        fit, solver, rival = self.choice.fit, self.choice.solver, self.strongest
        description = str(fit.rule).replace(STOCK, describe(solver.stock[0]))
        paired = min(len(self.trials), len(rival.counts.calls))
        opponents = {
            origin: {
                "method": each.stock.method,
                "settings": describe(each.stock),
                "comparison": self.compared(self.own, each.counts, self.cases),
                "failures": each.counts.failures,
                "failures_where_opponent_solves": _lost(self.trials, each.counts),
            }
            for origin, each in self.best.items()
        }
        return {
            "best": to_record(fit),
            "description": description,
            "parts": _parts(solver),
            "source": solver_module(solver, description, self.study.settings),
            "split": self.cases[0][0],
            "fitted_on": self.choice.fitted_on,
            "opponent": rival.stock.method,
            "opponent_from": rival.origin,
            "opponents": opponents,
            "nearest_goes_astray": FROM_NEAREST not in opponents
            and any(each.astray > _ASTRAY for each in self.rivals),
            "fallback": solver.stock[0].method,
            "comparison": opponents[rival.origin]["comparison"],
            "inside": failures(self.trials, rival.counts) | ends,
            "instances": self._instances(rival.counts),
            "methods": [each.row for each in self.rivals if each.origin == FROM_START],
            "warm_methods": [each.row for each in self.rivals if each.origin == FROM_NEAREST],
            "finalists": self._finalists(),
            "seconds": {
                name: statistics.median(counts.seconds[:paired])
                for name, counts in (("solver", self.own), ("opponent", rival.counts))
            },
        }

    def ablation(self, variants: Sequence[tuple[str, str, Counts]]) -> list[Record]:
        """Return rows for the export, each (name, description, counts) and the stock solvers."""
        cold = self.best[FROM_START]
        rows = [("the export", str(self.choice.fit.rule), self.own), *variants]
        if warm := self.best.get(FROM_NEAREST):
            name = "best stock solver, from the nearest solved instance"
            rows.append((name, describe(warm.stock), warm.counts))
        rows.append(("best stock solver", describe(cold.stock), cold.counts))
        return [
            {"variant": name, "solver": text, "failures": counts.failures}
            | {"comparison": self.compared(counts, cold.counts, self.cases)}
            for name, text, counts in rows
        ]

    def _instances(self, rival: Counts) -> list[Record]:
        """Return a row for each tested instance, with the export's calls and the rival's."""
        rows, cold = [], self.best[FROM_START].counts
        for index, case in enumerate(self.cases[: len(self.trials)]):
            run, is_paired = run_at(self.study, case), index < len(rival.calls)
            rows.append(
                {
                    "label": run.label,
                    "parameters": run.instance.parameters,
                    "calls": self.own.calls[index],
                    "solved": self.own.solved[index],
                    "opponent_calls": rival.calls[index] if is_paired else None,
                    "opponent_solved": rival.solved[index] if is_paired else None,
                    "opponent_calls_from_start": cold.calls[index] if is_paired else None,
                }
            )
        return rows

    def _finalists(self) -> list[Record]:
        """Return a row for each finalist, with its scores in the search and in selection."""
        return [
            {"size": Form.read(fit.form).tree.size, "form": fit.form, "rule": fit.rule}
            | {"score": fit.score, "select_score": score}
            for fit, score in self.choice.scores
        ]


def _lost(trials: Sequence[Trial], rival: Counts) -> int:
    """Return how many instances the rival solves and these trials do not."""
    return sum(ok and not trial.solved for trial, ok in zip(trials, rival.solved, strict=False))


def failures(trials: Sequence[Trial], rival: Counts) -> Record:
    """Return the record of the export's failures in these trials, beside the rival's."""
    failed = sum(not trial.solved for trial in trials)
    return {
        "instances": len(trials),
        "failures": failed,
        "failure_rate_bound": failure_bound(failed, len(trials)),
        "opponent_instances": len(rival.calls),
        "opponent_failures": rival.failures,
        "failures_where_opponent_solves": _lost(trials, rival),
        "handed_over": sum(trial.handed_over for trial in trials),
        "error": next((trial.error for trial in trials if not trial.solved and trial.error), ""),
    }


def _parts(solver: Solver) -> Record:
    """Return the solver's kind of start, its kinds of preconditioner and its operators."""
    starts = [each.start.predict for each in solver.parts if each.start]
    kinds = {type(each.preconditioner).__name__ for each in solver.parts if each.preconditioner}
    follows = any(isinstance(each, Surrogate) and each.weights.size for each in starts)
    return {
        "start": None if not starts else "parameters" if follows else "mean",
        "preconditioners": sorted(kinds),
        "step": [name for name, _ in solver.step.operators] if solver.step else None,
    }
