"""Make `stepsmith` the library that came with this workflow. Every script imports this first.

Otherwise another installed copy would win, and a conda job could not find an installed wheel.
"""

import importlib.util
import sys
from pathlib import Path

_SCRIPTS = Path(__file__).resolve().parent
# An editable install of another checkout puts its own copy of this file first on a job's path. The
# job's script tells which checkout is meant.
_JOB = vars(sys.modules["__main__"])
if "snakemake" in _JOB and (Path(_JOB.get("__file__", "")).parent / "bootstrap.py").is_file():
    _SCRIPTS = Path(_JOB["__file__"]).resolve().parent
# In a checkout the library is beside the scripts; in a wheel it holds them.
_LIBRARY = _SCRIPTS / "stepsmith" if (_SCRIPTS / "stepsmith").is_dir() else _SCRIPTS.parents[1]

if "stepsmith" not in sys.modules:
    _spec = importlib.util.spec_from_file_location("stepsmith", _LIBRARY / "__init__.py")
    assert _spec is not None
    assert _spec.loader is not None
    sys.modules["stepsmith"] = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules["stepsmith"])
