"""Writing export/solver.py, which holds the runtime's modules and what was fitted."""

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
    """Return the source of the file that exports this solver."""
    task = settings.task
    vectorized = all(problem.vectorized for problem in settings.problems)
    convention = Convention(task.has_objective, task.returns_point, vectorized)
    returns, residual = task_words(task)
    if vectorized:
        returns += ". It is given x as one row"
    imports, runtime = merged(_MODULES)
    return Template((_HERE / "module.solver.template").read_text(encoding="utf-8")).substitute(
        description=description,
        returns=returns,
        residual=residual,
        imports=imports,
        tol=repr(settings.tolerance),
        max_calls=goal_of(settings).max_calls,
        runtime=runtime,
        convention=to_source(encode(convention)),
        solver=to_source(encode(solver)),
    )
