"""What test_mpi.py runs under mpirun. Each rank writes what it saw to <folder>/<rank>.json."""

import hashlib
import json
import logging
import sys
import warnings
from logging.handlers import BufferingHandler
from pathlib import Path

from triqs.operators import n
from triqs.utility import mpi

from triqs_vared import Solver, solve_generic
from triqs_vared.interfaces.triqs.compat import gf


def digest(*functions):
    return hashlib.sha256(b"".join(g.data.tobytes() for function in functions for _, g in function)).hexdigest()


def main(folder):
    log = BufferingHandler(capacity=10**6)
    logging.getLogger("triqs_vared").addHandler(log)
    logging.getLogger("triqs_vared").setLevel(logging.INFO)
    h_int = 7 / 3 * n("up", 0) * n("down", 0)
    S = Solver(10.0, [("up", 1), ("down", 1)], n_iw=100, n_bath=2)
    # The ranks' inputs differ in the last digits, and are asymmetric enough for a warning.
    S.G0_iw << gf.inverse(gf.iOmega_n + 0.7 + 1e-13 * mpi.rank - 0.25 * gf.SemiCircular(1.0))
    S.G0_iw["up"].data[:] += 1e-3j
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        S.solve(h_int=h_int, n_cycles=10, random_seed=mpi.rank, measure_G2_iw_pp=True, measure_G2_n_bosonic=2)
    seen = {
        "bits": digest(S.G_iw, S.Sigma_iw, S.G_tau, S.G_l, S.Delta_tau, S.G2_iw_pp),
        "U": max(coefficient for _, coefficient in S.h_loc),
        "density_matrix": [block.tolist() for block in S.density_matrix],
        "free_energy": S.free_energy,
        "Sigma": S.Sigma_iw["up"].data[100, 0, 0].imag,
        "G2": S.G2_iw_pp["up", "down"].data[1, 30, 30].real.item(),
        "warnings": len(caught),
        "log": len(log.buffer),
    }
    copy = mpi.bcast(S if mpi.rank == 0 else None)
    seen["copy"] = digest(copy.G_iw, copy.Sigma_iw, copy.G_tau, copy.G_l, copy.Delta_tau, copy.G2_iw_pp)

    Delta = S.G_iw.copy()
    Delta << 0.25 * gf.SemiCircular(1.0)
    seen["generic"] = digest(solve_generic(Delta, [-0.7, -0.7], h_int, n_bath=1).Sigma_iw)

    if mpi.rank == mpi.size - 1:
        S.G0_iw["down"].data[3] = float("nan")
    try:
        S.solve(h_int=h_int)
    except ValueError as error:
        seen["error"] = str(error)
    (folder / f"{mpi.rank}.json").write_text(json.dumps(seen))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
