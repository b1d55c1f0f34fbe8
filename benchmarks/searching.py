"""Searches that share one journal, so that a form is tuned once however many runs try it."""

from stepsmith._api import trained_codec
from stepsmith._goals.stages import space_of
from stepsmith._problems.study import Study
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.methods import RandomSearch
from stepsmith._search.records import Evaluation
from stepsmith._search.runner import advance, design, make_method


def method_for(case: Study, name: str, seed: int) -> RandomSearch:
    case = case.changed(search={"method": name})
    settings = case.settings
    codec = (
        trained_codec(settings.tree_grammar, settings.vae.model_dump_json())
        if settings.search.uses_vae
        else None
    )
    return make_method(space_of(case), seed, codec)


def run(method: RandomSearch, evaluator: Evaluator) -> list[Evaluation]:
    search = method.space.settings.search
    first = evaluator.evaluate(design(method.space, method.seed))
    return advance(method, evaluator, first, search.initial + search.iterations)
