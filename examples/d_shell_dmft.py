"""DMFT for a d shell with Slater's interaction on the Bethe lattice. Its late iterations reuse the sampled diagrams."""

import argparse
import time

import numpy as np
from matplotlib.figure import Figure

from triqs_vared import ImpurityProblem, slater, solve

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--U", type=float, default=3.0, help="in eV, for a half bandwidth of 2 eV")
parser.add_argument("--J", type=float, default=0.5)
parser.add_argument("--mu", type=float, default=5.5)
parser.add_argument("--beta", type=float, default=25.0)
parser.add_argument("--output", default="d_shell_dmft.png")
args = parser.parse_args()

SHELLS = {"t2g": 0, "eg": 2}  # an orbital of each, in the cubic order xy, yz, z², xz, x² − y²
crystal_field = np.diag([0.0, 0.0, 0.6, 0.0, 0.6])
iw = 1j * (2 * np.arange(1025) + 1) * np.pi / args.beta
h_int = slater(2, args.U, args.J, basis="cubic")
h_loc0 = dict.fromkeys(("up", "dn"), crystal_field - args.mu * np.eye(5))


def lattice_green(sigma):
    """That of a semicircular band with hopping 1, for each orbital."""
    z = iw[:, None] - h_loc0["up"].diagonal() - sigma
    return (z - np.sqrt(z - 2) * np.sqrt(z + 2)) / 2


G, result, changes, seconds = lattice_green(args.mu - 0.3), None, [], []
for iteration in range(1, 41):
    Delta = dict.fromkeys(("up", "dn"), G[:, :, None] * np.eye(5))
    begin = time.perf_counter()
    result = solve(ImpurityProblem.from_delta(beta=args.beta, Delta_iw=Delta, h_loc0=h_loc0, h_int=h_int), start=result)
    seconds.append(time.perf_counter() - begin)
    before, G = G, np.einsum("wii->wi", result.G_iw["up"])
    changes.append(np.abs(G - before).max())
    print(f"iteration {iteration:2}   {result.route}   change of G {changes[-1]:.1e}   {seconds[-1]:.1f} s", flush=True)
    if changes[-1] < 1e-4:
        print("Converged.")
        break
else:
    print("Not converged.")
print(f"\n{result}")


def spectra(r):
    return -np.einsum("wii->wi", r.G_w(omega)["up"]).imag / np.pi


omega, iterations = np.linspace(-5, 6, 441), range(1, len(changes) + 1)
figure = Figure(figsize=(10, 3), layout="constrained")
left, middle, right = figure.subplots(1, 3)
left.semilogy(iterations, changes, "o-")
left.axhline(result.error_estimate, color="gray", linestyle="--", label="error of G")
left.set(xlabel="iteration", ylabel="change of G")
left.legend()
middle.bar(iterations, seconds)
middle.set(xlabel="iteration", ylabel="seconds", title=f"U = {args.U:g}, J = {args.J:g}, β = {args.beta:g}")
A, error = spectra(result), result.error_of(spectra)
for name, i in SHELLS.items():
    right.plot(omega, A[:, i], label=name)
    right.fill_between(omega, A[:, i] - error[:, i], A[:, i] + error[:, i], alpha=0.3)
right.set(xlabel="ω (eV)", ylabel="A(ω)", ylim=(0, None))
right.legend()
figure.savefig(args.output, dpi=110)
print(f"Saved {args.output}")
