"""export/solver.py: the runtime's modules in one file, with what was fitted."""

import ast
from pathlib import Path
from string import Template

from stepsmith._goals.solver.definition import goal_of, task_words
from stepsmith._goals.solver.records import encode, to_source
from stepsmith._goals.solver.runtime.guard import Convention, Solver
from stepsmith._settings.schema import Settings

_HERE = Path(__file__).parent
_MODULES = ("counter", "steps", "stock", "parts", "iteration", "guard")  # each after its imports


def _runtime() -> tuple[str, str]:
    """The modules' imports, merged, and the rest of their text."""
    modules: set[str] = set()
    names: dict[str, set[str]] = {}
    bodies = []
    for name in _MODULES:
        text = (_HERE / "runtime" / f"{name}.py").read_text(encoding="utf-8")
        tree, end = ast.parse(text), 0
        for node in tree.body:
            if isinstance(node, ast.Import):
                modules.add(ast.unparse(node))
            elif not isinstance(node, ast.ImportFrom):
                continue
            elif not str(node.module).startswith("stepsmith"):
                names.setdefault(str(node.module), set()).update(each.name for each in node.names)
            end = node.end_lineno or end
        heading = [f"# {line}".rstrip() for line in str(ast.get_docstring(tree)).splitlines()]
        bodies.append("\n".join([f"# {'-' * 98}", *heading, *text.splitlines()[end:]]))
    froms = [f"from {module} import {', '.join(sorted(names[module]))}" for module in sorted(names)]
    return "\n".join([*sorted(modules), *froms]), "\n\n\n".join(bodies)


def solver_module(solver: Solver, description: str, settings: Settings) -> str:
    task = settings.task
    vectorized = all(problem.vectorized for problem in settings.problems)
    convention = Convention(task.has_objective, task.returns_point, vectorized)
    imports, runtime = _runtime()
    return Template((_HERE / "exporting.solver.template").read_text(encoding="utf-8")).substitute(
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
