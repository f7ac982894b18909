"""DMFT for the half-filled Hubbard model on the Bethe lattice, as a TRIQS script.

Writes bethe_dmft.h5. It also runs under mpirun, and with triqs_cthyb once solve is given n_cycles.
"""

import numpy as np
from h5 import HDFArchive
from triqs.operators import n
from triqs.utility import mpi

from triqs_vared import Solver

try:
    from triqs.gfs import SemiCircular, inverse, iOmega_n
except ImportError:  # TRIQS 3
    from triqs.gf import SemiCircular, inverse, iOmega_n

U, half_bandwidth, beta = 2.0, 1.0, 40.0

S = Solver(beta=beta, gf_struct=[("up", 1), ("down", 1)])
S.G_iw << SemiCircular(half_bandwidth)

for iteration in range(1, 31):
    previous = S.G_iw.copy()
    for block, g0 in S.G0_iw:
        g0 << inverse(iOmega_n + U / 2 - (half_bandwidth / 2) ** 2 * S.G_iw[block])

    S.solve(h_int=U * n("up", 0) * n("down", 0))

    change = max(np.abs(g.data - previous[block].data).max() for block, g in S.G_iw)
    Z = 1 / (1 - S.Sigma_iw["up"](0)[0, 0].imag * beta / np.pi)
    mpi.report(f"{iteration:2d}   change of G {change:.1e}   n {S.G_iw.total_density().real:.6f}   Z {Z:.4f}")
    if change < 1e-4:
        break
else:
    raise SystemExit("The loop has not converged.")

if mpi.is_master_node():
    with HDFArchive("bethe_dmft.h5", "w") as archive:
        archive["G_iw"] = S.G_iw
        archive["Sigma_iw"] = S.Sigma_iw
        archive["solver"] = S
mpi.report("Converged. The results are in bethe_dmft.h5.")
