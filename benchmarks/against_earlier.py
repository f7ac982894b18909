"""The default solve against that of an earlier commit, with the same cores."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import solve_time
from harness import ROOT, distance, figure, read_case, table
from kernels import load_kernels
from peers import CORES, kept, verdict

COMMIT = "a55e42b"
NAMES = ("metals/t2g_100", "metals/t2g_200", "metals/t2g_400", "hard/lanio2", "hard/plaquette", "five_band_slater")


def against_earlier():
    load_kernels()
    rows, ratios = [], {}
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", COMMIT, "triqs_vared"], cwd=ROOT, check=True, stdout=subprocess.PIPE
        )
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)

        def earlier(commit, name, cores):
            """G and the seconds. The kernels are compiled into the folder, before the first solve."""
            file = Path(folder, "case")
            file.write_bytes(pickle.dumps(read_case(name)[0]))
            environment = os.environ | {"PYTHONPATH": folder, "PYTHONWARNINGS": "ignore"}
            subprocess.run([sys.executable, solve_time.__file__, file], env=environment, check=True)
            green, seconds, package = pickle.loads(file.read_bytes())
            if not Path(package).is_relative_to(folder):
                raise RuntimeError(f"Python imported {package} in the place of commit {commit}.")
            return green, seconds

        for name in NAMES:
            (arguments, reference, attributes), (green, before) = read_case(name), kept(earlier, COMMIT, name, CORES)
            result, seconds = solve_time.default_solve(arguments)
            ratios[name] = before / seconds
            errors = attributes["noise"], distance(green, reference), distance(result.G_iw, reference)
            rows.append([name, *map(figure, (*errors, before, seconds, ratios[name]))])
    header = ["case", "reference's noise", f"error of {COMMIT}", "error now", f"{COMMIT}, s", "now, s", "ratio"]
    return table(header, rows) + verdict("The earlier commit", ratios)
