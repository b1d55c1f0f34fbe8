"""Tune the textbook rules."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import write_json
from stepsmith._judging.baselines import tune_baselines
from stepsmith._parallel import one_blas_thread
from stepsmith._tuning.fit import to_record
from stepsmith._workflow.inputs import job_study
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    with one_blas_thread():
        fits = tune_baselines(job_study(job), job.threads)
    write_json(
        job.output["baselines"], {"fits": {name: to_record(fit) for name, fit in fits.items()}}
    )
