"""Estimates of a study's size and cost, for `stepsmith check` and for job resources."""

import math
from functools import cached_property

from stepsmith._search.space import Space
from stepsmith._settings.problems import SPLITS

_PROPOSAL_SECONDS = {"latent_bo": 0.15, "guided_bo": 0.2}  # for one batch
_OPPONENT_EVALUATIONS = 15  # what tuning the opponents and judging cost, in evaluations
_VAE_SECONDS = 10.0  # for a thousand iterations
_STARTING_SECONDS = 20.0  # for a dozen jobs to start, and for the plots


class Estimate:
    """Rough figures for one study. An evaluation is the tuning of one form.

    `stepsmith check` replaces some of them with what it has counted or timed.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.study = space.study
        self.settings = space.settings
        self.grammar = space.grammar
        self.calling_seconds = 0.0  # of `space.usual_calls`, once a call has been timed

    @cached_property
    def evaluations(self) -> dict[str, int]:
        """The evaluations for one seed, by search method."""
        search = self.settings.search
        counts = dict.fromkeys(search.methods, search.initial + search.iterations)
        if "exhaustive" in counts:  # about one tree in ten has a form of its own
            counts["exhaustive"] = max(1, self.grammar.count() // 10)
        return counts

    @cached_property
    def seconds_per_evaluation(self) -> float:
        """The goal's own guess for the tuner `fast`, and the time limit for the others."""
        tuner = self.settings.tuner
        fast = self.space.seconds_per_evaluation
        return min(fast, tuner.time_limit) if tuner.method == "fast" else tuner.time_limit

    @property
    def run_seconds(self) -> float:
        """The seconds that the whole study takes on one core, with nothing stored yet."""
        settings, search, vae = self.settings, self.settings.search, self.settings.vae
        searching = 0.0
        for method, alone in search.by_method().items():
            proposing = _PROPOSAL_SECONDS.get(method, 0.0) * alone.iterations / alone.batch_size
            tuning = self.evaluations[method] * self.seconds_per_evaluation
            searching += len(alone.seeds) * (tuning + proposing)
        solves_minlp = "minlp" not in settings.goal.ignores and not self.study.has_user_code
        minlp = training = 0.0
        if solves_minlp and "scip" in settings.minlp.solvers:
            minlp = settings.minlp.time_limit
        if search.uses_vae:
            training = _VAE_SECONDS * (vae.iterations or 1000) / 1000
        opponents = _OPPONENT_EVALUATIONS * min(
            self.seconds_per_evaluation, self.space.seconds_per_evaluation * 10
        )
        others = opponents + minlp + training + _STARTING_SECONDS
        return searching + self.calling_seconds + others

    def minutes(self, evaluations: float) -> int:
        """Return a time limit for a job that makes so many evaluations.

        With users' code, each may take any time up to the tuner's limit.
        """
        each = self.settings.tuner.time_limit
        calls_python = self.study.has_user_code or self.settings.measure.needs_python
        if not calls_python and self.settings.tuner.method == "fast":
            each = min(each, 10 * self.seconds_per_evaluation)
        return 10 + math.ceil(evaluations * (each + 1) / 60)

    @property
    def budget_minutes(self) -> int:
        """The longest that a budget's calls of users' code can take."""
        if not (self.study.counts_calls and self.study.has_user_code):
            return 0
        return math.ceil(self.space.usual_calls * self.study.timeout / 60)

    @cached_property
    def megabytes(self) -> int:
        """The memory to ask for: 1500 MB for the libraries, and more for a large study."""
        instances = [run.instance for split in SPLITS for run in self.study.runs(split)]
        # In bytes: the instances' data, and the work arrays for many sets of constants at once.
        data = 12 * sum(instance.terms for instance in instances)
        lanes = 64 * (10 + self.grammar.depth) * max(instance.size for instance in instances) * 4
        return 1500 + (data + lanes) // 10**6 + max(self.evaluations.values()) // 500
