"""What the machine and its batch system allow this process: threads and memory."""

from __future__ import annotations

import os
import platform
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

# The innermost launcher comes first: under mpirun in a SLURM job, SLURM's variables describe mpirun itself.
_RANK = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
_MPI_SIZE = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_SIZE = (*_MPI_SIZE, "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")

_USABLE = 0.85
"""The rest of a machine's or a job's memory is left to the system, the page cache and the user's own data."""
_UNKNOWN_MEMORY = 8e9
"""A small laptop's, for systems that do not tell."""
_THREAD_ADDRESSES = 1.5e8
"""The address space that a thread reserves without using it: its stack, its malloc arena and a BLAS buffer."""


def _number(*names: str) -> int | None:
    """The first of these variables that holds a number. Of a list, as OMP_NUM_THREADS may be, its first item."""
    for name in names:
        text = os.environ.get(name, "").partition(",")[0].strip()
        if text.isdecimal():
            return int(text)
    return None


def is_first_rank() -> bool:
    """Whether this process should speak, as far as that is known without a communicator."""
    return not _number(*_RANK)


def default_threads(ranks: int = 1) -> int:
    """OMP_NUM_THREADS if it is set. Else all cores, or for one of several ranks its share from SLURM, or one."""
    if wanted := _number("OMP_NUM_THREADS"):
        return wanted
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    size = _number(*_SIZE)
    # PMIx tells no size, so rank 0 cannot know that it is alone.
    has_company = "PMIX_RANK" in os.environ if size is None else size > 1
    if ranks == 1 and is_first_rank() and not has_company:
        return cores
    started_by_srun = _number("SLURM_STEP_NUM_TASKS") == max(ranks, size or 1) > 1
    return min(cores, _number("SLURM_CPUS_PER_TASK") or 1) if started_by_srun else 1


@dataclass(frozen=True)
class MemoryLimit:
    """``size`` is in bytes for one process, and ``source`` says who sets it.

    A limit on addresses also counts what each thread reserves, which ``addresses`` is for.
    """

    size: float
    source: str
    addresses: float = np.inf

    def available(self, threads: int) -> float:
        return min(self.size, self.addresses - (threads - 1) * _THREAD_ADDRESSES)


def memory_limit(max_memory: float | None, ranks: int = 1, root: Path = Path("/")) -> MemoryLimit:
    """``max_memory``, or else the tightest limit on each of that many ranks that share this machine."""
    if max_memory is not None:
        return MemoryLimit(max_memory, "max_memory")
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else _UNKNOWN_MEMORY
    addresses = _address_limit(root)
    size, source = min(
        (_USABLE * physical / ranks, "the machine"),
        (_USABLE * min(_cgroup_limits(root), default=np.inf) / ranks, "the job's or container's cgroup"),
        (addresses, "ulimit"),
    )
    return MemoryLimit(max(size, 0.0), f"{source}; max_memory overrides it", addresses)


def shared_memory_limit(max_memory: float | None, comm: Any) -> MemoryLimit:
    """The tightest limit among the ranks of ``comm``, if there is one, as all must make the same plan."""
    if comm is None:
        return memory_limit(max_memory)
    limit = memory_limit(max_memory, comm.allgather(platform.node()).count(platform.node()))
    return min(comm.allgather(limit), key=lambda each: each.size)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _cgroup_limits(root: Path) -> Iterator[float]:
    """The limits of this process's cgroup and of all above it, in both versions of cgroups."""
    mounts = [line.split() for line in _lines(root / "proc/self/mountinfo")]
    for _, controllers, group in (line.split(":", 2) for line in _lines(root / "proc/self/cgroup")):
        if controllers and "memory" not in controllers.split(","):
            continue
        kind, name = ("cgroup", "memory.limit_in_bytes") if controllers else ("cgroup2", "memory.max")
        for shown, point in (fields[3:5] for fields in mounts if kind in fields[-3:-2]):
            # A container sees only its own part of the tree, and may not know its name.
            path = PurePosixPath(group)
            below = path.relative_to(shown) if path.is_relative_to(shown) else PurePosixPath()
            for folder in (below, *below.parents):
                yield from (float(text) for text in _lines(root / point[1:] / folder / name) if text.isdecimal())


def _address_limit(root: Path) -> float:
    """What ``ulimit -v`` and ``-d`` leave for resident memory, after the addresses that are mapped but not used."""
    if sys.platform == "win32":
        return np.inf
    import resource

    status = (line.split() for line in _lines(root / "proc/self/status") if line.endswith(" kB"))
    used = {name: 1024 * int(kilobytes) for name, kilobytes, _ in status}
    left = np.inf
    for limit, counted in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (soft := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            left = min(left, soft - max(used.get(counted, 0) - used.get("VmRSS:", 0), 0) - _THREAD_ADDRESSES)
    return left
