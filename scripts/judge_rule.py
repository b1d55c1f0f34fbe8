"""Choose what to export, and test it against the opponents."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import read_json, write_json
from stepsmith._goals.stages import judge_of
from stepsmith._search.records import Search
from stepsmith._workflow.inputs import job_space, read_history
from stepsmith._workflow.job import running
from stepsmith._workflow.versions import versions

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    histories = {
        Search(method, seed): read_history(job.inputs(f"{method}_{seed}"))
        for method, seed in job.params["searches"]
    }
    judge = judge_of(job_space(job), job.threads, histories, read_json(job.input["baselines"]))
    write_json(job.output["judgement"], judge.judgement | {"versions": versions()})
