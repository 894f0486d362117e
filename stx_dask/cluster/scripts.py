"""Batch scripts. Apart from the set-up lines, all text in them is quoted."""

import math
import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from stx_dask.cluster import slurm
from stx_dask.cluster.settings import ClusterSettings, split_directive, to_bytes, to_seconds

_MEMORY_PER_CORE, _DRIVER_MEMORY, _WALLTIME = 2 * 10**9, "3GB", 3600


@dataclass(frozen=True)
class Request:
    """What one job asks of SLURM. `cores` and `memory` (in bytes) are for each node."""

    role: str
    nodes: int
    cores: int
    memory: int
    minutes: int
    queue: str | None
    account: str | None
    directives: tuple[str, ...]
    setup: tuple[str, ...]


def worker_request(settings: ClusterSettings) -> Request:
    cores = settings.cores_per_job
    return Request(
        role="worker",
        nodes=1,
        cores=cores,
        memory=to_bytes(settings.memory) if settings.memory else cores * _MEMORY_PER_CORE,
        minutes=_minutes(settings.walltime, settings.queue),
        queue=settings.queue,
        account=settings.account,
        directives=settings.directives,
        setup=settings.setup,
    )


def driver_request(settings: ClusterSettings) -> Request:
    if settings.kind == "slurm":
        own = {"memory": _DRIVER_MEMORY} | settings.driver.model_dump(exclude_none=True)
        settings = settings.model_copy(update=own | {"cores": 1})
    elif settings.kind == "existing":
        memory = settings.memory or _DRIVER_MEMORY
        settings = settings.model_copy(update={"cores": 1, "memory": memory})
    nodes = settings.nodes if settings.kind == "allocation" else 1
    return replace(worker_request(settings), role="driver", nodes=nodes)


def batch_script(request: Request, folder: Path, base: Path, command: str) -> str:
    """A script that goes to `base`, runs the set-up lines, and becomes `command`."""
    logs = slurm.log_path(folder, request.role, "").parent
    # sbatch cannot be told a file whose path holds a backslash or a line break.
    nameable = str(logs).isprintable() and "\\" not in str(logs)
    log = f"{str(logs).replace('%', '%%')}/{request.role}-%j.log"
    options: list[tuple[str, object]] = [
        *map(split_directive, request.directives),
        ("--job-name", slurm.job_name(folder, request.role)),
        *([("--partition", request.queue)] if request.queue else []),
        *([("--account", request.account)] if request.account else []),
        ("--nodes", request.nodes),
        ("--ntasks-per-node", 1),
        ("--cpus-per-task", request.cores),
        ("--mem", f"{math.ceil(request.memory / 2**20)}M"),
        ("--time", f"{request.minutes // 60:02}:{request.minutes % 60:02}:00"),
        ("--output", log if nameable else os.devnull),
        ("--open-mode", "append"),
    ]
    body = [] if nameable else [f'exec >>{quoted(logs)}/{request.role}-"$SLURM_JOB_ID".log 2>&1']
    if request.role == "driver":
        warning = min(120, max(10, 6 * request.minutes))
        options += [("--signal", f"B:USR1@{warning}")]
        options += [] if ("--no-requeue", None) in options else [("--requeue", None)]
        body += ["trap '' USR1  # the warning of the time limit is for the last command"]
    else:
        options += [("--no-requeue", None)]  # the driver replaces a lost worker
    header = [_directive(option, value) for option, value in options]
    body += ["set -e", f"cd {quoted(base)}", *request.setup, f"exec {command}"]
    return "\n".join(["#!/usr/bin/env bash", *header, "", *body, ""])


def python_command(module: str, *arguments: object) -> list[str]:
    # -P keeps the user's own files, in the working folder, from shadowing any library.
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def shell_line(words: Sequence[str]) -> str:
    return " ".join(map(quoted, words))


def quoted(word: object) -> str:
    """One word for bash, and on one line, so that sbatch finds no directive inside it."""
    text = str(word)
    if text.isprintable():
        return shlex.quote(text)
    plain = re.sub(rb"[^\w /.-]", lambda byte: b"\\x%02x" % byte[0][0], os.fsencode(text))
    return f"$'{plain.decode()}'"


def _directive(option: str, value: object) -> str:
    if value is None:
        return f"#SBATCH {option}"
    text = str(value)
    if not re.fullmatch(r"[\w@%+=:,./-]+", text, re.ASCII):
        text = '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
    return f"#SBATCH {option}{'=' if option.startswith('--') else ' '}{text}"


def _minutes(walltime: str | None, queue: str | None) -> int:
    if walltime:
        return math.ceil(to_seconds(walltime) / 60)
    limit = slurm.time_limit(queue)
    return min(_WALLTIME, to_seconds(limit) if limit else _WALLTIME) // 60
