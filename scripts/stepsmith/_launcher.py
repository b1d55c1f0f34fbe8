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

_SETS_CORES = ("-c", "--cores", "-j", "--jobs", "--profile")  # without one, all cores are used
_NOTHING_TO_DO = "Nothing to be done"  # in Snakemake's words
_LAST_LINES = 12  # of a failed run's log, that are shown at most
# How the lines of Snakemake's log begin that say nothing of a failure's cause.
_ROUTINE = ("Complete log", "Elapsed time", "Shutting down", "Exiting because", "Select jobs")


def workflow_folder() -> Path:
    """Return the folder of the Snakefile.

    In a wheel the workflow is inside the library. In a checkout the library is inside it.
    """
    packaged = LIBRARY / "workflow"
    return packaged if packaged.is_dir() else LIBRARY.parents[1]


def with_shipped_profiles(options: Sequence[str]) -> list[str]:
    """Return Snakemake's options with the path of a shipped profile in place of its name.

    So `--profile slurm` works from any folder. A profile of the user's own with that name wins.
    """
    from snakemake.cli import get_profile_dir

    resolved: list[str] = []
    for option in options:
        resolved += option.split("=", 1) if option.startswith("--profile=") else [option]
        if resolved[-2:-1] == ["--profile"] and get_profile_dir(resolved[-1]) is None:
            shipped = workflow_folder() / "profiles" / Path(resolved[-1]).name
            if shipped.is_dir():
                resolved[-1] = str(shipped)
    return resolved


def _configured() -> tuple[Sequence[str | Path], str, dict[str, Any]]:
    """Return the studies, results folder and defaults of config.yaml here, or the shipped one."""
    own = Path("config.yaml")
    path = own if own.exists() else workflow_folder() / own
    config = Configuration(read_yaml(path)[0], [path])
    return study_paths(config.settings, workflow_folder()), config.settings.results, config.defaults


def run_workflow(
    named: Sequence[str], out: str | None, options: Sequence[str], verbose: bool = False
) -> int:
    """Run the studies with Snakemake, print their results, and return the exit code.

    `named` are the studies' files; without any, those of config.yaml are run. `out` is the results
    folder, and `options` go to Snakemake. With `verbose`, its log goes to the terminal.
    """
    studies, results, defaults = (named, "results", {}) if named else _configured()
    check_names(studies)
    paths = [os.path.abspath(path) for path in studies]  # noqa: PTH100
    checked = {}
    if not any(option.startswith("--config") or option == "-C" for option in options):
        # Check the studies before any file is written, so that a mistake leaves nothing behind.
        checked = {
            path: checked_study(name, defaults) for path, name in zip(paths, studies, strict=True)
        }
    # Snakemake's records live with the results, so a rerun from another folder finds them.
    directory = Path(out or results).absolute() / ".stepsmith"
    config = {"studies": paths, "results": ".."}
    write_text(directory / "config.yaml", yaml.safe_dump(defaults | config))
    arguments = ["--snakefile", str(workflow_folder() / "Snakefile"), "--directory", str(directory)]
    if not any(option.startswith(_SETS_CORES) for option in options):
        arguments += ["--cores", "all"]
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
    """Return from Snakemake's log what the failed jobs said, or else Snakemake's own error."""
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
    """Send this process's and its jobs' standard error to `log`, and yield the former stream.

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
    """The watcher of `stepsmith run`, which shows warnings and progress on the terminal."""

    def __init__(
        self,
        terminal: TextIO,
        log: str | None,
        checked: Mapping[str, Study],
        defaults: Mapping[str, Any],
    ) -> None:
        """Watch a run whose log is at `log`. With None, Snakemake shows its own progress.

        `checked` holds the studies that have been checked with these `defaults`, by path.
        """
        self._terminal = terminal
        self._log = log
        self._checked = checked
        self._defaults = defaults
        self.has_begun = False
        self._cleanup = contextlib.ExitStack()

    def run(self, arguments: list[str]) -> int:
        """Run Snakemake with this watcher in place, and return its exit code."""
        from snakemake.cli import main

        # The class gets its former watcher back when Snakemake ends.
        self._cleanup.callback(setattr, Project, "watcher", Project.watcher)
        Project.watcher = self
        try:
            with self._cleanup:
                main(arguments)
        except SystemExit as end:
            return int(end.code or 0)
        return 0

    def study(self, path: Path, defaults: Mapping[str, Any]) -> Study:
        """Return the study, checking it again only if a profile has changed the defaults."""
        study = self._checked.get(str(path))
        if study is None or defaults != self._defaults:
            return super().study(path, defaults)
        study.path = path  # as a cluster's jobs will spell it
        return study

    def warn(self, message: str) -> None:
        print(f"stepsmith: warning: {message}", file=self._terminal, flush=True)

    def begun(self) -> None:
        """Start the progress display, unless Snakemake has the terminal."""
        self.has_begun = True
        if self._log:
            names = ", ".join(self.project.plans)
            print(f"Running {names} (log: {self._log})", file=self._terminal, flush=True)
            self._cleanup.callback(Progress(self.project.plans, self._terminal).close)

    def succeeded(self) -> None:
        """Print nothing yet, since the results must wait until the display has gone."""
