"""export/solver.py: the runtime's modules in one file, with what was fitted."""

from pathlib import Path
from string import Template

from stepsmith._files.embedding import merged
from stepsmith._goals.solver.algorithm.records import encode, to_source
from stepsmith._goals.solver.definition import goal_of, task_words
from stepsmith._goals.solver.export.runtime import counter, guard, iteration, parts, steps, stock
from stepsmith._goals.solver.export.runtime.guard import Convention, Solver
from stepsmith._problems import rounding
from stepsmith._program.runtime import pickling
from stepsmith._settings.schema import Settings

_HERE = Path(__file__).parent
# Each comes after those that it imports.
_MODULES = (pickling, rounding, counter, steps, stock, parts, iteration, guard)


def solver_module(solver: Solver, description: str, settings: Settings) -> str:
    task = settings.task
    vectorized = all(problem.vectorized for problem in settings.problems)
    convention = Convention(task.has_objective, task.returns_point, vectorized)
    imports, runtime = merged(_MODULES)
    return Template((_HERE / "module.solver.template").read_text(encoding="utf-8")).substitute(
        description=description,
        returns=task_words(task)[0] + ". It is given x as one row" * vectorized,
        residual=task_words(task)[1],
        imports=imports,
        tol=repr(settings.tolerance),
        max_calls=goal_of(settings).max_calls,
        runtime=runtime,
        convention=to_source(encode(convention)),
        solver=to_source(encode(solver)),
    )
