"""The languages besides C and Python, in which every kernel is exported."""

from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.cuda import Cuda
from stepsmith._goals.kernel.export.targets.fortran import Fortran
from stepsmith._goals.kernel.export.targets.javascript import JavaScript
from stepsmith._goals.kernel.export.targets.julia import Julia
from stepsmith._goals.kernel.export.targets.rust import Rust
from stepsmith._goals.kernel.export.targets.target import Target
from stepsmith._program import names

TARGETS: tuple[type[Target], ...] = (Fortran, Rust, Julia, JavaScript, Cuda)


def in_languages(export: Export) -> dict[str, str]:
    """Return each language's file, by the ending of its name."""
    return {target.ending: target(export).file() for target in TARGETS}


def usages(export: Export) -> dict[str, str]:
    """Return a whole program that calls the safe entry, by the name of its language."""
    return {target.title: target(export).usage() for target in TARGETS}


def objection(name: str) -> str | None:
    """Return why a kernel cannot have this name in all its languages, or None if it can."""
    return names.objection(name, [target.title for target in TARGETS if target.forbids(name)])
