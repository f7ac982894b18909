"""The superconducting order of the attractive Hubbard model against temperature, on the Bethe lattice.

    python examples/attractive_hubbard.py [--U -2] [--mu 0.1] [--T 0.02 0.04 ...] [--output attractive_hubbard.png]

Energies are in half bandwidths, and μ counts from half filling. Each temperature starts from the last one's order.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from triqs_vared import ImpurityProblem, kanamori, solve

SPINS, SINGLET = ("up", "dn"), ("up", "dn")
PAIR = [([(False, ("dn", 0)), (False, ("up", 0))], 1.0)]
HOPPING, HIGHEST_FREQUENCY = 0.5, 40.0
MIXING, SETTLED, MOST_ITERATIONS = 0.8, 1e-4, 200


def bcs_green(z, mu, gap):
    """The lattice's G and anomalous G in mean field, as the start."""
    angle = np.pi * (np.arange(400)[:, None] + 0.5) / 400
    xi, weight = np.cos(angle) - mu, np.sin(angle) ** 2 / 200
    return np.sum(weight * np.array([z + xi, gap + 0 * (z + xi)]) / (z**2 - xi**2 - gap**2), axis=1)


def dmft(U, mu, T, gap):
    """Solve Δ = t² G and Δ_an = −t² G_an. Returns the last result and the number of solves."""
    z = 1j * np.pi * T * np.arange(1, HIGHEST_FREQUENCY / (np.pi * T), 2)
    functions, results, change = bcs_green(z, mu, gap), [None], np.inf
    while change > SETTLED and len(results) <= MOST_ITERATIONS:
        G, G_an = functions
        problem = ImpurityProblem.from_delta(
            beta=1 / T,
            Delta_iw=dict.fromkeys(SPINS, HOPPING**2 * G),
            Delta_an_iw={SINGLET: -(HOPPING**2) * G_an},
            h_loc0=dict.fromkeys(SPINS, -U / 2 - mu),
            h_int=kanamori(1, U, 0),
        )
        results.append(result := solve(problem, start=results[-1]))
        G = (result.G_iw["up"] + result.G_iw["dn"]) / 2  # no magnetism
        step = np.array([G, result.G_an_iw[SINGLET].real])[..., 0, 0] - functions
        functions, change = functions + MIXING * step, np.abs(step).max()
    return result, len(results) - 1


def main(U, mu, temperatures, output):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    order = [0.3]
    print("    T  iterations  density  |⟨c↓ c↑⟩|")
    for T in temperatures:
        result, iterations = dmft(U, mu, T, abs(U) * order[-1])
        order.append(abs(result.expectation(PAIR)))
        density = sum(n.item().real for n in result.density.values())
        print(f"{T:5.3f}  {iterations:10}  {density:7.4f}  {order[-1]:9.4f}", flush=True)
        right.plot(result.omega_n, np.abs(result.Sigma_an_iw[SINGLET][:, 0, 0]), ".-", label=f"T = {T:g}")
    left.plot(temperatures, order[1:], "o-")
    left.set(xlabel="T / D", ylabel="|⟨c↓ c↑⟩|", xlim=(0, None))
    right.set(xlabel="ωₙ / D", ylabel="|anomalous Σ(iωₙ)| / D", xlim=(0, 6))
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(output, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--U", type=float, default=-2.0)
    parser.add_argument("--mu", type=float, default=0.1)
    parser.add_argument("--T", type=float, nargs="+", default=[0.02, 0.04, 0.06, 0.075, 0.085, 0.09, 0.094, 0.11])
    parser.add_argument("--output", default="attractive_hubbard.png")
    arguments = parser.parse_args()
    main(arguments.U, arguments.mu, arguments.T, arguments.output)
