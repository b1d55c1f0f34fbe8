"""Write a study's report page, summary and settings."""

from pathlib import Path
from typing import TYPE_CHECKING

import bootstrap
from stepsmith._algorithm.tasks import TASKS
from stepsmith._files.stored import read_json, write_json, write_text
from stepsmith._reporting.page import render_page
from stepsmith._reporting.summary import summary_text
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    name, settings, judgement = (
        job.params["name"],
        job.params["settings"],
        read_json(job.input["judgement"]),
    )
    minlp = [read_json(path) for path in job.inputs("minlp")]
    vae = next(map(read_json, job.inputs("vae")), None)
    exports = {
        path.name: path.read_text(encoding="utf-8")
        for path in sorted(Path(job.input["export"]).glob("rule*"))
    }
    write_text(
        job.output["page"],
        render_page(name, settings, judgement, minlp, vae, Path(job.input["plots"]), exports),
    )
    write_text(job.output["summary"], summary_text(name, TASKS[settings["task"]], judgement, minlp))
    write_json(job.output["settings"], settings)
