"""Today's default solve beside that of the first release, which is taken from this clone's history."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from harness import ROOT, distance, figure, read_case, table
from scaling import spin_orbit_arguments

RELEASE = "b723508"


def _solved(package, folder, builder, arguments, options, repeats):
    """G, seconds, estimate, whether it is corrected, and peak megabytes, from the package in that folder."""
    job = Path(folder, "job.pickle")
    job.write_bytes(pickle.dumps((builder, arguments, options, repeats)))
    command = [sys.executable, str(Path(__file__).with_name("one_solve.py")), str(job)]
    subprocess.run(command, check=True, env={**os.environ, "PYTHONPATH": str(package)}, capture_output=True)
    return pickle.loads(job.read_bytes())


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
            old = _solved(folder, folder, builder, arguments, options, repeats)
            new = _solved(ROOT, folder, builder, arguments, {}, repeats)
            row = [name]
            for green, seconds, estimate, corrected, _ in (old, new):
                error = figure(distance(green, reference)) if reference else f"estimate {figure(estimate)}"
                row += [figure(seconds), error + ("" if corrected else ", uncorrected")]
            rows.append([*row, figure(old[1] / new[1]), figure(distance(new[0], old[0])), f"{new[4]:.0f}"])
    header = ["", f"{RELEASE}, s", "its error", "today, s", "its error", "ratio", "G differs by", "today's peak MB"]
    return table(header, rows)
