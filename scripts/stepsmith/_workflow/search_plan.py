"""How the searches of one method are cut into jobs, and which files those jobs leave."""

import itertools
from dataclasses import dataclass

from stepsmith._settings.schema import SearchSettings


@dataclass(frozen=True, kw_only=True)
class SearchPlan:
    """The files of one search method of a study, for each of its seeds.

    Nothing here depends on the study's other methods, so adding one reruns none of these jobs.

    Attributes:
        method: the method's name.
        settings: the study's section `search`, with this method alone.
        key: a digest of the settings, the data and the code that these jobs depend on.
        folder: where the jobs write, in one folder for each seed. Its name is `key`.
        trail: where the proposals are kept, likewise by seed. Its name outlives the code.
        weights: the file of the trained VAE in a list, which is empty if the method needs none.
        evaluations: about how many evaluations one seed makes.
        seeks_proof: whether more jobs go on to prove a lower bound for each form.
    """

    method: str
    settings: SearchSettings
    key: str
    folder: str
    trail: str
    weights: list[str]
    evaluations: int
    seeks_proof: bool

    def _shards(self, seed: int | str, stem: str, count: int) -> list[str]:
        """Return the files of one batch of a search, which `count` jobs share out."""
        return [
            f"{self.folder}/seed_{seed}/{stem}_{shard}_of_{count}.json"
            for shard in range(1, count + 1)
        ]

    def design(self, seed: int | str) -> list[str]:
        """Return the files that hold the evaluations of a seed's initial design."""
        return self._shards(seed, "evaluated_design", self.settings.shards)

    def history(self, seed: int | str, end: int | None = None) -> list[str]:
        """Return the files that hold a seed's first `end` evaluations, or all, in order."""
        search = self.settings
        files = self.design(seed)
        if self.method == "exhaustive":
            return files
        if end is None:
            end = search.initial + search.iterations
        # After the initial design, evaluations come in blocks. With `fan_out` a block is one batch,
        # which several jobs share. Otherwise one job does a whole block, and writes one file.
        block = search.batch_size if search.fan_out else search.block
        cuts = [*range(search.initial, end, block), end]
        for start, stop in itertools.pairwise(cuts):
            if search.fan_out:
                files += self._shards(
                    seed, f"evaluated_{start}-{stop}", min(search.shards, stop - start)
                )
            else:
                files.append(f"{self.folder}/seed_{seed}/iterated_{start}-{stop}.json")
        return files

    def final_history(self, seed: int) -> list[str]:
        """Return the files that the judge reads for a seed: after the proof, if there is one."""
        if self.seeks_proof:
            return self._shards(seed, "certified", self.settings.shards)
        return self.history(seed)

    def evaluations_in(self, batch: str, shards: int | str = 1) -> float:
        """Return the evaluations in one shard of a batch, which is `design` or `START-END`."""
        if batch != "design":
            start, end = map(int, batch.split("-"))
            count = end - start
        elif self.method == "exhaustive":
            count = self.evaluations
        else:
            count = self.settings.initial
        return count / int(shards)
