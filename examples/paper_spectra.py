"""Figure 4 of Phys. Rev. B 91, 235142: spectra of one orbital at strong and at weak coupling."""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
from paper_models import one_orbital

from triqs_vared import AccuracyWarning, solve

OMEGA, ETA = np.linspace(-8, 8, 1601), 0.1
METHODS = {
    "exact": ({"n_bath": 6}, "c"),
    "var,all": ({"n_bath": 1, "ansatz": "paper"}, "k"),
    "uhf": ({"method": "uhf"}, "r"),
    "fit0,all": ({"n_bath": 1, "method": "fit", "fit_weight": 0}, "g"),
    "fit1,all": ({"n_bath": 1, "method": "fit", "fit_weight": 1}, "b"),
    "fit1,bath": ({"n_bath": 1, "method": "fit", "fit_weight": 1, "mixing": "bath"}, "m"),
}


def spectrum(problem, options):
    """A(ω), averaged over the spins, which differ in unrestricted Hartree-Fock."""
    green = solve(problem, **options).G_w(OMEGA, ETA)
    return -np.mean([g[:, 0, 0].imag for g in green.values()], axis=0) / np.pi


def peaks(values):
    """The frequencies of the maxima that reach 3 % of the highest."""
    inner = values[1:-1]
    return OMEGA[1:-1][(inner > values[:-2]) & (inner > values[2:]) & (inner > 0.03 * values.max())]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--eps-b", type=float, default=-0.3, help="the centre of the bath; 0.3 gives the mirror image")
    parser.add_argument("--output", default="paper_spectra.png", help="the picture to write")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "G may be wrong", AccuracyWarning)  # the small clusters are what is compared
    figure, axes = plt.subplots(len(METHODS) - 1, 2, figsize=(9, 8), sharex=True, sharey="col", layout="constrained")
    for column, V in zip(axes.T, (0.9, 0.3), strict=True):
        problem = one_orbital(arguments.eps_b, V)
        spectra = {name: spectrum(problem, options) for name, (options, _) in METHODS.items()}
        print(f"\nV = {V}\n{'':10}{'∫|A − A_exact|':>15}  peaks (eV)")
        for name, values in spectra.items():
            distance = np.abs(values - spectra["exact"]).sum() * (OMEGA[1] - OMEGA[0])
            print(f"{name:10}{distance:15.2f}  " + " ".join(f"{omega:.2f}" for omega in peaks(values)))
        for ax, name in zip(column, list(METHODS)[1:], strict=True):
            ax.fill_between(OMEGA, spectra["exact"], color=METHODS["exact"][1], alpha=0.45, label="exact")
            ax.plot(OMEGA, spectra[name], color=METHODS[name][1], linewidth=1, label=name)
            ax.legend(loc="upper right", fontsize="small")
        column[0].set_title(rf"$V$ = {V} eV, $\varepsilon_b$ = {arguments.eps_b} eV")
        column[-1].set_xlabel(r"$\omega$ (eV)")
    figure.supylabel(r"$A(\omega)$ (1/eV)")
    figure.savefig(arguments.output, dpi=80)
    print(f"Wrote {arguments.output}")


if __name__ == "__main__":
    main()
