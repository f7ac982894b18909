"""What all benchmarks share: the reference cases, fresh processes, and tables."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np

from triqs_vared import AccuracyWarning, ImpurityProblem
from triqs_vared.bath.build import build_model
from triqs_vared.driver.options import Options
from triqs_vared.model.problem import data_of
from triqs_vared.runtime.machine import memory_limit

ROOT = Path(__file__).resolve().parent.parent
CASES = Path(os.environ.get("TRIQS_VARED_CASES", ROOT.parent / "shared" / "cases"))
FRESH = Path(os.environ.get("TRIQS_VARED_FRESH", CASES / "fresh"))
"""Further problems with references from Monte Carlo, as files of the cases' layout."""
warnings.simplefilter("ignore", AccuracyWarning)


def case_names(folder=""):
    return sorted(str(Path(folder, path.stem)) for path in (CASES / folder).glob("*.h5"))


def read_case(name):
    """The arguments of `from_g0`, the reference G (empty if there is none) and the attributes."""
    with h5py.File(CASES / f"{name}.h5") as file:
        h_int = [(monomial, complex(re, im) if im else re) for monomial, re, im in json.loads(file["h_int"][()])]
        g0, reference = ({block: data[:] for block, data in file.get(key, {}).items()} for key in ("G0_iw", "G_iw"))
        return {"beta": float(file.attrs["beta"]), "G0_iw": g0, "h_int": h_int}, reference, dict(file.attrs)


def case_problem(name):
    return ImpurityProblem.from_g0(**read_case(name)[0])


def task_of(problem, **options):
    return Options(**options).task(data_of(problem), *build_model(data_of(problem)), memory_limit(None))


def distance(green, reference):
    """max |G − G_ref| over blocks, elements and the reference's frequencies, as far as it has them."""
    errors = (np.abs(green[block][: len(g)] - g)[np.isfinite(g)].max() for block, g in reference.items())
    return float(max(errors, default=np.nan))


def timed(function, repeats=1):
    """The value of a call, and its shortest wall time."""
    seconds = []
    for _ in range(repeats):
        begin = time.perf_counter()
        value = function()
        seconds.append(time.perf_counter() - begin)
    return value, min(seconds)


def megabytes(key="VmHWM"):
    """This process's peak resident memory, or with "VmRSS" the present one. Linux only."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key)) * 1024 / 1e6


def fresh(function, *args):
    """Call a function in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def mpirun(script, *args):
    """Run a script on two ranks, and return the JSON that it prints after "RESULT"."""
    command = ["mpirun", "-np", "2", sys.executable, str(script), *map(str, args)]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return json.loads(output.rsplit("RESULT", 1)[1].splitlines()[0])


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(number, digits=2):
    """A number to a few significant digits, without an exponent where that is short."""
    if not np.isfinite(number):
        return ""
    return f"{float(f'{number:.{digits}g}'):,g}" if 0.01 <= abs(number) < 1e6 else f"{number:.{digits - 1}e}"
