"""A picture of the A(k, ω) that ``dcore_spectrum`` writes for gnuplot."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...runtime.progress import logger

_BRIGHTEST = 99.5
"""The percentile of A(k, ω) at which the colours end. A few points at the Fermi level would darken all the rest."""


def draw_bands(folder: Path, n_omega: int) -> None:
    """``akw.dat`` has the path once for each spin block, and ``akw.gp`` its nodes as often. The blocks are summed."""
    text = (folder / "akw.gp").read_text()
    nodes = [(label, float(x)) for label, x in re.findall(r'^  "(.*)"  ([^\s,]+)', text, re.MULTILINE)]
    n_blocks = (folder / "akw.dat").read_text().count("\n\n\n")
    k, omega, A = np.loadtxt(folder / "akw.dat").T.reshape(3, n_blocks, -1, n_omega)
    labels, positions = zip(*nodes[: len(nodes) // n_blocks], strict=True)
    total = A.sum(axis=0).T

    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    brightest = np.percentile(total, _BRIGHTEST)
    mesh = ax.pcolormesh(k[0, :, 0], omega[0, 0], total, shading="gouraud", cmap="magma", vmin=0, vmax=brightest)
    ax.axhline(0, color="0.7", linewidth=0.6)
    ax.set_xticks(positions, ["Γ" if label == "G" else label for label in labels])
    ax.set(ylabel=r"$\omega$", ylim=(omega.min(), omega.max()))
    figure.colorbar(mesh, label=r"$A(k, \omega)$, both spins", extend="max")
    figure.savefig(folder / "akw.png", dpi=110)
    logger.info("Wrote %s.", folder / "akw.png")
