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
from stepsmith._search.records import Evaluation, History, Search, count_replayed, history_rows
from stepsmith._search.space import Space

Record = dict[str, Any]
# Each search's history. In a study with one method, the seed alone may name a search.
Histories = Mapping[Search, History] | Mapping[int, History]


class Judge(ABC):
    """Chooses the best result of a search, and measures it against the goal's opponents.

    Records pass between jobs as JSON, in which a number that is not finite is null. They are made
    so here too, so that the Python interface takes the same path as the workflow.

    Attributes:
        histories: the evaluations of each search, by its method and seed.
        history: the evaluations to choose from, which are those of all the searches. If the study
            seeks a proof, they are those of the exhaustive search alone, which has each form of the
            grammar exactly once, with its bound.
    """

    def __init__(
        self,
        space: Space,
        threads: int = 1,
        histories: Histories | None = None,
        opponents: Record | None = None,
    ) -> None:
        """Take the searches' histories, and any record that `tune_opponents` gave earlier."""
        self.space = space
        self.study = space.study
        self.threads = threads
        self.histories: dict[Search, History] = {}
        self.history: list[Evaluation] = []
        for search, history in (histories or {}).items():
            if not isinstance(search, Search):
                (method,) = space.settings.search.methods
                search = Search(method, search)
            self.histories[search] = history
            if search.method == "exhaustive" or not space.settings.seeks_proof:
                self.history += history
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
        """The rows of history.csv, for all the searches."""
        return [row for name, each in self.histories.items() for row in history_rows(each, name)]

    @property
    def _evaluations(self) -> list[Evaluation]:
        """The evaluations of all the searches."""
        return [entry for history in self.histories.values() for entry in history]

    @cached_property
    def judgement(self) -> Record:
        """The whole judgement, in JSON's types."""
        common = {
            "history": self.rows,
            "seeds": self._best_by_seed(),
            "latent": self._latent_places(),
            "replayed": count_replayed(self._evaluations),
        }
        with one_blas_thread():
            return plain(common | {"doubts": self.doubts()} | self.weigh())

    def _best_by_seed(self) -> list[Record]:
        """Return each seed with the lowest score that any method reached from it."""
        scores: dict[int, list[float]] = {}
        for search, history in self.histories.items():
            scores.setdefault(search.seed, []).extend(entry.fit.score for entry in history)
        return [{"seed": seed, "score": min(reached)} for seed, reached in scores.items()]

    def _latent_places(self) -> list[Record]:
        """Return each evaluation's score and its place in the VAE's latent space, for the plot.

        A proposal that came from the latent space has a `point`. Any other has only a `tree`, which
        the plot's job encodes.
        """
        if not self.study.settings.search.uses_vae:
            return []
        places = []
        for entry in self._evaluations:
            written, point = entry.proposal.tree, entry.proposal.latent
            tree = self.space.grammar.to_tree(self.space.parse(written)) if written else None
            if tree or point:
                places.append({"point": point, "tree": tree, "score": entry.fit.score})
        return places
