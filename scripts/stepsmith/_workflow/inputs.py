"""Rebuilding, inside a job, its study and the results of the jobs before it.

`StudyPlan.params` writes the parameters that these functions read.
"""

from collections.abc import Iterable
from pathlib import Path

from stepsmith._errors import StudyError
from stepsmith._files.stored import file_digest, read_arrays, read_json, write_json
from stepsmith._goals.stages import settings_of, space_of
from stepsmith._latent.codec import Codec
from stepsmith._problems.study import Study
from stepsmith._problems.user_checks import check_user_code
from stepsmith._search.journal import Journal, Trail
from stepsmith._search.records import Evaluation
from stepsmith._search.space import Space
from stepsmith._settings.schema import Settings
from stepsmith._workflow.job import Job


def job_study(job: Job) -> Study:
    """Return the study, with only the settings that this job's results are filed under.

    A job thus cannot depend on a setting that the digest in its output's path leaves out.
    """
    study = Study(settings_of(job.params["settings"]), Path(job.params["path"]))
    if [file_digest(path) for path in study.files] != job.params["files"]:
        raise StudyError(f"{study.path}: a file that it uses changed during the run; run again")
    return study


def job_space(job: Job) -> Space:
    """Return the goal's search space, with any work that an earlier job prepared for it."""
    study = job_study(job)
    if job.params["own_environment"]:  # the run that planned this job may have lacked its packages
        check_user_code(study)
    space = space_of(study)
    if "calls" in job.params:
        space.calls_folder = Path(job.params["calls"])
    for path in job.inputs("prepared"):
        space.prepared = read_json(path)["prepared"]
    return space


def job_journal(job: Job) -> Journal:
    """Return the store of tuned forms, which all the study's searches share."""
    return Journal(Path(job.params["journal"]), job.params["tuner_code"])


def job_trail(job: Job) -> Trail:
    """Return the store of the forms that this seed's search has proposed, in their order."""
    folder = Path(job.params["trail"], f"seed_{job.params['seed']}")
    return Trail(folder, job.params["search_code"])


def job_codec(job: Job, settings: Settings) -> Codec | None:
    """Return the trained VAE, or None if the search uses none."""
    weights = job.inputs("weights")
    return Codec(settings.tree_grammar, read_arrays(weights[0])) if weights else None


def write_evaluations(path: str, numbered: Iterable[tuple[int, Evaluation]]) -> None:
    """Write evaluations, each with its place in the search's history."""
    write_json(
        path, {"evaluations": [{"index": index, **entry.to_record()} for index, entry in numbered]}
    )


def read_history(paths: Iterable[str]) -> list[Evaluation]:
    """Return the evaluations in these files, in the order of the search."""
    records = [record for path in paths for record in read_json(path)["evaluations"]]
    records.sort(key=lambda record: record["index"])
    return [Evaluation.from_record(record) for record in records]
