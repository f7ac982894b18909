"""Pictures of a result. Each function draws into the axes ``ax``, or into new ones, and returns them.

``orbitals`` lists the (block, index) to draw. By default these are all, except those that repeat an earlier curve.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .model.arrays import Array, largest
from .model.input.checks import real_vector
from .model.problem import data_of
from .results.parameters import EffectiveModel
from .results.result import Result

__all__ = ["basis", "hybridization", "self_energy", "spectrum"]

_Label = tuple[str, int]
_FREQUENCIES = 60
"""Further Matsubara frequencies would only show the tail."""
_ABSENT = 1e-14
"""An orbital's coefficients on the levels of other orbitals are zero up to this rounding."""
_SAME_CURVE = 1e-6
"""Curves closer than this fraction of their size would hide each other."""


def spectrum(
    result: Result,
    ax: Any = None,
    *,
    omega: Any = None,
    eta: float | None = None,
    orbitals: Iterable[_Label] | None = None,
    source: str = "state",
    **style: Any,
) -> Any:
    """A(ω) = −Im G(ω + iη) / π from `Result.G_w`. ``style`` goes to matplotlib's ``plot``.

    By default ``omega`` covers the spectrum's weight, and ``eta`` is 1 % of its range.
    """
    _check(result)
    ax = _axes(ax)
    omega = _window(result) if omega is None else real_vector(omega, "omega")
    green = result.G_w(omega, np.ptp(omega) / 100 if eta is None else eta, source=source)
    for label, g in _chosen(_diagonals(green), orbitals).items():
        ax.plot(omega, -g.imag / np.pi, **{"label": _name(label), **style})
    return _finish(ax, r"$\omega$", r"$A(\omega)$")


def self_energy(
    result: Result,
    ax: Any = None,
    *,
    omega: Any = None,
    eta: float | None = None,
    orbitals: Iterable[_Label] | None = None,
) -> Any:
    """Re Σ − Σ(∞) and Im Σ: on the first Matsubara frequencies, or with ``omega`` at ω + iη on the real axis."""
    _check(result)
    ax = _axes(ax)
    if omega is None:
        if eta is not None:
            raise ValueError("eta is given without omega. Pass the real frequencies too, or leave eta out.")
        x, marker, xlabel = result.omega_n[:_FREQUENCIES], ".", r"$\omega_n$"
        sigma = {block: values[: len(x)] for block, values in result.Sigma_iw.items()}
    else:
        x, marker, xlabel = real_vector(omega, "omega"), "", r"$\omega$"
        sigma = result.Sigma_w(x, np.ptp(x) / 100 if eta is None else eta)
    dynamic = {block: sigma[block] - moments[0] for block, moments in result.Sigma_moments.items()}
    for label, values in _chosen(_diagonals(dynamic), orbitals).items():
        (line,) = ax.plot(x, values.imag, marker=marker, label=f"Im, {_name(label)}")
        ax.plot(x, values.real, "--", color=line.get_color(), label=f"Re, {_name(label)}")
    return _finish(ax, xlabel, r"$\Sigma - \Sigma(\infty)$")


def hybridization(result: Result, ax: Any = None, *, orbitals: Iterable[_Label] | None = None) -> Any:
    """The input's Δ(iω) as points, against that of `Result.cluster` as lines: Im solid, and Re dashed."""
    _check(result)
    ax = _axes(ax)
    x = result.omega_n[:_FREQUENCIES]
    small, levels = _diagonals(result.cluster.hybridization(1j * x)), result.pole_model.h_loc0
    given = {block: field[: len(x)] - levels[block] for block, field in data_of(result.problem).weiss.items()}
    for label, delta in _chosen(_diagonals(given), orbitals).items():
        (line,) = ax.plot(x, small[label].imag, label=f"{_name(label)}, cluster")
        color = line.get_color()
        ax.plot(x, delta.imag, "o", markersize=3, color=color, label=f"{_name(label)}, input")
        ax.plot(x, small[label].real, "--", color=color)
        ax.plot(x, delta.real, "o", markersize=3, color=color, fillstyle="none")
    return _finish(ax, r"$\omega_n$", r"Im $\Delta$ (solid), Re $\Delta$ (dashed, open)")


def basis(result: Result | EffectiveModel, ax: Any = None, *, orbitals: Iterable[_Label] | None = None) -> Any:
    """The coefficients of the effective orbitals on the original bath levels, against the levels' energies.

    Indices in ``orbitals`` count the block's impurity orbitals first, then its bath sites. The legend gives each
    orbital's overlap w with the original impurity, and thin lines mark the energies of the effective bath sites.
    """
    if not isinstance(result, EffectiveModel):
        _check(result)
    ax = _axes(ax)
    model = result if isinstance(result, EffectiveModel) else result.effective_model
    curves = {}
    for block, columns in model.basis.items():
        n = len(model.h_loc0[block])
        for i, column in enumerate(columns.T):
            values = np.abs(column[n:]) if np.iscomplexobj(column) else column[n:]
            present = np.flatnonzero(np.abs(values) > _ABSENT)
            present = present[np.argsort(model.basis_energies[block][present], kind="stable")]
            curves[block, i] = np.array([model.basis_energies[block][present], values[present]])
    for (block, i), (energies, values) in _chosen(curves, orbitals).items():
        n = len(model.h_loc0[block])
        if len(energies):
            site = f"impurity {i}" if i < n else f"bath site {i - n}"
            label = f"{block}, {site}: w = {np.linalg.norm(model.basis[block][:n, i]):.3f}"
            (line,) = ax.plot(energies, values, marker="o" if len(energies) < 30 else "", label=label)
            if i >= n:
                ax.axvline(model.energies[block][i - n], color=line.get_color(), linewidth=0.6)
    ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    return _finish(ax, "energy of the original bath level", "coefficient")


def _check(result: Any) -> None:
    if not isinstance(result, Result):
        raise TypeError(f"result must be what solve returns, not {type(result).__name__}.")


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib, which is missing. Install it: pip install matplotlib") from error
    return pyplot.subplots(layout="constrained")[1]


def _finish(ax: Any, xlabel: str, ylabel: str) -> Any:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def _name(label: _Label) -> str:
    return f"{label[0]} {label[1]}"


def _diagonals(by_block: Mapping[str, Array]) -> dict[_Label, Array]:
    return {(block, i): values[:, i, i] for block, values in by_block.items() for i in range(values.shape[1])}


def _chosen(curves: dict[_Label, Array], orbitals: Any) -> dict[_Label, Array]:
    if orbitals is None:
        distinct: dict[_Label, Array] = {}
        for label, new in curves.items():
            if not any(
                old.shape == new.shape and largest(old - new) <= _SAME_CURVE * largest(new) for old in distinct.values()
            ):
                distinct[label] = new
        return distinct
    labels = [tuple(label) if isinstance(label, list) else label for label in orbitals]
    if unknown := [label for label in labels if label not in curves]:
        raise ValueError(f"orbitals holds {unknown[0]!r}, which does not exist. Pass a list of some of {list(curves)}.")
    return {label: curves[label] for label in labels}


def _window(result: Result) -> Array:
    """Three standard deviations of every orbital's spectrum on each side of its centre, and the Fermi level."""
    centres, moments, edges = result.G_moments, result.Sigma_moments, [0.0]
    for block, couplings in result.pole_model.couplings.items():
        variance = moments[block][1].diagonal().real + np.sum(np.abs(couplings) ** 2, axis=1)
        centre, width = centres[block][2].diagonal().real, 3 * np.sqrt(np.maximum(variance, 0))
        edges += [*(centre - width), *(centre + width)]
    margin = 0.1 * np.ptp(edges) or 1.0
    return np.linspace(min(edges) - margin, max(edges) + margin, 801)
