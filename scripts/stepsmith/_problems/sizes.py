"""Sizes that are within their limits one by one, and too large together."""

from collections.abc import Sequence

from stepsmith import _limits
from stepsmith._files.documents import Source
from stepsmith._problems.family import Family
from stepsmith._settings.problems import SPLITS
from stepsmith._settings.schema import Settings


def check_sizes(settings: Settings, families: Sequence[Family], source: Source) -> None:
    """Before any instance is drawn."""
    runs = {split: sum(family.most_runs(split) for family in families) for split in SPLITS}
    largest = max(runs, key=runs.__getitem__)
    if runs[largest] > _limits.RUNS:
        raise source.error(
            ["instances", largest],
            f"with all problems and starts that makes {runs[largest]:,} runs; the limit is"
            f" {_limits.RUNS:,}",
        )
    held = [family.held_numbers for family in families]
    if sum(held) > _limits.HELD_NUMBERS:
        index = held.index(max(held))
        problem = settings.problems[index]
        key = "rows" if problem.rows else "variables" if problem.variables else problem.kind
        raise source.error(
            ["problems", index, key],
            f"with these `instances` the runs would hold {sum(held):,} numbers; the limit is"
            f" {_limits.HELD_NUMBERS:,}",
        )
    plotted = runs[largest] * settings.steps * settings.plots.horizon
    if plotted > _limits.HELD_NUMBERS:
        raise source.error(
            ["steps"],
            f"times `instances.{largest}` and `plots.horizon`, that makes {plotted:,} points; the"
            f" limit is {_limits.HELD_NUMBERS:,}",
        )
    search = settings.search
    shards = min(search.shards, search.initial)
    block = search.batch_size if search.fan_out else max(search.block, search.batch_size)
    each = 1 + min(search.shards, block) * search.fan_out
    jobs = len(search.seeds) * (shards + search.iterations // block * each)
    if jobs > _limits.JOBS and search.method != "exhaustive":
        raise source.error(
            ["search", "iterations"],
            f"with `seed`, `shards` and `block`, that makes {jobs:,} jobs; the limit is"
            f" {_limits.JOBS:,}",
        )
    nodes = settings.vae.trees * 2 ** (settings.grammar.depth + 1)
    if search.uses_vae and nodes > _limits.VAE_NODES:
        raise source.error(
            ["vae", "trees"],
            f"at this depth they hold {nodes:,} nodes; the limit is {_limits.VAE_NODES:,}",
        )
