"""The sentences that report a worst case, and the verdict of a study that has nothing else."""

from stepsmith._goals.rule.evidence import describing
from stepsmith._reporting.comparison import Comparison, Margin, Quantity
from stepsmith._reporting.report import Record, Section, Table
from stepsmith._reporting.wording import counted, figure, rounded_up
from stepsmith._settings.schema import Settings

# Tuning ends about this close to a minimum of the bound, so a smaller difference is a tie.
_MARGIN = Margin(loss=1 / 1.001, win=1.001)


def _quantity(settings: Settings, worst_case: Record) -> str:
    """Name what is bounded."""
    if worst_case["quantity"] == "objective_gap":
        name = "objective gap"
    else:
        name = "L2 norm of the gradient mapping" if settings.constraints else "L2 gradient norm"
    return f"{name} after {counted(settings.steps, 'step')}"


def against_opponent(settings: Settings, judgement: Record) -> Comparison | None:
    """Return the comparison with the opponent whose bound is least, if the rule has one."""
    if not (measured := judgement["comparison"]):
        return None
    return Comparison(
        subject="the rule",
        opponent=measured["baseline"],
        role="the best opponent",
        quantity=Quantity(f"proved bound on the {_quantity(settings, judgement['worst_case'])}"),
        where="Over the whole class",
        value=measured["score"],
        opponent_value=measured["baseline_score"],
        ratio=measured["ratio"],
        margin=_MARGIN,
    )


def headline(worst_case: Record) -> str:
    """Say what is proved, in few enough words for a table."""
    return f"worst case <= {rounded_up(worst_case['bound'])}" if worst_case["bound"] else "nothing"


def sentences(settings: Settings, worst_case: Record) -> list[str]:
    """State the proved bound with all its conditions, and set it beside the known ones."""
    bound = worst_case["bound"]
    if bound is None:
        return ["No bound on the worst case is proved."]
    functions = (
        f"every convex function whose curvature lies in [{worst_case['mu']:g}, {worst_case['L']:g}]"
    )
    if settings.constraints:
        functions += ", with any convex constraint or penalty"
    said = [
        f"Proved, in exact arithmetic: on {functions}, from any start within 1 of a solution, the"
        f" rule's {_quantity(settings, worst_case)} is at most {rounded_up(bound, 5)}."
    ]
    if worst_case["is_tight"]:
        accelerated = worst_case["accelerated_bound"]
        text = (
            f"That is {figure(bound / accelerated, 3)} times the bound of"
            f" {worst_case['accelerated_method']}, {rounded_up(accelerated, 4)}"
        )
        if settings.guarantee:
            text += f"; the guarantee allows {settings.guarantee.within:g} times"
        said.append(f"{text}.")
    if limit := worst_case["first_order_limit"]:
        said.append(
            f"No first-order method has a worst case below Drori's limit, {figure(limit, 4)}; the"
            f" rule's is {bound / limit - 1:.2%} above it."
        )
    if settings.guarantee:
        said.append("The study did not check that your own problems lie in this class.")
    return said


def bound_text(bound: float | None) -> str:
    """Write a bound to six digits, rounded up, or a dash if there is none."""
    return rounded_up(bound, 6) if bound else "-"


def opponents_section(settings: Settings, judgement: Record) -> Section:
    """Tabulate the worst cases of the rule and of its opponents."""
    rows = []
    for method in judgement["methods"]:
        step = f"`{describing.short_rule(method['rule'], settings.task)}`" if method["rule"] else ""
        rows.append([method["method"], f"{step} {method['note']}", bound_text(method["score"])])
    text = (
        f"Each figure is a proved bound on the {_quantity(settings, judgement['worst_case'])}. The"
        " textbook rules are tuned for it, with the same constants at every step."
    )
    return Section(
        "Against the opponents", [text], Table(["Method", "Step", "Proved bound"], rows, 0)
    )
