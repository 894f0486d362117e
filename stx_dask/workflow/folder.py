"""A run's folder: its lock, its status, and the results that it shows."""

import os
import shutil
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from stx_dask.errors import InputError
from stx_dask.files import DRAFT_PREFIX, read_json, write_json
from stx_dask.progress import say

SUMMARY, RESULT, STATUS, LOCK = "summary.json", "result.json", "status.json", ".lock"
# What a run or campaign shows. The summary goes first, so that it never describes missing files.
_SHOWN = (
    *(SUMMARY, RESULT, "estimates.csv", "uncertainty.zarr", "diagnostics.zarr"),
    *("report.html", "figures", "campaign.csv", "campaign.zarr"),
)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the folder. The system frees the lock of a process that dies."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror}. Choose another --out."
        ) from None
    try:
        held = FileLock(path / LOCK, timeout=1).acquire()
    except Timeout:
        status = read_json(path / STATUS) if (path / STATUS).exists() else {}
        who = f" (process {status['pid']} on {status['host']})" if status else ""
        raise InputError(
            f"Another run{who} is working in {path}. Wait for it, stop it, or choose another --out."
        ) from None
    with held:
        for pattern in ("", "cache/", "cache/*/"):  # left by a run that was killed while writing
            for draft in path.glob(f"{pattern}{DRAFT_PREFIX}*"):
                shutil.rmtree(draft, ignore_errors=True)
        yield


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._status: dict[str, Any] = {}

    @contextmanager
    def running(self) -> Iterator[None]:
        """Record how the work inside the block ends."""
        self._status = {
            "state": "running",
            "step": "data",
            "refits": None,
            "error": None,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "slurm_job": os.environ.get("SLURM_JOB_ID"),
            "started": now(),
        }
        self.report()
        try:
            yield
        except BaseException as error:
            with suppress(OSError):  # a full disk is what the user needs to hear of
                failed = isinstance(error, Exception)
                self.report(
                    state="failed" if failed else "interrupted",
                    error=str(error) if failed else None,
                    bad_input=isinstance(error, InputError),
                )
            raise
        self.report(state="finished")

    def report(self, **changes: Any) -> None:
        self._status |= changes | {"updated": now()}
        write_json(self.path / STATUS, self._status)

    def shown_steps(self) -> dict[str, str]:
        """The steps whose results the folder shows, each with the key of all that it depends on."""
        summary = self.path / SUMMARY
        return dict(read_json(summary).get("keys", {})) if summary.exists() else {}

    def set_aside_unless(self, keys: Mapping[str, str]) -> None:
        """Move results of other data or settings to `history`, so that old and new never mix."""
        shown = self.shown_steps()
        stale = any(keys.get(step) != key for step, key in shown.items())
        present = [self.path / name for name in _SHOWN if (self.path / name).exists()]
        # Files without a summary are from a run that was killed in this very move, or a stranger's.
        if present and (stale or not shown):
            history = self.path / "history"
            taken = [int(p.name) for p in history.glob("*") if p.name.isdigit()]
            target = history / str(max(taken, default=0) + 1)
            target.mkdir(parents=True)
            for path in present:
                path.rename(target / path.name)
            say(f"The data or settings have changed. The earlier results are now in {target}")
