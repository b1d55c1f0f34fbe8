"""From a search's history to a judgement: the record of all that a study chose and measured.

Each goal subclasses `Judge`. The exports, the tables, the plots and the report are then made from
the judgement alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from stepsmith._files.stored import plain
from stepsmith._judging.soundness import study_doubts
from stepsmith._parallel import one_blas_thread
from stepsmith._search.fit import Fit, from_record
from stepsmith._search.records import Evaluation, History, count_replayed, history_rows
from stepsmith._search.space import Space

Record = dict[str, Any]


class Judge(ABC):
    """Chooses the best result of a search, and measures it against the goal's opponents.

    Records pass between jobs as JSON, in which a number that is not finite is null. They are made
    so here too, so that the Python interface takes the same path as the workflow.
    """

    def __init__(
        self,
        space: Space,
        threads: int = 1,
        histories: Mapping[int, History] | None = None,
        opponents: Record | None = None,
    ) -> None:
        """Take each seed's history, and any record that `tune_opponents` gave in an earlier job."""
        self.space = space
        self.study = space.study
        self.threads = threads
        self.histories = histories or {}
        self.history: list[Evaluation] = [e for each in self.histories.values() for e in each]
        if opponents is not None:
            self.opponents = opponents

    @abstractmethod
    def tune_opponents(self) -> Record:
        """Tune what a skilled user would run instead. This must not depend on the history."""

    @abstractmethod
    def weigh(self) -> Record:
        """Return the goal's part of the judgement, from `history` and `opponents`.

        Its key `best` must hold the record of the chosen `Fit`.
        """

    def doubts(self) -> list[str]:
        """Return why a verdict on this study would mean nothing. `check` shows them too."""
        return study_doubts(self.study)

    @cached_property
    def best(self) -> Fit:
        """The chosen form, with its constants."""
        return from_record(self.judgement["best"])

    @property
    def is_proved(self) -> bool:
        """Whether no form of the grammar can score below the best of `history`."""
        return False

    @cached_property
    def opponents(self) -> Record:
        """The record of the tuned opponents."""
        with one_blas_thread():
            return plain(self.tune_opponents())

    @property
    def rows(self) -> list[Record]:
        """The rows of history.csv, for all seeds."""
        return [row for seed, each in self.histories.items() for row in history_rows(each, seed)]

    @cached_property
    def judgement(self) -> Record:
        """The whole judgement, in JSON's types."""
        common = {
            "history": self.rows,
            "seeds": [
                {"seed": seed, "score": min(entry.fit.score for entry in history)}
                for seed, history in self.histories.items()
            ],
            "latent": self._latent_places(),
            "replayed": count_replayed(self.history),
        }
        with one_blas_thread():
            return plain(common | {"doubts": self.doubts()} | self.weigh())

    def _latent_places(self) -> list[Record]:
        """Return each evaluation's score and its place in the VAE's latent space, for the plot.

        A proposal that came from the latent space has a `point`. Any other has only a `tree`, which
        the plot's job encodes.
        """
        if not self.study.settings.search.uses_vae:
            return []
        places = []
        for entry in self.history:
            written, point = entry.proposal.tree, entry.proposal.latent
            tree = self.space.grammar.to_tree(self.space.parse(written)) if written else None
            if tree or point:
                places.append({"point": point, "tree": tree, "score": entry.fit.score})
        return places
