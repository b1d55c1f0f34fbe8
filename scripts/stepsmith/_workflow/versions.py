"""The versions that a result was computed with."""

import contextlib
import platform
from importlib import metadata

from stepsmith import __version__

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "llvmlite",
    "python-flint",
    "scikit-optimize",
    "pyomo",
    "pyscipopt",
    "torch",
    "snakemake",
)


def versions() -> dict[str, str]:
    """Return the versions of Stepsmith, Python, and those numerical packages that are here."""
    found = {"stepsmith": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
