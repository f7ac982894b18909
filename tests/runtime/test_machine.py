"""Threads, ranks and memory as batch systems announce them."""

import os
import subprocess
import sys

import pytest

from triqs_vared.runtime.machine import default_threads, is_first_rank, memory_limit

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
SRUN = {"SLURM_PROCID": "0", "SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "4"}
SBATCH = {"SLURM_PROCID": "0", "SLURM_NTASKS": "12", "SLURM_CPUS_ON_NODE": "12"}


@pytest.mark.parametrize(
    ("variables", "threads", "first"),
    [
        ({}, 16, True),
        ({"OMP_NUM_THREADS": "1,1"}, 1, True),
        ({"OMP_NUM_THREADS": " 4, 2 "}, 4, True),
        ({"OMP_NUM_THREADS": "", "PMI_SIZE": "", "PMI_RANK": "²"}, 16, True),
        ({"OMP_NUM_THREADS": "0"}, 16, True),
        ({"OMPI_COMM_WORLD_SIZE": "1", "OMPI_COMM_WORLD_RANK": "0", "PMIX_RANK": "0"}, 16, True),
        ({"PMI_SIZE": "2", "PMI_RANK": "1"}, 1, False),
        ({"PMIX_RANK": "0"}, 1, True),
        ({"PMIX_RANK": "3"}, 1, False),
        ({"SLURM_PROCID": "0"}, 16, True),
        ({"SLURM_PROCID": "2"}, 1, False),
        (SRUN, 1, True),
        ({**SRUN, "SLURM_PROCID": "3", "SLURM_CPUS_PER_TASK": "4"}, 4, False),
        ({**SRUN, "SLURM_CPUS_PER_TASK": "4", "OMP_NUM_THREADS": "2"}, 2, True),
        ({**SRUN, "SLURM_CPUS_PER_TASK": "8", "OMPI_COMM_WORLD_SIZE": "32", "OMPI_COMM_WORLD_RANK": "5"}, 1, False),
        (SBATCH, 12, True),
        ({**SBATCH, "SLURM_CPUS_ON_NODE": "6"}, 6, True),
        ({**SBATCH, "SLURM_CPUS_ON_NODE": "32"}, 16, True),
        ({**SBATCH, "SLURM_NTASKS": "1", "SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "4"}, 4, True),
        ({"SLURM_NTASKS": "2", "SLURM_CPUS_PER_TASK": "4"}, 8, True),
        ({**SBATCH, "SLURM_STEP_NUM_TASKS": "1", "SLURM_CPUS_PER_TASK": "3"}, 3, True),
        ({**SBATCH, **SRUN, "SLURM_CPUS_PER_TASK": "3"}, 3, True),
        ({**SBATCH, **SRUN}, 1, True),
        ({**SBATCH, "OMPI_COMM_WORLD_SIZE": "12", "OMPI_COMM_WORLD_RANK": "0"}, 1, True),
        ({**SBATCH, "OMPI_COMM_WORLD_SIZE": "1", "OMPI_COMM_WORLD_RANK": "0"}, 12, True),
        ({**SBATCH, "PMIX_RANK": "0"}, 1, True),
        ({**SBATCH, "PMI_RANK": "0"}, 1, True),
    ],
    ids=str,
)
def test_threads_and_rank(variables, threads, first, monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert (default_threads(root=tmp_path), is_first_rank()) == (threads, first)


def test_ranks_that_only_their_communicator_tells_of_get_one_thread(monkeypatch):
    monkeypatch.setattr(os, "environ", SBATCH)
    assert default_threads(12) == 1


def write_cgroups(root, mount, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {**files, "proc/self/mountinfo": mount, "proc/self/cgroup": groups}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")


V2 = "30 24 0:26 {} /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = "35 25 0:31 {} /sys/fs/cgroup/memory rw shared:15 - cgroup cgroup rw,memory"
SLURM_V2 = {"slurm/memory.max": "max", "slurm/job_7/memory.max": "1000000", "slurm/job_7/step_0/memory.max": "2000000"}
SLURM_V1 = {"memory/memory.limit_in_bytes": str(2**63 - 4096), "memory/slurm/job_7/memory.limit_in_bytes": "1000000"}


@pytest.mark.parametrize(
    ("mount", "groups", "files"),
    [
        (V2.format("/"), "0::/slurm/job_7/step_0/task_1", {**SLURM_V2, "slurm/job_8/memory.max": "5"}),
        (V1.format("/"), "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/", SLURM_V1),
        (V2.format("/"), "0::/", {"memory.max": "1000000"}),
        (V1.format("/docker/ab"), "4:memory:/docker/ab", {"memory/memory.limit_in_bytes": "1000000"}),
    ],
    ids=["SLURM", "SLURM with version 1", "container", "container with version 1"],
)
def test_tightest_cgroup_above_the_process_counts(mount, groups, files, tmp_path):
    write_cgroups(tmp_path, mount, groups, files)
    limit = memory_limit(None, 2, tmp_path)
    assert limit.size == pytest.approx(0.85e6 / 2) and "cgroup" in limit.source
    assert memory_limit(5e9, 2, tmp_path).size == 5e9


CPU_V1 = "36 25 0:32 / /sys/fs/cgroup/cpu,cpuacct rw shared:16 - cgroup cgroup rw,cpu,cpuacct"
QUOTA_V1 = {
    "cpu,cpuacct/job/cpu.cfs_quota_us": "150000",
    "cpu,cpuacct/job/cpu.cfs_period_us": "50000",
    "cpu,cpuacct/job/step/cpu.cfs_quota_us": "-1",
    "cpu,cpuacct/job/step/cpu.cfs_period_us": "100000",
}


@pytest.mark.parametrize(
    ("mount", "groups", "files", "threads"),
    [
        (V2.format("/"), "0::/", {"cpu.max": "400000 100000"}, 4),
        (V2.format("/"), "0::/", {"cpu.max": "max 100000"}, 16),
        (V2.format("/"), "0::/", {"cpu.max": "6400000 100000"}, 16),
        (V2.format("/"), "0::/", {"cpu.max": "20000 100000"}, 1),
        (V2.format("/"), "0::/a/b", {"a/cpu.max": "250000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        (CPU_V1, "5:cpu,cpuacct:/job/step\n3:cpuset:/\n0::/", QUOTA_V1, 3),
        (CPU_V1, "5:cpu,cpuacct:/\n3:cpuset:/job", QUOTA_V1, 16),
    ],
    ids=["container", "no quota", "above the cores", "part of a core", "parent", "version 1", "another group"],
)
def test_quota_of_processor_time_limits_the_threads(mount, groups, files, threads, monkeypatch, tmp_path):
    write_cgroups(tmp_path, mount, groups, files)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert default_threads(root=tmp_path) == threads


UNDER_ULIMIT = """
import resource, numpy as np
from triqs_vared import ImpurityProblem, kanamori, solve
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 800 * 10**6,) * 2)
spins, levels = ("up", "dn"), np.linspace(-1, 1, 12)
problem = ImpurityProblem.from_poles(beta=20, h_int=kanamori(1, 2.0, 0.0), h_loc0=dict.fromkeys(spins, -1.0),
    energies=dict.fromkeys(spins, levels), couplings=dict.fromkeys(spins, 0.15 + 0 * levels))
try:
    solve(problem, n_bath=11)
except ValueError as error:
    print(error)
print(solve(problem, n_bath=7, threads=64).converged)
"""


@linux
def test_ulimit_refuses_what_is_too_large_and_runs_what_fits():
    run = subprocess.run([sys.executable, "-c", UNDER_ULIMIT], capture_output=True, text=True, check=True)
    refusal, converged = run.stdout.splitlines()
    assert "ulimit" in refusal and "would fit" in refusal and converged == "True"
