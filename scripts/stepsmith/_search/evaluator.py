"""The evaluation of proposed forms: the black box m of the paper's section 3.2.

To evaluate a form is to tune its constants, which the goal's `Space` does. Every result goes into a
journal, so that no form is tuned twice.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence

from stepsmith._errors import CannotModelError, StudyError
from stepsmith._parallel import map_in_threads, one_blas_thread
from stepsmith._search.fit import Fit
from stepsmith._search.journal import Entry, Journal
from stepsmith._search.records import INVALID, Evaluation, History, Proposal
from stepsmith._search.space import Space

_LOG = logging.getLogger("stepsmith")
_PROGRESS = logging.getLogger("stepsmith.progress")
_PROGRESS_SECONDS = 10.0  # between lines of progress
_ROUNDING = 1e-6  # another library or processor may move a score by this share of it


class Evaluator:
    """A tuner of proposals that consults a journal first, and logs its progress.

    `history` holds the evaluations that came before, which only the lines of progress count.
    """

    def __init__(
        self, space: Space, threads: int = 1, journal: Journal | None = None, history: History = ()
    ) -> None:
        self.space = space
        self.threads = threads
        self.journal = journal or Journal()
        self._best = min(
            (entry.fit for entry in history), key=lambda fit: fit.score, default=Fit(form="")
        )
        self._count = len(history)
        self._last_shown = time.monotonic()

    def evaluate(self, proposals: Sequence[Proposal]) -> list[Evaluation]:
        """Return an evaluation for each proposal, in order. An invalid tree is not tuned."""
        starts = {proposal.form: proposal.warm_starts for proposal in proposals if proposal.form}
        keys = {form: self.space.fit_key(form, starts[form]) for form in starts}
        found = self._fits(keys, lambda form, threads: self.space.tune(form, threads, starts[form]))
        found[""] = Entry(Fit(form="", status=INVALID))
        return [Evaluation(proposal, *found[proposal.form]) for proposal in proposals]

    def certify(self, history: History, cutoff: float) -> list[Evaluation]:
        """Return `history` with a proved lower bound on each form's score.

        A bound is raised only as far as it takes to show that the form cannot beat `cutoff`.
        """
        starts = {entry.fit.form: entry.fit for entry in history}
        found = self._fits(
            {form: self.space.bound_key(form, cutoff) for form in starts},
            lambda form, threads: self.space.bound(starts[form], cutoff, threads),
        )
        bounded = []
        for entry in history:
            fit, is_from_other_code = found[entry.fit.form]
            is_from_other_code |= entry.is_tuned_by_other_code
            bounded.append(Evaluation(entry.proposal, fit, is_from_other_code))
        return bounded

    def _fits(self, keys: dict[str, str], tune: Callable[[str, int], Fit]) -> dict[str, Entry]:
        """Return the fit of each form, from the journal if it is there, and else from `tune`.

        `keys` gives each form's key in the journal. `tune` takes a form and a number of threads.
        """
        forms = list(keys)
        workers = max(1, min(self.threads, len(forms))) if self.space.tunes_side_by_side else 1

        def look_up_or_tune(form: str) -> Entry:
            """Return the journal's entry for a form, or else tune the form and record it."""
            entry = self.journal.get(keys[form], self._is_confirmed)
            if entry is None:
                try:
                    fit = tune(form, self.threads // workers)
                except CannotModelError as error:
                    fit = Fit(form=form, note=str(error))
                if not self.space.study.sandbox.lacks_a_package:  # the user may yet install it
                    self.journal.add(keys[form], fit)
                _LOG.info("evaluated %s: %.6g %s", form, fit.score, fit.note)
                entry = Entry(fit)
            self._show_progress(entry.fit)
            return entry

        with one_blas_thread():
            entries = map_in_threads(look_up_or_tune, forms, workers)
            return dict(zip(forms, entries, strict=True))

    def _is_confirmed(self, stored: Fit) -> bool:
        """Return whether a stored fit still has its score, when that is worked out again."""
        if stored.rule is None:
            return True
        floor = self.space.score_floor
        try:
            again = self.space.rescore(stored)
            if math.isclose(max(again, floor), max(stored.score, floor), rel_tol=_ROUNDING):
                return True
            # A metric that differs from call to call, as a time does, can refute nothing.
            if math.isfinite(again) and self.space.rescore(stored) != again:
                return True
        except StudyError as error:
            _LOG.info("could not score %s again: %s", stored.form, error)
            return False
        _LOG.info("%s was stored with %r, but scores %r", stored.form, stored.score, again)
        return False

    def _show_progress(self, fit: Fit) -> None:
        """Count one more fit, and log the best so far if a line of progress is due."""
        self._count += 1
        self._best = min(self._best, fit, key=lambda candidate: candidate.score)
        if time.monotonic() - self._last_shown > _PROGRESS_SECONDS:
            self._last_shown = time.monotonic()
            score, form = self._best.score, self._best.form
            best = f"best {score:.6g}: {form}" if math.isfinite(score) else "none feasible"
            _PROGRESS.info("%s: %d evaluated, %s", self.space.study.name, self._count, best)
