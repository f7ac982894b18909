"""What the machine and its batch system allow this process: threads and memory."""

from __future__ import annotations

import math
import os
import platform
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

# The innermost launcher comes first: under mpirun in a SLURM job, SLURM's variables describe mpirun itself.
_MPI_RANK = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK")
_RANK = (*_MPI_RANK, "SLURM_PROCID")
# SLURM_NTASKS is not among these: it counts the tasks that a job may start, and is set for a lone process too.
_SIZE = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")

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


def default_threads(ranks: int = 1, root: Path = Path("/")) -> int:
    """OMP_NUM_THREADS if it is set. Else the job's cores, or for one of several ranks its share from SLURM, or one."""
    if wanted := _number("OMP_NUM_THREADS"):
        return wanted
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = min([cores, *_cgroup_cores(root)])
    size = _number(*_SIZE)
    # PMIx tells no size, so rank 0 cannot know that it is alone.
    has_company = _number(*_MPI_RANK) is not None if size is None else size > 1
    if ranks == 1 and is_first_rank() and not has_company:
        return min(cores, _slurm_cores() or cores)
    started_by_srun = _number("SLURM_STEP_NUM_TASKS") == max(ranks, size or 1) > 1
    return min(cores, _number("SLURM_CPUS_PER_TASK") or 1) if started_by_srun else 1


def _slurm_cores() -> int | None:
    """What SLURM grants a lone process, bound to it or not: a task's cores under srun, else the job's on this node."""
    tasks, per_task = _number("SLURM_NTASKS"), _number("SLURM_CPUS_PER_TASK")
    if per_task and _number("SLURM_STEP_NUM_TASKS"):
        return per_task
    return _number("SLURM_CPUS_ON_NODE") or (tasks * (per_task or 1) if tasks else per_task)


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
        (_USABLE * min(_cgroup_memory(root), default=np.inf) / ranks, "the job's or container's cgroup"),
        (addresses, "ulimit"),
    )
    return MemoryLimit(max(size, 0.0), f"{source}; max_memory overrides it", addresses)


def shared_memory_limit(max_memory: float | None, comm: Any) -> MemoryLimit:
    """The tightest limit among the ranks of ``comm``, if there is one, as all must take the same steps."""
    if comm is None:
        return memory_limit(max_memory)
    limit = memory_limit(max_memory, comm.allgather(platform.node()).count(platform.node()))
    return min(comm.allgather(limit), key=lambda each: each.size)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _cgroup_folders(root: Path, controller: str) -> Iterator[Path]:
    """Those of this process's cgroup and of all above it, in both versions of cgroups."""
    mounts = [line.split() for line in _lines(root / "proc/self/mountinfo")]
    for _, controllers, group in (line.split(":", 2) for line in _lines(root / "proc/self/cgroup")):
        if controllers and controller not in controllers.split(","):
            continue
        kind = "cgroup" if controllers else "cgroup2"
        for shown, point in (fields[3:5] for fields in mounts if kind in fields[-3:-2]):
            # A container sees only its own part of the tree, and may not know its name.
            path = PurePosixPath(group)
            below = path.relative_to(shown) if path.is_relative_to(shown) else PurePosixPath()
            yield from (root / point[1:] / folder for folder in (below, *below.parents))


def _cgroup_words(root: Path, controller: str, *names: str) -> Iterator[list[str]]:
    """The words in these files, for each cgroup. A folder has only the files of its own version."""
    for folder in _cgroup_folders(root, controller):
        yield [word for name in names for line in _lines(folder / name) for word in line.split()]


def _cgroup_memory(root: Path) -> Iterator[float]:
    for words in _cgroup_words(root, "memory", "memory.max", "memory.limit_in_bytes"):
        yield from (float(word) for word in words if word.isdecimal())


def _cgroup_cores(root: Path) -> Iterator[int]:
    """The threads that it takes to use up each quota of processor time. "max" and −1 stand for no quota."""
    for words in _cgroup_words(root, "cpu", "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            quota, period = map(int, words)
            yield math.ceil(quota / period)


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
