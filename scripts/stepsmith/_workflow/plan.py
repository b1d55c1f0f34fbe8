"""Which files each study needs, and what each job is told.

The path of a working file holds its stage's "key": a digest of the settings that the stage reads
(its "slice"), of the data, of the stage's code, and of the keys of the stages before it. So results
from other settings are never mistaken for it, and an edit redoes only the stages whose key it
changes. The files that users read have fixed names, so they depend on a "stamp" instead: a small
file that exists only for the current key.

Three stores are named without the code, so that they outlive it. The "journal" holds every tuned
form, the "trail" each search's proposals in order, and "calls" the problem's values under a budget
of calls.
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

SHARED = "_shared"  # the folder, beside the studies' results, for what they have in common
# The settings that any score depends on, and so every stage.
_SCORING_SETTINGS = (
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
    "guarantee",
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
_TREES_SALT = "9079173e8ae1ff18"
_VAE_SALT = "b05f1d52f3656d37"
_TRAIL_SALT = (
    "f1b8ebf6e7449699",
    "e55bb88533b83c55",
    "f207964a40bad8d3",
    "1d5d6b5541f77ab2",
    "abf95ac1591a1118",
)

_code = cache(library_digest)  # of a file, with all of the library that it imports


def _with_sorted_keys(params: dict[str, Any]) -> dict[str, Any]:
    """Return the params with their keys sorted, since Snakemake compares params as text."""
    plain: dict[str, Any] = json.loads(json.dumps(params, sort_keys=True))
    return plain


class VaePlan:
    """The files and parameters of one VAE, which studies with equal settings for it share.

    Attributes:
        tree_params, params: for the jobs that sample its trees and that train it.
        tree_key, key: the digests in those two jobs' paths.
        lasting_key: like `key`, but without the code, for the name of a trail.
        trees, weights, report: its files.
    """

    def __init__(
        self, study: Study, results: str, scripts: Path, latent: int | None = None
    ) -> None:
        """Plan the study's VAE. `latent` replaces its latent size, for the sweep over sizes."""
        grammar, vae = study.settings.tree_grammar, study.settings.vae
        shape = grammar.shape
        self.nodes = grammar.nodes
        self.tree_params = _with_sorted_keys(
            {"grammar": shape, "count": vae.trees, "seed": vae.seed}
        )
        self.params = _with_sorted_keys(
            {"grammar": shape, "vae": vae.model_dump() | {"latent": latent or vae.latent}}
        )
        self.tree_key = digest(self.tree_params, _code(scripts / "sample_trees.py"))
        self.key = digest(self.params, self.tree_key, _code(scripts / "train_vae.py"))
        first = _with_sorted_keys(
            {"grammar": study.settings.goal.first_grammar(study.settings).shape}
        )
        trees = digest(self.tree_params | first, _TREES_SALT)
        self.lasting_key = digest(self.params | first, trees, _VAE_SALT)
        shared = Path(results, SHARED).as_posix()
        self.trees = f"{shared}/trees/{self.tree_key}.npz"
        self.weights = f"{shared}/vae/{self.key}.npz"
        self.report = f"{shared}/vae/{self.key}.json"
        # Generous guesses, to ask a cluster for.
        self.megabytes = 1500 + vae.trees * grammar.nodes * len(grammar.symbols) // 20_000
        self.minutes = 10 + (vae.iterations or 1500) * grammar.nodes // 2000
        self.most_minutes = study.settings.max_job_minutes


class StudyPlan:
    """The files of one study in the folder `results`, and the parameters of its jobs.

    `scripts` is the folder of the jobs' scripts, whose text goes into the keys.
    """

    def __init__(self, study: Study, results: str, scripts: Path) -> None:
        self.study = study
        self.search = study.settings.search
        self.estimate = Estimate(space_of(study))
        self.most_minutes = study.settings.max_job_minutes
        self.folder = Path(results, study.name).as_posix()
        self._scripts = scripts
        self.vae = VaePlan(study, results, scripts) if self.search.uses_vae else None
        self._settings = study.settings.model_dump(mode="json", exclude_none=True)
        self._goal = study.settings.goal
        grammar = study.settings.tree_grammar
        if "grammar" not in self._goal.ignores:
            self._settings["grammar"] |= grammar.shape
        self._files = [file_digest(path) for path in study.files]

    @property
    def environment(self) -> str | None:
        """The path of the study's own conda file, if it has one."""
        named = self.study.settings.environment
        return str(self.study.path.parent / named) if named else None

    def _slice(self, *sections: str, **keys: Iterable[str]) -> dict[str, Any]:
        """Return the settings that scores depend on, and some more.

        Each of `sections` is added whole. Each keyword names a section, and lists the keys to add.
        """
        whole = {
            name: self._settings[name]
            for name in (*_SCORING_SETTINGS, *sections)
            if name in self._settings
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
        """The settings that each stage reads. Its jobs are given no others."""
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
        """Return a digest of a stage's settings, the data, its `code` and what it builds on."""
        environment = file_digest(Path(self.environment)) if self.environment else None
        return digest(self._slices.get(stage), self._files, environment, code, upstream)

    @cached_property
    def keys(self) -> dict[str, str]:
        """The key of each stage, and the names of the journal and the trail."""

        def key(stage: str, scripts: Iterable[str], *upstream: Any) -> str:
            """Return the key of a stage whose jobs run `scripts`, after those of `upstream`."""
            code = [_code(self._scripts / f"{script}.py") for script in scripts]
            modules = ("definition", *_GOAL_STAGES.get(stage, ()))
            code += [_code(GOALS / self._goal.kind / f"{module}.py") for module in modules]
            return self._name(stage, code, *upstream)

        # Each key takes in those of the stages that it reads, so a change reruns all that follows.
        keys = {"journal": self._name("journal", [], _JOURNAL_SALT)}
        keys["trail"] = self._trail_key()
        keys["prepared"] = key("prepared", ["prepare_search"])
        prepared = keys["prepared"] if self.estimate.space.needs_preparing else None
        vae = self.vae.key if self.vae else None
        keys["search"] = key("search", _SEARCH_SCRIPTS, prepared, vae)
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
        # What the results and the plots both read: the judgement, and the MINLP baselines.
        solved = [keys["judgement"], keys["minlp"], self.study.settings.minlp.solvers]
        keys["results"] = key("results", ["publish_results"], solved, self._settings["goal"])
        keys["plots"] = key("plots", ["draw_plots"], solved, self._settings["plots"])
        keys["report"] = key(
            "report", ["write_report"], keys["results"], keys["plots"], self._settings
        )
        return keys

    def _trail_key(self) -> str:
        """Return the name of the trail, which depends on all that steers a search but its code."""
        upstream: list[Any] = [self.vae.lasting_key if self.vae else None]
        grammar = self._goal.first_grammar(self.study.settings)
        if grammar.own_arities:  # a goal's own grammar, which the settings do not spell out
            upstream.append(grammar.shape)
        return self._name("search", _TRAIL_SALT, *upstream)

    @cached_property
    def _tuner_code(self) -> str:
        """A digest of the code that takes a form to its fit."""
        goal = GOALS / self._goal.kind
        files = LIBRARY / "_search" / "evaluator.py", goal / "definition.py", goal / "searching.py"
        return digest([_code(file) for file in files])

    @property
    def journal(self) -> str:
        """The folder of the tuned forms, which every seed and search method shares."""
        return f"{self.folder}/work/journal/{self.keys['journal']}"

    @property
    def trail(self) -> str:
        """The folder of the proposals, with one folder in it for each seed."""
        return f"{self.folder}/work/search/{self.keys['trail']}"

    @property
    def calls(self) -> str:
        """The folder of the calls made under a budget.

        It is named by the problems alone, so that after any other edit the calls are reused.
        """
        name = digest(self._settings["task"], self._settings["problems"], self._files)
        return f"{self.folder}/work/calls/{name}"

    def params(self, stage: str, key: str, **more: Any) -> dict[str, Any]:
        """Return what a job of `stage` is told, with `more`. `key` is from its output's path."""
        if key != self.keys[stage]:  # a cluster job reads the study again when it starts
            raise StudyError(
                f"{self.study.path}: the study or the code changed during the run; run again"
            )
        params = {
            "path": str(self.study.path),
            "files": self._files,
            "own_environment": bool(self.environment),
            "settings": self._slices[stage],
        }
        if self.study.counts_calls:
            params["calls"] = self.calls
        if stage == "search":
            params["journal"] = self.journal
            params["trail"] = self.trail
            params["tuner_code"] = self._tuner_code
            params["search_code"] = self.keys["search"]
        return _with_sorted_keys(params | more)

    def final_params(self, part: str) -> dict[str, Any]:
        """Return what the job that writes `results`, `plots` or `report` for users is told."""
        slices = {
            "results": self._slices["judgement"] | {"goal": self._settings["goal"]},
            "plots": self._slice("grammar", "plots"),
            "report": self._settings,
        }
        return _with_sorted_keys(
            {"name": self.study.name, "key": self.keys[part], "settings": slices[part]}
        )

    def stamp(self, part: str) -> str:
        """Return the path of the stamp of `results`, `plots` or `report`.

        Unlike Snakemake's own records, it shows what is current even if .snakemake is lost.
        """
        return f"{self.folder}/work/current/{part}/{self.keys[part]}.json"

    def working(self, stage: str, name: str) -> str:
        """Return the path of a stage's working file `name`."""
        return f"{self.folder}/work/{stage}/{self.keys[stage]}/{name}.json"

    def _shards(self, seed: int | str, stem: str, count: int) -> list[str]:
        """Return the files of one batch of a search, which `count` jobs share out."""
        return [
            self.working("search", f"seed_{seed}/{stem}_{shard}_of_{count}")
            for shard in range(1, count + 1)
        ]

    def history(self, seed: int | str, end: int | None = None) -> list[str]:
        """Return the files that hold a seed's first `end` evaluations, or all, in order."""
        search = self.search
        files = self._shards(seed, "evaluated_design", search.shards)
        if search.method == "exhaustive":
            return files
        if end is None:
            end = search.initial + search.iterations
        # After the initial design, evaluations come in blocks. With `fan_out` a block is one batch,
        # which several jobs share. Otherwise one job does a whole block, and writes one file.
        block = search.batch_size if search.fan_out else search.block
        cuts = [*range(search.initial, end, block), end]
        for start, stop in itertools.pairwise(cuts):
            if search.fan_out:
                files += self._shards(
                    seed, f"evaluated_{start}-{stop}", min(search.shards, stop - start)
                )
            else:
                files.append(self.working("search", f"seed_{seed}/iterated_{start}-{stop}"))
        return files

    def final_histories(self) -> dict[str, list[str]]:
        """Return the files that the judge reads for each seed: after the proof, if there is one."""
        seeds = self.search.seeds
        if self.study.settings.seeks_proof:
            return {f"seed_{s}": self._shards(s, "certified", self.search.shards) for s in seeds}
        return {f"seed_{s}": self.history(s) for s in seeds}

    def evaluations_in(self, batch: str, shards: int | str = 1) -> float:
        """Return the evaluations in one shard of a batch, which is `design` or `START-END`."""
        if batch != "design":
            start, end = map(int, batch.split("-"))
            count = end - start
        elif self.search.method == "exhaustive":
            count = self.estimate.evaluations
        else:
            count = self.search.initial
        return count / int(shards)

    def prepared(self) -> list[str]:
        """Return the file of the goal's prepared work in a list, which is empty without one."""
        return [self.working("prepared", "prepared")] if self.estimate.space.needs_preparing else []

    def minlp_results(self) -> list[str]:
        """Return the file of each MINLP solver that the study asks for."""
        solvers = () if "minlp" in self._goal.ignores else self.study.settings.minlp.solvers
        return [self.working("minlp", solver) for solver in solvers]

    def targets(self) -> list[str]:
        """Return the files that exist once the study is finished."""
        names = ("best_rule.json", "history.csv", "baselines.csv", "plots", "report.html")
        stamps = [self.stamp(part) for part in ("results", "plots", "report")]
        return stamps + [f"{self.folder}/{name}" for name in names]
