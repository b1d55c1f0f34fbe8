"""Which files each study needs, and what each job is told.

A working file's path holds a digest of all that determines it: settings, data, and the code of
its stage. So results from other settings are never mistaken for it, and an edit redoes only the
stages whose digest it changes.
"""

import itertools
import json
from collections.abc import Iterable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from stepsmith._errors import StudyError
from stepsmith._files.stored import digest, file_digest
from stepsmith._goals.stages import GOALS, space_of
from stepsmith._imports import LIBRARY, library_digest
from stepsmith._problems.study import Study
from stepsmith._settings.schema import DEFAULT_KIND
from stepsmith._workflow.resources import Estimate

SHARED = "_shared"
_SCORING = (
    "goal",
    "task",
    "problems",
    "steps",
    "metric",
    "aggregate",
    "tolerance",
    "first_step",
    "timeout",
    "bounds",
    "instances",
)
_SEARCH_SCRIPTS = (
    "draw_design",
    "evaluate_batch",
    "propose_batch",
    "iterate_search",
    "certify_forms",
)

# The goal's modules that a job loads by name, beside its definition.
_GOAL_STAGES = {
    "prepared": ("searching",),
    "search": ("searching",),
    "baselines": ("searching", "judging"),
    "judgement": ("searching", "judging"),
    "results": ("publishing",),
    "plots": ("plotting",),
    "report": ("publishing",),
}
# Journals and trails outlive the code. Format version 1 named their folders after digests of its
# code, so those digests stay in every name, as constants.
_JOURNAL_SALT = "78ad8f2b88f6af7d"
_TREES_SALT, _VAE_SALT = "9079173e8ae1ff18", "b05f1d52f3656d37"
_TRAIL_SALT = (
    "f1b8ebf6e7449699",
    "e55bb88533b83c55",
    "f207964a40bad8d3",
    "1d5d6b5541f77ab2",
    "abf95ac1591a1118",
)

_code = cache(library_digest)


def _sorted(params: dict[str, Any]) -> dict[str, Any]:
    """Snakemake compares params as text, so their order must not vary."""
    plain: dict[str, Any] = json.loads(json.dumps(params, sort_keys=True))
    return plain


class VaePlan:
    """One VAE. Studies with the same grammar and settings get the same key, and so share it."""

    def __init__(
        self, study: Study, results: str, scripts: Path, latent: int | None = None
    ) -> None:
        grammar, vae = study.settings.tree_grammar, study.settings.vae
        shape = grammar.shape
        self.nodes = grammar.nodes
        self.tree_params = _sorted({"grammar": shape, "count": vae.trees, "seed": vae.seed})
        self.params = _sorted(
            {"grammar": shape, "vae": vae.model_dump() | {"latent": latent or vae.latent}}
        )
        self.tree_key = digest(self.tree_params, _code(scripts / "sample_trees.py"))
        self.key = digest(self.params, self.tree_key, _code(scripts / "train_vae.py"))
        first = _sorted({"grammar": study.settings.goal.first_grammar(study.settings).shape})
        trees = digest(self.tree_params | first, _TREES_SALT)
        self.meaning = digest(self.params | first, trees, _VAE_SALT)
        shared = Path(results, SHARED).as_posix()
        self.trees = f"{shared}/trees/{self.tree_key}.npz"
        self.weights = f"{shared}/vae/{self.key}.npz"
        self.report = f"{shared}/vae/{self.key}.json"
        self.megabytes = 1500 + vae.trees * grammar.nodes * len(grammar.symbols) // 20_000
        self.minutes = 10 + (vae.iterations or 1500) * grammar.nodes // 2000
        self.most_minutes = study.settings.max_job_minutes


class StudyPlan:
    def __init__(self, study: Study, results: str, scripts: Path) -> None:
        self.study, self.search = study, study.settings.search
        self.estimate = Estimate(space_of(study))
        self.most_minutes = study.settings.max_job_minutes
        self.folder, self._scripts = Path(results, study.name).as_posix(), scripts
        self.vae = VaePlan(study, results, scripts) if self.search.uses_vae else None
        self._settings = study.settings.model_dump(mode="json", exclude_none=True)
        self._goal, grammar = study.settings.goal, study.settings.tree_grammar
        if "grammar" not in self._goal.ignores:
            self._settings["grammar"] |= grammar.shape
        self._files = [file_digest(path) for path in study.files]

    @property
    def environment(self) -> str | None:
        named = self.study.settings.environment
        return str(self.study.path.parent / named) if named else None

    def _slice(self, *sections: str, **keys: Iterable[str]) -> dict[str, Any]:
        whole = {
            name: self._settings[name] for name in (*_SCORING, *sections) if name in self._settings
        }
        whole["goal"] = {k: v for k, v in whole["goal"].items() if k not in self._goal.cosmetic}
        if self._goal.kind == DEFAULT_KIND:  # format version 1 knew no other
            del whole["goal"]
        parts = {
            name: {k: v for k, v in self._settings[name].items() if k in wanted}
            for name, wanted in keys.items()
        }
        return whole | parts

    @cached_property
    def _slices(self) -> dict[str, dict[str, Any]]:
        # The number of iterations is left out, so that a longer run reuses a shorter one.
        steering = ("method", "initial", "batch", "guesses", "penalty")
        return {
            "journal": self._slice("tuner"),
            "prepared": self._slice("tuner"),
            "search": self._slice("tuner", "grammar", search=steering),
            "baselines": self._slice(
                "baselines", tuner=("time_limit", "samples"), grammar=("operands",)
            ),
            "minlp": self._slice(
                "grammar", tuner=("gap", "samples"), minlp=("time_limit", "warm_start")
            ),
            "judgement": self._slice("tuner", "grammar", search=("method",)),
        }

    def _name(self, stage: str, code: Iterable[str], *upstream: Any) -> str:
        environment = self.environment and file_digest(Path(self.environment))
        return digest(self._slices.get(stage), self._files, environment, code, upstream)

    @cached_property
    def keys(self) -> dict[str, str]:
        def key(stage: str, scripts: Iterable[str], *upstream: Any) -> str:
            code = [_code(self._scripts / f"{script}.py") for script in scripts]
            modules = ("definition", *_GOAL_STAGES.get(stage, ()))
            code += [_code(GOALS / self._goal.kind / f"{module}.py") for module in modules]
            return self._name(stage, code, *upstream)

        keys = {"journal": self._name("journal", [], _JOURNAL_SALT)}
        own = self._goal.first_grammar(self.study.settings)
        trail = [self.vae and self.vae.meaning, *[own.shape] * bool(own.own_arities)]
        keys["trail"] = self._name("search", _TRAIL_SALT, *trail)
        keys["prepared"] = key("prepared", ["prepare_search"])
        prepared = self.estimate.space.needs_preparing and keys["prepared"]
        keys["search"] = key("search", _SEARCH_SCRIPTS, prepared, self.vae and self.vae.key)
        keys["baselines"] = key("baselines", ["tune_baselines"], prepared)
        keys["minlp"] = key("minlp", ["solve_minlp"])
        keys["judgement"] = key(
            "judgement",
            ["judge_rule"],
            keys["search"],
            keys["baselines"],
            self.search.seeds,
            self.search.iterations,
        )
        solved = [keys["judgement"], keys["minlp"], self.study.settings.minlp.solvers]
        keys["results"] = key("results", ["publish_results"], solved, self._settings["goal"])
        keys["plots"] = key("plots", ["draw_plots"], solved, self._settings["plots"])
        keys["report"] = key(
            "report", ["write_report"], keys["results"], keys["plots"], self._settings
        )
        return keys

    @cached_property
    def _tuner_code(self) -> str:
        """A digest of the code that takes a form to its fit."""
        goal = GOALS / self._goal.kind
        files = LIBRARY / "_search" / "evaluator.py", goal / "definition.py", goal / "searching.py"
        return digest([_code(file) for file in files])

    @property
    def journal(self) -> str:
        return f"{self.folder}/work/journal/{self.keys['journal']}"

    @property
    def trail(self) -> str:
        return f"{self.folder}/work/search/{self.keys['trail']}"

    @property
    def calls(self) -> str:
        """Named by the problems alone, so that any other edit goes on from the calls made."""
        name = digest(self._settings["task"], self._settings["problems"], self._files)
        return f"{self.folder}/work/calls/{name}"

    def params(self, stage: str, key: str, **more: Any) -> dict[str, Any]:
        if key != self.keys[stage]:  # a cluster job reads the study again when it starts
            raise StudyError(
                f"{self.study.path}: the study or the code changed during the run; run again"
            )
        kept = {"journal": self.journal, "trail": self.trail}
        kept |= {"tuner_code": self._tuner_code, "search_code": self.keys["search"]}
        settings = {
            "path": str(self.study.path),
            "files": self._files,
            "own_environment": bool(self.environment),
            "settings": self._slices[stage],
        }
        if self.study.counts_calls:
            settings["calls"] = self.calls
        return _sorted(settings | (kept if stage == "search" else {}) | more)

    def final_params(self, part: str) -> dict[str, Any]:
        """For the files that users read, whose paths hold no digest."""
        slices = {
            "results": self._slices["judgement"] | {"goal": self._settings["goal"]},
            "plots": self._slice("grammar", "plots"),
            "report": self._settings,
        }
        return _sorted({"name": self.study.name, "key": self.keys[part], "settings": slices[part]})

    def stamp(self, part: str) -> str:
        """Exists only for the settings that `part` was last made with, even without .snakemake."""
        return f"{self.folder}/work/current/{part}/{self.keys[part]}.json"

    def working(self, stage: str, name: str) -> str:
        return f"{self.folder}/work/{stage}/{self.keys[stage]}/{name}.json"

    def _shards(self, seed: int | str, stem: str, count: int) -> list[str]:
        return [
            self.working("search", f"seed_{seed}/{stem}_{shard}_of_{count}")
            for shard in range(1, count + 1)
        ]

    def history(self, seed: int | str, end: int | None = None) -> list[str]:
        """The files that hold a seed's evaluations, up to number `end`, earliest first."""
        search = self.search
        files = self._shards(seed, "evaluated_design", search.shards)
        if search.method == "exhaustive":
            return files
        end = search.initial + search.iterations if end is None else end
        cuts = [
            *range(search.initial, end, search.batch_size if search.fan_out else search.block),
            end,
        ]
        for start, stop in itertools.pairwise(cuts):
            if search.fan_out:
                files += self._shards(
                    seed, f"evaluated_{start}-{stop}", min(search.shards, stop - start)
                )
            else:
                files.append(self.working("search", f"seed_{seed}/iterated_{start}-{stop}"))
        return files

    def final_histories(self) -> dict[str, list[str]]:
        proves = self.study.settings.seeks_proof
        return {
            f"seed_{seed}": self._shards(seed, "certified", self.search.shards)
            if proves
            else self.history(seed)
            for seed in self.search.seeds
        }

    def evaluations_in(self, batch: str, shards: int | str = 1) -> float:
        if batch != "design":
            start, end = map(int, batch.split("-"))
            return (end - start) / int(shards)
        return (
            self.estimate.evaluations if self.search.method == "exhaustive" else self.search.initial
        ) / int(shards)

    def prepared(self) -> list[str]:
        return [self.working("prepared", "prepared")] * self.estimate.space.needs_preparing

    def minlp_results(self) -> list[str]:
        solvers = () if "minlp" in self._goal.ignores else self.study.settings.minlp.solvers
        return [self.working("minlp", solver) for solver in solvers]

    def targets(self) -> list[str]:
        names = ("best_rule.json", "history.csv", "baselines.csv", "plots", "report.html")
        return [
            *map(self.stamp, ("results", "plots", "report")),
            *(f"{self.folder}/{name}" for name in names),
        ]
