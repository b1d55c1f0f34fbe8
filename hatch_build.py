"""Puts the workflow inside the wheel, where `stepsmith run` looks for it."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

WORKFLOW = (
    "Snakefile",
    "config.yaml",
    "published.yaml",
    "study.schema.json",
    "rules",
    "envs",
    "profiles",
    "scripts/*.py",
    "studies/paper_*",
    "studies/kernels/colebrook_kernel.yaml",
    "studies/solvers/h_equation*",
)


class WorkflowHook(BuildHookInterface):
    """The build step that puts the workflow's files into a wheel."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        root = Path(self.root)
        for path in (path for pattern in WORKFLOW for path in root.glob(pattern)):
            inside = f"stepsmith/workflow/{path.relative_to(root).as_posix()}"
            build_data["force_include"][str(path)] = inside
