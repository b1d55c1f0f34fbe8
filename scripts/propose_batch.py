"""Propose one batch of forms, for other jobs to tune."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import write_json
from stepsmith._search.runner import make_method, next_batch
from stepsmith._workflow.inputs import job_codec, job_study, read_history
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    study, history = job_study(job), read_history(job.inputs("history"))
    method = make_method(study, job.params["seed"], job_codec(job, study.settings))
    proposals = next_batch(method, history, job.params["end"])
    write_json(
        job.output["proposals"],
        {"start": len(history), "proposals": [asdict(p) for p in proposals]},
    )
