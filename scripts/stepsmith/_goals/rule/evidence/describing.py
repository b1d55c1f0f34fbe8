"""A rule, and the metric that scores it, in words."""

from stepsmith._expressions.nodes import symbols, walk
from stepsmith._expressions.printer import to_text
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._reporting.comparison import Quantity, running_time
from stepsmith._reporting.wording import counted, listed
from stepsmith._settings.constraints import Constraints
from stepsmith._settings.schema import Settings
from stepsmith._settings.tasks import Task

MEMORY = ("dx", "dg", "average")  # what lets a rule use earlier steps
_LONGEST_FORMULA = 48  # characters, for a cell of the terminal's table


def short_rule(text: str | None, task: Task) -> str:
    """Write a rule's step with four digits for each constant, or a dash if there is no rule."""
    return to_text(Rule.parse(text, task).expr, digits=4) if text else "-"


def in_brief(text: str, task: Task) -> str:
    """Name the kind of a rule, and add its formula if that is short."""
    names = {node.name or node.op for node in walk([Rule.parse(text, task).expr])}
    kind = "an update with memory" if names.intersection(MEMORY) else "a memoryless update"
    step = short_rule(text, task)
    return f"{kind}, x + ({step})" if len(step) <= _LONGEST_FORMULA else f"{kind}, of many terms"


def in_full(text: str, task: Task) -> str:
    """Say what a rule computes its step from, and then give its formula."""
    rule = Rule.parse(text, task)
    meanings = _operand_meanings(task)
    operands = [
        f"{meanings.get(task.inner_names.get(name, name), 'the operand')} `{name}`"
        for name in symbols(rule.expr)
    ]
    words = f"Each step is computed from {listed(operands)}" if operands else "The step is given"
    if rule.period:
        words += ", with constants that change from step to step"
    return f"{words}. The update is `x <- x + ({short_rule(text, task)})`."


def _operand_meanings(task: Task) -> dict[str, str]:
    """Return the meaning of each operand, by the name that it has inside the library."""
    matrix = "Hessian" if task.has_objective else "Jacobian"
    return {
        "x": "the point",
        "f": "the objective",
        "g": f"the {task.field_name}",
        "h": f"the {matrix}'s diagonal",
        "d2f": "the second derivative",
        "dx": "the previous step",
        "dg": f"the last change in the {task.field_name}",
        "k": "the step's number",
        "scale": "a fitted factor for each variable",
        "start": "the move to a fitted start",
    }


def field_name(settings: Settings) -> str:
    """Name the vector that is 0 at a solution."""
    return "gradient mapping" if settings.constraints else settings.task.field_name


def constraints_in_words(constraints: Constraints) -> str:
    """Say what the proximal map does after each step."""
    actions = []
    if constraints.l1:
        actions.append(f"shrunk towards 0 by {constraints.l1:g} times the step's factor on -g")
    if constraints.has_limits:
        actions.append("clipped to the limits")
    return f"After each step, x is {' and '.join(actions)}."


def quantity(settings: Settings) -> Quantity:
    """Name a study's score, as in "mean L1 gradient norm after 5 steps"."""
    metric = settings.measure
    aggregate = str(settings.aggregate).replace("_", " ").replace("max", "largest")
    if metric.is_users:
        return Quantity(f"{aggregate} value of your metric")
    if metric.is_timed:
        return running_time(f"{aggregate} time to reach the tolerance", "s")
    if metric.counts_steps:
        return Quantity(f"{aggregate} number of steps to reach the tolerance")
    measured = metric.name.replace("_", " ")
    if metric.is_norm:
        order = "L-infinity" if metric.name == "max" else metric.name.upper()
        measured = f"{order} {field_name(settings)} norm"
    return Quantity(f"{aggregate} {measured} after {counted(settings.steps, 'step')}")
