"""The spin susceptibility of the Hubbard model on the square lattice, from TPRF's Bethe-Salpeter equation.

As a check, χ(q = 0) is set beside dM/dh from a second DMFT loop in a weak field. Energies are in units of the hopping.
"""

import argparse
import contextlib
import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from triqs.operators import n
from triqs_tprf.bse import solve_lattice_bse
from triqs_tprf.chi_from_gg2 import chi0_from_gg2_PH
from triqs_tprf.lattice import lattice_dyson_g_w, lattice_dyson_g_wk
from triqs_tprf.linalg import inverse_PH
from triqs_tprf.tight_binding import TBLattice
from triqs_tprf.utilities import G2_loc_fixed_fermionic_window_python

from triqs_vared import Solver  # was: from triqs_cthyb import Solver

try:
    from triqs.gfs import inverse
except ImportError:  # TRIQS 3
    from triqs.gf import inverse

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--U", type=float, default=10.0)
parser.add_argument("--beta", type=float, default=1.0)
parser.add_argument("--mu", type=float, default=0.0, help="the chemical potential, from that of half filling")
parser.add_argument("--n-k", type=int, default=16, help="an even number of momenta along each axis")
parser.add_argument("--output", type=Path, default="lattice_susceptibility.png")
args = parser.parse_args()

n_fermionic = int(max(40, 1.5 * args.beta * (args.U + 4)))  # far beyond the spectrum
n_iw, field = 8 * n_fermionic, 0.005 / args.beta
h_int = args.U * (n("up", 0) - 0.5) * (n("dn", 0) - 0.5)
hopping = dict.fromkeys([(0, 1), (0, -1), (1, 0), (-1, 0)], -np.eye(1))
lattice = TBLattice(units=[(1, 0, 0), (0, 1, 0)], orbital_positions=[(0, 0, 0)], hopping=hopping)
e_k = lattice.fourier(lattice.get_kmesh(n_k=(args.n_k, args.n_k, 1)))


def converge(S, field):
    """The DMFT loop, from the solver's own Σ."""
    for _ in range(200):
        previous = S.Sigma_iw.copy()
        for spin, sign in (("up", 1), ("dn", -1)):
            local = lattice_dyson_g_w(args.mu + sign * field, e_k, S.Sigma_iw[spin])
            S.G0_iw[spin] << inverse(inverse(local) + S.Sigma_iw[spin])
        S.solve(h_int=h_int)
        if max(np.abs(sigma.data - previous[spin].data).max() for spin, sigma in S.Sigma_iw) < 1e-5:
            return
    raise SystemExit("The DMFT loop did not converge.")


def lattice_susceptibility(S, window):
    """χ↑↑ − χ↑↓ on the mesh of momenta, with the vertex of that many positive frequencies."""
    chi = G2_loc_fixed_fermionic_window_python(S.G2_iw_ph["up", "up"] - S.G2_iw_ph["up", "dn"], window)
    gamma = inverse_PH(chi0_from_gg2_PH(S.G_iw["up"], chi)) - inverse_PH(chi)
    with open(os.devnull, "w") as silence, contextlib.redirect_stdout(silence):
        found, _ = solve_lattice_bse(lattice_dyson_g_wk(args.mu, e_k, S.Sigma_iw["up"]), gamma)
    return found.data.real.reshape(args.n_k, args.n_k)


S = Solver(beta=args.beta, gf_struct=[("up", 1), ("dn", 1)], n_iw=n_iw, n_tau=2 * n_iw + 1)
converge(S, 0.0)
S.solve(
    h_int=h_int,
    measure_G2_iw_ph=True,
    measure_G2_blocks={("up", "up"), ("up", "dn")},
    measure_G2_n_bosonic=1,
    measure_G2_n_fermionic=n_fermionic,
)
print(f"filling {S.G_iw.total_density().real:.4f}, estimated error of G2 {S.G2_error_estimate:.0e}")

# The equation converges as 1/window, so it is extrapolated.
windows = np.array([n_fermionic // 2, 3 * n_fermionic // 4, n_fermionic])
by_window = np.array([lattice_susceptibility(S, int(window)) for window in windows])
chi = np.polyfit(1 / windows, by_window.reshape(len(windows), -1), 2)[-1].reshape(args.n_k, args.n_k)

converge(S, field)
slope = (S.densities["up"] - S.densities["dn"]).item() / 2 / field
print(f"χ(q = 0) {chi[0, 0]:.4f}   dM/dh {slope:.4f}   χ(π, π) {chi[args.n_k // 2, args.n_k // 2]:.4f}")

half = args.n_k // 2
path = [(k, 0) for k in range(half)] + [(half, k) for k in range(half)] + [(k, k) for k in range(half, -1, -1)]
figure = Figure(figsize=(5, 3.2), layout="constrained")
axis = figure.subplots()
axis.plot([chi[q] for q in path], ".-", label="Bethe-Salpeter equation")
axis.plot([0, len(path) - 1], [slope] * 2, "o", fillstyle="none", clip_on=False, label="dM/dh")
axis.set_xticks(np.arange(4) * half, ["(0, 0)", "(π, 0)", "(π, π)", "(0, 0)"])
axis.set(xlabel="q", ylabel="χ(q, ω = 0)", title=f"U = {args.U:g} t, β t = {args.beta:g}")
axis.legend()
figure.savefig(args.output, dpi=110)
print(f"Saved {args.output}")
