"""Time to close a 1e-4 gap: the certified tuner, SCIP and MAiNGO. About 15 minutes."""

import statistics
from typing import Any

import maingopy

from common import REFERENCE_FORMS, header, row, study, timed
from stepsmith._algorithm.rules import Rule
from stepsmith._backends.unrolling import rule_step, unroll
from stepsmith._expressions.nodes import NUMBER, SYMBOL, Expr, fold
from stepsmith._expressions.operators import OPERATORS
from stepsmith._problems.study import Study
from stepsmith._tuning.tuners import tune_rule

CAP = 60


class ReducedSpace(maingopy.MAiNGOmodel):
    """The constants are the only variables, which is the form that MAiNGO is made for."""

    def __init__(self, case: Study, rule: Rule) -> None:
        super().__init__()
        self.rule, self.bounds = rule, case.settings.bounds
        self.score, self.iterates = unroll(case, rule.operands, rule_step(rule, case.settings))

    def get_variables(self) -> list[Any]:
        bounds = maingopy.Bounds(*self.bounds.constants)
        return [
            maingopy.OptimizationVariable(bounds, maingopy.VT_CONTINUOUS, name)
            for name in self.rule.constants
        ]

    def evaluate(self, variables: list[Any]) -> Any:
        result, (low, high) = maingopy.EvaluationContainer(), self.bounds.x
        limits: list[Any] = []

        def visit(node: Expr, args: list[Any]) -> Any:
            if node.op == NUMBER:
                return node.value
            if node.op == SYMBOL:
                return variables[self.rule.constants.index(node.name)]
            if node.op == "iterate":
                limits.extend([args[0] - high, low - args[0]])
                # Clipping changes no feasible point, and keeps the relaxations finite.
                return maingopy.squash_node(args[0], low, high)
            if node.op == "signal":
                return args[0]
            if node.op == "magnitude":
                return maingopy.fabs(args[0])
            if node.op == "**":
                return args[0] ** int(args[1])
            if node.op == "*" and node.args[0] is node.args[1]:
                return args[0] ** 2
            return OPERATORS[node.op].numpy(*args)

        result.objective = fold([*self.iterates, self.score], visit)[-1]
        result.ineqSquash = limits
        return result


def maingo(case: Study, rule: Rule) -> tuple[float, bool]:
    model = ReducedSpace(case, rule)
    solver = maingopy.MAiNGO(model)
    options = {
        "epsilonR": 1e-4,
        "epsilonA": 1e-9,
        "maxTime": CAP,
        "loggingDestination": 0,
        "writeResultFile": 0,
    }
    for name, value in options.items():
        solver.set_option(name, value)
    status = solver.solve()
    found = status in (maingopy.GLOBALLY_OPTIMAL, maingopy.FEASIBLE_POINT)
    return (
        solver.get_objective_value() if found else float("inf")
    ), status == maingopy.GLOBALLY_OPTIMAL


def main() -> None:
    header(
        "case",
        "form",
        "certified, s",
        "SCIP, s",
        "MAiNGO, s",
        "certified's score",
        "SCIP's",
        "MAiNGO's",
    )
    over_scip, over_maingo = [], []
    for name in ("paper_case_1", "paper_case_2"):
        ours = study(name, tuner={"method": "certified", "time_limit": CAP})
        theirs = ours.changed(tuner={"method": "scip"})
        tune_rule(ours, ours.rule("c*g"))
        for form in REFERENCE_FORMS:
            rule = ours.rule(form)
            seconds, fit = timed(tune_rule, ours, rule, repeats=3)
            maingo_seconds, (maingo_score, closed) = timed(maingo, ours, rule)
            scip = tune_rule(theirs, rule)
            over_scip.append(min(scip.seconds, CAP) / seconds)
            over_maingo.append(min(maingo_seconds, CAP) / seconds)
            times = [
                f"{spent:.3g}" if done else "open"
                for spent, done in (
                    (seconds, fit.status == "optimal"),
                    (scip.seconds, scip.status == "optimal"),
                    (maingo_seconds, closed),
                )
            ]
            row(
                name[-1],
                f"`{form}`",
                *times,
                *(f"{s:.6f}" for s in (fit.score, scip.score, maingo_score)),
            )
    print(
        f"\nMedian speed-up: {statistics.median(over_scip):.0f} over SCIP,"
        f" {statistics.median(over_maingo):.1f} over MAiNGO"
    )


if __name__ == "__main__":
    main()
