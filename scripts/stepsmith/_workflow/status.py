"""How far a study has come, read from the files that its jobs leave, wherever they run."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from stepsmith._files.ledger import Ledger
from stepsmith._search.journal import Trail
from stepsmith._workflow.plan import StudyPlan

SEARCHING, JUDGING, DONE = "searching", "judging", "done"


@dataclass(frozen=True)
class Status:
    """How far a study has come."""

    stage: str  # the first that is not finished, in words
    evaluated: int
    total: int  # evaluations expected, over all seeds
    best: float  # the lowest score so far


class Follower:
    """A reader of one study's files, which can be asked again and again while its jobs run."""

    def __init__(self, plan: StudyPlan) -> None:
        self.plan = plan
        self._scores: dict[str, float] = {}  # by form
        self._journal = Ledger(Path(plan.journal))
        search = plan.search
        self._total = plan.estimate.evaluations * len(search.seeds)
        self._stages = [  # each with the files that it leaves
            ("preparing", plan.prepared()),
            ("initial design", [f for s in search.seeds for f in plan.history(s, search.initial)]),
            ("training the VAE", [plan.vae.weights] if plan.vae else []),
            (SEARCHING, [file for seed in search.seeds for file in plan.history(seed)]),
            ("proving", [file for files in plan.final_histories().values() for file in files]),
            ("tuning opponents", [plan.working("baselines", "baselines")]),
            (JUDGING, [plan.working("judgement", "judgement")]),
            ("solving the MINLP", plan.minlp_results()),
            ("writing the report", plan.targets()),
        ]

    def status(self) -> Status:
        """Return the present status, reading only what is new in the journal."""
        for record in self._journal.unread():
            self._scores[record["form"]] = math.inf if record["score"] is None else record["score"]
        forms = list(self._scores)
        if self.plan.search.method != "exhaustive":  # the journal also holds other searches
            proposed: list[str] = []
            for seed in self.plan.search.seeds:
                trail = Trail(Path(self.plan.trail, f"seed_{seed}"))
                proposed += trail.forms(self.plan.estimate.evaluations)
            # An invalid tree has an empty form. It counts at once, since it needs no tuning.
            forms = [form for form in proposed if form in self._scores or not form]
        waiting = (name for name, files in self._stages if not all(map(os.path.exists, files)))
        best = min((self._scores[form] for form in forms if form), default=math.inf)
        return Status(next(waiting, DONE), len(forms), max(self._total, len(forms)), best)
