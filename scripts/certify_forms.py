"""Try to prove that no form in one shard can beat the best score of all the forms.

Shard k of n, counted from 1, takes every n-th form from the k-th on.
"""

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
    indices = range(job.params["shard"] - 1, len(history), job.params["shards"])
    evaluator = Evaluator(job_space(job), job.threads, job_journal(job))
    bounded = evaluator.certify([history[index] for index in indices], best_score(history))
    write_evaluations(job.output["evaluations"], zip(indices, bounded, strict=True))
