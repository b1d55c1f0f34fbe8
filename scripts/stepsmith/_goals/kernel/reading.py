"""From a study to the kernel's problem."""

from stepsmith._goals.kernel.definition import KernelGoal
from stepsmith._goals.kernel.problem import Axis, Problem
from stepsmith._problems.instances import FormulaInstance
from stepsmith._problems.study import Study
from stepsmith._settings.problems import Distribution


def problem_of(study: Study) -> Problem:
    goal, (family,) = study.settings.goal, study.families
    assert isinstance(goal, KernelGoal) and isinstance(family.problem.starts, list)
    axes, fixed = [], {}
    for name in goal.arguments or family.problem.parameters:
        given = family.problem.parameters[name]
        if not isinstance(given, Distribution):
            fixed[name] = given
        elif ends := given.uniform or given.log_uniform:
            axes.append(Axis(name, *ends, log_uniform=not given.uniform))
        else:
            fixed[name] = given.fill or 0.0
    instance = study.runs()[0].instance
    assert isinstance(instance, FormulaInstance)
    (residual,) = instance.model.signal("g")
    start = family.context.formula(family.problem.starts[0][0])
    relative = goal.error == "relative"
    return Problem.renamed(
        [residual, start], family.unknowns[0], axes, fixed, goal.max_error, relative
    )
