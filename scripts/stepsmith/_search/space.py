"""The search space of a study: all that a search method needs to know of a goal.

A *tree* is an expression of the study's grammar. A *form* is the text of a simplified tree, with
its constants still free, so trees such as `c*g` and `g*c` share one. To *tune* a form is to find
its best constants, which gives a `Fit` with a *score*: the lower, the better. A *guess* is a form
that the study asks to have tried. The *journal* keeps fits on disk.
"""

import math
import random
import zlib
from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stepsmith import _limits
from stepsmith._errors import CannotModelError, StudyError
from stepsmith._expressions.nodes import NUMBER, Expr, walk
from stepsmith._expressions.printer import to_text
from stepsmith._files.stored import plain
from stepsmith._parallel import one_blas_thread
from stepsmith._problems.study import Study
from stepsmith._search.edits import Editor
from stepsmith._search.fit import Fit
from stepsmith._search.records import History, Proposal
from stepsmith._settings.problems import SPLITS

_DRAW_TRIES = 3000  # random trees to try for a new form, before the whole space is listed
_BUCKETS = 128  # hashed features: more collide less often, and slow the Gaussian process
_SIGN_BIT = 1 << 20  # of a token's hash; it is independent of the bits that choose the bucket


def show_count(count: int) -> str:
    """Return a count as text: in full, or with an exponent if it is huge."""
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"


def hashed(tokens: Iterable[str]) -> np.ndarray:
    """Return counts of `tokens` in a vector of fixed length, by feature hashing.

    Each token adds 1 or -1 to the entry that its hash picks, so collisions cancel on average
    (Weinberger and others, 2009).
    """
    counts = np.zeros(_BUCKETS)
    for token in tokens:
        code = zlib.crc32(token.encode())
        counts[code % _BUCKETS] += 1 if code & _SIGN_BIT else -1
    return counts


class Described(NamedTuple):
    """What the Gaussian process of `guided_bo` knows of a form before it is tuned."""

    features: np.ndarray  # from `Space.features`
    estimate: float  # from `Space.estimate`


class Space(ABC):
    """The forms of one study, and the way to tune them. Each goal subclasses this.

    The methods down to `check_tuner` are a goal's to override. The rest are the same for all.
    """

    calls_folder: Path | None = None  # where the workflow lets a goal journal calls of the problems

    def __init__(self, study: Study) -> None:
        self.study, self.settings = study, study.settings
        self.grammar = study.settings.tree_grammar
        self._forms: dict[Expr, str | None] = {}
        self._described: dict[str, Described] = {}

    @abstractmethod
    def tune(self, form: str, threads: int = 1, warm_starts: Sequence[str] = ()) -> Fit:
        """Return the form's best constants, with the seconds that it took to find them.

        Only the study, `form` and `warm_starts` may decide them, and never `threads`. `Fit.rule` is
        None exactly if the score is infinite.
        """

    @abstractmethod
    def rescore(self, fit: Fit) -> float:
        """Return the score of a stored fit, worked out anew from its constants and details."""

    @property
    @abstractmethod
    def seconds_per_evaluation(self) -> float:
        """A rough time for tuning one form, from which the workflow sizes its jobs.

        It must read no clock, and call no user's code.
        """

    @property
    def usual_calls(self) -> float:
        """How often a whole study calls the user's problem, or 0 if that does not set its time.

        `stepsmith check` times one call, to forecast the study's time.
        """
        return 0.0

    def forecast(self) -> list[str]:
        """Return lines for `stepsmith check` that say what the study's budget of calls will buy."""
        return []

    @property
    def run_counts(self) -> list[int]:
        """The number of runs in each split of the instances: to tune, to select and to test."""
        return [len(self.study.runs(split)) for split in SPLITS]

    def prepare(self) -> dict[str, Any]:
        """Do the costly work that tuning and judging share, and return it as plain data.

        If a goal overrides this, the workflow gives it one job, and every later job finds the
        result in `prepared`.
        """
        return {}

    def parse(self, text: str) -> Expr:
        """Return the expression for the text of a tree, a form or a guess."""
        return self.grammar.read(text)

    def simplified(self, tree: Expr) -> Expr:
        """Return the one expression that stands for all trees that mean the same as `tree`."""
        return tree

    def admits(self, form: Expr) -> bool:
        """Return whether the study's limits allow this simplified tree."""
        return form.size <= (self.settings.grammar.max_size or _limits.RULE_NODES)

    def features(self, form: str) -> np.ndarray:
        """Return the form as a point for the Gaussian process. Unlike forms lie about 2 apart.

        By default it counts the symbols and the pairs of parent and child, and adds the size.
        """
        expr = self.parse(form)
        tokens = []
        for node in walk([expr]):
            name = node.name or node.op
            children = (f"{name} {i} {arg.name or arg.op}" for i, arg in enumerate(node.args))
            tokens += [name, *children]
        return np.append(0.4 * hashed(tokens), 0.3 * math.log(expr.size))

    def estimate(self, form: str) -> float:
        """Return a prediction of the form's tuned score, in about a millisecond.

        Only the order in which it puts the forms counts, and `guided_bo` learns how far to trust
        it.
        """
        return 0.0

    @cached_property
    def editor(self) -> Editor:
        """The mutations and the crossover for this goal's trees."""
        return Editor(self.grammar)

    @property
    def score_floor(self) -> float:
        """The score at and below which all forms count as equally good."""
        return -math.inf

    @property
    def searches_locally(self) -> bool:
        """Whether `guided_bo` should stay near the guesses."""
        return False

    def has_stalled(self, history: History) -> bool:
        """Return whether a search should end early, since it no longer gains."""
        return False

    def classical(self) -> list[str]:
        """Return the textbook forms that the guess `classical` stands for."""
        return []

    def warm_starts(self, history: History) -> tuple[str, ...]:
        """Return the earlier results that the tuning of the next forms should start from."""
        return ()

    def bound(self, start: Fit, cutoff: float, threads: int) -> Fit:
        """Return `start` with a proved lower bound, raised no further than `cutoff`."""
        raise CannotModelError("this goal proves no bounds on a form")

    def fit_key(self, form: str, warm_starts: Sequence[str] = ()) -> str:
        """Return the journal's key for what `tune` gives. A new key sets stored fits aside."""
        # The tuner is in the key, since the screening for a proof shares the proof's journal.
        return " after ".join([f"{self.settings.tuner.method}: {form}", *warm_starts])

    def bound_key(self, form: str, cutoff: float) -> str:
        """Return the journal's key for what `bound` gives."""
        return f"below {cutoff!r}: {form}"

    @property
    def tunes_side_by_side(self) -> bool:
        """Whether several threads may call `tune` at once."""
        return True

    def withdrawn(self, evidence: Mapping[str, Any]) -> list[str]:
        """Return the reasons, if any, why a proof in an earlier evidence.json does not stand."""
        return []

    def check_tuner(self) -> None:
        """Raise StudyError, through `study.source.error`, if no form could be tuned."""
        if self.settings.tuner.method != "fast":
            raise self.study.source.error(["tuner", "method"], "this goal has only the fast tuner")

    @cached_property
    def prepared(self) -> dict[str, Any]:
        """The result of `prepare`, worked out once."""
        with one_blas_thread():
            return plain(self.prepare())

    @property
    def needs_preparing(self) -> bool:
        """Whether the goal overrides `prepare`."""
        return type(self).prepare is not Space.prepare

    def form(self, tree: Expr) -> str | None:
        """Return the tree's form, or None if the study rules it out."""
        form = self.simplified(tree)
        if form not in self._forms:
            self._forms[form] = to_text(form) if self.admits(form) else None
        return self._forms[form]

    def described(self, form: str) -> Described:
        """Return the form's features and its estimate, which are worked out only once."""
        if form not in self._described:
            self._described[form] = Described(self.features(form), self.estimate(form))
        return self._described[form]

    def propose(self, tree: Expr, origin: str) -> Proposal:
        """Return a proposal of the tree's form. `origin` says how the search came by it."""
        # A guess with numbers stays as it was written: they may be there to scale a constant.
        as_written = any(node.op == NUMBER for node in walk([tree]))
        form = tree if as_written else self.simplified(tree)
        return Proposal(to_text(form), origin, to_text(tree))

    def sample(self, rng: random.Random) -> Expr:
        """Draw a random tree within `grammar.max_size`. The study may still rule out its form."""
        return self.grammar.sample(rng, self.settings.grammar.max_size)

    @property
    def is_enumerable(self) -> bool:
        """Whether the grammar has few enough trees to list them all."""
        return self.grammar.count() <= _limits.ENUMERATED_TREES

    @cached_property
    def everything(self) -> dict[str, Expr]:
        """Every form that the study allows, each with the first tree that gives it."""
        forms: dict[str, Expr] = {}
        for tree in self.grammar.enumerate():
            if form := self.form(tree):
                forms.setdefault(form, tree)
        return forms

    def draw(self, rng: random.Random, taken: Container[str]) -> Expr | None:
        """Return a random tree of an allowed form not in `taken`, or None if none is found."""
        for _ in range(_DRAW_TRIES):
            tree = self.sample(rng)
            form = self.form(tree)
            if form and form not in taken:
                return tree
        forms = self.everything if self.is_enumerable else {}
        left = [tree for form, tree in forms.items() if form not in taken]
        return rng.choice(left) if left else None

    @cached_property
    def guesses(self) -> list[Proposal]:
        """The study's guesses, once each. They are tried even outside the grammar or its limits."""
        proposals = []
        for index, guess in enumerate(self.settings.search.guesses):
            try:
                texts = self.classical() if guess.lower() == "classical" else [guess]
                proposals += [self.propose(self.parse(text), "guess") for text in texts]
            except StudyError as error:
                raise self.study.source.error(["search", "guesses", index], error) from None
        return list({proposal.form: proposal for proposal in proposals}.values())

    def check(self) -> None:
        """Raise StudyError for a study that cannot be searched. A goal may add to this."""
        search = self.settings.search
        error = self.study.source.error
        guesses = self.guesses
        if "exhaustive" in search.methods and not self.is_enumerable:
            raise error(
                ["search", "method"],
                f"the grammar has {show_count(self.grammar.count())} trees, and exhaustive search"
                f" takes {_limits.ENUMERATED_TREES:,} at most; use guided_bo or evolution, or a"
                " smaller grammar",
            )
        if search.method != "exhaustive" and len(guesses) > search.initial:
            raise error(
                ["search", "initial"],
                f"the initial design must have room for the {len(guesses)} guesses",
            )
        if not guesses and self.draw(random.Random(0), ()) is None:
            raise error(["grammar"], "no rule of this grammar meets `max_size` and `vanish`")
