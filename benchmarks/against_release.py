"""Today's default solve beside that of the first release, which is taken from this clone's history."""

import io
import os
import pickle
import signal
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from harness import ROOT, distance, figure, read_case, table
from scaling import spin_orbit_arguments

RELEASE = "b723508"
PATIENCE = 4
"""On the d shell, the first release is stopped after this many times today's time."""


def _solved(package, folder, builder, arguments, options, repeats, limit=0):
    """G, seconds, estimate, whether it is corrected, and peak megabytes, from the package in that folder.

    It is None if the solve takes more seconds than a ``limit``.
    """
    job = Path(folder, "job.pickle")
    job.write_bytes(pickle.dumps((builder, arguments, options, repeats, limit)))
    command = [sys.executable, str(Path(__file__).with_name("one_solve.py")), str(job)]
    run = subprocess.run(command, check=False, env={**os.environ, "PYTHONPATH": str(package)}, capture_output=True)
    if run.returncode == -signal.SIGALRM:
        return None
    run.check_returncode()
    return pickle.loads(job.read_bytes())


def _cells(outcome, reference):
    green, seconds, estimate, corrected, _ = outcome
    error = figure(distance(green, reference)) if reference else f"estimate {figure(estimate)}"
    return [figure(seconds), error + ("" if corrected else ", uncorrected")]


def against_release():
    work = {name: ("from_g0", *read_case(name)[:2], {}) for name in ("sr2ruo4", "five_band_slater")}
    work["d shell with spin-orbit coupling"] = "from_poles", spin_orbit_arguments(), {}, {"correction": False}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE, "triqs_vared"], cwd=ROOT, check=True, capture_output=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        for name, (builder, arguments, reference, options) in work.items():
            repeats = 2 if name == "sr2ruo4" else 1
            new = _solved(ROOT, folder, builder, arguments, {}, repeats)
            limit = 0 if reference else int(np.ceil(PATIENCE * new[1]))
            if (old := _solved(folder, folder, builder, arguments, options, repeats, limit)) is None:
                before, ratio = [f"stopped after {limit}", ""], f"over {PATIENCE}"
            else:
                before, ratio = _cells(old, reference), figure(old[1] / new[1])
            rows.append([name, *before, *_cells(new, reference), ratio, f"{new[4]:.0f}"])
    header = ["", f"{RELEASE}, s", "its error", "today, s", "its error", "ratio", "today's peak MB"]
    return table(header, rows)
