"""The search loop. The workflow runs it in pieces; `stepsmith.search` runs it whole."""

import time
from collections.abc import Callable
from dataclasses import replace

from stepsmith._latent.codec import Codec
from stepsmith._parallel import one_blas_thread
from stepsmith._problems.study import Study
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.methods import Evolution, Exhaustive, RandomSearch, RandomTrees
from stepsmith._search.records import Evaluation, History, Proposal
from stepsmith._search.space import Space
from stepsmith._search.teachers import with_teachers


def make_method(study: Study, seed: int, codec: Codec | None) -> RandomSearch:
    space, name = Space(study), study.settings.search.method
    if not study.settings.search.uses_vae:
        return {"random": RandomSearch, "exhaustive": Exhaustive, "evolution": Evolution}[name](
            space, seed
        )
    assert codec is not None
    if name == "latent_bo":
        from stepsmith._search.latent_bo import LatentBO

        return LatentBO(space, seed, codec)
    from stepsmith._search.guided_bo import GuidedBO
    from stepsmith._search.trust_region import TrustRegionBO

    local = space.guesses and not space.is_enumerable
    return (TrustRegionBO if local else GuidedBO)(space, seed, codec)


def _timed(propose: Callable[[], list[Proposal]]) -> list[Proposal]:
    began = time.perf_counter()
    with one_blas_thread():
        proposals = propose()
    seconds = (time.perf_counter() - began) / max(1, len(proposals))
    return [replace(proposal, seconds=seconds) for proposal in proposals]


def design(study: Study, seed: int) -> list[Proposal]:
    """The first forms. They need no VAE, so they can be tuned while it trains."""
    kinds = {"exhaustive": Exhaustive, "latent_bo": RandomTrees}
    return _timed(kinds.get(study.settings.search.method, RandomSearch)(Space(study), seed).design)


def next_batch(method: RandomSearch, history: History, end: int) -> list[Proposal]:
    """The rest of the current batch, up to evaluation `end`.

    A batch is always proposed whole, so that where a run stops never changes what it proposes.
    """
    search = method.space.settings.search
    if len(history) < search.initial:  # the space ran out within the design
        return []
    done = (len(history) - search.initial) % search.batch_size
    known = history[: len(history) - done]
    proposals = _timed(
        lambda: with_teachers(method.space.study, method.propose(known, search.batch_size), known)
    )
    return proposals[done : done + end - len(history)]


def advance(
    method: RandomSearch, evaluator: Evaluator, history: History, end: int
) -> list[Evaluation]:
    """`history` carried on to `end` evaluations, or until the space runs out."""
    history = list(history)
    while len(history) < end and (proposals := next_batch(method, history, end)):
        history += evaluator.evaluate(proposals)
    return history


def screening(study: Study) -> Study:
    """Where a proof follows, the forms are first tuned by `fast`, to find the cut-off."""
    return study.changed(tuner={"method": "fast"}) if study.settings.seeks_proof else study


def best_score(history: History) -> float:
    return min((entry.fit.score for entry in history), default=float("inf"))


def run_search(study: Study, seed: int, codec: Codec | None, threads: int = 1) -> list[Evaluation]:
    search, method = study.settings.search, make_method(study, seed, codec)
    evaluator = Evaluator(screening(study), threads)
    history = evaluator.evaluate(design(study, seed))
    if study.settings.seeks_proof:
        return Evaluator(study, threads).certify(history, best_score(history))
    if search.method == "exhaustive":
        return history
    return advance(method, evaluator, history, search.initial + search.iterations)
