"""Run by test_parallel under mpirun. Each rank pickles what it got into the folder named on the command line."""

import pickle
import sys
from pathlib import Path

import numpy as np

from models import SPINS, random_model
from support import as_problem, bethe, hubbard, semicircle
from triqs_vared import ImpurityProblem, solve

LONG = 2**31 + 8


def numbers(**options):
    """Solves that share starting points, sectors, the columns of G, the terms of the correction, meshes and chains."""
    searched = solve(bethe(doping=0.2), n_bath=2, lazy=False, **options)
    large = solve(as_problem(random_model(61, n_orbitals=2, n_levels=3, beta=40.0)), n_bath=2, **options)
    omega = np.linspace(-1.5, 1.5, 301)
    bath = {"omega": omega, "Delta_w": dict.fromkeys(SPINS, semicircle(omega + 1e-12j) / 4)}
    cold = ImpurityProblem.from_real_axis(beta=np.inf, h_loc0=dict.fromkeys(SPINS, -0.7), h_int=hubbard(2.0), **bath)
    sampled = solve(bethe(doping=0.2), sampling=True, tolerance=1.0, **options)
    return searched.free_energy, searched.G_iw, large.G_iw, solve(cold, excitations=1, **options).G_iw, sampled.G_iw


def marked_zeros(length):
    """Untouched zeros take no memory."""
    zeros = np.zeros(length, np.uint8)
    zeros[-1] = 7
    return zeros


def outcome(call):
    try:
        return call()
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def main():
    from mpi4py import MPI

    from triqs_vared.methods.cluster.correction.propagator import Propagator
    from triqs_vared.runtime import parallel

    def fail(*_):
        raise RuntimeError("the second rank broke")

    comm, parallel._WORTH_SHARING = MPI.COMM_WORLD, 0
    found = {"numbers": numbers(comm=comm)}
    found["own problem"] = solve(bethe(doping=0.2 + comm.rank), n_bath=2, comm=comm).G_iw
    found["bad option"] = outcome(lambda: solve(bethe(), n_bath=1 - 2 * comm.rank, comm=comm))
    least, parallel._LEAST_SECONDS = parallel._LEAST_SECONDS, 0.0
    found["out of time"] = solve(bethe(), n_bath=3, max_time=1e-9, lazy=False, comm=comm).converged
    parallel._LEAST_SECONDS = least
    found["long message"] = parallel.Scheduler(comm=comm).map(marked_zeros, [LONG, 8], [2.0, 1.0], "test")
    found["long message"] = [(len(part), int(part[-1])) for part in found["long message"]]
    if comm.rank == 1:
        Propagator.respond = fail
    found["failed task"] = outcome(lambda: solve(bethe(), n_bath=2, comm=comm))
    Path(sys.argv[1], str(comm.rank)).write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main()
