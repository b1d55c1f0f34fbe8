"""The table of docs/paper.md, filled in from one run: each claim beside what the run got.

A form is a rule whose constants are still free, and a judgement is the record of all that a study
chose and measured. A search's result is the lowest score in its history, as in the paper.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from stepsmith._reporting.report import Record
from stepsmith._reporting.wording import counted, figure, listed, percent, rounded
from stepsmith._search.space import Space
from stepsmith._settings.schema import Settings
from stepsmith._settings.tasks import FEWEST_STEPS, GRADIENT_DESCENT

_PUBLISHED_FORMS = ("(c + x)*(c*g)", "c*g + c*x")  # that the paper finds in cases 1 and 2
_DESCENT_FORM = "c*g"
_PUBLISHED_MINLP_SECONDS = 3600


@dataclass(frozen=True)
class Case:
    """One of the paper's two studies, after one search.

    Attributes:
        space: its forms, and the way to tune one.
        judgement: what the study chose and measured.
        minlp: each MINLP solver's result.
    """

    space: Space
    judgement: Record
    minlp: Sequence[Record]

    @property
    def history(self) -> Sequence[Record]:
        """The rows of history.csv."""
        return self.judgement["history"]

    @cached_property
    def best(self) -> Record | None:
        """The first row of the history with its lowest score, or None if nothing was feasible."""
        feasible = [row for row in self.history if row["rule"]]
        return min(feasible, key=lambda row: row["score"], default=None)

    def baseline_score(self, name: str) -> float | None:
        """Return the score of the tuned textbook method `name`, or None if it is infeasible."""
        return next(row["score"] for row in self.judgement["methods"] if row["method"] == name)

    def first_tried(self, form: str) -> Record | None:
        """Return the first row of the history that simplifies to `form`, if there is one."""
        space = self.space
        wanted = space.simplified(space.parse(form))
        for row in self.history:
            if row["form"] and space.simplified(space.parse(row["form"])) == wanted:
                return row
        return None

    def tuned_score(self, form: str) -> float:
        """Return the score of `form` by the fast tuner, which tunes the baselines too."""
        study = self.space.study.changed(tuner={"method": "fast"})
        return type(self.space)(study).tune(form).score


def claims_page(cases: Sequence[Case], vae: Record, sweep: Sequence[Record]) -> str:
    """Return a page of Markdown with the table, for the paper's two `cases` in their order.

    `vae` is the report on the VAE that they searched, and `sweep` has one for each latent size.
    """
    first, second = cases
    first_form, second_form = _PUBLISHED_FORMS

    def in_both(describe: Callable[[Case], str]) -> str:
        return f"Case 1: {describe(first)}. Case 2: {describe(second)}."

    claims = {
        "The VAE trains in 1.66 s, and latent size 7 is enough.": _vae(vae, sweep),
        "Every tree that BO suggested was valid.": in_both(_validity),
        f"Case 1: BO finds `{first_form}` in 31 evaluations.": _found(first, first_form),
        "That rule scores 2.08 against gradient descent's 2.8, a gain of 1.35.": _gain(
            first, first_form
        ),
        "BO rediscovers gradient descent.": in_both(lambda case: _tried(case, _DESCENT_FORM)),
        f"Case 2: BO finds `{second_form}` in 45 evaluations.": _found(second, second_form),
        "That rule scores 1.657 against gradient descent's 1.679, a gain of 1.01.": _gain(
            second, second_form
        ),
        "Evaluation takes most of the time: 112 of 121 s, and 157 of 176 s.": in_both(_times),
        "Each tree's constants are solved to global optimality.": in_both(_optimality),
        "The MINLP has 30 binaries, 478 variables and 2,129 constraints.": _minlp_size(first),
        "After 3,600 s the MINLP is worse than BO: 6.82 with BARON, 2.8 with SCIP.": in_both(
            _minlp_scores
        ),
        "The discovered rules beat gradient descent, tuned for the fewest steps.": in_both(
            _against_baselines
        ),
    }
    lines = ["# The paper's claims, and what this run got", "", _conditions(first.space.settings)]
    lines += ["", "| the paper says | this run got |", "| --- | --- |"]
    lines += [f"| {claim} | {result} |" for claim, result in claims.items()]
    return "\n".join(lines) + "\n"


def _conditions(settings: Settings) -> str:
    """Say how the run was made, with its time limits beside the paper's."""
    tuner, minlp = settings.tuner, settings.minlp
    start = "a cold start" if minlp.warm_start is False else "tuned gradient descent"
    return (
        f"BO is the search `{settings.search.method}`, with the seed {settings.search.seed[0]}."
        f" The tuner `{tuner.method}` had {tuner.time_limit:g} s for each tree's constants, where"
        f" the paper sets no limit. The MINLP had {minlp.time_limit:g} s from {start}, against the"
        f" paper's {_PUBLISHED_MINLP_SECONDS:,} s. What a solver finds within a limit"
        " depends on the machine and its load. The paper gives no starts or right-hand sides, so"
        " compare the forms and the gains, and not the scores themselves."
    )


def _vae(vae: Record, sweep: Sequence[Record]) -> str:
    """Give the VAE's training time and accuracy, and its loss beside the least of the sweep."""
    least = min(sweep, key=lambda report: report["total_loss"])
    return (
        f"It trains in {rounded(vae['seconds'])} s, and reconstructs"
        f" {percent(vae['unseen_reconstruction'])} of {vae['unseen_trees']} unseen trees. Its loss"
        f" is {rounded(vae['total_loss'])} at size {vae['latent']}. The least of the sweep is"
        f" {rounded(least['total_loss'])}, at size {least['latent']}."
    )


def _validity(case: Case) -> str:
    """Count the invalid trees among those that BO suggested, after its initial design."""
    suggested = [row for row in case.history if row["origin"] == "latent"]
    invalid = sum(row["status"] == "invalid" for row in suggested)
    return f"{invalid} of {len(suggested)} invalid"


def _tried(case: Case, form: str) -> str:
    """Say whether the search tried `form`, and whether BO suggested it or it came before."""
    row = case.first_tried(form)
    if row is None:
        return "not tried"
    how = "suggested by BO" if row["origin"] == "latent" else "in the initial design"
    return f"{how}, at evaluation {row['evaluation']}"


def _found(case: Case, published: str) -> str:
    """Give the search's best rule, and say whether it tried the paper's form."""
    evaluations = counted(len(case.history), "evaluation")
    if case.best is None:
        found = f"Nothing feasible in {evaluations}."
    else:
        found = (
            f"The best of {evaluations} is `{case.best['form']}`, at evaluation"
            f" {case.best['evaluation']}, which scores {figure(case.best['score'])}."
        )
    return f"{found} The paper's form is {_tried(case, published)}."


def _gain(case: Case, published: str) -> str:
    """Compare the paper's form, tuned on this study, with gradient descent tuned likewise."""
    score, descent = case.tuned_score(published), case.baseline_score(GRADIENT_DESCENT)
    text = f"Tuned here, that form scores {figure(score)} against {figure(descent)}"
    if descent is not None and 0 < score < math.inf:
        text += f", a gain of {rounded(descent / score)}"
    return f"{text}."


def _times(case: Case) -> str:
    """Give the seconds spent on evaluating, and those of the whole search."""
    evaluating = sum(row["seconds"] for row in case.history)
    proposing = sum(row["proposal_seconds"] for row in case.history)
    return f"{rounded(evaluating)} of {rounded(evaluating + proposing)} s"


def _optimality(case: Case) -> str:
    """Count the distinct trees whose constants are proved optimal, or proved not to exist."""
    statuses = {row["form"]: row["status"] for row in case.history if row["form"]}
    settled = sum(status in ("optimal", "infeasible") for status in statuses.values())
    return f"{settled} of {counted(len(statuses), 'distinct tree')} solved or proved infeasible"


def _minlp_size(case: Case) -> str:
    """Give the size of the MINLP's model, if any solver built it."""
    for result in case.minlp:
        if "binaries" in result:
            sizes = [f"{result[key]:,}" for key in ("binaries", "variables", "constraints")]
            return f"{listed(sizes)} on case 1, with products in place of big-M rows."
    return "No solver ran."


def _best_score(case: Case) -> str:
    return figure(case.best["score"]) if case.best else "nothing feasible"


def _minlp_scores(case: Case) -> str:
    """Give the score of BO, and what each MINLP solver reached."""
    parts = [f"BO {_best_score(case)}"]
    for result in case.minlp:
        reached = result["status"].replace("_", " ")
        if result["rule"]:
            reached = figure(result["score"])
        parts.append(f"{result['solver'].upper()} {reached}")
    return ", ".join(parts)


def _against_baselines(case: Case) -> str:
    """Compare BO's score with the paper's baseline, and with the best tuned textbook method."""
    text = f"{_best_score(case)} against {figure(case.baseline_score(FEWEST_STEPS))}"
    tuned = [row for row in case.judgement["methods"] if row["kind"] == "baseline" and row["rule"]]
    if tuned:
        best = min(tuned, key=lambda row: row["score"])
        text += f"; the best tuned textbook method, {best['method']}, has {figure(best['score'])}"
    return text
