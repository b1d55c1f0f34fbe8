"""What every script does first: unpack Snakemake's job and open its log."""

import contextlib
import json
import logging
import os
import sys
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stepsmith._errors import StudyError


@dataclass(frozen=True)
class Job:
    """What a rule hands to its script: the named files, `params.job` and the threads."""

    input: dict[str, Any]
    output: dict[str, Any]
    params: dict[str, Any]
    threads: int

    def inputs(self, name: str) -> list[str]:
        """Return the files of a named input, which may be one file, several or none."""
        files = self.input.get(name) or []
        return [files] if isinstance(files, str) else list(files)


def with_sorted_keys(params: dict[str, Any]) -> dict[str, Any]:
    """Return a job's params with their keys sorted, since Snakemake compares params as text."""
    plain: dict[str, Any] = json.loads(json.dumps(params, sort_keys=True))
    return plain


@contextlib.contextmanager
def running(snakemake: Any) -> Iterator[Job]:
    """Yield the job, and send all output to its log, even that of solvers in C.

    Progress reaches the console too. An error is shown there as one line, and ends the process.
    """
    job = Job(
        dict(snakemake.input.items()),
        dict(snakemake.output.items()),
        snakemake.params.job,
        snakemake.threads,
    )
    console = os.fdopen(os.dup(2), "w", buffering=1, errors="backslashreplace")
    log = snakemake.log[0]
    try:
        # Appended to, so that the log of an attempt that was killed survives its retry.
        with Path(log).open("a", encoding="utf-8") as stream:
            print(json.dumps({"rule": snakemake.rule, **vars(job)}), file=stream)
            os.dup2(stream.fileno(), 1)
            os.dup2(stream.fileno(), 2)
        logging.basicConfig(format="%(asctime)s %(message)s")
        logging.getLogger("stepsmith").setLevel(logging.INFO)
        logging.getLogger("stepsmith.progress").addHandler(logging.StreamHandler(console))
        yield job
    except Exception as error:
        cause = str(error) if isinstance(error, StudyError | OSError) else repr(error)
        print(f"stepsmith: {cause} (log: {Path(log).resolve()})", file=console)
        with contextlib.suppress(OSError):  # the disk may be full
            traceback.print_exc()
        sys.exit(1)
