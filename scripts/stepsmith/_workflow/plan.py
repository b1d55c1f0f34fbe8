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
from stepsmith._workflow.job import with_sorted_keys
from stepsmith._workflow.resources import Estimate
from stepsmith._workflow.search_plan import SearchPlan
from stepsmith._workflow.vae_plan import VaePlan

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
_TRAIL_SALT = (
    "f1b8ebf6e7449699",
    "e55bb88533b83c55",
    "f207964a40bad8d3",
    "1d5d6b5541f77ab2",
    "abf95ac1591a1118",
)

_code = cache(library_digest)  # of a file, with all of the library that it imports


class StudyPlan:
    """The files of one study in the folder `results`, and the parameters of its jobs.

    `scripts` is the folder of the jobs' scripts, whose text goes into the keys.
    """

    def __init__(self, study: Study, results: str, scripts: Path) -> None:
        self.study = study
        self.estimate = Estimate(space_of(study))
        self.most_minutes = study.settings.max_job_minutes
        self.folder = Path(results, study.name).as_posix()
        self._scripts = scripts
        self.vae = VaePlan(study, results, scripts) if study.settings.search.uses_vae else None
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
        """The settings that each stage reads. Its jobs are given no others.

        `_search_slice` adds to those of a search the one method that it runs.
        """
        # The number of iterations is left out, so that a longer run reuses a shorter one.
        steering = ("initial", "batch", "guesses", "penalty")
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
            "judgement": self._slice("tuner", "grammar", search=("method", "guesses")),
        }

    def _search_slice(self, method: str) -> dict[str, Any]:
        """Return the settings of one method's jobs, which name none of the other methods."""
        shared = self._slices["search"]
        return shared | {"search": shared["search"] | {"method": method}}

    def _name(self, settings: dict[str, Any] | None, code: Iterable[str], *upstream: Any) -> str:
        """Return a digest of a stage's `settings`, the data, its `code` and what it builds on."""
        environment = file_digest(Path(self.environment)) if self.environment else None
        return digest(settings, self._files, environment, code, upstream)

    def _stage_code(self, stage: str, scripts: Iterable[str]) -> list[str]:
        """Return the digests of a stage's `scripts`, and of the goal's modules that they load."""
        code = [_code(self._scripts / f"{script}.py") for script in scripts]
        modules = ("definition", *_GOAL_STAGES.get(stage, ()))
        return code + [_code(GOALS / self._goal.kind / f"{module}.py") for module in modules]

    def _key(self, stage: str, script: str, *upstream: Any) -> str:
        """Return the key of a stage whose job runs `script`, after those of `upstream`."""
        return self._name(self._slices.get(stage), self._stage_code(stage, [script]), *upstream)

    @cached_property
    def _prepared_key(self) -> str | None:
        """The key of the work that the goal prepares for later jobs, or None if it has none."""
        if not self.estimate.space.needs_preparing:
            return None
        return self._key("prepared", "prepare_search")

    @cached_property
    def keys(self) -> dict[str, str]:
        """The name of the journal, and the key of each stage. A search's is in `searches`."""
        # Each key takes in those of the stages that it reads, so a change reruns all that follows.
        keys = {"journal": self._name(self._slices["journal"], [], _JOURNAL_SALT)}
        if self._prepared_key:
            keys["prepared"] = self._prepared_key
        keys["baselines"] = self._key("baselines", "tune_baselines", self._prepared_key)
        keys["minlp"] = self._key("minlp", "solve_minlp")
        keys["judgement"] = self._key(
            "judgement",
            "judge_rule",
            [(search.key, seed) for search, seed in self.seeded_searches()],
            keys["baselines"],
            self.study.settings.search.iterations,
        )
        # What the results and the plots both read: the judgement, and the MINLP baselines.
        solved = [keys["judgement"], keys["minlp"], self.study.settings.minlp.solvers]
        keys["results"] = self._key("results", "publish_results", solved, self._settings["goal"])
        keys["plots"] = self._key("plots", "draw_plots", solved, self._settings["plots"])
        keys["report"] = self._key(
            "report", "write_report", keys["results"], keys["plots"], self._settings
        )
        return keys

    @cached_property
    def searches(self) -> list[SearchPlan]:
        """The plan of each search method, in the study's order."""
        code = self._stage_code("search", _SEARCH_SCRIPTS)
        plans = []
        for method, alone in self.study.settings.search.by_method().items():
            vae = self.vae if alone.uses_vae else None
            upstream = self._prepared_key, vae.key if vae else None
            key = self._name(self._search_slice(method), code, *upstream)
            plan = SearchPlan(
                method=method,
                settings=alone,
                key=key,
                folder=f"{self.folder}/work/search/{key}",
                trail=f"{self.folder}/work/search/{self._trail_name(method, vae)}",
                weights=[vae.weights] if vae else [],
                evaluations=self.estimate.evaluations[method],
                seeks_proof=method == "exhaustive" and self.study.settings.seeks_proof,
            )
            plans.append(plan)
        return plans

    def seeded_searches(self) -> list[tuple[SearchPlan, int]]:
        """Return every search to run, as its method's plan and its seed."""
        return [(search, seed) for search in self.searches for seed in search.settings.seeds]

    def search(self, key: str) -> SearchPlan:
        """Return the plan of the search method whose files have `key` in their paths."""
        for search in self.searches:
            if search.key == key:
                return search
        raise self._changed_error()

    def _changed_error(self) -> StudyError:
        """Return the error for an unknown key. A cluster job reads the study again as it starts."""
        return StudyError(
            f"{self.study.path}: the study or the code changed during the run; run again"
        )

    def _trail_name(self, method: str, vae: VaePlan | None) -> str:
        """Return the name of a trail, which depends on all that steers a search but its code."""
        upstream: list[Any] = [vae.lasting_key if vae else None]
        grammar = self._goal.first_grammar(self.study.settings)
        if grammar.own_arities:  # a goal's own grammar, which the settings do not spell out
            upstream.append(grammar.shape)
        return self._name(self._search_slice(method), _TRAIL_SALT, *upstream)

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
    def has_trail(self) -> bool:
        """Whether any of the study's search methods has stored its proposals."""
        return any(Path(search.trail).exists() for search in self.searches)

    @property
    def calls(self) -> str:
        """The folder of the calls made under a budget.

        It is named by the problems alone, so that after any other edit the calls are reused.
        """
        name = digest(self._settings["task"], self._settings["problems"], self._files)
        return f"{self.folder}/work/calls/{name}"

    def _job_params(self, settings: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
        """Return what a job needs to rebuild the study with these `settings`, and `more`."""
        params = {
            "path": str(self.study.path),
            "files": self._files,
            "own_environment": bool(self.environment),
            "settings": settings,
        }
        if self.study.counts_calls:
            params["calls"] = self.calls
        return with_sorted_keys(params | more)

    def params(self, stage: str, key: str, **more: Any) -> dict[str, Any]:
        """Return what a job of `stage` is told, with `more`. `key` is from its output's path."""
        if stage == "search":
            search = self.search(key)
            stores = {"journal": self.journal, "trail": search.trail}
            code = {"tuner_code": self._tuner_code, "search_code": key}
            return self._job_params(self._search_slice(search.method), stores | code | more)
        if key != self.keys[stage]:
            raise self._changed_error()
        return self._job_params(self._slices[stage], more)

    def whole_params(self) -> dict[str, Any]:
        """Return what a job is told that may read every setting of the study."""
        return self._job_params(self._settings, {})

    def final_params(self, part: str) -> dict[str, Any]:
        """Return what the job that writes `results`, `plots` or `report` for users is told."""
        slices = {
            "results": self._slices["judgement"] | {"goal": self._settings["goal"]},
            "plots": self._slice("grammar", "plots"),
            "report": self._settings,
        }
        return with_sorted_keys(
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

    def initial_designs(self) -> list[str]:
        """Return the files that hold the evaluations of every search's initial design."""
        return [file for search, seed in self.seeded_searches() for file in search.design(seed)]

    def final_histories(self) -> dict[str, list[str]]:
        """Return the files that the judge reads for each search, under the name METHOD_SEED."""
        return {
            f"{search.method}_{seed}": search.final_history(seed)
            for search, seed in self.seeded_searches()
        }

    def search_results(self) -> list[str]:
        """Return the files that exist once every search has ended, with any proof."""
        return [file for files in self.final_histories().values() for file in files]

    def prepared(self) -> list[str]:
        """Return the file of the goal's prepared work in a list, which is empty without one."""
        return [self.working("prepared", "prepared")] if self._prepared_key else []

    def minlp_results(self) -> list[str]:
        """Return the file of each MINLP solver that the study asks for."""
        solvers = () if "minlp" in self._goal.ignores else self.study.settings.minlp.solvers
        return [self.working("minlp", solver) for solver in solvers]

    def targets(self) -> list[str]:
        """Return the files that exist once the study is finished."""
        tables = ("history.csv", "searches.csv", "baselines.csv")
        names = ("best_rule.json", *tables, "plots", "report.html")
        stamps = [self.stamp(part) for part in ("results", "plots", "report")]
        return stamps + [f"{self.folder}/{name}" for name in names]
