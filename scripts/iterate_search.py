"""Run one block of a search's iterations, and write only the evaluations that it adds."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.runner import advance, make_method
from stepsmith._workflow.inputs import (
    job_codec,
    job_journal,
    job_space,
    job_trail,
    read_history,
    write_evaluations,
)
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    space = job_space(job)
    history = read_history(job.inputs("history"))
    method = make_method(space, job.params["seed"], job_codec(job, space.settings))
    evaluator = Evaluator(space, job.threads, job_journal(job), history)
    longer = advance(method, evaluator, history, job.params["end"], job_trail(job))
    write_evaluations(job.output["evaluations"], list(enumerate(longer))[len(history) :])
