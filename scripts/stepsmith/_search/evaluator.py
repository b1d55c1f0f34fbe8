"""Tuning proposed forms, through the journal."""

import logging
import math
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from stepsmith._errors import CannotModelError
from stepsmith._parallel import map_in_threads, one_blas_thread
from stepsmith._problems.study import Study
from stepsmith._search.journal import Journal
from stepsmith._search.records import INVALID, Evaluation, History, Proposal
from stepsmith._tuning.fit import Fit
from stepsmith._tuning.tuners import tune_rule

_LOG = logging.getLogger("stepsmith")
_PROGRESS = logging.getLogger("stepsmith.progress")
_MISSING_PACKAGE = re.compile("raised (ModuleNotFound|Import)Error")
_PROGRESS_SECONDS = 10.0


class Evaluator:
    def __init__(
        self, study: Study, threads: int = 1, journal: Journal | None = None, history: History = ()
    ) -> None:
        self.study, self.threads, self.journal = study, threads, journal or Journal()
        self._best = min(
            (entry.fit for entry in history), key=lambda fit: fit.score, default=Fit(form="")
        )
        self._count, self._shown = len(history), time.monotonic()

    def evaluate(self, proposals: Sequence[Proposal]) -> list[Evaluation]:
        teachers = {proposal.form: proposal.teachers for proposal in proposals if proposal.form}

        def tune(form: str, threads: int) -> Fit:
            return tune_rule(self.study, self.study.rule(form), threads, teachers[form])

        # The tuner is in the key, since the screening for a proof shares the proof's journal.
        method = self.study.settings.tuner.method
        keys = {form: " after ".join([f"{method}: {form}", *teachers[form]]) for form in teachers}
        fits = self._each(keys, tune)
        return [
            Evaluation(p, fits[p.form] if p.form else Fit(form="", status=INVALID))
            for p in proposals
        ]

    def certify(self, history: History, cutoff: float) -> list[Evaluation]:
        """Bound each form, only as far as it takes to show that it cannot beat `cutoff`."""
        from stepsmith._tuning.certified import tune_certified

        starts = {entry.fit.form: entry.fit for entry in history}

        def tune(form: str, threads: int) -> Fit:
            began = time.perf_counter()
            fit = tune_certified(self.study, self.study.rule(form), threads, starts[form], cutoff)
            return replace(fit, seconds=starts[form].seconds + time.perf_counter() - began)

        fits = self._each({form: f"below {cutoff!r}: {form}" for form in starts}, tune)
        return [replace(entry, fit=fits[entry.fit.form]) for entry in history]

    def _each(self, keys: dict[str, str], tune: Callable[[str, int], Fit]) -> dict[str, Fit]:
        """The fit of each form, from the journal if its key is there."""
        forms = list(keys)
        settings = self.study.settings
        # SCIP holds the interpreter, and timed runs must not compete for the processor.
        alone = settings.tuner.method == "scip" or settings.measure == "wall_time"
        side_by_side = 1 if alone else max(1, min(self.threads, len(forms)))

        def work(form: str) -> Fit:
            fit = self.journal.get(keys[form])
            if fit is None:
                try:
                    fit = tune(form, self.threads // side_by_side)
                except CannotModelError as error:
                    fit = Fit(form=form, note=str(error))
                if not _MISSING_PACKAGE.search(fit.note):  # the user may yet install it
                    self.journal.add(keys[form], fit)
                _LOG.info("evaluated %s: %.6g %s", form, fit.score, fit.note)
            self._report(fit)
            return fit

        with one_blas_thread():
            return dict(zip(forms, map_in_threads(work, forms, side_by_side), strict=True))

    def _report(self, fit: Fit) -> None:
        self._count += 1
        self._best = min(self._best, fit, key=lambda candidate: candidate.score)
        if time.monotonic() - self._shown > _PROGRESS_SECONDS:
            self._shown = time.monotonic()
            best = (
                f"best {self._best.score:.6g}: {self._best.rule}"
                if math.isfinite(self._best.score)
                else "none feasible"
            )
            _PROGRESS.info("%s: %d evaluated, %s", self.study.name, self._count, best)
