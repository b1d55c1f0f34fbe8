"""Write the tables and the exported code."""

from pathlib import Path
from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import read_json
from stepsmith._goals.stages import settings_of, stage
from stepsmith._reporting.results import publish
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    minlp = [read_json(path) for path in job.inputs("minlp")]
    settings = settings_of(job.params["settings"])
    judgement = read_json(job.input["judgement"])
    folder = Path(job.output["best_rule"]).parent
    publish(folder, stage(settings, "publishing"), settings, judgement, minlp)
