"""The run's configuration: config.yaml, under what was given on the command line."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from stepsmith._errors import DuplicateKeyError, StudyError, quote
from stepsmith._files.documents import Source, read_yaml
from stepsmith._problems.study import Study
from stepsmith._settings.fields import validate
from stepsmith._settings.layers import (
    OVERRIDE,
    chosen_defaults,
    default_entries,
    entries,
    from_entries,
    is_within,
    override_entries,
)
from stepsmith._settings.schema import Config, SearchSettings

COMMAND_LINE = "the command line (--config)"
_NOT_FOR_STUDIES = ("studies", "results")


class Configuration:
    """Snakemake's merged configuration, with the origin of each setting.

    Attributes:
        settings: the checked settings.
        defaults: those that the user chose for every study, with any section `override`.
    """

    def __init__(
        self,
        merged: Mapping[str, Any],
        files: Iterable[str | Path],
        typed: Mapping[str, Any] | None = None,
        typed_files: Sequence[str | Path] = (),
    ) -> None:
        """Check the `merged` configuration, which Snakemake made from `files` and `typed`.

        `typed` holds the settings from --config, and `typed_files` the files from --configfile.
        """
        self._typed = _names(typed or {})
        self.settings = _validated(merged, _sources(files), self._typed)
        # A whole copy of config.yaml may be given as a file, so only its changes count as choices.
        every = self.settings.model_dump(exclude_unset=True, exclude=set(_NOT_FOR_STUDIES))
        self.defaults = chosen_defaults(every, self._typed)
        # Where each choice on the command line was made. --config wins, and then the last file.
        origins = dict.fromkeys(self._typed, COMMAND_LINE)
        for file in reversed(typed_files):
            with suppress(StudyError):
                written, _ = read_yaml(Path(file))
                origins = dict.fromkeys(_names(written), str(file)) | origins
        self._origins = {name: origins[name] for name in entries(self.defaults) if name in origins}

    def study(self, path: Path, read: Callable[[Path, Mapping[str, Any]], Study]) -> Study:
        """Return what `read` makes of a study. Blame the command line if the fault lies there."""
        try:
            return read(path, self.defaults)
        except StudyError as error:
            typed = [name for name in entries(self.defaults) if name in self._typed]
            if not typed:
                raise
            read(path, _without(self.defaults, typed))  # raises, if the study itself is at fault
            cause = f"with {', '.join(typed)} as given there, {error}"
            raise StudyError(f"{COMMAND_LINE}: {cause}") from None

    def without_effect(self, study: Study) -> Iterator[str]:
        """Yield a warning for each setting from the command line that this study does not use."""
        in_force = entries(study.settings.model_dump())
        overriding = override_entries(self.defaults, study.name)
        for name, value in default_entries(self.defaults).items():
            if name not in self._origins:
                continue
            cause = _why_unused(study, name)
            if not cause and in_force.get(name) != value:
                cause = "`override` sets it" if name in overriding else _set_by(study, name, value)
            if cause:
                yield f"{name} from {self._origins[name]} has no effect, since {cause}"
        for name in overriding:
            section = name.partition(".")[0]  # origins are kept for two levels of keys
            origin = self._origins.get(f"{OVERRIDE}.{section}")
            if origin and (cause := _why_unused(study, name)):
                yield f"{OVERRIDE}.{name} from {origin} has no effect, since {cause}"

    def unmatched_names(self, studies: Iterable[Study]) -> Iterator[str]:
        """Yield a warning for each name in `override.studies` that none of `studies` has."""
        names = {study.name for study in studies}
        for name in self.defaults.get(OVERRIDE, {}).get("studies", ()):
            if name not in names:
                yield f"{OVERRIDE}.studies: this run has no study named {quote(name)}"


def _set_by(study: Study, name: str, value: Any) -> str:
    """Say where the study sets `name`, and give the option that makes `value` win over that."""
    written = json.dumps(value)
    for key in reversed(name.split(".")):
        written = f"{{{key}: {written}}}"
    return (
        f"the study sets it itself ({study.source.place(name.split('.'))}); to win over the study,"
        f" use --config '{OVERRIDE}={written}'"
    )


def _why_unused(study: Study, name: str) -> str:
    """Return why nothing reads the setting `name` in this study, or an empty text if it is read."""
    settings = study.settings
    search, goal = settings.search, settings.goal
    if is_within(name, goal.ignores):
        return f"the goal is a {goal.kind}"
    if all(is_within(name, _unused_by(alone)) for alone in search.by_method().values()):
        return f"search.method is {', '.join(search.methods)}"
    if not settings.minlp.solvers and is_within(name, ["minlp.time_limit", "minlp.warm_start"]):
        return "minlp.solvers is empty"
    return ""


def _unused_by(search: SearchSettings) -> list[str]:
    """Return the settings, and the whole sections, that a search with one method does not read."""
    unused = ["search.batch"] if search.method == "latent_bo" else ["search.penalty"]
    if not search.uses_vae:
        unused.append("vae")
    if search.method == "exhaustive":
        unused += [f"search.{key}" for key in ("initial", "iterations", "batch", "block")]
    return unused


def _names(settings: Mapping[str, Any]) -> set[str]:
    """Return the names of the settings as the schema spells them, which is in lower case."""
    return {str(name).lower() for name in entries(settings)}


def _without(settings: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Return the settings less those in `names`, which are spelt `section.key`."""
    dropped = set(names)
    kept = {name: v for name, v in entries(settings).items() if str(name).lower() not in dropped}
    return from_entries(kept)


def _sources(files: Iterable[str | Path]) -> list[Source]:
    """Return each file's `Source`, since Snakemake merges the files and keeps no lines."""
    sources = []
    for file in files:
        try:
            sources.append(read_yaml(Path(file))[1])
        except DuplicateKeyError:
            raise
        except StudyError:
            pass  # Snakemake could read it, so only the lines are lost
    return sources


def _validated(merged: Mapping[str, Any], sources: Sequence[Source], typed: set[str]) -> Config:
    """Return the checked settings, or raise the error that names where the fault was written."""
    if typed:
        _validated(_without(merged, typed), sources, set())  # raises, if a file is at fault
        return validate(Config, merged, Source(COMMAND_LINE))
    # The fault is the same whichever source is named, so look for the one that has its line.
    failures = []
    for source in [*reversed(sources), Source("the configuration")]:
        try:
            return validate(Config, merged, source)
        except StudyError as error:
            failures.append(error)
    raise next((error for error in failures if error.line), failures[-1])
