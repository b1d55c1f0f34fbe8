"""Reading a study from its file, or from a dict."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stepsmith._files.documents import Source, read_yaml
from stepsmith._goals.stages import read_goal
from stepsmith._problems.sizes import check_sizes
from stepsmith._problems.study import Study
from stepsmith._settings.layers import layered_settings
from stepsmith._settings.problems import SPLITS


def read_study(
    given: str | os.PathLike[str] | Mapping[str, Any],
    config: Mapping[str, Any] | None = None,
    formerly: bool = False,
) -> Study:
    """Return the study with its instances drawn, and all checked that runs no user's code.

    `config` holds the defaults that the user chose, and any `override`. With `formerly`, the goal's
    defaults are those of its earlier release.
    """
    if isinstance(given, Mapping):  # its files are found from the working directory
        path, written, source = Path("study"), given, Source("the study")
    else:
        path = Path(given)
        written, source = read_yaml(path)
    settings = layered_settings(path.stem, written, source, config or {}, read_goal, formerly)
    study = Study(settings, path.absolute(), source)
    names = [family.name for family in study.families]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise source.error(["problems", index, "name"], "another problem has this name")
    check_sizes(study.settings, study.families, source)
    for split in SPLITS:
        study.runs(split)
    if not study.runs("tune"):
        raise source.error(["problems"], "every problem is held out, so none is left to tune on")
    _ = study.files  # this refuses a metric whose file is missing
    return study
