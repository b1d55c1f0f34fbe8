"""Note which settings a part of the results is made with, and forget the earlier ones."""

from pathlib import Path
from typing import TYPE_CHECKING

import bootstrap
from stepsmith._files.stored import write_json
from stepsmith._workflow.job import running

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with running(snakemake) as job:
    stamp = Path(job.output["stamp"])
    for earlier in stamp.parent.glob("*.json"):
        earlier.unlink()
    write_json(stamp, job.params)
