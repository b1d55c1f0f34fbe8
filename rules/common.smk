import contextlib
import re
import runpy

runpy.run_path(str(ROOT / "scripts" / "bootstrap.py"))

from stepsmith._errors import StudyError
from stepsmith._workflow.configuration import Configuration
from stepsmith._workflow.plan import SHARED
from stepsmith._workflow.project import Project


@contextlib.contextmanager
def plain_errors():
    try:
        yield
    except StudyError as error:
        raise WorkflowError(str(error)) from None


with plain_errors():
    typed = workflow.config_settings
    CONFIGURATION = Configuration(config, workflow.configfiles, typed.config, typed.configfiles)
    PROJECT = Project(CONFIGURATION, ROOT, workflow.is_main_process)

COMMON = Path(PROJECT.results, SHARED)
STUDY = Path(PROJECT.results, "{study}")
SEARCH = STUDY / "work/search/{key}/seed_{seed}"


wildcard_constraints:
    study="|".join(map(re.escape, PROJECT.plans)),
    key="[0-9a-f]{16}",
    seed=r"\d+",
    batch=r"design|\d+-\d+",
    start=r"\d+",
    end=r"\d+",
    shard=r"\d+",
    shards=r"\d+",


def plan(wildcards):
    return PROJECT.plans[wildcards.study]


def vae(wildcards):
    return PROJECT.vaes[wildcards.key]


def vae_file(name):
    """One of the VAE's files, if the study's search has a VAE."""
    return lambda wildcards: getattr(plan(wildcards).vae, name, [])


def judgement_file(wildcards):
    return plan(wildcards).working("judgement", "judgement")


def prepared_file(wildcards):
    return plan(wildcards).prepared()


def minlp_files(wildcards):
    return plan(wildcards).minlp_results()


def stamp_file(part):
    return lambda wildcards: plan(wildcards).stamp(part)


def earlier_evaluations(wildcards):
    return plan(wildcards).history(wildcards.seed, int(wildcards.start))


def search_params(wildcards):
    numbers = {
        name: int(wildcards[name])
        for name in ("seed", "end", "shard", "shards")
        if name in wildcards.keys()
    }
    return plan(wildcards).params("search", wildcards.key, **numbers)


def scoring_environment(wildcards):
    """Jobs that may call a study's Python functions run in its own environment, if it has one."""
    return plan(wildcards).environment or str(ROOT / "envs" / "search.yaml")


def memory(wildcards, attempt):
    return plan(wildcards).estimate.megabytes * attempt


def capped(minutes):
    """A time limit that grows with each attempt, up to `max_job_minutes`."""

    def runtime(wildcards, attempt):
        owner = plan(wildcards) if "study" in wildcards.keys() else vae(wildcards)
        return min(minutes(wildcards) * attempt, owner.most_minutes)

    return runtime


def judging_minutes(wildcards):
    """A goal that prepares spends most of its calls in these jobs, and all those of a budget."""
    estimate = plan(wildcards).estimate
    return estimate.minutes(400 if estimate.space.needs_preparing else 40) + estimate.budget_minutes


def minlp_minutes(wildcards):
    return 10 + int(plan(wildcards).study.settings.minlp.time_limit / 50)


def search_minutes(wildcards):
    batch = (
        f"{wildcards.start}-{wildcards.end}"
        if "end" in wildcards.keys()
        else wildcards.get("batch", "design")
    )
    evaluations = plan(wildcards).evaluations_in(batch, wildcards.get("shards", 1))
    return plan(wildcards).estimate.minutes(evaluations)


def search_threads(wildcards):
    """SCIP uses one thread. The others share out forms, and lanes within a form."""
    settings = plan(wildcards).study.settings
    return 1 if settings.tuner.method == "scip" else min(8, max(2, settings.search.batch_size))
