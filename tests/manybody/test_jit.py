"""A cache that is missing, full, stale or damaged costs a compilation and nothing else.

Each case runs in a new process, on a small package that holds a copy of `jit`.
"""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from triqs_vared.linalg import jit

KERNEL = """
from .helper import FACTOR
from .jit import compiled

@compiled
def scaled(x):
    return FACTOR * x
"""
DISK_FULL = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "small"
    folder.mkdir()
    shutil.copy(jit.__file__, folder)
    (folder / "helper.py").write_text("FACTOR = 2")
    (folder / "kernel.py").write_text(KERNEL)
    (tmp_path / "file").touch()
    return folder


def run(package, before="", after=""):
    """The kernel's value at 21, and whether it came from the cache. Only the package's own folder can hold one."""
    nowhere = str(package.parent / "file" / "below")
    env = {**os.environ, "HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere}
    hits = "len(scaled.dispatcher.stats.cache_hits)"
    script = f"{before}\nfrom small.kernel import scaled\n{after}\nprint(scaled(21), {hits})"
    done = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=package.parent, env=env, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    value, hits = map(int, done.stdout.split())
    return value, bool(hits)


def test_no_folder_can_be_written(package):
    (package / "__pycache__").touch()
    assert run(package) == (42, False)


def test_folder_is_lost_after_the_import(package):
    lose = "import os; os.rmdir('small/__pycache__'); open('small/__pycache__', 'w').close()"
    assert run(package, after=lose) == (42, False)


def test_changed_helper_is_noticed_even_if_the_disk_was_full_in_between(package):
    assert run(package) == (42, False)
    (package / "helper.py").write_text("FACTOR = 3")
    assert run(package, before=DISK_FULL) == (63, False)
    assert len(list((package / "__pycache__").iterdir())) == 1
    assert run(package) == (63, False)


def test_flipped_bit_in_the_machine_code_is_noticed_and_repaired(package):
    run(package)
    (path,) = (package / "__pycache__").iterdir()
    content = bytearray(path.read_bytes())
    content[len(content) // 4] ^= 1
    path.write_bytes(content)
    assert run(package) == (42, False)
    assert run(package) == (42, True)


def test_numba_whose_cache_is_built_otherwise(package):
    other = "import numba.core.dispatcher as d; d.Dispatcher.enable_caching = lambda self: None"
    assert run(package, before=other) == (42, False)


INTERRUPTED = """
import ctypes, signal, sys
from typing import NamedTuple
import numpy as np
from small.jit import compiled

send = getattr(ctypes.CDLL(None), "raise")
send.argtypes, send.restype = [ctypes.c_int], ctypes.c_int

class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray

@compiled
def inner(number):
    return send(number)

@compiled
def kernel(number):
    x = np.full(3, inner(number))
    return {}

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    kernel(int(signal.SIGINT))
    sys.exit("The interrupt was lost.")
except KeyboardInterrupt:
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler

heard = []
for handler in (lambda number, frame: heard.append(number), signal.SIG_IGN):
    signal.signal(signal.SIGINT, handler)
    assert not np.any(kernel(int(signal.SIGINT))) and signal.getsignal(signal.SIGINT) is handler
assert heard == [signal.SIGINT]
"""


@pytest.mark.parametrize("returned", ["x", "x, x + x", "Pair(x, x + x)"])
def test_interrupt_inside_a_kernel_reaches_its_handler_and_breaks_nothing(package, returned):
    command = [sys.executable, "-B", "-c", INTERRUPTED.format(returned)]
    done = subprocess.run(command, cwd=package.parent, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_kernel_in_place_keeps_no_reference_to_its_arrays():
    def square(numbers, out):
        for k in range(len(numbers)):
            out[k] = numbers[k] * numbers[k]

    numbers, out = np.arange(3.0), np.zeros(3)
    before = sys.getrefcount(numbers), sys.getrefcount(out)
    jit.in_place(square)(numbers, out)
    assert (sys.getrefcount(numbers), sys.getrefcount(out)) == before
    assert out.tolist() == [0, 1, 4]


ONE_ORBITAL = """
import sys
import numpy as np
from triqs_vared import ImpurityProblem, kanamori, solve

levels = np.linspace(-1, 1, 41)
bath = {"h_loc0": -0.8, "energies": levels, "couplings": np.full(41, 0.08)}
blocks = {name: {"up": value, "dn": value} for name, value in bath.items()}
assert solve(ImpurityProblem.from_poles(beta=10, h_int=kanamori(1, 2.0, 0.0), **blocks)).route != "truncated"
for name, module in list(sys.modules.items()):
    if name.startswith("triqs_vared."):
        print(*(k.__module__ for k in vars(module).values() if hasattr(k, "dispatcher") and k.dispatcher.signatures))
"""


def test_one_orbital_compiles_nothing_of_the_selected_basis():
    done = subprocess.run([sys.executable, "-c", ONE_ORBITAL], capture_output=True, text=True, check=True)
    assert "manybody.fock" in done.stdout and "selected" not in done.stdout
