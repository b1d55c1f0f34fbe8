"""Bound one shard of the forms against the best score of them all."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.runner import best_score
from stepsmith._workflow.inputs import job_journal, job_space, read_history, write_evaluations
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    history = read_history(job.inputs("history"))
    own = range(job.params["shard"] - 1, len(history), job.params["shards"])
    evaluator = Evaluator(job_space(job), job.threads, job_journal(job))
    bounded = evaluator.certify([history[index] for index in own], best_score(history))
    write_evaluations(job.output["evaluations"], zip(own, bounded, strict=True))
