"""Tune one shard of a batch of forms.

Shard k of n, counted from 1, takes every n-th form from the k-th on.
"""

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
    indices = range(job.params["shard"] - 1, len(batch["proposals"]), job.params["shards"])
    proposals = [Proposal.from_record(batch["proposals"][index]) for index in indices]
    evaluator = Evaluator(screening(job_space(job)), job.threads, job_journal(job))
    evaluations = evaluator.evaluate(proposals)
    places_in_history = [batch["start"] + index for index in indices]
    write_evaluations(job.output["evaluations"], zip(places_in_history, evaluations, strict=True))
