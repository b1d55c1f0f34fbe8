"""`stepsmith run`: the Snakemake workflow, from anywhere, with its log kept off the terminal.

Snakemake runs in this process, so that signals reach it and no kill leaves it behind.
"""

import contextlib
import os
import re
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import yaml

from stepsmith._files.documents import read_yaml
from stepsmith._files.stored import write_text
from stepsmith._imports import LIBRARY
from stepsmith._problems.study import Study
from stepsmith._progress import Progress
from stepsmith._workflow.checks import checked_study
from stepsmith._workflow.configuration import Configuration
from stepsmith._workflow.ending import print_ending, shown_path
from stepsmith._workflow.project import Project, Watcher, check_names, study_paths

_SETS_CORES = ("-c", "--cores", "-j", "--jobs", "--profile")
_NOTHING_TO_DO = "Nothing to be done"
_LAST_LINES = 12
_ROUTINE = ("Complete log", "Elapsed time", "Shutting down", "Exiting because", "Select jobs")


def workflow_folder() -> Path:
    """In a wheel the workflow is inside the library; in a checkout the library is inside it."""
    packaged = LIBRARY / "workflow"
    return packaged if packaged.is_dir() else LIBRARY.parents[1]


def with_shipped_profiles(options: Sequence[str]) -> list[str]:
    """Let `--profile slurm` name a profile that came with the package, unless the user has one."""
    from snakemake.cli import get_profile_dir

    resolved: list[str] = []
    for option in options:
        resolved += option.split("=", 1) if option.startswith("--profile=") else [option]
        if resolved[-2:-1] == ["--profile"] and get_profile_dir(resolved[-1]) is None:
            shipped = workflow_folder() / "profiles" / Path(resolved[-1]).name
            resolved[-1] = str(shipped) if shipped.is_dir() else resolved[-1]
    return resolved


def _configured() -> tuple[Sequence[str | Path], str, dict[str, Any]]:
    """The studies, results folder and defaults of config.yaml: this folder's, or the shipped."""
    own = Path("config.yaml")
    path = own if own.exists() else workflow_folder() / own
    config = Configuration(read_yaml(path)[0], [path])
    return study_paths(config.settings, workflow_folder()), config.settings.results, config.defaults


def run_workflow(
    named: Sequence[str], out: str | None, options: Sequence[str], verbose: bool = False
) -> int:
    studies, results, defaults = (named, "results", {}) if named else _configured()
    check_names(studies)
    paths = [os.path.abspath(path) for path in studies]  # noqa: PTH100
    checked = {}
    if not any(option.startswith("--config") or option == "-C" for option in options):
        # Here, so that a mistake leaves nothing behind.
        checked = {
            path: checked_study(name, defaults) for path, name in zip(paths, studies, strict=True)
        }
    # Snakemake's records live with the results, so a rerun from another folder finds them.
    directory = Path(out or results).absolute() / ".stepsmith"
    config = {"studies": paths, "results": ".."}
    write_text(directory / "config.yaml", yaml.safe_dump(defaults | config))
    arguments = ["--snakefile", str(workflow_folder() / "Snakefile"), "--directory", str(directory)]
    arguments += ["--cores", "all"] * (not any(o.startswith(_SETS_CORES) for o in options))
    arguments += with_shipped_profiles(options)
    log = directory / "logs" / f"{time.strftime('%Y-%m-%dT%H%M%S')}-{os.getpid()}.log"
    here = Path.cwd()
    with contextlib.nullcontext(sys.stderr) if verbose else _errors_to(log) as terminal:
        watcher = _TerminalWatcher(
            terminal, None if verbose else shown_path(log, here), checked, defaults
        )
        code = watcher.run(arguments)
    logged = "" if verbose else log.read_text(encoding="utf-8", errors="replace")
    is_up_to_date = _NOTHING_TO_DO in logged
    if is_up_to_date:
        print(f"{_NOTHING_TO_DO}: the results are up to date.", file=sys.stderr)
    if watcher.has_begun or is_up_to_date:
        finished = watcher.project.finished()
        print_ending(finished, here, in_full=verbose or len(finished) == 1)
    if code and not verbose:
        print(f"stepsmith: {failure_cause(logged)}\nSnakemake's log: {log}", file=sys.stderr)
    return code


def failure_cause(log: str) -> str:
    """What the failed jobs said, or else the end of what Snakemake said."""
    if said := re.findall(r"^stepsmith: (.* \(log: .*\))$", log, re.MULTILINE):
        return "\nstepsmith: ".join(list(dict.fromkeys(said))[:_LAST_LINES])
    if re.search("Terminating processes on user request|Will exit after finishing", log):
        return "stopped on request. Run the same command to go on."
    if raised := re.findall(r"^WorkflowError in file .*:\n(.+)", log, re.MULTILINE):
        return str(raised[-1])
    lines = [line for line in log.splitlines() if line.strip() and not line.startswith(_ROUTINE)]
    errors = [
        index for index, line in enumerate(lines) if re.search(r"Error\b|Exception|error:", line)
    ]
    first = errors[0] if errors else max(0, len(lines) - _LAST_LINES)
    return "\n".join(["the run failed:", *(line[:300] for line in lines[first:][:_LAST_LINES])])


@contextlib.contextmanager
def _errors_to(log: Path) -> Iterator[TextIO]:
    """Send this process's and its jobs' standard error to `log`, and give the one it had.

    What Snakemake is asked to print, such as a dry run or a graph, is on standard output.
    """
    log.parent.mkdir(exist_ok=True)
    sys.stderr.flush()
    with log.open("w") as stream, open(os.dup(2), "w", errors="backslashreplace") as terminal:  # noqa: PTH123
        os.dup2(stream.fileno(), 2)
        try:
            yield terminal
        finally:
            sys.stderr.flush()
            os.dup2(terminal.fileno(), 2)


class _TerminalWatcher(Watcher):
    def __init__(
        self,
        terminal: TextIO,
        log: str | None,
        checked: Mapping[str, Study],
        defaults: Mapping[str, Any],
    ) -> None:
        """Without a `log`, Snakemake has the terminal, and reports its own progress."""
        self._checked, self._defaults = checked, defaults
        self._terminal, self._log, self.has_begun = terminal, log, False
        self._cleanup = contextlib.ExitStack()

    def run(self, arguments: list[str]) -> int:
        from snakemake.cli import main

        self._cleanup.callback(setattr, Project, "watcher", Project.watcher)
        Project.watcher = self
        try:
            with self._cleanup:
                main(arguments)
        except SystemExit as end:
            return int(end.code or 0)
        return 0

    def study(self, path: Path, defaults: Mapping[str, Any]) -> Study:
        """It is checked again only if a profile has changed the configuration."""
        study = self._checked.get(str(path))
        if study is None or defaults != self._defaults:
            return super().study(path, defaults)
        study.path = path  # as a cluster's jobs will spell it
        return study

    def warn(self, message: str) -> None:
        print(f"stepsmith: warning: {message}", file=self._terminal, flush=True)

    def begun(self) -> None:
        self.has_begun = True
        if self._log:
            names = ", ".join(self.project.plans)
            print(f"Running {names} (log: {self._log})", file=self._terminal, flush=True)
            self._cleanup.callback(Progress(self.project.plans, self._terminal).close)

    def succeeded(self) -> None:
        """The ending waits until the progress display has gone."""
