"""The private entries of the library that several test files use, so that a move touches one."""

from stepsmith._cli import main
from stepsmith._files.arrays import read_array
from stepsmith._files.stored import write_csv
from stepsmith._files.tables import read_table
from stepsmith._goals.stages import goal_kinds, judge_of, settings_of, space_of, stage
from stepsmith._program.runtime.building import c_compiler
from stepsmith._workflow.reading import read_study

__all__ = [
    "c_compiler",
    "goal_kinds",
    "judge_of",
    "main",
    "read_array",
    "read_study",
    "read_table",
    "settings_of",
    "space_of",
    "stage",
    "write_csv",
]
