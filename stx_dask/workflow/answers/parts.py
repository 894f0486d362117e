"""Long simulations as parts, each saved under a key of all that it depends on."""

import dataclasses
import hashlib
import io
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from stx_dask.cluster.resources import allocated_cpus, allocated_memory
from stx_dask.cluster.settings import to_bytes
from stx_dask.core.errors import InputError
from stx_dask.core.files import replacing
from stx_dask.core.parallel import Client, resolve, run_tasks, worker_slots
from stx_dask.core.progress import say, track
from stx_dask.simulation.source import Source
from stx_dask.workflow.batch.work import Work, working_in
from stx_dask.workflow.job.reading import make_cluster

MAX_HOURS = 12.0
_VERSION = 2  # of the parts' files, and of the methods that fill them
_NOT_WORTH_A_CLUSTER = 10.0  # seconds
_MOST_IN_A_TASK, _FEWEST_TASKS_A_WORKER = 4, 8


class Plan(Protocol):
    """A dataclass whose parts any worker can compute, always with the same result."""

    def part(self, index: int) -> Mapping[str, np.ndarray]: ...


@dataclasses.dataclass(frozen=True)
class Budget:
    """Where work is to run, and the hours that it may take there."""

    cluster: Mapping[str, Any] | None
    client: Client
    max_hours: float

    def __post_init__(self) -> None:
        if not self.max_hours > 0:
            raise InputError(f"max_hours is {self.max_hours}. Give a positive number.")

    def seconds(self, needs: Sequence[tuple[Source, float, int]]) -> float:
        """Core-seconds for each (source, dry value, seasons) in `needs`, if affordable."""
        cores, memory = self._resources()
        for source, _, _ in needs:
            if source.memory() > memory:
                raise InputError(
                    f"Simulating {len(source.x_km):,} points together needs about "
                    f"{source.memory() / 1e9:,.1f} GB for each worker, which has "
                    f"{memory / 1e9:.1f} GB. Use a coarser --grid, fewer points, fewer --workers "
                    "or more cluster.memory."
                )
        seconds = sum(source.seconds_a_season(dry) * seasons for source, dry, seasons in needs)
        on_cores = f"about {_span(seconds / cores)} on {cores} core{'s' * (cores > 1)}"
        if seconds / cores > 3600 * self.max_hours:
            slow = not all(source.is_fast for source, _, _ in needs)
            raise InputError(
                f"This would take {on_cores}, and the limit is {_span(3600 * self.max_hours)}. Use "
                "a coarser --grid, fewer --years or --seasons, a larger --cluster, or raise "
                f"--max-hours.{' This family has no fast sampler; two-scale has.' * slow}"
            )
        if needs:
            say(f"Simulating {sum(seasons for _, _, seasons in needs):,} seasons: {on_cores}.")
        return seconds

    @contextmanager
    def parts(self, out: Path, seconds: float) -> Iterator["Parts"]:
        """Claim the folder of `out`, for work of so many core-`seconds`."""
        client = self.client
        if client is None and not self.cluster:
            client = resolve(None) or (False if seconds < _NOT_WORTH_A_CLUSTER else None)
        with working_in(out, self.cluster, client) as work:
            yield Parts(work)

    def _resources(self) -> tuple[int, float]:
        """The cores, and the memory of each."""
        if self.client is False:
            return 1, allocated_memory()
        if client := resolve(self.client if self.client or not self.cluster else False):
            return max(len(worker_slots(client)), 1), np.inf
        settings = make_cluster(self.cluster or {}, Path.cwd())
        if settings.kind == "local":
            cores = settings.workers or settings.cores or min(allocated_cpus(), 8)
            return cores, (
                to_bytes(settings.memory) if settings.memory else allocated_memory()
            ) / cores
        each = settings.cores_per_job
        memory = to_bytes(settings.memory) / each if settings.memory else np.inf
        return each * (settings.nodes if settings.kind == "allocation" else settings.jobs), memory


class Parts:
    """The finished parts in the folder of `work`. `client` is False until some need computing."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self.client: Client = False
        self._key: Callable[[Any], str] = cache(_key)

    def path(self, plan: Plan, index: int) -> Path:
        return self.work.cache / f"parts-{self._key(plan)}" / f"{index}.npz"

    def finish(self, wanted: Sequence[tuple[Plan, int]], step: str = "simulating") -> None:
        """Compute and save each (plan, index) of `wanted` that is not there yet."""
        paths = {self.path(*part): part for part in wanted}
        missing = {part: path for path, part in paths.items() if not _is_whole(path)}
        done = len(paths) - len(missing)
        self.work.report(step=step, parts={"done": done, "total": len(paths)})
        if not missing:
            return
        self.client = self.work.client()
        tasks = _tasks(list(missing), len(worker_slots(self.client)) if self.client else 1)
        with track("simulated parts", len(missing)) as advance:
            for k, contents in run_tasks(self.client, _simulate_parts, dict(enumerate(tasks))):
                plan, indices = tasks[k]
                for index, content in zip(indices, contents, strict=True):
                    with replacing(missing[plan, index]) as draft:
                        draft.write_bytes(content)
                done += len(indices)
                self.work.report(parts={"done": done, "total": len(paths)})
                advance(len(indices))

    def read(self, plan: Plan, index: int, only: Callable[[str], bool] = bool) -> dict[str, Any]:
        """The arrays of a finished part, or `only` some of them."""
        with np.load(self.path(plan, index)) as arrays:
            return {name: arrays[name] for name in arrays.files if only(name)}


def _tasks(parts: Sequence[tuple[Plan, int]], workers: int) -> list[tuple[Plan, list[int]]]:
    """Each worker that meets a plan must set it up, so a refit's few parts stay together."""
    by_plan: dict[Plan, list[int]] = {}
    for plan, index in parts:
        by_plan.setdefault(plan, []).append(index)
    most = min(_MOST_IN_A_TASK, len(parts) // (_FEWEST_TASKS_A_WORKER * max(workers, 1)))
    return [
        (plan, some)
        for plan, indices in by_plan.items()
        for some in ([indices] if len(indices) <= most else [[index] for index in indices])
    ]


def _simulate_parts(plan: Plan, indices: Sequence[int]) -> list[bytes]:
    return [_simulate_part(plan, index) for index in indices]


def _simulate_part(plan: Plan, index: int) -> bytes:
    """Compressed by the worker, so that neither the network nor the driver holds up the others."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in plan.part(index).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return stream.getvalue()


def _is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except FileNotFoundError:
        return False
    except Exception:  # zipfile and zlib have many words for damage
        say(f"Note: {path} is damaged, and is simulated again.")
        return False


def _key(plan: Plan) -> str:
    digest = hashlib.sha256(str(_VERSION).encode())

    def add(item: Any) -> None:
        digest.update(type(item).__name__.encode())
        if isinstance(item, np.ndarray):
            digest.update(f"{item.shape}{item.dtype}".encode() + item.tobytes())
        elif dataclasses.is_dataclass(item):
            add([getattr(item, field.name) for field in dataclasses.fields(item) if field.compare])
        elif isinstance(item, Mapping):
            add(sorted(item.items()))
        elif isinstance(item, list | tuple):
            for element in item:
                add(element)
        else:
            digest.update(repr(item).encode())

    add(plan)
    return digest.hexdigest()[:20]


def _span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
