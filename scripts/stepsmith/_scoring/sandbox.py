"""A worker process for users' code, so that a hang or a crash costs one call and not the run."""

import contextlib
import faulthandler
import os
import pickle
import subprocess
import sys
import threading
import traceback
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from stepsmith._errors import StudyError
from stepsmith._problems.study import Study

T = TypeVar("T")

# The library may be importable only by its location, as in a conda job.
_START = """
import importlib.util, sys
spec = importlib.util.spec_from_file_location("stepsmith", sys.argv[1])
sys.modules["stepsmith"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["stepsmith"])
from stepsmith._scoring.sandbox import serve
serve()
"""
_in_worker = False
_idle: weakref.WeakKeyDictionary[Study, list["_Worker"]] = weakref.WeakKeyDictionary()
_pool = threading.Lock()


class UserCodeError(StudyError):
    """A user's function raised."""


class WorkerLostError(UserCodeError):
    """A user's function hung or crashed."""


def run_guarded(function: Callable[..., T], study: Study, *args: Any) -> T:
    """`function(study, *args)`, in a worker if the study has users' code."""
    if _in_worker or not study.has_user_code:
        return function(study, *args)
    with _pool:
        waiting = _idle.setdefault(study, [])
        worker = waiting.pop() if waiting else None
    worker = worker or _Worker(study)
    try:
        succeeded, result = worker.exchange((function, args))
    except (EOFError, OSError, pickle.UnpicklingError):
        worker.close()
        cause = f"hung for {study.settings.timeout:g} s (the `timeout` setting)"
        raise WorkerLostError(f"the Python function crashed or {cause}") from None
    waiting.append(worker)
    if not succeeded:
        raise UserCodeError(result)
    return result


@contextlib.contextmanager
def watchdog(seconds: float) -> Iterator[None]:
    """End the worker if the block overruns. This works even where C code holds the interpreter."""
    if not _in_worker:
        yield
        return
    faulthandler.dump_traceback_later(seconds, exit=True)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


class _Worker:
    def __init__(self, study: Study) -> None:
        library = Path(__file__).parents[1] / "__init__.py"
        self.process = subprocess.Popen(
            [sys.executable, "-B", "-P", "-c", _START, str(library)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
        self.close = weakref.finalize(self, _end, self.process)
        self._send(study)

    def _send(self, message: Any) -> None:
        assert self.process.stdin is not None
        pickle.dump(message, self.process.stdin)
        self.process.stdin.flush()

    def exchange(self, message: Any) -> Any:
        assert self.process.stdout is not None
        self._send(message)
        return pickle.load(self.process.stdout)


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            if pipe:
                pipe.close()


def serve() -> None:
    global _in_worker  # noqa: PLW0603
    _in_worker = True
    # Keep the pipes from whatever users' code prints or reads.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with contextlib.suppress(EOFError, BrokenPipeError):
        study = pickle.load(requests)
        while True:
            function, args = pickle.load(requests)
            try:
                reply = (True, function(study, *args))
            except (Exception, SystemExit) as error:
                reply = (False, _describe(error))
            pickle.dump(reply, replies)
            replies.flush()


def _describe(error: BaseException) -> str:
    if isinstance(error, StudyError):
        return str(error)
    library = str(Path(__file__).parents[1])
    frames = [
        f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(library)
    ]
    place = f" at {Path(frames[0].filename).name}, line {frames[0].lineno}" if frames else ""
    return (
        f"the Python function raised {type(error).__name__}{place}: "
        + " ".join(str(error).split())[:200]
    )
