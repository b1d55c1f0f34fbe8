"""Propose one batch of forms, for other jobs to tune."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import write_json
from stepsmith._search.runner import make_method, next_batch
from stepsmith._workflow.inputs import job_codec, job_space, job_trail, read_history
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    space = job_space(job)
    history = read_history(job.inputs("history"))
    method = make_method(space, job.params["seed"], job_codec(job, space.settings))
    proposals = next_batch(method, history, job.params["end"], job_trail(job))
    write_json(
        job.output["proposals"],
        {"start": len(history), "proposals": [p.to_record() for p in proposals]},
    )
