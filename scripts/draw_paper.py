"""Draw the paper's three result figures."""

from pathlib import Path
from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import read_json
from stepsmith._reporting.drawing import write_figure
from stepsmith._reporting.paper_figures import gradient_norms, latent_loss
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    sweep = [read_json(path) for path in job.inputs("sweep")]
    first, second = (read_json(path) for path in job.inputs("judgements"))
    first_steps, second_steps = (case["settings"]["steps"] for case in job.params["cases"])
    write_figure(lambda: latent_loss(sweep), Path(job.output["latent_loss"]))
    write_figure(lambda: gradient_norms(first, first_steps), Path(job.output["case_1"]))
    write_figure(
        lambda: gradient_norms(second, second_steps, first_problem_only=True),
        Path(job.output["case_2"]),
    )
