"""A fitter in words.

A fitter's form, such as `newton(network(projections))`, names how it starts and which steps it
takes. `best` is the judgement's record of the chosen form and its constants.
"""

from stepsmith._goals.fitter.algorithm.forms import Constants, Form
from stepsmith._reporting.report import Record
from stepsmith._reporting.wording import counted, listed, percent

_FEATURES = {
    "projections": "principal components",
    "moments": "centroid and spread",
    "peak": "largest point",
    "linearised": "logarithm",
}


def in_brief(judgement: Record) -> str:
    """Describe the fitter in few enough words for a table."""
    if judgement["is_plain"]:
        return "Levenberg-Marquardt"
    form = Form.read(judgement["best"]["form"])
    constants = Constants(*judgement["best"]["constants"])
    count = int(constants.steps)
    if "newton" in form:
        count += int(constants.newton_steps)
    if "chord" in form and count:
        count += 1
    start = "the study's start" if "given" in form else "a predicted start"
    return f"{counted(count, 'step')} from {start}"


def in_full(judgement: Record) -> str:
    """Describe the fitter's start, its steps and its check, and then give its form."""
    best = judgement["best"]
    form = Form.read(best["form"])
    said = [_start(form)]
    if steps := _steps(form, Constants(*best["constants"]), bool(judgement["linear"])):
        said.append(f"It then {listed(steps)}.")
    said.append("A curve that has not converged by then goes on to Levenberg-Marquardt.")
    return " ".join([*said, f"Its form is `{best['rule']}`."])


def _start(form: Form) -> str:
    """Say where the fitter's first values of the unknowns come from."""
    if "given" in form:
        return "The fitter begins at the study's start."
    if "nearest" in form:
        return "The fitter begins at the fit of the most similar of its stored curves."
    model = "a small neural network" if "network" in form else "a linear regression"
    features = listed(f"its {_FEATURES[name]}" for name in form.sources)
    return f"The fitter predicts a curve's unknowns from {features}, by {model}."


def _steps(form: Form, constants: Constants, has_linear_unknowns: bool) -> list[str]:
    """List what the fitter does after its start, as phrases such as "takes 1 Newton step"."""
    steps = []
    if constants.steps:
        damped = "damped " if "damped" in form else ""
        text = counted(int(constants.steps), f"{damped}Gauss-Newton step")
        if "projected" in form and has_linear_unknowns:
            text += " with variable projection"
        steps.append(text)
    if "newton" in form:
        steps.append(counted(int(constants.newton_steps), "Newton step"))
    # A chord step reuses the matrix of the step before it, so it needs one.
    if "chord" in form and steps:
        steps.append("1 chord step")
    phrases = []
    if "linear" in form and has_linear_unknowns:
        phrases.append("solves for the linear unknowns")
    if steps:
        phrases.append(f"takes {listed(steps)}")
    return phrases


def no_signal_warning(signal_share: float) -> str | None:
    """Return a warning if most curves are fitted no better than by a constant, and else None."""
    if signal_share >= 0.5:
        return None
    return (
        f"On {percent(1 - signal_share)} of the curves the model does no better than a constant, as"
        " in air, so the study is mostly tuned on noise. Leave such curves out, or check the model."
    )
