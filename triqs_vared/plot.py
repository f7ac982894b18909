"""Pictures of a result. Each function draws into the axes ``ax``, or into new ones, and returns them.

``orbitals`` lists the (block, index) to draw. By default these are all, except those that repeat an earlier curve. A
shaded band is one error of `Result.error_of` to each side.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .model.arrays import ROUNDING, Array, dagger, largest
from .model.core_level import CoreLevel, core_hole
from .model.input.checks import choice, finite_array, finite_number, real_vector
from .model.problem import data_of
from .results.parameters import EffectiveModel
from .results.resolved import is_default
from .results.result import Result, contents, has_poles

__all__ = ["bands", "basis", "core_spectrum", "hybridization", "self_energy", "spectrum"]

_Label = tuple[str, int]
_FREQUENCIES = 60
"""Further Matsubara frequencies would only show the tail."""
_BROADENING, _LINE_WIDTH = 0.01, 0.002
"""Shares of the range of frequencies: the default ``eta`` of poles, and the least width of a band in a picture."""
_BRIGHTEST = 99.7
"""The percentile of A(k, ω) at which the colours end. A few points at the Fermi level would darken all the rest."""
_HERMITIAN = 1e-4
"""A Hamiltonian that was typed with a few digits is Hermitian to this share of its largest element."""
_SAME_CURVE = 1e-6
"""Curves closer than this fraction of their size would hide each other."""


def spectrum(
    result: Result,
    ax: Any = None,
    *,
    omega: Any = None,
    eta: float | None = None,
    orbitals: Iterable[_Label] | None = None,
    source: str | None = None,
    **style: Any,
) -> Any:
    """A(ω) = −Im G(ω) / π from `Result.G_w`. ``style`` goes to matplotlib's ``plot``.

    By default ``omega`` covers the spectrum's weight. Without ``eta`` the spectrum is smooth,
    but the lines of an atom or of a bath of a few levels are broadened by 1 % of the range.
    """
    _check(result)
    ax = _axes(ax)
    omega = _window(result) if omega is None else real_vector(omega, "omega")
    eta = _broadening(result, omega, eta)

    def read(own: Result) -> dict[_Label, Array]:
        return {label: -g.imag / np.pi for label, g in _diagonals(own.G_w(omega, eta, source=source)).items()}

    curves, errors = (
        _chosen(read(result), orbitals),
        {} if source == "state" and np.any(eta) else _errors(result, read, eta),
    )
    for label, values in curves.items():
        (line,) = ax.plot(omega, values, **{"label": _name(label), **style})
        _shade(ax, omega, values, errors.get(label), line)
    return _finish(ax, r"$\omega$", r"$A(\omega)$")


def core_spectrum(
    result: Result,
    core: CoreLevel,
    omega: Any,
    eta: Any,
    ax: Any = None,
    *,
    kind: str | None = None,
    polarization: Any = None,
    **style: Any,
) -> Any:
    """`Result.xas` or `Result.xps` with its error band. ``style`` goes to matplotlib's ``plot``.

    ``kind`` is "xas" or "xps". By default it is the absorption, unless the dipole forbids that edge.
    """
    _check(result)
    if kind is None:
        is_dark = polarization is None and not core_hole(core, data_of(result.problem), by_dipole=False).dipole.any()
        kind = "xps" if is_dark else "xas"
    choice(kind, "kind", ("xas", "xps"))
    if kind == "xps" and polarization is not None:
        raise ValueError('polarization is given, but kind="xps" sums over all states of the core. Leave it out.')
    ax, omega = _axes(ax), real_vector(omega, "omega")

    def read(own: Result) -> dict[str, Array]:
        return {kind: own.xas(core, omega, eta, polarization) if kind == "xas" else own.xps(core, omega, eta)}

    values = read(result)[kind]
    (line,) = ax.plot(omega, values, **style)
    _shade(ax, omega, values, _errors(result, read, None).get(kind), line)
    return _finish(ax, r"$\omega$" if kind == "xas" else "binding energy", kind.upper())


def self_energy(
    result: Result,
    ax: Any = None,
    *,
    omega: Any = None,
    eta: float | None = None,
    orbitals: Iterable[_Label] | None = None,
) -> Any:
    """Re Σ − Σ(∞) and Im Σ: on the first Matsubara frequencies, or with ``omega`` on the real axis, as `spectrum`."""
    _check(result)
    ax = _axes(ax)
    if omega is None:
        if eta is not None:
            raise ValueError("eta is given without omega. Pass the real frequencies too, or leave eta out.")
        x, marker, xlabel = result.omega_n[:_FREQUENCIES], ".", r"$\omega_n$"
    else:
        x, marker, xlabel = real_vector(omega, "omega"), "", r"$\omega$"
        eta = _broadening(result, x, eta)

    def read(own: Result) -> dict[_Label, Array]:
        sigma = own.Sigma_iw if omega is None else own.Sigma_w(x, eta)
        dynamic = {block: sigma[block][: len(x)] - moments[0] for block, moments in result.Sigma_moments.items()}
        return {label: np.array([values.imag, values.real]) for label, values in _diagonals(dynamic).items()}

    curves, errors = _chosen(read(result), orbitals), _errors(result, read, eta)
    for label, (imaginary, real) in curves.items():
        (line,) = ax.plot(x, imaginary, marker=marker, label=f"Im, {_name(label)}")
        ax.plot(x, real, "--", color=line.get_color(), label=f"Re, {_name(label)}")
        for values, error in zip((imaginary, real), errors.get(label, (None, None)), strict=True):
            _shade(ax, x, values, error, line)
    return _finish(ax, xlabel, r"$\Sigma - \Sigma(\infty)$")


def bands(
    result: Result,
    hamiltonian: Any,
    ax: Any = None,
    *,
    mu: float = 0.0,
    omega: Any = None,
    eta: float | None = None,
    orbitals: Iterable[_Label | None] | None = None,
    distances: Any = None,
    ticks: Iterable[tuple[int, str]] = (),
    bare: bool = True,
    **style: Any,
) -> Any:
    """A(k, ω) = −Im tr (ω + ``mu`` − H(k) − Σ(ω))⁻¹ / π along a path. ``style`` goes to matplotlib's ``pcolormesh``.

    Args:
        result: It gives Σ(ω), with ``omega`` and ``eta`` as in `spectrum`.
        hamiltonian: H(k) as (n_k, n, n), or as (n_k,) for one band.
        ax: The axes to draw into.
        mu: The chemical potential of the DMFT loop, with the double counting if all orbitals share one.
        omega: The frequencies.
        eta: A broadening.
        orbitals: The (block, index) of each row of H(k), or None for a row without interaction. By default these are
            the result's first n spin-orbitals.
        distances: The position of each k along the path. By default they are equidistant.
        ticks: Pairs of the number of a k and its name.
        bare: Whether to draw the eigenvalues of H(k) as lines. They are not shifted by ``mu``.
        **style: Such as ``cmap`` or ``vmax``.
    """
    _check(result)
    data_of(result.problem).refuse_pairing("plot.bands", "Build A(k, ω) from Sigma_w and Sigma_an_w.")
    h, mu = _bloch_matrices(hamiltonian), finite_number(mu, "mu")
    rows, x = (
        _rows(result, orbitals, h.shape[1]),
        real_vector(range(len(h)) if distances is None else distances, "distances"),
    )
    if len(x) != len(h):
        raise ValueError(f"distances has {len(x)} values for {len(h)} points of hamiltonian. Pass one for each.")
    omega = _window(result) if omega is None else real_vector(omega, "omega")
    eta = _broadening(result, omega, eta)
    sigma = rows @ data_of(result.problem).structure.join(result.Sigma_w(omega, eta)) @ rows.T
    z = omega + mu + 1j * np.maximum(0 if eta is None else eta, _LINE_WIDTH * np.ptp(omega))
    inverse = z[:, None, None] * np.eye(h.shape[1]) - sigma
    values = np.array([-np.einsum("wii->w", np.linalg.inv(inverse - each)).imag / np.pi for each in h]).T
    ax, colours = _axes(ax), {"cmap": "magma", "vmin": 0, "vmax": np.percentile(values, _BRIGHTEST)}
    ax.pcolormesh(
        x, omega, values, **{"shading": "nearest", "rasterized": True, **({} if "norm" in style else colours), **style}
    )
    if bare:
        ax.plot(x, np.linalg.eigvalsh(h), color="c", linewidth=0.8)[0].set_label("bare bands")
    if named := list(ticks):
        ax.set_xticks([x[number] for number, _ in named], [name for _, name in named])
    ax.axhline(0, color="0.7", linewidth=0.6)
    ax.set(xlim=(x.min(), x.max()), ylim=(omega.min(), omega.max()))
    return _finish(ax, "" if named else "$k$", r"$\omega$")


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
            present = np.flatnonzero(np.abs(values) > ROUNDING)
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


def _bloch_matrices(hamiltonian: Any) -> Array:
    h = finite_array(hamiltonian, "hamiltonian")
    h = h[:, None, None] if h.ndim == 1 else h
    if h.ndim != 3 or h.shape[1] != h.shape[2] or len(h) < 2:
        raise ValueError(f"hamiltonian has the shape {h.shape}. Pass H(k) as (n_k, n, n), for two points at least.")
    if largest(h - dagger(h)) > _HERMITIAN * largest(h):
        raise ValueError("hamiltonian is not Hermitian. Pass the whole of H(k), with both triangles, and without Σ.")
    return h


def _rows(result: Result, orbitals: Iterable[_Label | None] | None, count: int) -> Array:
    """The matrix that picks each row's spin-orbital."""
    known = data_of(result.problem).structure.labels
    labels = known[:count] if orbitals is None else [tuple(x) if isinstance(x, list) else x for x in orbitals]
    if len(labels) != count or any(label not in (*known, None) for label in labels):
        raise ValueError(
            f"orbitals must name each of the {count} rows of hamiltonian, with one of {list(known)}, or with None for "
            "a row without interaction."
        )
    return np.array([[label == own for own in known] for label in labels], float)


def _broadening(result: Result, omega: Array, eta: Any) -> Any:
    return _BROADENING * np.ptp(omega) if eta is None and has_poles(result) else eta


def _errors(result: Result, read: Callable[[Result], dict[Any, Array]], eta: Any) -> dict[Any, Array]:
    """None for the broadened poles of a given approximation, nor for a result that an earlier release stored."""
    record = contents(result)[0]
    is_known = record.solution.uncertainty.variations is not None and (is_default(record) or not np.any(eta))
    return dict(result.error_of(read)) if is_known else {}


def _shade(ax: Any, x: Array, values: Array, error: Array | None, line: Any) -> None:
    if error is not None:
        ax.fill_between(x, values - error, values + error, color=line.get_color(), alpha=0.25, linewidth=0)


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
    centre = np.array([own[2].real for own in _diagonals(result.G_moments).values()])
    variance = np.array([own[1].real for own in _diagonals(result.Sigma_moments).values()])
    variance += np.concatenate([np.sum(np.abs(own) ** 2, axis=1) for own in result.pole_model.couplings.values()])
    width = 3 * np.sqrt(np.maximum(variance, 0))
    edges = [0.0, *(centre - width), *(centre + width)]
    margin = 0.1 * np.ptp(edges) or 1.0
    return np.linspace(min(edges) - margin, max(edges) + margin, 801)
