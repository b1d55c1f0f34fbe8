"""Tune one shard of a batch of forms."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import read_json
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.records import Proposal
from stepsmith._search.runner import screening
from stepsmith._workflow.inputs import job_journal, job_space, write_evaluations
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    batch = read_json(job.input["proposals"])
    own = range(job.params["shard"] - 1, len(batch["proposals"]), job.params["shards"])
    evaluator = Evaluator(screening(job_space(job)), job.threads, job_journal(job))
    evaluations = evaluator.evaluate(
        [Proposal.from_record(batch["proposals"][index]) for index in own]
    )
    write_evaluations(
        job.output["evaluations"],
        zip((batch["start"] + index for index in own), evaluations, strict=True),
    )
