"""The Python interface."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from stepsmith._parallel import available_threads, one_blas_thread
from stepsmith._problems.study import Study, read_study
from stepsmith._scoring.scores import check_user_code
from stepsmith._tuning.fit import Fit
from stepsmith._tuning.tuners import check_tuner, tune_rule

if TYPE_CHECKING:
    import pandas as pd

    from stepsmith._expressions.trees import Grammar
    from stepsmith._latent.codec import Codec


@dataclass(frozen=True, kw_only=True)
class SearchResult:
    """The end of a search.

    Attributes:
        best: the chosen rule: the best on the selection instances if the study has any, and
            else on the tuning instances.
        history: one row an evaluation, with the columns of history.csv.
        proved: whether the lowest score in `history` is proved the best of the whole grammar.
            Only `exhaustive` with the `certified` tuner can prove that.
    """

    best: Fit
    history: pd.DataFrame
    proved: bool = False


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read and check a study file. Raises StudyError, which names the file, key and cause."""
    study = read_study(path)
    check_user_code(study)
    return study


def tune(study: Study, rule: str, tuner: str | None = None) -> Fit:
    """Find the best constants of `rule`, in which each `c` is free and each number is fixed.

    `tuner` is `fast`, `scip` or `certified`; the study's own by default.
    """
    parsed = study.rule(rule)
    if tuner is not None and tuner != study.settings.tuner.method:
        study = study.changed(tuner={"method": tuner})
    check_tuner(study)
    with one_blas_thread():
        return tune_rule(study, parsed, available_threads())


def search(study: Study, method: str | None = None, seed: int | None = None) -> SearchResult:
    """Search the study's grammar, as the workflow does, but in memory and without the report.

    `method` and `seed` default to the study's own. A study with several seeds runs them all.
    """
    import pandas as pd

    from stepsmith._judging.judgement import proof
    from stepsmith._judging.selection import choose
    from stepsmith._search.records import COLUMNS, history_rows
    from stepsmith._search.runner import run_search
    from stepsmith._search.space import Space

    changes = {
        key: value for key, value in (("method", method), ("seed", seed)) if value is not None
    }
    study = study.changed(search=changes)
    settings = study.settings
    check_tuner(study)
    Space(study).check()
    codec = (
        trained_codec(settings.tree_grammar, settings.vae.model_dump_json())
        if settings.search.uses_vae
        else None
    )
    histories = {
        seed: run_search(study, seed, codec, available_threads()) for seed in settings.search.seeds
    }
    everything = [entry for history in histories.values() for entry in history]
    rows = [row for seed, history in histories.items() for row in history_rows(history, seed)]
    return SearchResult(
        best=choose(study, everything).best,
        history=pd.DataFrame(rows, columns=list(COLUMNS)),
        proved=settings.seeks_proof and proof(study, everything)["proved"],
    )


@lru_cache(maxsize=8)
def trained_codec(grammar: Grammar, vae_json: str) -> Codec:
    from stepsmith._latent.dataset import sample_trees
    from stepsmith._latent.training import train_vae
    from stepsmith._settings.schema import VaeSettings

    vae = VaeSettings.model_validate_json(vae_json)
    return train_vae(grammar, sample_trees(grammar, vae.trees, vae.seed), vae)[0]
