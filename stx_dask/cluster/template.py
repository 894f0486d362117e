"""A process that imports the libraries once, and from which the local workers are then forked.

Python has one such process for a whole program, and it keeps the surroundings of its start. So
only the command uses it. In a user's own program, each worker starts afresh.
"""

import atexit
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from types import ModuleType

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
# What must be set before a worker loads its libraries.
WORKER_ENVIRONMENT = {
    **ONE_THREAD,
    # Under Dask's own setting, every large temporary array is paged in afresh.
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(8 * 2**20),
}
_PR_SET_PDEATHSIG = 1
_modules: list[str] = []


def allow_template(module: str) -> None:
    """From now on, local workers come from a process that has imported `module`."""
    if sys.platform == "linux":
        _modules[:] = [module]


def start_workers_by(*more: str) -> str:
    """The start method of `multiprocessing`. A template starts now, with so many `more` modules."""
    if not _modules:
        return "spawn"
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload([*more, *_modules])
    # The template would otherwise look for the libraries in the current folder first.
    paths = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    unset = {name: value for name, value in WORKER_ENVIRONMENT.items() if name not in os.environ}
    blocked = block_ctrl_c()
    try:
        with _environment(unset | paths):
            forkserver.ensure_running()
    except OSError:  # its socket cannot lie in every temporary folder
        return "spawn"
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    atexit.register(_stop, forkserver)
    return "forkserver"


def block_ctrl_c() -> set[int | signal.Signals]:
    """For this thread, and the processes that it starts. Returns what was blocked before."""
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # first, as it would undo the next line
    return signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def end_children_with_this_process() -> None:
    """A nanny cannot tell the template's end from its worker's, and starts another."""
    import ctypes

    prctl = ctypes.CDLL(None).prctl
    os.register_at_fork(after_in_child=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL))


def _stop(forkserver: ModuleType) -> None:
    """A template that is still importing would outlive the command, and hold its output open."""
    with suppress(OSError, AttributeError, TypeError):
        os.kill(vars(forkserver)["_forkserver"]._forkserver_pid, signal.SIGKILL)


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
