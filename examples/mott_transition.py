"""The Mott transition on the Bethe lattice at T = 0, by DMFT on the real axis. Energies are in half bandwidths.

    python examples/mott_transition.py [--U 1 2 ...] [--output mott_transition.png]

Each U starts from the last one's solution, so the loop follows the metal until it vanishes. NRG has that at U = 2.94.
The default takes about five minutes on one core, most of it near the transition.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from triqs_vared import ImpurityProblem, kanamori, solve

SPINS = ("up", "dn")
OMEGA = 2e-3 * np.sinh(8.5 * np.linspace(-1, 1, 1201))  # dense at the Fermi level, and out to ±4.9
FERMI_LEVEL = len(OMEGA) // 2
SETTLED, MOST_ITERATIONS = 5e-3, 60
VANISHING, GAP = 4e-3, 0.2


def local_green(z):
    """The lattice's G, at z = ω + μ − Σ."""
    z = z + 1e-12j
    return 2 * (z - np.sqrt(z - 1) * np.sqrt(z + 1))


def dmft(U, G, result):
    """Iterate until Z has settled. Returns G, Z, the last result and the number of iterations."""
    history = [np.inf]
    while len(history) <= MOST_ITERATIONS:
        problem = ImpurityProblem.from_real_axis(
            beta=np.inf,
            omega=OMEGA,
            Delta_w=dict.fromkeys(SPINS, G / 4),
            h_loc0=dict.fromkeys(SPINS, -U / 2),
            h_int=kanamori(1, U, 0),
        )
        result = solve(problem, excitations=2, start=result)
        G = local_green(OMEGA + U / 2 - result.Sigma_w(OMEGA, eta=0)["up"][:, 0, 0])
        Z = 1 / (1 - result.Sigma_w([0], eta=1e-3)["up"].item().imag / 1e-3)
        history.append(Z)
        if abs(Z - history[-2]) < SETTLED * Z:
            break
        if Z < min(VANISHING, 0.9 * history[-2]):  # the peak shrinks by a constant factor, and would never quite go
            G = np.where(np.abs(OMEGA) < GAP, 0, G)
    return G, Z, result, len(history) - 1


def main(interactions, output):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), width_ratios=(2, 1), layout="constrained")
    G, result, weights = local_green(OMEGA), None, []
    print("   U  iterations       Z  A(0) / A₀(0)  double occupancy")
    for k, U in enumerate(interactions):
        G, Z, result, iterations = dmft(U, G, result)
        weights.append(Z)
        pinned, pairs = abs(G[FERMI_LEVEL].imag) / 2, result.observables().double_occupancy
        print(f"{U:4.2f}  {iterations:10}  {Z:6.4f}  {pinned:12.3f}  {pairs:16.4f}", flush=True)
        if k % 2 == (len(interactions) - 1) % 2:
            left.plot(OMEGA, -G.imag / np.pi, label=f"U = {U:g}")
    left.set(xlabel="ω / D", ylabel="A(ω) D", xlim=(-3, 3), ylim=(0, 0.7))
    left.legend()
    right.plot([0, *interactions], [1, *weights], "o-")
    right.axvline(2.94, color="0.6", linestyle=":", label="NRG's transition")
    right.set(xlabel="U / D", ylabel="Z", ylim=(-0.02, 1.02))
    right.legend(loc="upper right")
    figure.savefig(output, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--U", type=float, nargs="+", default=[1.0, 1.5, 2.0, 2.4, 2.6, 2.8, 3.1])
    parser.add_argument("--output", default="mott_transition.png")
    arguments = parser.parse_args()
    main(arguments.U, arguments.output)
