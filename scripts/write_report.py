"""Write a study's report page, summary and settings."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import read_json, write_json, write_text
from stepsmith._goals.stages import settings_of, stage
from stepsmith._reporting.drawing import left_out_notes
from stepsmith._reporting.page import methods_section, render_page, search_section
from stepsmith._reporting.report import full_report, how_to_start_afresh
from stepsmith._reporting.results import headline, summary_text
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    name = job.params["name"]
    written = job.params["settings"]
    settings = settings_of(written)
    judgement = read_json(job.input["judgement"])
    minlp = [read_json(path) for path in job.inputs("minlp")]
    report = full_report(stage(settings, "publishing"), settings, judgement, minlp)
    vae_report = read_json(job.inputs("vae")[0]) if job.inputs("vae") else None
    search = search_section(judgement, minlp, vae_report)
    folder = Path(job.output["page"]).parent
    report = replace(report, notes=[*report.notes, *left_out_notes(folder / "plots")])
    write_text(job.output["summary"], summary_text(name, report))
    write_json(job.output["headline"], headline(report))
    if report.has_replayed:  # the results may be moved, so the page names no absolute path
        afresh = f"{how_to_start_afresh(Path(name))}, in the results folder."
        report = replace(report, notes=[*report.notes, afresh])
    methods = methods_section(judgement)
    page = render_page(name, report, search, folder, written, judgement["versions"], methods)
    write_text(job.output["page"], page)
    write_json(job.output["settings"], written)
