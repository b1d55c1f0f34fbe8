"""Choose the rule, and test it against the baselines."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import read_json, write_json
from stepsmith._judging.judgement import judge
from stepsmith._tuning.fit import from_record
from stepsmith._workflow.inputs import job_study, read_history
from stepsmith._workflow.job import running
from stepsmith._workflow.versions import versions

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    histories = {seed: read_history(job.inputs(f"seed_{seed}")) for seed in job.params["seeds"]}
    baselines = {
        name: from_record(fit) for name, fit in read_json(job.input["baselines"])["fits"].items()
    }
    write_json(
        job.output["judgement"],
        judge(job_study(job), histories, baselines) | {"versions": versions()},
    )
