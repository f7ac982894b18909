"""Figure 2 of Phys. Rev. B 91, 235142: one orbital with six bath levels, whose centre ε_b is swept."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from paper_models import one_orbital

from triqs_vared import plot, rank_methods, solve

STYLES = {
    "exact": {"color": "c", "linewidth": 4},
    "uhf": {"color": "r", "linestyle": "--"},
    "fit0,all": {"color": "g", "linestyle": ":"},
    "fit1,all": {"color": "b", "linestyle": "--"},
    "var,all": {"color": "k"},
    "general,all": {"color": "darkorange", "linestyle": (0, (2, 3))},
}
PANELS = {
    "bond_strength": "(b) bond strength (eV)",
    "bath_occupation": "(c) bath occupation",
    "occupation": "(d) impurity occupation",
    "double_occupancy": "(e) double occupancy",
}
METHODS = [name for name in STYLES if name != "exact"]


def sweep(centres):
    """Observables as data[method][quantity][point]."""
    points = []
    print(f"Free energy above the exact one, in meV\n{'eps_b':>6}" + "".join(f"{name:>13}" for name in METHODS))
    for eps_b in centres:
        problem = one_orbital(eps_b)
        point = rank_methods(problem, flavours=METHODS).as_dict()
        point["exact"] = solve(problem, n_bath=6).observables().as_dict()
        for values in point.values():
            values["excess"] = 1e3 * (values["free_energy"] - point["exact"]["free_energy"])
        print(f"{eps_b:6.1f}" + "".join(f"{point[name]['excess']:13.4f}" for name in METHODS), flush=True)
        points.append(point)
    return {name: {key: np.array([p[name][key] for p in points]) for key in [*PANELS, "excess"]} for name in STYLES}


def report(data):
    print(f"\nLargest errors\n{'':13}{'excess (meV)':>18}" + "".join(f"{key:>18}" for key in PANELS))
    for name in METHODS:
        errors = [np.abs(data[name][key] - data["exact"][key]).max() for key in ["excess", *PANELS]]
        print(f"{name:13}" + "".join(f"{error:18.4f}" for error in errors))
    gap = data["general,all"]["excess"] - data["var,all"]["excess"]
    print(f"\ngeneral,all minus var,all: from {gap.min():.1e} to {gap.max():.1e} meV")


def draw(centres, data):
    figure, axes = plt.subplots(3, 2, figsize=(9, 8.5), layout="constrained")
    first, *others, last = axes.flat
    for name in METHODS:
        first.semilogy(centres, np.maximum(data[name]["excess"], 1e-6), label=name, **STYLES[name])
    first.set(title="(a) free energy above the exact one (meV)", xlabel=r"$\varepsilon_b$ (eV)", ylim=(5e-4, 1e3))
    for ax, (key, title) in zip(others, PANELS.items(), strict=True):
        for name, style in STYLES.items():
            ax.plot(centres, data[name][key], label=name, **style)
        ax.set(title=title, xlabel=r"$\varepsilon_b$ (eV)")
    others[1].legend()
    plot.basis(rank_methods(one_orbital(-0.3), flavours=["var,all"])["var,all"].effective_model, last)
    last.locator_params(axis="x", nbins=5)
    last.set_title(r"(f) effective orbitals at $\varepsilon_b = -0.3$ eV")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="paper_sweep.png", help="the picture to write")
    output = parser.parse_args().output
    tenths = np.concatenate([np.arange(0, 61, 5), np.arange(15), np.arange(36, 40)])  # finer where the curves jump
    centres = np.union1d(-tenths, tenths) / 10
    data = sweep(centres)
    report(data)
    draw(centres, data).savefig(output, dpi=80)
    print(f"Wrote {output}")


if __name__ == "__main__":
    main()
