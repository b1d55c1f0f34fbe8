"""From a search's history to a judgement. Each goal subclasses this."""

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
    """Records pass between jobs as JSON, in which a number that is not finite is null. They are
    made so here too, so that the Python interface takes the same path as the workflow."""

    def __init__(
        self,
        space: Space,
        threads: int = 1,
        histories: Mapping[int, History] | None = None,
        opponents: Record | None = None,
    ) -> None:
        self.space, self.study, self.threads = space, space.study, threads
        self.histories = histories or {}
        self.history: list[Evaluation] = [e for each in self.histories.values() for e in each]
        if opponents is not None:
            self.opponents = opponents

    @abstractmethod
    def tune_opponents(self) -> Record:
        """What a skilled user would run instead. This has a job of its own, with no history."""

    @abstractmethod
    def weigh(self) -> Record:
        """All that the goal publishes, from `history` and `opponents`. `best` is a Fit's record."""

    def doubts(self) -> list[str]:
        """Reasons why a verdict on this study would mean nothing. `check` shows them too."""
        return study_doubts(self.study)

    @cached_property
    def best(self) -> Fit:
        return from_record(self.judgement["best"])

    @property
    def is_proved(self) -> bool:
        """Whether no form of the grammar can score below the best of `history`."""
        return False

    @cached_property
    def opponents(self) -> Record:
        with one_blas_thread():
            return plain(self.tune_opponents())

    @property
    def rows(self) -> list[Record]:
        return [row for seed, each in self.histories.items() for row in history_rows(each, seed)]

    @cached_property
    def judgement(self) -> Record:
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
        """Where each evaluation lies: a latent point if it has one, else a tree to encode."""
        places = []
        for entry in self.history if self.study.settings.search.uses_vae else ():
            written, point = entry.proposal.tree, entry.proposal.latent
            tree = self.space.grammar.to_tree(self.space.parse(written)) if written else None
            if tree or point:
                places.append({"point": point, "tree": tree, "score": entry.fit.score})
        return places
