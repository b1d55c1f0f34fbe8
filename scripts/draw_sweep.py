"""Draw the VAE's losses against its latent size."""

from pathlib import Path
from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import read_json, write_csv
from stepsmith._reporting.drawing import write_figure
from stepsmith._reporting.plots import latent_sweep
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    reports = [read_json(path) for path in job.inputs("reports")]
    write_csv(job.output["table"], reports, [column for column in reports[0] if column != "hidden"])
    write_figure(lambda: latent_sweep(reports), Path(job.output["plot"]))
