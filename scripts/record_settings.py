"""Write the stamp that says which settings the results, plots or report are made with.

The earlier stamps are deleted, so that a return to earlier settings remakes that part too.
"""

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
