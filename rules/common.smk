# Reads the configuration and plans the studies. The functions below look up, from a job's
# wildcards, its inputs, parameters and resources in the plan of its study or its VAE.
# The wildcard `key` is a digest of all that a file depends on: see _workflow/plan.py.

import contextlib
import re
import runpy

runpy.run_path(str(ROOT / "scripts" / "bootstrap.py"))

from stepsmith._errors import StudyError
from stepsmith._workflow import paper
from stepsmith._workflow.configuration import Configuration
from stepsmith._workflow.plan import StudyPlan
from stepsmith._workflow.project import Project
from stepsmith._workflow.vae_plan import SHARED


@contextlib.contextmanager
def plain_errors():
    """Have Snakemake show a fault in a study as a message, without a traceback."""
    try:
        yield
    except StudyError as error:
        raise WorkflowError(str(error)) from None


with plain_errors():
    typed = workflow.config_settings
    CONFIGURATION = Configuration(config, workflow.configfiles, typed.config, typed.configfiles)
    PROJECT = Project(CONFIGURATION, ROOT, workflow.is_main_process)

COMMON = Path(PROJECT.results, SHARED)
PAPER = COMMON / "paper"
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
    """Return the plan of the job's study."""
    return PROJECT.plans[wildcards.study]


def search_plan(wildcards):
    """Return the plan of the job's search method, which the key in its path identifies."""
    return plan(wildcards).search(wildcards.key)


def vae(wildcards):
    """Return the plan of the VAE whose trees or weights the job makes."""
    return PROJECT.vaes[wildcards.key]


def vae_file(name):
    """Return an input function for the VAE's file `name`, which gives none without a VAE."""
    return lambda wildcards: getattr(plan(wildcards).vae, name, [])


def search_weights(wildcards):
    return search_plan(wildcards).weights


def judgement_file(wildcards):
    return plan(wildcards).working("judgement", "judgement")


def prepared_file(wildcards):
    return plan(wildcards).prepared()


def minlp_files(wildcards):
    return plan(wildcards).minlp_results()


def stamp_file(part):
    """Return an input function for the file that marks the current settings of `part`."""
    return lambda wildcards: plan(wildcards).stamp(part)


def earlier_evaluations(wildcards):
    """Return the files of this seed's evaluations before the job's first."""
    return search_plan(wildcards).history(wildcards.seed, int(wildcards.start))


def search_params(wildcards):
    """Return what a job of the search is told, with the numbers in its wildcards."""
    numbers = {
        name: int(wildcards[name])
        for name in ("seed", "end", "shard", "shards")
        if name in wildcards.keys()
    }
    return plan(wildcards).params("search", wildcards.key, **numbers)


def scoring_environment(wildcards):
    """Return the conda file for a job that may call a study's Python code: its own, if any."""
    return plan(wildcards).environment or str(ROOT / "envs" / "search.yaml")


def memory(wildcards, attempt):
    """Return the megabytes to ask for, which grow with each attempt."""
    return plan(wildcards).estimate.megabytes * attempt


def capped(minutes):
    """Return a time limit of `minutes(wildcards)` times the attempt, up to `max_job_minutes`."""

    def runtime(wildcards, attempt):
        owner = plan(wildcards) if "study" in wildcards.keys() else vae(wildcards)
        return min(minutes(wildcards) * attempt, owner.most_minutes)

    return runtime


def judging_minutes(wildcards):
    """Return the minutes for preparing, tuning opponents or judging.

    A goal that prepares makes most of its calls in these jobs, and all those of a budget.
    """
    estimate = plan(wildcards).estimate
    return estimate.minutes(400 if estimate.space.needs_preparing else 40) + estimate.budget_minutes


def minlp_memory(wildcards, attempt):
    """Return the megabytes for the MINLP, whose tree of nodes grows with its time."""
    seconds = plan(wildcards).study.settings.minlp.time_limit
    return (plan(wildcards).estimate.megabytes + int(2 * seconds)) * attempt


def minlp_minutes(wildcards):
    """Return the solver's time limit in minutes, with a fifth more and ten minutes to spare."""
    return 10 + int(plan(wildcards).study.settings.minlp.time_limit / 50)


def search_minutes(wildcards):
    """Return the minutes for the evaluations in the job's batch, block or shard."""
    if "end" in wildcards.keys():
        batch = f"{wildcards.start}-{wildcards.end}"
    else:
        batch = wildcards.get("batch", "design")
    evaluations = search_plan(wildcards).evaluations_in(batch, wildcards.get("shards", 1))
    return plan(wildcards).estimate.minutes(evaluations)


def search_threads(wildcards):
    """Return the threads for a block of iterations.

    SCIP can use only one. Methods that are compared get one too, so that a fit's seconds are CPU
    time, whichever job tuned it.
    """
    settings = plan(wildcards).study.settings
    if settings.tuner.method == "scip" or len(settings.search.methods) > 1:
        return 1
    return min(8, max(2, settings.search.batch_size))


def judgement_params(wildcards):
    """Return what the judge is told, with the method and the seed of each search."""
    searches = [(search.method, seed) for search, seed in plan(wildcards).seeded_searches()]
    return plan(wildcards).params("judgement", wildcards.key, searches=searches)


def paper_inputs(wildcards):
    """Return the files that the paper's figures and table are made from."""
    with plain_errors():
        return paper.inputs(PROJECT)


def paper_params(script):
    """Return a function that gives what the job of `script`, one of the paper's two, is told."""
    return lambda wildcards: paper.params(PROJECT, ROOT / "scripts" / f"{script}.py")
