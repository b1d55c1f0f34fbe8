"""Time the certified tuner and MAiNGO as they close a relative gap of 1e-4.

Times are CPU time on one thread. It takes 3 minutes.
"""

import operator
import statistics
import time
from typing import Any

import maingopy

from common import REFERENCE_FORMS, study
from harness import header, launch, note, row, sized
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.graph import Target, Value
from stepsmith._goals.rule.tuning.backends.unrolling import unroll
from stepsmith._goals.rule.tuning.tuners import tune_rule
from stepsmith._problems.study import Study

CAP = sized(15, quick=1)
FUNCTIONS = {
    "+": operator.add,
    "-": operator.sub,
    "/": operator.truediv,
    "neg": operator.neg,
    "*": lambda a, b: a**2 if a is b else a * b,
    "**": lambda a, b: a ** int(b),
    "abs": maingopy.fabs,
    "signal": lambda a: a,
    "outcome": lambda a: a,
}


class ReducedSpace(maingopy.MAiNGOmodel):
    """The tuning problem with the constants as its only variables, as MAiNGO prefers it."""

    def __init__(self, case: Study, rule: Rule) -> None:
        super().__init__()
        self.rule, self.bounds = rule, case.settings.bounds
        self.unrolled = unroll(Testbed.of(case), rule, Target("MAiNGO", frozenset(FUNCTIONS)))

    def get_variables(self) -> list[Any]:
        bounds = maingopy.Bounds(*self.bounds.constants)
        return [
            maingopy.OptimizationVariable(bounds, maingopy.VT_CONTINUOUS, name)
            for name in self.rule.constants
        ]

    def evaluate(self, variables: list[Any]) -> Any:
        result, (low, high) = maingopy.EvaluationContainer(), self.bounds.x
        limits: list[Any] = []
        done: dict[Value, Any] = {}
        for node in self.unrolled.nodes:
            args = [done.get(arg, arg) for arg in node.args]
            if node.op == "constant":
                done[node] = variables[int(args[0])]
            elif node.op == "iterate":
                limits.extend([args[0] - high, low - args[0]])
                # Clipping changes no feasible point, and keeps the relaxations finite.
                done[node] = maingopy.squash_node(args[0], low, high)
            else:
                done[node] = FUNCTIONS[node.op](*args)
        result.objective = done[self.unrolled.score]
        result.ineqSquash = limits
        return result


def maingo(case: Study, rule: Rule) -> tuple[float, bool]:
    """Return MAiNGO's best score, and whether it proved that score optimal."""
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
    header("case", "form", "certified, s", "MAiNGO, s", "certified's score", "MAiNGO's")
    ratios = []
    for name in ("paper_case_1", "paper_case_2"):
        case = study(name, tuner={"method": "certified", "time_limit": CAP})
        tune_rule(case, Rule.of(case, "c*(g + g)"))
        for form in sized(REFERENCE_FORMS, quick=REFERENCE_FORMS[:1]):
            began = time.process_time()
            fit = tune_rule(case, Rule.of(case, form))
            between = time.process_time()
            score, closed = maingo(case, Rule.of(case, form))
            ours, theirs = between - began, min(time.process_time() - between, CAP)
            ratios.append(theirs / ours)
            times = ours if fit.status == "optimal" else "open", theirs if closed else "open"
            row(name[-1], f"`{form}`", *times, f"{fit.score:.6f}", f"{score:.6f}")
    note(f"Median speed-up: {statistics.median(ratios):.0f}")


if __name__ == "__main__":
    launch(main)
