"""The Python interface."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stepsmith._errors import StudyError
from stepsmith._goals.stages import judge_of, space_of, stage
from stepsmith._parallel import available_threads, one_blas_thread
from stepsmith._problems.study import Study
from stepsmith._problems.user_checks import check_user_code
from stepsmith._search.fit import Fit
from stepsmith._workflow.reading import read_study

if TYPE_CHECKING:
    import pandas as pd

    from stepsmith._expressions.trees import Grammar
    from stepsmith._judging.judge import Judge
    from stepsmith._latent.codec import Codec


@dataclass(frozen=True, kw_only=True)
class SearchResult:
    """What `search` found.

    Attributes:
        best: the chosen rule, as a `Fit`. It is the best on the selection instances if the study
            has any, and else on the tuning instances.
        history: a pandas table with a row for each evaluation, and the columns of history.csv.
            Its columns `search` and `seed` tell the searches apart.
        proved: whether the lowest score in `history` is proved the best of the whole grammar.
            Only the search `exhaustive` with the tuner `certified` can prove that.
    """

    best: Fit
    history: pd.DataFrame
    proved: bool = False
    _judge: Judge | None = field(default=None, repr=False, compare=False)

    @cached_property
    def function(self) -> Any:
        """The kernel or the fitter, ready to call, with no file written.

        It is the function of the exported Python module; for a kernel, the safe entry. Other goals
        have none, and raise StudyError.
        """
        if self._judge is None:
            raise StudyError("only a result of `search` has a function")
        settings = self._judge.study.settings
        make_function = getattr(stage(settings, "publishing"), "function", None)
        if make_function is None:
            raise StudyError(
                f"goal.kind: a {settings.goal.kind} study gives no `function`, as a kernel or a"
                " fitter does; `export` writes its code"
            )
        function = make_function(settings, self._judge.judgement)
        if not function:
            raise StudyError(
                "goal.max_error: the search found no kernel, so there is no `function`; allow a"
                " larger error, or narrow the ranges"
            )
        return function

    def export(self, folder: str | os.PathLike[str]) -> None:
        """Write into `folder` the files that the workflow writes into export/."""
        from stepsmith._reporting.results import write_exports

        if self._judge is None:
            raise StudyError("only a result of `search` can be exported")
        settings = self._judge.study.settings
        write_exports(Path(folder), stage(settings, "publishing"), settings, self._judge.judgement)


def load_study(path: str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    """Read and check a study, and draw its instances.

    Args:
        path: a YAML file, or a dict with the same keys. A dict may hold a function in place of
            `file.py:name`, and its files are found from the working directory.

    Raises:
        StudyError: if the study cannot be used. The message names the file, key and cause.
    """
    study = read_study(path)
    _ = space_of(study).guesses
    check_user_code(study)
    return study


def _require_study(function: str, study: object) -> None:
    """Refuse a path or a dict in place of a study."""
    if not isinstance(study, Study):
        kind = type(study).__name__
        raise TypeError(f"{function} takes the result of stepsmith.load_study, and not a {kind}")


def tune(study: Study, rule: str, tuner: str | None = None) -> Fit:
    """Find the best constants of one rule, on the study's tuning instances.

    Args:
        study: from `load_study`.
        rule: the step in `x <- x + step`, such as "c*g + c*dx". Each `c` is a free constant, and
            each number is fixed. For the other goals it is a form, as history.csv spells them.
        tuner: "fast", "scip" or "certified". The default is the study's own.

    Returns:
        A `Fit`. Its `rule` has the constants filled in, and a lower `score` is better.

    Raises:
        StudyError: if the rule cannot be read, or the tuner cannot serve this study.
    """
    _require_study("tune", study)
    if tuner is not None and tuner != study.settings.tuner.method:
        study = study.changed(tuner={"method": tuner})
    space = space_of(study)
    space.check_tuner()
    with one_blas_thread():
        return space.tune(rule, available_threads())


def search(
    study: Study, method: str | Sequence[str] | None = None, seed: int | None = None
) -> SearchResult:
    """Search for the study's best algorithm, as `stepsmith run` does, but without the report.

    The search is held in memory, so it cannot be resumed.

    Args:
        study: from `load_study`.
        method: "guided_bo", "latent_bo", "exhaustive", "evolution" or "random", or a list of
            them. By default each of the study's methods is run.
        seed: the search's random seed. By default each of the study's seeds is run.

    Returns:
        A `SearchResult`, with the `best` fit, the `history`, and `export` to write the code.
    """
    import pandas as pd

    from stepsmith._search.records import COLUMNS
    from stepsmith._search.runner import run_searches

    _require_study("search", study)
    changes = {
        key: value for key, value in (("method", method), ("seed", seed)) if value is not None
    }
    study = study.changed(search=changes)
    settings, space = study.settings, space_of(study)
    space.check_tuner()
    space.check()
    codec = None
    if settings.search.uses_vae:
        codec = trained_codec(settings.tree_grammar, settings.vae.model_dump_json())
    histories = run_searches(space, codec, available_threads())
    judge = judge_of(space, available_threads(), histories)
    return SearchResult(
        best=judge.best,
        history=pd.DataFrame(judge.rows, columns=list(COLUMNS)),
        proved=judge.is_proved,
        _judge=judge,
    )


@lru_cache(maxsize=8)
def trained_codec(grammar: Grammar, vae_json: str) -> Codec:
    """Return the trained VAE. Its settings come as JSON, so that they can key the cache."""
    from stepsmith._latent.dataset import sample_trees
    from stepsmith._latent.training import train_vae
    from stepsmith._settings.schema import VaeSettings

    vae = VaeSettings.model_validate_json(vae_json)
    return train_vae(grammar, sample_trees(grammar, vae.trees, vae.seed), vae)[0]
