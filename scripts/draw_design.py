"""Choose a search's initial design: the forms that are tuned before any score is known."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import write_json
from stepsmith._search.runner import design
from stepsmith._workflow.inputs import job_space, job_trail
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    proposals = design(job_space(job), job.params["seed"], job_trail(job))
    write_json(
        job.output["proposals"], {"start": 0, "proposals": [p.to_record() for p in proposals]}
    )
