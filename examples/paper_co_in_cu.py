"""Tables I and II and Figure 3 of Phys. Rev. B 91, 235142: a cobalt impurity in copper.

The paper's DFT bath is not public. With any other bath, the results can agree with the paper's only in trend.
"""

import argparse

import matplotlib.pyplot as plt
from paper_models import EG, T2G, co_bath, co_in_cu

from triqs_vared import plot, rank_methods

# The paper's numbers, printed for comparison.
QUANTITIES = ("bath level, t2g", "V, t2g", "bath level, eg", "V, eg", "d level, t2g", "d level, eg")
TABLE_I = {
    "fit0,all": (3.203, 1.563, -2.314, 1.049, -27.30, -27.44),
    "fit1,all": (0.775, 0.606, -0.019, 0.170, -27.30, -27.44),
    "fit2,all": (0.068, 0.223, -0.015, 0.156, -27.30, -27.44),
    "var,all": (2.658, 1.717, -1.995, 1.418, -26.57, -27.87),
}
TABLE_II = {
    "uhf": (0.0, 7.78, 1.78),
    "rhf": (0.52, 8.20, 1.06),
    "fit0,bath": (0.05, 7.75, 1.06),
    "fit1,bath": (1.15, 7.84, 1.04),
    "fit2,bath": (2.77, 7.92, 1.03),
    "fit0,all": (-0.22, 7.71, 1.03),
    "fit1,all": (0.32, 7.65, 1.05),
    "fit2,all": (1.04, 7.60, 1.00),
    "var,bath": (0.00, 7.76, 1.05),
    "var,all": (-0.30, 7.75, 1.02),
}


def parameters(model):
    """A column of Table I."""
    levels, energies, V = model.h_loc0["up"].diagonal(), model.energies["up"], model.couplings["up"].diagonal()
    return energies[T2G], V[T2G], energies[EG], V[EG], levels[T2G], levels[EG]


def print_tables(ranking):
    print(f"Table I in eV, with the paper's values in brackets\n{'':16}" + "".join(f"{name:>21}" for name in TABLE_I))
    columns = [zip(parameters(ranking[name].effective_model), paper, strict=True) for name, paper in TABLE_I.items()]
    for quantity, *cells in zip(QUANTITIES, *columns, strict=True):
        print(f"{quantity:16}" + "".join(f"{ours:11.4f} ({paper:7.3f})" for ours, paper in cells))

    print(f"\nTable II\n{'':13}{'Φ − Φ_UHF (eV)':>16}{'n_d':>16}{'S':>16}{'S(S+1)':>9}")
    for name in [*TABLE_II, *(name for name in ranking if name not in TABLE_II)]:
        found = ranking[name].observables
        ours = (found.free_energy - ranking["uhf"].free_energy, found.occupation, found.spin)
        paper = [f"({value:5.2f})" for value in TABLE_II[name]] if name in TABLE_II else [""] * 3
        cells = "".join(f"{value:8.3f} {bracket:7}" for value, bracket in zip(ours, paper, strict=True))
        print(f"{name:13}{cells}{found.spin * (found.spin + 1):9.3f}")
    print(f"\n{ranking}")


def draw(bath, ranking):
    figure, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    first, *others = axes.flat
    first.plot(bath[:, 0], bath[:, 1], "k", label="t2g")
    first.plot(bath[:, 0], bath[:, 2], "k--", label="eg")
    first.set(title="(a) couplings of the original model", xlabel="energy of the bath level (eV)", ylabel="V (eV)")
    first.legend()
    orbitals = [("up", i) for i in (T2G, EG, 5 + T2G, 5 + EG)]
    sites = ("d, t2g", "d, eg", "bath, t2g", "bath, eg")
    for ax, letter, name in zip(others, "bcd", ("fit0,all", "fit1,all", "fit2,all"), strict=True):
        plot.basis(ranking[name].effective_model, ax, orbitals=orbitals)
        lines, labels = ax.get_legend_handles_labels()
        short = [f"{site}:{label.split(':')[1]}" for site, label in zip(sites, labels, strict=True)]
        ax.legend(lines, short, loc="upper left", fontsize="x-small")
        ax.set_title(f"({letter}) {name}")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bath", nargs="?", help="a text file with columns energy, V_t2g, V_eg (default: a model bath)")
    parser.add_argument("--general", action="store_true", help="add the rows of the general ansatz")
    parser.add_argument("--output", default="paper_co_in_cu.png", help="the picture to write")
    arguments = parser.parse_args()
    try:
        bath = co_bath(arguments.bath)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(f"Bath: {arguments.bath or 'a simple model'}. This takes about ten minutes.\n", flush=True)
    flavours = [*TABLE_II, *(["general,bath", "general,all"] if arguments.general else [])]
    ranking = rank_methods(co_in_cu(bath), n_bath=1, flavours=flavours, chebyshev=5)
    print_tables(ranking)
    draw(bath, ranking).savefig(arguments.output, dpi=80)
    print(f"Wrote {arguments.output}")


if __name__ == "__main__":
    main()
