"""What a kernel's files and report say that it does, and how far that is proved.

`problem` and `kernel` are those parts of a judgement. The box is the product of the parameters'
ranges. The export has two functions: NAME, which is the bare kernel, and NAME_safe, which also
handles inputs outside the domain.
"""

from stepsmith._reporting.report import Record
from stepsmith._reporting.wording import rounded_up

# The two ways to prove an error with rounding: bound each operation's, or try every float32 input.
RUNNING_BOUND = "running bound"
EVERY_INPUT = "every input"


def task(problem: Record) -> str:
    """Say which root of which equation the kernel finds, and what it returns."""
    if problem["bracket"]:
        low, high = problem["bracket"]
        which = f"between {low} and {high}"
    else:
        which = f"on the branch that the start {problem['start']} picks"
    text = f"Solves {problem['equation']} = 0 for {problem['unknown']}, {which}."
    formulas = ((name, problem["outputs"][name]) for name in problem["output_names"])
    gives = ", ".join(name if name == given else f"{name} = {given}" for name, given in formulas)
    if gives != problem["unknown"]:
        text += f" Gives {gives}."
    return text


def limits(judgement: Record, name: str) -> list[str]:
    """Give the kernel's domain, and say what each exported function does outside it."""
    domain = f"Domain: {_domain(judgement['problem'])}."
    if judgement["safe"]["precision"] == "float32":
        domain += " The code is float32: its errors are against the root for the inputs as rounded."
    return [
        domain,
        f"`{name}_safe` takes any input. Outside the domain it is far slower:"
        f" {_outside(judgement)}",
        f"`{name}` checks nothing: outside the domain its result may be far off, with no sign.",
    ]


def _domain(problem: Record) -> str:
    """Write the parameters' ranges, and the study's further conditions, as inequalities."""
    text = ", ".join(f"{a['low']!r} <= {a['name']} <= {a['high']!r}" for a in problem["axes"])
    if problem["valid"]:
        text += ", where " + " and ".join(f"{each} >= 0" for each in problem["valid"])
    return text


def _outside(judgement: Record) -> str:
    """Say what NAME_safe gives outside the domain."""
    problem = judgement["problem"]
    pairs = zip(problem["axes"], judgement["safe"]["anchor"]["point"], strict=True)
    anchor = ", ".join(f"{axis['name']} = {value:.6g}" for axis, value in pairs)
    follows = f"it follows the root along the straight line from {anchor}"
    if not problem["bracket"]:
        return (
            f"{follows}, and checks it against the same error. It gives NaN where that branch"
            " ends, turns back or meets a pole, or the error cannot be met."
        )
    low, high = problem["bracket"]
    return (
        f"{follows}. If that gives no root between {low} and {high}, it searches that bracket by"
        " bisection. An input with no root in the bracket gets the root that was followed, which"
        " lies outside the bracket, or NaN if that branch ends, turns back or meets a pole. Each"
        " root is checked against the same error, and is NaN if that cannot be met."
    )


def error_sentences(judgement: Record) -> list[str]:
    """Say what is proved of the kernel's error, and then what was measured."""
    kernel, problem = judgement["kernel"], judgement["problem"]
    measured = (
        f"Measured: the {kernel['measured_in']} code's {problem['error']} error, with its rounding,"
        f" is at most {rounded_up(kernel['measured_error'])} on {kernel['measured_points']:,}"
        f" fresh points; {problem['max_error']:g} is allowed."
    )
    if kernel["proved_error"] is None:
        return [f"Not proved: {kernel['proof']['reason']}.", measured]
    proved = _strongest_claim(kernel, problem)
    if not kernel["proof"]["continuous"]:
        proved += (
            " In places the root may jump, or have another beside it; there a change of the"
            " residual's sign counts as a root."
        )
    return [proved, measured]


def _strongest_claim(kernel: Record, problem: Record) -> str:
    """State the proved bound with its assumptions: with rounding if that is proved too."""
    proof, with_rounding = kernel["proof"], kernel["proved_error_with_rounding"]
    error = rounded_up(with_rounding or kernel["proved_error"])
    region = "the valid part of the box" if problem["valid"] else "the box"
    bound = f"the {problem['error']} error is at most {error} everywhere in {region}"
    if with_rounding is None:
        return f"Proved: in exact arithmetic, {bound}. Rounding is not: {proof['reason']}."
    if proof["rounding"] == EVERY_INPUT:
        return (
            f"Proved with rounding, by trying every input: {bound}. That holds for the C code as"
            " the study built it, without and with `-march=native -ffp-contract=fast`."
        )
    text = (
        "Proved with rounding: in IEEE 754 arithmetic, with or without fused multiply-add,"
        f" {bound}."
    )
    if assumed := proof["assumed_ulps"]:
        calls = ", ".join(f"{name} within {ulps} ulps" for name, ulps in assumed.items())
        text += f" That takes the library's {calls}."
    return text


def headline(kernel: Record | None) -> str:
    """Say what is proved, in few enough words for a table."""
    if not kernel or kernel["proved_error"] is None:
        return "nothing"
    with_rounding = kernel["proved_error_with_rounding"]
    if with_rounding is None:
        return f"error <= {rounded_up(kernel['proved_error'])}, but for rounding"
    return f"error <= {rounded_up(with_rounding)}, with rounding"
