"""Tune the opponents: the standard methods that the winner will be compared with."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import write_json
from stepsmith._goals.stages import judge_of
from stepsmith._workflow.inputs import job_space
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    write_json(job.output["baselines"], judge_of(job_space(job), job.threads).opponents)
