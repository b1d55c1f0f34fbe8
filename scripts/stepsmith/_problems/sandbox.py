"""Worker processes for users' code, so that a hang or a crash costs one job and not the run.

A worker is no defence against hostile code. It is used like this:

    def job(study, ...):
        with calling_user_code(study) as still_alive:
            ...  # call run.instance.signals, and still_alive() between runs

    run_guarded(job, study, *args)  # job(study, *args), in a worker if there is users' code
"""

import contextlib
import faulthandler
import itertools
import os
import pickle
import subprocess
import sys
import sysconfig
import time
import traceback
import weakref
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from stepsmith._errors import StudyError

T = TypeVar("T")

IMPORT_SECONDS = 120.0  # importing torch from a network disk is slow, and is not a hang
# Arming the watchdog starts a thread, so it is done only after this share of the time allowed.
# A hang is then noticed up to that much later.
_GRACE = 0.1
_ONE_THREAD = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "NUMEXPR_NUM", "VECLIB_MAXIMUM")
# The library may be importable only by its location, as in a conda job.
_START = """
import importlib.util, sys
sys.path[:] = sys.argv[2:]
spec = importlib.util.spec_from_file_location("stepsmith", sys.argv[1])
sys.modules["stepsmith"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["stepsmith"])
from stepsmith._problems.sandbox import serve
serve()
"""
_in_worker = False  # whether this process is a worker
_watchdogs: list[Callable[[], None]] = []  # the one that is armed, if any
_lacks_a_package = False  # whether users' code has failed on an import in this process


class UserCodeError(StudyError):
    """A user's function failed."""


class WorkerLostError(UserCodeError):
    """A user's function hung or crashed."""


class Sandbox:
    """The idle workers of one study and its variants. They end when it is collected."""

    def __init__(self) -> None:
        self.idle: list[_Worker] = []
        self.lacks_a_package = False  # users' code has failed on an import

    def __reduce__(self) -> tuple[Any, ...]:
        return Sandbox, ()  # a copy in another process has no workers


class Subject(Protocol):
    """What a job works on, such as a study. A worker gets it once, so it must not change."""

    @property
    def sandbox(self) -> Sandbox: ...
    @property
    def has_user_code(self) -> bool: ...
    @property
    def timeout(self) -> float: ...
    @property
    def user_functions(self) -> Iterable[Any]: ...


def run_guarded(job: Callable[..., T], subject: Subject, *args: Any) -> T:
    """Return `job(subject, *args)`, computed in a worker if the subject has users' code.

    The job, its arguments and its result must pickle. Whatever it raises in a worker arrives as a
    UserCodeError. Each calling thread gets a worker of its own.
    """
    if _in_worker or not subject.has_user_code:
        return job(subject, *args)
    try:
        worker = subject.sandbox.idle.pop()
    except IndexError:
        worker = _Worker()
    try:
        result, failure, lacks_a_package = worker.run(job, subject, args)
    except (EOFError, OSError, pickle.UnpicklingError):
        worker.close()
        cause = f"hung for {subject.timeout:g} s (the `timeout` setting)"
        raise WorkerLostError(f"the Python function crashed or {cause}") from None
    except BaseException:  # such as Ctrl-C, after which it would go on computing
        worker.close()
        raise
    subject.sandbox.idle.append(worker)
    subject.sandbox.lacks_a_package |= lacks_a_package
    if failure:
        raise failure
    return result


def attempt(job: Callable[..., Any], subject: Subject, *args: Any, otherwise: Any = None) -> Any:
    """Return what `run_guarded` does, or `otherwise` if the user's code fails."""
    try:
        return run_guarded(job, subject, *args)
    except UserCodeError:
        return otherwise


@contextlib.contextmanager
def watchdog(seconds: float) -> Iterator[Callable[[], None]]:
    """End the worker if the block takes more than `seconds`. Outside a worker, do nothing.

    This works even where C code holds the interpreter. Calling the function that it yields starts
    the time anew, and costs next to nothing. Do not nest it.
    """
    if not _in_worker:
        yield lambda: None
        return
    due = -1.0

    def still_alive() -> None:
        """Arm the watchdog again, unless that was done only just now."""
        nonlocal due
        if (now := time.monotonic()) > due:
            due = now + _GRACE * seconds
            faulthandler.dump_traceback_later(min((1 + _GRACE) * seconds, 1e9), exit=True)

    still_alive()
    _watchdogs.append(still_alive)
    try:
        yield still_alive
    finally:
        _watchdogs.pop()
        faulthandler.cancel_dump_traceback_later()


def restart_watchdog() -> None:
    """Start the time of the present `watchdog` anew, from code that was not handed its function."""
    for still_alive in _watchdogs:
        still_alive()


def import_user_code(subject: Subject) -> None:
    """Import the subject's functions, each under the longer time limit for imports."""
    for function in subject.user_functions:
        if not function.is_loaded:
            with watchdog(max(IMPORT_SECONDS, subject.timeout)):
                _ = function.call


@contextlib.contextmanager
def calling_user_code(subject: Subject, timeouts: int = 1) -> Iterator[Callable[[], None]]:
    """Import users' code, then run the block under a `watchdog` and without NumPy's warnings.

    The time allowed is `timeouts` times the subject's own.
    """
    import_user_code(subject)
    with watchdog(timeouts * subject.timeout) as still_alive, np.errstate(all="ignore"):
        yield still_alive


class _Worker:
    """A child process that runs `serve`, and is spoken to in pickles through its pipes."""

    def __init__(self) -> None:
        library = Path(__file__).parents[1] / "__init__.py"
        self.process = subprocess.Popen(
            [sys.executable, "-B", "-P", "-c", _START, str(library), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {f"{prefix}_THREADS": "1" for prefix in _ONE_THREAD},
        )
        self.close = weakref.finalize(self, _end, self.process)
        self._numbers = itertools.count()
        self._sent: weakref.WeakKeyDictionary[Subject, int] = weakref.WeakKeyDictionary()

    def run(self, job: Callable[..., Any], subject: Subject, args: tuple[Any, ...]) -> Any:
        """Return the job's result, its error or None, and whether an import has failed."""
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        new = None
        if subject not in self._sent:
            new = _packed(subject)
            self._sent[subject] = next(self._numbers)
        kept = set(self._sent.values())  # the worker may forget those that were collected here
        pickle.dump((self._sent[subject], new, kept, _packed((job, args))), self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)


def _packed(value: Any) -> bytes:
    """Return a pickle that holds functions by value, since a notebook's cannot be imported."""
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise UserCodeError(
            f"the Python function cannot be sent to a worker process ({error});"
            " put it in a file, and name it as file.py:function"
        ) from None


def _end(process: subprocess.Popen[bytes]) -> None:
    """Kill a worker, and close its pipes."""
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            if pipe:
                pipe.close()


def serve() -> None:
    """Run the jobs that arrive on standard input until it closes. This is a worker's main loop."""
    global _in_worker  # noqa: PLW0603
    _in_worker = True
    # Keep the pipes from whatever users' code prints or reads.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    subjects: dict[int, Any] = {}  # by number; each is a pickle until its first use
    with contextlib.suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            number, new, kept, call = pickle.load(requests)
            subjects = {key: value for key, value in subjects.items() if key in kept}
            subjects.setdefault(number, new)
            try:
                if isinstance(subjects[number], bytes):
                    with watchdog(IMPORT_SECONDS):
                        subjects[number] = pickle.loads(subjects[number])
                job, args = pickle.loads(call)
                result = job(subjects[number], *args)
                reply = pickle.dumps((result, None, _lacks_a_package))
            except (Exception, SystemExit) as error:
                failure = UserCodeError(describe(error))
                failure.raised_by_user = not isinstance(error, StudyError) or error.raised_by_user
                reply = pickle.dumps((None, failure, _lacks_a_package))
            replies.write(reply)
            replies.flush()


def describe(error: BaseException) -> str:
    """Return one line on what users' code raised, and where. Note a failed import too."""
    global _lacks_a_package  # noqa: PLW0603
    _lacks_a_package |= isinstance(error, ImportError)
    if isinstance(error, StudyError):
        return str(error)
    libraries = (str(Path(__file__).parents[1]), *map(sysconfig.get_path, ("stdlib", "purelib")))
    everything = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in everything if not frame.filename.startswith(libraries)]
    place = f" at {Path(frames[0].filename).name}, line {frames[0].lineno}" if frames else ""
    return (
        f"the Python function raised {type(error).__name__}{place}: "
        + " ".join(str(error).split())[:200]
    )
