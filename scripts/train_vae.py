"""Train the VAE, and report how well it did."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._expressions.trees import Grammar
from stepsmith._files.stored import read_arrays, write_arrays, write_json
from stepsmith._latent.training import train_vae
from stepsmith._settings.schema import VaeSettings
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    grammar = Grammar.from_shape(job.params["grammar"])
    codec, report = train_vae(
        grammar, read_arrays(job.input["trees"])["trees"], VaeSettings(**job.params["vae"])
    )
    write_arrays(job.output["weights"], codec.weights)
    write_json(job.output["report"], report)
    print(report)
