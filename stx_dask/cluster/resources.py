"""The CPUs and memory that this process may use, which in a SLURM job are not the node's."""

import os


def _slurm_number(name: str) -> int | None:
    value = os.environ.get(name, "")
    return int(value) or None if value.isdigit() else None


def allocated_cpus() -> int:
    from dask.system import cpu_count

    granted = _slurm_number("SLURM_CPUS_PER_TASK") or _slurm_number("SLURM_CPUS_ON_NODE")
    return min(cpu_count(), granted) if granted else cpu_count()


def allocated_memory() -> int:
    from distributed.system import memory_limit

    per_cpu = _slurm_number("SLURM_MEM_PER_CPU") or 0
    cpus = _slurm_number("SLURM_CPUS_ON_NODE") or allocated_cpus()
    megabytes = _slurm_number("SLURM_MEM_PER_NODE") or per_cpu * cpus
    return min(memory_limit(), megabytes * 2**20) if megabytes else memory_limit()
