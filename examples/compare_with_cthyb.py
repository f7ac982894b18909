"""Solve one impurity problem with triqs_cthyb and with triqs_vared, through the same lines of code.

Prints the time each takes and the distance between them, and plots both self-energies.
"""

import argparse
import time

import numpy as np
import triqs_cthyb
from matplotlib.figure import Figure
from triqs.operators import n
from triqs.utility import mpi

import triqs_vared

try:
    from triqs.gfs import SemiCircular, inverse, iOmega_n
except ImportError:  # TRIQS 3
    from triqs.gf import SemiCircular, inverse, iOmega_n

U, mu, beta = 2.0, 0.7, 20.0
SHOWN = 20  # Matsubara frequencies; beyond them CTHYB's self-energy is mostly noise


def run(Solver, n_cycles, **options):
    """G and Σ on the lowest frequencies, as arrays (spin, frequency), and the time they took."""
    S = Solver(beta=beta, gf_struct=[("up", 1), ("down", 1)])
    S.G0_iw << inverse(iOmega_n + mu - 0.25 * SemiCircular(1.0))
    start = time.perf_counter()
    S.solve(h_int=U * n("up", 0) * n("down", 0), n_cycles=n_cycles, verbosity=0, **options)
    seconds = time.perf_counter() - start
    G, Sigma = (np.array([g.data[S.n_iw : S.n_iw + SHOWN, 0, 0] for _, g in f]) for f in (S.G_iw, S.Sigma_iw))
    return G, Sigma, seconds


def plot(Sigma_qmc, seconds_qmc, Sigma, seconds, path):
    omega = (2 * np.arange(SHOWN) + 1) * np.pi / beta
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    figure.suptitle(f"One orbital in a semicircular bath: U = {U:g}, μ = {mu:g}, β = {beta:g}")
    axes = figure.subplots(1, 2)
    for axis, part, label in zip(axes, (np.real, np.imag), ("Re", "Im"), strict=True):
        axis.plot(omega, part(Sigma_qmc), "o", label=f"triqs_cthyb, {seconds_qmc:.2f} s")
        axis.plot(omega, part(Sigma), "-", label=f"triqs_vared, {seconds:.2f} s")
        axis.set(xlabel=r"$\omega_n$", ylabel=rf"{label} $\Sigma(i\omega_n)$")
    axes[0].legend()
    figure.savefig(path, dpi=150)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=300_000, help="Monte Carlo cycles per rank")
    parser.add_argument("--plot", default="compare_with_cthyb.png", help="where to save the plot")
    arguments = parser.parse_args()

    # The first call of a process loads the kernels, and the first on a machine compiles them.
    *_, seconds_first = run(triqs_vared.Solver, arguments.cycles, sampling=False)
    G, Sigma, seconds = run(triqs_vared.Solver, arguments.cycles, sampling=False)
    G_qmc, Sigma_qmc, seconds_qmc = run(triqs_cthyb.Solver, arguments.cycles)
    if mpi.is_master_node():
        print(f"triqs_cthyb  {seconds_qmc:7.2f} s  for {arguments.cycles:,} cycles per rank")
        print(f"triqs_vared  {seconds:7.2f} s  (its first call, which loads or compiles: {seconds_first:.2f} s)")
        print(f"largest distance in G(iω)  {np.abs(G_qmc.mean(axis=0) - G.mean(axis=0)).max():.1e}")
        # The two spins are equivalent, so half their difference is a sample of the noise of their mean.
        print(f"noise of CTHYB             {np.abs(G_qmc[0] - G_qmc[1]).max() / 2:.1e}")
        plot(Sigma_qmc.mean(axis=0), seconds_qmc, Sigma.mean(axis=0), seconds, arguments.plot)
        print(f"The self-energies are in {arguments.plot}.")
