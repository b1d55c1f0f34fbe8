"""How far a study has come, read from the files that its jobs leave, wherever they run."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from stepsmith._files.ledger import Ledger
from stepsmith._search.journal import Trail
from stepsmith._workflow.plan import StudyPlan
from stepsmith._workflow.search_plan import SearchPlan

SEARCHING, JUDGING, DONE = "searching", "judging", "done"


@dataclass(frozen=True)
class Status:
    """How far a study has come."""

    stage: str  # the first that is not finished, in words
    evaluated: int
    total: int  # evaluations expected, over all methods and seeds
    best: float  # the lowest score so far


class Follower:
    """A reader of one study's files, which can be asked again and again while its jobs run."""

    def __init__(self, plan: StudyPlan) -> None:
        self.plan = plan
        self._scores: dict[str, float] = {}  # by form
        self._journal = Ledger(Path(plan.journal))
        self._searches = plan.seeded_searches()
        self._total = sum(search.evaluations for search, _ in self._searches)
        self._stages = [  # each with the files that it leaves
            ("preparing", plan.prepared()),
            ("initial design", plan.initial_designs()),
            ("training the VAE", [plan.vae.weights] if plan.vae else []),
            (SEARCHING, [file for search, seed in self._searches for file in search.history(seed)]),
            ("proving", plan.search_results()),
            ("tuning opponents", [plan.working("baselines", "baselines")]),
            (JUDGING, [plan.working("judgement", "judgement")]),
            ("solving the MINLP", plan.minlp_results()),
            ("writing the report", plan.targets()),
        ]

    def status(self) -> Status:
        """Return the present status, reading only what is new in the journal."""
        for record in self._journal.unread():
            self._scores[record["form"]] = math.inf if record["score"] is None else record["score"]
        forms = [form for search, seed in self._searches for form in self._evaluated(search, seed)]
        waiting = (name for name, files in self._stages if not all(map(os.path.exists, files)))
        best = min((self._scores[form] for form in forms if form), default=math.inf)
        return Status(next(waiting, DONE), len(forms), max(self._total, len(forms)), best)

    def _evaluated(self, search: SearchPlan, seed: int) -> list[str]:
        """Return the forms of one search that have a score. The journal holds other forms too."""
        if search.method == "exhaustive":  # it keeps no trail, and needs every form
            return list(self._scores)
        proposed = Trail(Path(search.trail, f"seed_{seed}")).forms(search.evaluations)
        # An invalid tree has an empty form. It counts at once, since it needs no tuning.
        return [form for form in proposed if form in self._scores or not form]
