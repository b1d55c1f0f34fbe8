"""Draw the VAE's losses against its latent size."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import read_json, write_bytes, write_csv
from stepsmith._reporting import plots
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    reports = [read_json(path) for path in job.inputs("reports")]
    write_csv(job.output["table"], reports, [column for column in reports[0] if column != "hidden"])
    with plots.styled():
        write_bytes(job.output["plot"], plots.png(plots.latent_sweep(reports), 110))
