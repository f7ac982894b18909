"""DMFT for the half-filled Hubbard model on the Bethe lattice, on plain arrays. It needs no TRIQS."""

import argparse

import numpy as np
from matplotlib.figure import Figure

from triqs_vared import ImpurityProblem, kanamori, solve

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--U", type=float, default=2.0, help="interaction, in units of the half bandwidth")
parser.add_argument("--beta", type=float, default=40.0)
parser.add_argument("--output", default="bethe_dmft.png")
args = parser.parse_args()

iw = 1j * (2 * np.arange(1025) + 1) * np.pi / args.beta
h_int = kanamori(1, args.U, 0.0)
G = dict.fromkeys(("up", "dn"), 2 * (iw - np.sqrt(iw - 1) * np.sqrt(iw + 1)))
result, changes = None, []

print("The very first solve also compiles the solver's kernels, which takes a moment.", flush=True)
for iteration in range(1, 61):
    G0 = {spin: 1 / (iw + args.U / 2 - g / 4) for spin, g in G.items()}
    result = solve(ImpurityProblem.from_g0(beta=args.beta, G0_iw=G0, h_int=h_int), start=result)
    changes.append(np.abs(result.G_iw["up"][:, 0, 0] - G["up"]).max())
    G = {spin: g[:, 0, 0] for spin, g in result.G_iw.items()}
    sigma = result.Sigma_iw["up"][:, 0, 0]
    Z = 1 / (1 - sigma[0].imag / iw[0].imag)
    print(f"iteration {iteration:2}   change of G {changes[-1]:.1e}   Z {Z:.5f}", flush=True)
    if changes[-1] < 1e-4:
        print("Converged.")
        break
else:
    print("Not converged: near the Mott transition the loop is slow.")

double_occupancy = result.expectation(kanamori(1, 1.0, 0.0))
print(f"\n{result}\ndouble occupancy {double_occupancy:.6f}")

omega = np.linspace(-3, 3, 601)
figure = Figure(figsize=(10, 3), layout="constrained")
left, middle, right = figure.subplots(1, 3)
left.semilogy(range(1, len(changes) + 1), changes, "o-")
left.set(xlabel="iteration", ylabel="change of G")
middle.plot(iw[:60].imag, sigma[:60].imag, ".-")
middle.set(xlabel="ωₙ", ylabel="Im Σ(iωₙ)", title=f"U = {args.U:g}, β = {args.beta:g}")
right.plot(omega, -result.G_w(omega)["up"][:, 0, 0].imag / np.pi)
right.set(xlabel="ω", ylabel="A(ω)")
figure.savefig(args.output, dpi=110)
print(f"Saved {args.output}")
