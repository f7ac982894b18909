"""Threads and MPI ranks give the numbers of a serial run, and fail together."""

import ctypes
import os
import pickle
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from solve_on_ranks import LONG, numbers
from support import distance, rough
from triqs_vared.runtime import parallel

pytestmark = rough

TESTS = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def serial():
    return numbers(threads=1)


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    if find_spec("mpi4py") is None or shutil.which("mpirun") is None:
        pytest.skip("mpi4py or mpirun is not installed")
    folder = tmp_path_factory.mktemp("ranks")
    allowed = ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMPI_MCA_rmaps_base_oversubscribe")
    environment = {**os.environ, **dict.fromkeys(allowed, "1"), "OMP_NUM_THREADS": "1"}
    command = ["mpirun", "-np", "2", sys.executable, str(TESTS / "solve_on_ranks.py"), str(folder)]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900, check=False)
    assert run.returncode == 0, run.stderr
    return [pickle.loads((folder / str(rank)).read_bytes()) for rank in range(2)]


def assert_equal(first, second, tolerance):
    assert abs(first[0] - second[0]) <= tolerance
    assert all(distance(a, b) <= tolerance for a, b in zip(first[1:], second[1:], strict=True))


def test_threads_give_the_serial_numbers(serial, monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_SHARING", 0)
    monkeypatch.setattr(parallel, "_WORTH_A_THREAD", 0)
    assert_equal(numbers(threads=3), serial, 1e-12)


def test_error_in_one_thread_is_raised_and_leaves_the_workers_usable():
    workers = parallel.Scheduler(threads=2)
    with pytest.raises(ZeroDivisionError):
        workers.map(lambda x: 1 / x, [1, 0, 2], [1.0] * 3, "test")
    assert workers.map(lambda x: -x, [1, 2, 3], [1.0, 3.0, 2.0], "test") == [-1, -2, -3]


def test_workers_keep_a_thread_limit_that_holds_for_one_thread_alone():
    try:
        openmp = ctypes.CDLL("libgomp.so.1")
    except OSError:
        pytest.skip("GNU OpenMP is not installed")
    limit, seen = openmp.omp_get_max_threads() + 1, []  # a new thread does not have this one by itself
    workers = parallel.Scheduler(threads=2)
    with threadpool_limits(limit, user_api="openmp"):
        seen += workers.map(lambda _: openmp.omp_get_max_threads(), [0, 1], [1.0, 1.0], "test")
        workers.within_one_of(1, 1).split(lambda *_: seen.append(openmp.omp_get_max_threads()), 2)
    assert seen == [limit] * 4


def test_tasks_are_dealt_out_by_their_cost():
    assert parallel.deal([1, 5, 2, 2], 2) == [[1], [2, 3, 0]]


def test_ranks_give_the_serial_numbers_and_the_same_bits(ranks, serial):
    assert_equal(ranks[0]["numbers"], serial, 1e-8)
    assert_equal(ranks[0]["numbers"], ranks[1]["numbers"], 0)


def test_all_ranks_solve_the_first_ones_problem(ranks, serial):
    assert distance(ranks[1]["own problem"], serial[1]) < 1e-8


def test_error_on_one_rank_ends_all_with_its_message(ranks):
    for found in ranks:
        assert found["bad option"].startswith("ValueError: n_bath is -1")
        assert found["failed task"] == "RuntimeError: the second rank broke"


def test_time_limit_stops_all_ranks(ranks):
    assert [found["out of time"] for found in ranks] == [False, False]


def test_a_task_may_return_more_than_two_gibibytes(ranks):
    assert [found["long message"] for found in ranks] == [[(LONG, 7), (8, 7)]] * 2
