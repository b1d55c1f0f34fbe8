"""Which files a VAE needs, and what its two jobs are told. `plan.py` explains the keys."""

from functools import cache
from pathlib import Path

from stepsmith._files.stored import digest
from stepsmith._imports import library_digest
from stepsmith._problems.study import Study
from stepsmith._workflow.job import with_sorted_keys

SHARED = "_shared"  # the folder, beside the studies' results, for what they have in common
# Format version 1 named a search's stored proposals after these digests of its code. Those names
# must outlive the code, so the digests stay in them, as constants.
_TREES_SALT = "9079173e8ae1ff18"
_VAE_SALT = "b05f1d52f3656d37"

_code = cache(library_digest)  # of a file, with all of the library that it imports


class VaePlan:
    """The files and parameters of one VAE, which studies with equal settings for it share.

    Attributes:
        tree_params, params: for the jobs that sample its trees and that train it.
        tree_key, key: the digests in those two jobs' paths.
        lasting_key: like `key`, but without the code, for the name of a trail.
        trees, weights, report: its files.
    """

    def __init__(
        self, study: Study, results: str, scripts: Path, latent: int | None = None
    ) -> None:
        """Plan the study's VAE. `latent` replaces its latent size, for the sweep over sizes."""
        grammar, vae = study.settings.tree_grammar, study.settings.vae
        shape = grammar.shape
        self.nodes = grammar.nodes
        self.tree_params = with_sorted_keys(
            {"grammar": shape, "count": vae.trees, "seed": vae.seed}
        )
        self.params = with_sorted_keys(
            {"grammar": shape, "vae": vae.model_dump() | {"latent": latent or vae.latent}}
        )
        self.tree_key = digest(self.tree_params, _code(scripts / "sample_trees.py"))
        self.key = digest(self.params, self.tree_key, _code(scripts / "train_vae.py"))
        first = with_sorted_keys(
            {"grammar": study.settings.goal.first_grammar(study.settings).shape}
        )
        trees = digest(self.tree_params | first, _TREES_SALT)
        self.lasting_key = digest(self.params | first, trees, _VAE_SALT)
        shared = Path(results, SHARED).as_posix()
        self.trees = f"{shared}/trees/{self.tree_key}.npz"
        self.weights = f"{shared}/vae/{self.key}.npz"
        self.report = f"{shared}/vae/{self.key}.json"
        # Generous guesses, to ask a cluster for.
        self.megabytes = 1500 + vae.trees * grammar.nodes * len(grammar.symbols) // 20_000
        self.minutes = 10 + (vae.iterations or 1500) * grammar.nodes // 2000
        self.most_minutes = study.settings.max_job_minutes
