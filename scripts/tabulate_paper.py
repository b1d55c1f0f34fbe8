"""Write the table of the paper's claims, each beside what this run got."""

from dataclasses import replace
from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import read_json, write_text
from stepsmith._reporting.paper_table import Case, claims_page
from stepsmith._workflow.inputs import job_space
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    cases = []
    for index, params in enumerate(job.params["cases"]):
        judgement = read_json(job.inputs("judgements")[index])
        minlp = [read_json(path) for path in job.inputs(f"minlp_{index + 1}")]
        cases.append(Case(job_space(replace(job, params=params)), judgement, minlp))
    sweep = [read_json(path) for path in job.inputs("sweep")]
    write_text(job.output["table"], claims_page(cases, read_json(job.input["vae"]), sweep))
