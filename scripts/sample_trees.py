"""Sample the trees that the VAE learns from."""

from typing import TYPE_CHECKING

import bootstrap
from stepsmith._expressions.trees import Grammar
from stepsmith._files.stored import write_arrays
from stepsmith._latent.dataset import sample_trees
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    grammar = Grammar.from_shape(job.params["grammar"])
    write_arrays(
        job.output["trees"],
        {"trees": sample_trees(grammar, job.params["count"], job.params["seed"])},
    )
