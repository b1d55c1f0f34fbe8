"""The search loop: tune an initial design, then propose and tune batches until the budget ends.

`stepsmith.search` runs it whole, through `run_searches`. The workflow runs it in pieces, and passes
a `Trail`, the record of proposals on disk. What a trail holds is replayed, not proposed again.

A study may list several methods. The loop runs one, so it takes a space from `with_method`.
"""

import time
from collections.abc import Callable
from dataclasses import replace

from stepsmith._latent.codec import Codec
from stepsmith._parallel import one_blas_thread
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.journal import Journal, Trail
from stepsmith._search.methods import Evolution, Exhaustive, RandomSearch, RandomTrees
from stepsmith._search.records import Evaluation, History, Proposal, Search
from stepsmith._search.space import Space

_WITHOUT_VAE = {"random": RandomSearch, "exhaustive": Exhaustive, "evolution": Evolution}


def with_method(space: Space, method: str) -> Space:
    """Return the space that the study would have if `method` were its only search method."""
    if space.settings.search.method == method:
        return space
    alone = type(space)(space.study.changed(search={"method": method}))
    if space.needs_preparing:  # once for all the methods, since it may spend a budget of calls
        alone.prepared = space.prepared
    return alone


def make_method(space: Space, seed: int, codec: Codec | None) -> RandomSearch:
    """Return the search that `search.method` names. `codec` is the trained VAE, if it needs one."""
    (name,) = space.settings.search.methods
    if not space.settings.search.uses_vae:
        return _WITHOUT_VAE[name](space, seed)
    assert codec is not None
    # These are imported on demand, since scikit-optimize is slow to load.
    if name == "latent_bo":
        from stepsmith._search.latent_bo import LatentBO

        return LatentBO(space, seed, codec)
    from stepsmith._search.guided_bo import GuidedBO
    from stepsmith._search.trust_region import TrustRegionBO

    if space.searches_locally:
        return TrustRegionBO(space, seed, codec)
    return GuidedBO(space, seed, codec)


def _timed(propose: Callable[[], list[Proposal]]) -> list[Proposal]:
    """Call `propose`, and return its proposals, each with an equal share of the time taken."""
    began = time.perf_counter()
    with one_blas_thread():
        proposals = propose()
    seconds = (time.perf_counter() - began) / max(1, len(proposals))
    return [replace(proposal, seconds=seconds) for proposal in proposals]


def design(space: Space, seed: int, trail: Trail | None = None) -> list[Proposal]:
    """Return the initial design. It needs no VAE, so it can be tuned while that trains."""
    search = space.settings.search
    if search.method == "exhaustive":  # a proof must cover the forms as they are now
        return _timed(Exhaustive(space, seed).design)
    method = RandomTrees(space, seed) if search.method == "latent_bo" else RandomSearch(space, seed)
    return (trail or Trail()).follow(0, search.initial, lambda: _timed(method.design))


def next_batch(
    method: RandomSearch, history: History, end: int, trail: Trail | None = None
) -> list[Proposal]:
    """Return the rest of the current batch of proposals, up to evaluation `end`.

    A batch is always proposed whole, so that where a run stops never changes what it proposes.
    """
    space, search = method.space, method.space.settings.search
    if len(history) < search.initial:  # the space ran out within the design
        return []
    done = (len(history) - search.initial) % search.batch_size  # of the current batch
    known = history[: len(history) - done]  # the history when that batch began
    if space.has_stalled(known):
        return []

    def whole_batch() -> list[Proposal]:
        starts = space.warm_starts(known)
        return [replace(p, warm_starts=starts) for p in method.propose(known, search.batch_size)]

    stop = min(end, len(known) + search.batch_size)
    return (trail or Trail()).follow(len(history), stop, lambda: _timed(whole_batch)[done:])


def advance(
    method: RandomSearch,
    evaluator: Evaluator,
    history: History,
    end: int,
    trail: Trail | None = None,
) -> list[Evaluation]:
    """Return `history` carried on to `end` evaluations, or until the search ends early."""
    history = list(history)
    while len(history) < end and (proposals := next_batch(method, history, end, trail)):
        history += evaluator.evaluate(proposals)
    return history


def screening(space: Space) -> Space:
    """Return the space in which the forms are first tuned.

    If the study seeks a proof, that is a copy with the `fast` tuner. Its best score is then the
    cut-off that the proof must show no form to beat.
    """
    if not space.settings.seeks_proof:
        return space
    return type(space)(space.study.changed(tuner={"method": "fast"}))


def best_score(history: History) -> float:
    """Return the lowest score in `history`, or infinity if it is empty."""
    return min((entry.fit.score for entry in history), default=float("inf"))


def run_search(
    space: Space, seed: int, codec: Codec | None, threads: int = 1, journal: Journal | None = None
) -> list[Evaluation]:
    """Run a whole search in this process, and return its history.

    `journal` may hold the fits of the study's earlier searches.
    """
    search, method = space.settings.search, make_method(space, seed, codec)
    evaluator = Evaluator(screening(space), threads, journal)
    history = evaluator.evaluate(design(space, seed))
    if space.settings.seeks_proof:
        return Evaluator(space, threads, journal).certify(history, best_score(history))
    if search.method == "exhaustive":
        return history
    return advance(method, evaluator, history, search.initial + search.iterations)


def run_searches(space: Space, codec: Codec | None, threads: int = 1) -> dict[Search, History]:
    """Run each method with each seed, with nothing kept on disk, and return their histories."""
    journal = Journal()
    histories: dict[Search, History] = {}
    for method in space.settings.search.methods:
        alone = with_method(space, method)
        for seed in alone.settings.search.seeds:
            histories[Search(method, seed)] = run_search(alone, seed, codec, threads, journal)
    return histories
