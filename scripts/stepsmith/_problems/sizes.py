"""Refusing sizes that are within their limits one by one, but too large together."""

from collections.abc import Sequence

from stepsmith import _limits
from stepsmith._files.documents import Source
from stepsmith._problems.family import Family
from stepsmith._settings.problems import SPLITS
from stepsmith._settings.schema import SearchSettings, Settings


def check_sizes(settings: Settings, families: Sequence[Family], source: Source) -> None:
    """Refuse a study that is too large, before any of its instances is drawn."""
    _check_runs(settings, families, source)
    _check_jobs(settings, source)
    nodes = settings.vae.trees * 2 ** (settings.grammar.depth + 1)
    if settings.search.uses_vae and nodes > _limits.VAE_NODES:
        raise source.error(
            ["vae", "trees"],
            f"at this depth they hold {nodes:,} nodes; the limit is {_limits.VAE_NODES:,}",
        )


def _check_runs(settings: Settings, families: Sequence[Family], source: Source) -> None:
    """Refuse too many runs, and runs whose data or plotted histories would fill the memory."""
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
        # Blame the problem that holds most, at the setting that is likeliest to have made it so.
        index = held.index(max(held))
        problem = settings.problems[index]
        key = problem.kind
        if problem.rows:
            key = "rows"
        elif problem.variables:
            key = "variables"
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


def _check_jobs(settings: Settings, source: Source) -> None:
    """Refuse searches that would be cut into more jobs than Snakemake can plan."""
    jobs = sum(_job_count(alone) for alone in settings.search.by_method().values())
    if jobs > _limits.JOBS:
        raise source.error(
            ["search", "iterations"],
            f"with `seed`, `method`, `shards` and `block`, that makes {jobs:,} jobs; the limit is"
            f" {_limits.JOBS:,}",
        )


def _job_count(search: SearchSettings) -> int:
    """Return about how many jobs one method needs, for all its seeds."""
    if search.method == "exhaustive":
        return search.shards
    design_jobs = min(search.shards, search.initial)
    if search.fan_out:
        block = search.batch_size
        jobs_a_block = 1 + min(search.shards, block)  # one proposes, and the others tune
    else:
        block = max(search.block, search.batch_size)
        jobs_a_block = 1
    return len(search.seeds) * (design_jobs + search.iterations // block * jobs_a_block)
