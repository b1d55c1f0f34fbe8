"""What a kernel's files and report say that it does, and how far that is proved."""

from decimal import ROUND_CEILING, Context

from stepsmith._reporting.report import Record

RUNNING_BOUND, EVERY_INPUT = "running bound", "every input"  # the proofs with rounding
_IN_FLOAT32 = " The code is float32: its errors are against the root for the inputs as rounded."


def _box(problem: Record) -> str:
    ranges = (f"{a['low']!r} <= {a['name']} <= {a['high']!r}" for a in problem["axes"])
    conditions = " and ".join(f"{each} >= 0" for each in problem["valid"])
    return ", ".join(ranges) + f", where {conditions}" * bool(conditions)


def _region(problem: Record) -> str:
    return "the valid part of the box" if problem["valid"] else "the box"


def _outside(judgement: Record) -> str:
    """Say what the safe entry gives outside the domain."""
    problem = judgement["problem"]
    pairs = zip(problem["axes"], judgement["safe"]["anchor"]["point"], strict=True)
    anchor = ", ".join(f"{axis['name']} = {value:.6g}" for axis, value in pairs)
    follows = f"it follows the root along the straight line from {anchor}"
    if not problem["bracket"]:
        return (
            f"{follows}, and checks it against the same error. It gives NaN where that branch"
            " ends, turns back or meets a pole, or the error cannot be met."
        )
    return (
        "{}. If that gives no root between {} and {}, it searches that bracket by bisection."
        " An input with no root in the bracket gets the root that was followed, which lies outside"
        " the bracket, or NaN if that branch ends, turns back or meets a pole. Each root is checked"
        " against the same error, and is NaN if that cannot be met."
    ).format(follows, *problem["bracket"])


def limits(judgement: Record, name: str) -> list[str]:
    problem = judgement["problem"]
    return [
        f"Domain: {_box(problem)}." + _IN_FLOAT32 * (judgement["safe"]["precision"] == "float32"),
        f"`{name}_safe` takes any input. Outside the domain it is far slower:"
        f" {_outside(judgement)}",
        f"`{name}` checks nothing: outside the domain its result may be far off, with no sign.",
    ]


def task(problem: Record) -> str:
    if problem["bracket"]:
        which = "between {} and {}".format(*problem["bracket"])
    else:
        which = f"on the branch that the start {problem['start']} picks"
    solves = f"Solves {problem['equation']} = 0 for {problem['unknown']}, {which}."
    formulas = ((name, problem["outputs"][name]) for name in problem["output_names"])
    gives = ", ".join(name if name == text else f"{name} = {text}" for name, text in formulas)
    return solves + f" Gives {gives}." * (gives != problem["unknown"])


def rounded_up(error: float) -> str:
    """To three digits, so that a bound stays one."""
    shown = Context(prec=3, rounding=ROUND_CEILING).create_decimal(repr(error))
    return f"{float(shown):.3g}"


def error_sentences(judgement: Record) -> list[str]:
    kernel, problem = judgement["kernel"], judgement["problem"]
    measured = (
        f"Measured: the {kernel['measured_in']} code's {problem['error']} error, with its rounding,"
        f" is at most {rounded_up(kernel['measured_error'])} on {kernel['measured_points']:,}"
        f" fresh points; {problem['max_error']:g} is allowed."
    )
    if kernel["proved_error"] is None:
        return [f"Not proved: {kernel['proof']['reason']}.", measured]
    jumps = (
        " In places the root may jump, or have another beside it; there a change of the residual's"
        " sign counts as a root."
    )
    return [_proved(kernel, problem) + jumps * (not kernel["proof"]["continuous"]), measured]


def _proved(kernel: Record, problem: Record) -> str:
    """The strongest claim that holds."""
    proof, rounded = kernel["proof"], kernel["proved_error_with_rounding"]
    bound = (
        f"the {problem['error']} error is at most {rounded_up(rounded or kernel['proved_error'])}"
        f" everywhere in {_region(problem)}"
    )
    if rounded is None:
        return f"Proved: in exact arithmetic, {bound}. Rounding is not: {proof['reason']}."
    if proof["rounding"] == EVERY_INPUT:
        return (
            f"Proved with rounding, by trying every input: {bound}. That holds for the C code as"
            " the study built it, without and with `-march=native -ffp-contract=fast`."
        )
    calls = ", ".join(f"{name} within {ulps} ulps" for name, ulps in proof["assumed_ulps"].items())
    return (
        "Proved with rounding: in IEEE 754 arithmetic, with or without fused multiply-add,"
        f" {bound}." + f" That takes the library's {calls}." * bool(calls)
    )


def headline(kernel: Record | None) -> str:
    if not kernel or kernel["proved_error"] is None:
        return "nothing"
    if (rounded := kernel["proved_error_with_rounding"]) is None:
        return f"error <= {rounded_up(kernel['proved_error'])}, but for rounding"
    return f"error <= {rounded_up(rounded)}, with rounding"
