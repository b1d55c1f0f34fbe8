"""Draw a study's plots."""

from pathlib import Path
from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import read_arrays, read_json
from stepsmith._goals.stages import settings_of, stage
from stepsmith._latent.codec import Codec
from stepsmith._reporting.drawing import draw_figures
from stepsmith._reporting.plots import latent_space
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    settings = settings_of(job.params["settings"])
    judgement = read_json(job.input["judgement"])
    minlp = [read_json(path) for path in job.inputs("minlp")]
    drawings = dict(stage(settings, "plotting").drawings(settings, judgement, minlp))
    if job.inputs("weights"):
        codec = Codec(settings.tree_grammar, read_arrays(job.input["weights"]))
        trees = read_arrays(job.input["trees"])["trees"]
        drawings["latent"] = lambda: latent_space(judgement, codec, trees)
    draw_figures(drawings, Path(job.output["plots"]), settings.plots.dpi)
