"""Times calls and whole commands, and records figures against their targets."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import psutil

STX = Path(sys.executable).with_name("stx")
_AS_INSTALLED = {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode


class Figure(NamedTuple):
    """A measurement, and the bound that it must meet, if any."""

    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        low, high = self.at_least, self.at_most
        return (low is not None and self.value < low) or (high is not None and self.value > high)

    def __str__(self) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = "".join(f"must be {sign} {x:g}" for sign, x in bounds if x is not None)
        verdict = target and f"{target}: {'MISSED' if self.missed else 'met'}"
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"{self.name:<62}{value:>14} {self.unit:<22}{verdict}".rstrip()


class Usage(NamedTuple):
    seconds: float
    peak_gb: float


def median_seconds(call: Callable[[], Any], repeats: int) -> float:
    call()
    return sorted(timeit.repeat(call, number=1, repeat=repeats))[repeats // 2]


def stx(*arguments: Any, **environment: str) -> Usage:
    """A command's wall time, and the peak of the resident memory summed over its processes."""
    with tempfile.TemporaryFile("w+") as log:
        started, peak = time.perf_counter(), 0
        command = [STX, *map(str, arguments)]
        with (
            subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | _AS_INSTALLED | environment
            ) as child,
            ThreadPoolExecutor(1) as waiter,
        ):
            ended = waiter.submit(child.wait)
            while not wait([ended], timeout=0.2).done:
                peak = max(peak, _resident(child.pid))
        seconds = time.perf_counter() - started
        if child.returncode:
            log.seek(0)
            raise RuntimeError(f"stx {arguments[0]} failed:\n{log.read()}")
    return Usage(seconds, peak / 1e9)


def _resident(pid: int) -> int:
    try:
        process = psutil.Process(pid)
        return sum(p.memory_info().rss for p in [process, *process.children(recursive=True)])
    except psutil.NoSuchProcess:
        return 0
