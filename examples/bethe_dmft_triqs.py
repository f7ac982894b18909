"""DMFT for the half-filled Hubbard model on the Bethe lattice, as a TRIQS script.

Writes a plot and an archive. It also runs under mpirun.
"""

import argparse
from pathlib import Path

import numpy as np
from h5 import HDFArchive
from matplotlib.figure import Figure
from triqs.operators import n
from triqs.utility import mpi

from triqs_vared import Solver  # was: from triqs_cthyb import Solver

try:
    from triqs.gfs import SemiCircular, inverse, iOmega_n
except ImportError:  # TRIQS 3
    from triqs.gf import SemiCircular, inverse, iOmega_n

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--U", type=float, default=2.0, help="interaction, in units of the half bandwidth")
parser.add_argument("--beta", type=float, default=40.0)
parser.add_argument("--output", type=Path, default="bethe_dmft.png", help="the plot; the archive goes beside it")
args = parser.parse_args()
U, half_bandwidth, beta = args.U, 1.0, args.beta

S = Solver(beta=beta, gf_struct=[("up", 1), ("down", 1)])
S.G_iw << SemiCircular(half_bandwidth)
changes = []

mpi.report("The very first solve also compiles the solver's kernels, which takes a moment.")
for iteration in range(1, 61):
    previous = S.G_iw.copy()
    for block, g0 in S.G0_iw:
        g0 << inverse(iOmega_n + U / 2 - (half_bandwidth / 2) ** 2 * S.G_iw[block])

    S.solve(h_int=U * n("up", 0) * n("down", 0))

    changes.append(max(np.abs(g.data - previous[block].data).max() for block, g in S.G_iw))
    Z = 1 / (1 - S.Sigma_iw["up"](0)[0, 0].imag * beta / np.pi)
    filling = S.G_iw.total_density().real
    mpi.report(f"iteration {iteration:2}   change of G {changes[-1]:.1e}   n {filling:.6f}   Z {Z:.5f}")
    if changes[-1] < 1e-4:
        mpi.report(f"Converged. The solver estimates its own error of G as {S.error_estimate:.0e}.")
        break
else:
    mpi.report("Not converged: near the Mott transition the loop is slow.")

if mpi.is_master_node():
    with HDFArchive(str(args.output.with_suffix(".h5")), "w") as archive:
        archive["G_iw"] = S.G_iw
        archive["Sigma_iw"] = S.Sigma_iw
        archive["solver"] = S

    omega_n = (2 * np.arange(60) + 1) * np.pi / beta
    figure = Figure(figsize=(10, 3), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    left.semilogy(range(1, len(changes) + 1), changes, "o-")
    left.set(xlabel="iteration", ylabel="change of G")
    for axis, name, function in ((middle, "Σ", S.Sigma_iw["up"]), (right, "G", S.G_iw["up"])):
        axis.plot(omega_n, [function(i)[0, 0].imag for i in range(len(omega_n))], ".-")
        axis.set(xlabel="ωₙ", ylabel=f"Im {name}(iωₙ)")
    middle.set_title(f"U = {U:g}, β = {beta:g}")
    figure.savefig(args.output, dpi=110)
    print(f"Saved {args.output} and {args.output.with_suffix('.h5')}")
