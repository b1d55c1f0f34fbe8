"""What the jobs of the target `paper` read: the paper's two studies, and the latent sweep."""

from pathlib import Path
from typing import Any

from stepsmith._errors import StudyError
from stepsmith._imports import library_digest
from stepsmith._workflow.plan import StudyPlan
from stepsmith._workflow.project import Project

_CASES = ("paper_case_1", "paper_case_2")


def _cases(project: Project) -> list[StudyPlan]:
    """Return the plans of the paper's studies, or refuse a run that is not the paper's search."""
    plans = []
    for name in _CASES:
        plan = project.plans.get(name)
        if plan is None or [search.method for search, _ in plan.seeded_searches()] != ["latent_bo"]:
            raise StudyError(
                f"the target `paper` needs the study {name}, with latent_bo as its only search and"
                " one seed; use `make paper`, or add --configfile published.yaml"
            )
        plans.append(plan)
    return plans


def inputs(project: Project) -> dict[str, str | list[str]]:
    """Return the jobs' input files, by name."""
    first, second = _cases(project)
    assert first.vae is not None  # latent_bo has one
    return {
        "judgements": [plan.working("judgement", "judgement") for plan in (first, second)],
        "minlp_1": first.minlp_results(),
        "minlp_2": second.minlp_results(),
        "vae": first.vae.report,
        "sweep": [model.report for model in project.sweep],
        # The outputs have fixed names, so a change of settings must make them stale by date.
        "stamps": [plan.stamp("report") for plan in (first, second)],
    }


def params(project: Project, script: Path) -> dict[str, Any]:
    """Return what the job of `script` is told. Its code's digest makes an edit run it again."""
    cases = [plan.whole_params() for plan in _cases(project)]
    return {"cases": cases, "code": library_digest(script)}
