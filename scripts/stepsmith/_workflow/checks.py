"""Everything that is checked before any job starts."""

import os
from collections.abc import Mapping
from typing import Any

from stepsmith._goals.stages import space_of
from stepsmith._problems.study import Study, read_study
from stepsmith._problems.user_checks import check_user_code


def checked_study(path: str | os.PathLike[str], defaults: Mapping[str, Any] | None = None) -> Study:
    study = read_study(path, defaults)
    environment = study.settings.environment
    if environment and not (study.path.parent / environment).is_file():
        raise study.source.error(
            ["environment"], f"there is no file {study.path.parent / environment}"
        )
    check_user_code(study)
    space = space_of(study)
    space.check_tuner()
    space.check()
    return study
