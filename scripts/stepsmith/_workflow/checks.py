"""The checks of a study that are made before any job starts."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stepsmith._errors import StudyError
from stepsmith._files.stored import read_json
from stepsmith._goals.stages import judge_of, space_of
from stepsmith._problems.study import Study
from stepsmith._problems.user_checks import check_user_code
from stepsmith._search.space import Space
from stepsmith._workflow.reading import read_study

_LOG = logging.getLogger("stepsmith")


def checked_study(path: str | os.PathLike[str], config: Mapping[str, Any] | None = None) -> Study:
    """Return the study at `path`, with its tuner, its goal and its Python code checked too.

    `config` holds the defaults that the user chose. If the study names a conda environment, an
    exception in its code is only a warning here, since the jobs check it again in that environment.
    """
    study = read_study(path, config)
    environment = study.settings.environment
    if environment and not (study.path.parent / environment).is_file():
        raise study.source.error(
            ["environment"], f"there is no file {study.path.parent / environment}"
        )
    space = space_of(study)
    space.check_tuner()
    try:
        check_user_code(study)
        space.check()
    except StudyError as error:
        if not _may_lack_its_environment(study, error):
            raise
        _LOG.warning("%s; its jobs will check it in %s, under `--sdm conda`", error, environment)
        Space.check(space)  # the checks that all goals share, without the goal's own
    return study


def withdrawals(space: Space, folder: Path) -> list[str]:
    """Return a warning for each stored proof in `folder` that this release does not trust."""
    try:
        evidence = read_json(folder / "evidence.json")
    except (OSError, StudyError):
        return []
    return [
        f"the stored result is set aside, since {cause}. This run proves it anew; replace any copy"
        f" of {folder / 'export'} that you use"
        for cause in space.withdrawn(evidence)
    ]


def doubts_here(space: Space) -> list[str]:
    """Return the reasons why the study's verdict would mean nothing.

    None are returned if the study's code needs its own environment to run.
    """
    try:
        return judge_of(space).doubts()
    except StudyError as error:
        if not _may_lack_its_environment(space.study, error):
            raise
        return []


def _may_lack_its_environment(study: Study, error: StudyError) -> bool:
    """Return whether the error may come of running the user's code outside its environment.

    Any exception may, since a package can be missing here or have another version.
    """
    return bool(study.settings.environment) and error.raised_by_user
