"""One run of the workflow: its configuration and all its studies."""

import errno
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from stepsmith._errors import StudyError, quote
from stepsmith._imports import library_digest
from stepsmith._problems.study import Study
from stepsmith._settings.schema import Config
from stepsmith._workflow.checks import checked_study, doubts_here, withdrawals
from stepsmith._workflow.configuration import Configuration
from stepsmith._workflow.plan import StudyPlan
from stepsmith._workflow.reading import read_study
from stepsmith._workflow.vae_plan import SHARED, VaePlan

SWEPT_SIZES = range(2, 15)  # of the VAE's latent space, for the rule `latent_sweep`


def check_names(paths: Iterable[str | Path]) -> None:
    """Refuse a study whose name cannot be a folder of its own, or part of a Snakemake pattern."""
    seen: dict[str, Path] = {}
    for path in map(Path, paths):
        name = path.stem
        if name == SHARED or name.startswith(".") or set(name) & set('{}<>"$`\\\n'):
            raise StudyError(f"{path}: {quote(name)} cannot name a study; rename the file")
        if name.lower() in seen:
            raise StudyError(
                f"{path}: {seen[name.lower()]} has the same name, so their results would collide"
            )
        seen[name.lower()] = path


def study_paths(config: Config, root: Path) -> list[Path]:
    """Return the studies' paths. One that is not found here may be a shipped one, below `root`."""
    paths = []
    for path in map(Path, config.studies):
        is_shipped = not path.exists() and (root / path).exists()
        paths.append(root / path if is_shipped else path)
    return paths


def _plan(study: Study, config: Configuration, scripts: Path) -> StudyPlan:
    """Return the study's plan, with the goal's former defaults if its stored search used them."""
    results = os.path.normpath(config.settings.results)
    plan = StudyPlan(study, results, scripts)
    if study.settings.goal.former_defaults and Path(plan.folder).exists() and not plan.has_trail:
        former = StudyPlan(read_study(study.path, config.defaults, formerly=True), results, scripts)
        if former.has_trail:
            return former
    return plan


class Watcher:
    """The hooks by which a run tells the user what Snakemake does not.

    These serve plain `snakemake`. `stepsmith run` brings a subclass.
    """

    def study(self, path: Path, defaults: Mapping[str, Any]) -> Study:
        """Return the study at `path`, read and checked."""
        return checked_study(path, defaults)

    def planned(self, project: "Project") -> None:
        """Keep the project, once all its studies are planned."""
        self.project = project

    def warn(self, message: str) -> None:
        print(f"stepsmith: warning: {message}", file=sys.stderr)

    def begun(self) -> None:
        """Take note that jobs are about to run."""

    def succeeded(self) -> None:
        """Print the results, after the last job."""
        from stepsmith._workflow.ending import print_ending

        print_ending(self.project.finished(), self.project.workdir, in_full=True)


class Project:
    """All that the Snakefile plans.

    Attributes:
        plans: each study's plan, by its name.
        sweep: the VAEs of the sweep over latent sizes.
        vaes: every VAE, under the key of its weights and under that of its trees.
    """

    # On the class, since the Snakefile makes the project and `stepsmith run` must reach it.
    watcher = Watcher()

    def __init__(self, config: Configuration, root: Path, is_main: bool) -> None:
        """Read and plan the studies. `root` is the folder of the Snakefile.

        A cluster job reads the Snakefile again. It is not the main process, so it skips the slow
        checks.
        """
        settings = config.settings
        if set(settings.results) & set("{}<>"):
            raise StudyError(
                f"results: {quote(settings.results)} holds a bracket that Snakemake reads as a"
                " wildcard"
            )
        self.results = os.path.normpath(settings.results)
        scripts = root / "scripts"
        check_names(settings.studies)
        paths = study_paths(settings, root)
        read = self.watcher.study if is_main else read_study
        studies = [config.study(path, read) for path in paths]
        if not studies:
            raise StudyError("studies: list at least one study file")
        if is_main:
            for warning in config.unmatched_names(studies):
                self.watcher.warn(warning)
            for study in studies:
                for warning in config.without_effect(study):
                    self.watcher.warn(f"{study.name}: {warning}")
        self.plans = {study.name: _plan(study, config, scripts) for study in studies}
        self.sweep = [VaePlan(studies[0], self.results, scripts, size) for size in SWEPT_SIZES]
        self.sweep_code = library_digest(scripts / "draw_sweep.py")
        vaes = [*self.sweep, *(plan.vae for plan in self.plans.values() if plan.vae)]
        self.vaes = {key: vae for vae in vaes for key in (vae.key, vae.tree_key)}
        self._lock: int | None = None
        self.workdir = Path.cwd()
        self.watcher.planned(self)

    def files(self, of_study: Callable[[StudyPlan], Iterable[str]]) -> list[str]:
        """Return the files that `of_study` names in each study's plan, each file once."""
        return list(dict.fromkeys(file for plan in self.plans.values() for file in of_study(plan)))

    def targets(self) -> list[str]:
        """Return the files that exist once every study is finished."""
        return self.files(StudyPlan.targets)

    def finished(self) -> dict[str, Path]:
        """Return the results folder of each study that is complete for its present settings."""
        return {
            name: self.workdir.joinpath(plan.folder).resolve()
            for name, plan in self.plans.items()
            if all(self.workdir.joinpath(target).exists() for target in plan.targets())
        }

    def begin(self) -> None:
        """Lock the results, and warn of doubts about each study that is yet to be judged."""
        self.lock()
        for name, plan in self.plans.items():
            if not Path(plan.working("judgement", "judgement")).exists():
                space = plan.estimate.space
                for doubt in (*withdrawals(space, Path(plan.folder)), *doubts_here(space)):
                    self.watcher.warn(f"{name}: {doubt}")
        self.watcher.begun()

    def lock(self) -> None:
        """Keep a second run out of the results. Unlike Snakemake's lock, this ends with a kill."""
        if os.name != "posix":
            return
        folder = Path(self.results, SHARED)
        folder.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(folder / "lock", os.O_CREAT | os.O_RDWR, 0o666)
        try:
            os.lockf(self._lock, os.F_TLOCK, 0)
        except OSError as error:
            # Some cluster file systems have no locks at all, which is no reason to stop.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise StudyError(
                    f"{folder.parent.resolve()}: another run is writing these results"
                ) from None
