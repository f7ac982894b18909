"""The cost of the variational free energy of Co in Cu, with 100 and with 1,000 bath levels per orbital.

    python benchmarks/bath_levels.py [BATH] [--flavour var,all]

Each size runs in a process of its own, on one thread. The time is CPU time, from the input to the observables.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from pathlib import Path

from triqs_vared import rank_methods

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
from paper_models import co_bath, co_in_cu, one_orbital


def measure(path, n_levels, flavour):
    rank_methods(one_orbital(0.3), 4, flavours=["fit0,all"], threads=1)  # so that compiling the kernels is not timed
    start = time.process_time()
    found = rank_methods(co_in_cu(co_bath(path, n_levels)), flavours=[flavour], threads=1)[flavour].observables
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, peak / 1e9, found.free_energy, found.occupation, found.spin


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bath", nargs="?", help="a bath file as in examples/paper_co_in_cu.py (default: a model bath)")
    parser.add_argument("--flavour", default="general,all", help="a flavour of rank (default: general,all)")
    arguments = parser.parse_args()
    print(f"{'levels':>6}" + "".join(f"{name:>12}" for name in ("CPU s", "peak GB", "Φ (eV)", "n_d", "S")))
    times = []
    for n_levels in (100, 1000):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            row = pool.apply(measure, (arguments.bath, n_levels, arguments.flavour))
        print(f"{n_levels:6d}" + "".join(f"{value:12.3f}" for value in row), flush=True)
        times.append(row[0])
    print(f"Ten times the levels take {times[1] / times[0]:.2f} times as long.")


if __name__ == "__main__":
    main()
