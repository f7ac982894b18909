"""Real-frequency functions and two-point correlators of a result, as TRIQS Green's functions."""

from numbers import Real
from typing import Any

import numpy as np

from ....model.arrays import ROUNDING
from ....model.input.real_axis import checked_eta, is_real_mesh, mesh_points
from ....results.correlation import Correlation
from ....results.result import Result, contents, has_poles
from ..compat import gf
from ..operators import charge, check_operator, spin_z
from .blocks import Structure
from .tails import tails_of

_REAL_POINTS = 2001
"""Odd, so that ω = 0 is on the default mesh."""
_REAL_REACH = 4.0
"""In root mean squares of the spectrum. By Chebyshev's inequality at most 1/16 of the weight lies beyond."""


def default_real_mesh(result: Result, beta: float) -> Any:
    """A mesh that covers the widest spectrum, whose width its moments give."""
    second_moment = max(
        (np.abs(t.G.couplings) ** 2 @ t.G.energies**2 / t.weight.diagonal().real).max()
        for t in tails_of(result).values()
    )
    edge = _REAL_REACH * max(float(np.sqrt(second_moment)), np.pi / beta)
    return gf.MeshReFreq(-edge, edge, _REAL_POINTS)


def broadening(result: Result, eta: Any) -> Any:
    """``eta`` if it is given. Otherwise None, for smooth spectra, or π/β for true poles, which a mesh would miss."""
    return float(result.omega_n[0]) if eta is None and has_poles(result) else eta


def on_real_axis(result: Result, name: str, omega: np.ndarray, eta: Any) -> dict[str, np.ndarray]:
    """``"G_w"`` or ``"Sigma_w"``. The variational state would miss a range of charges."""
    eta = broadening(result, eta)
    if name == "Sigma_w":
        return result.Sigma_w(omega, eta)
    return result.G_w(omega, eta, source=None if contents(result)[0].solution.slope is None else "dyson")


def read_eta(eta: Any, mesh: Any = None) -> Any:
    """The distance from the real axis, if it is given. With a ``mesh``, each point may have its own."""
    if eta is None:
        return None
    if mesh is not None and np.ndim(eta):
        return np.array(checked_eta(eta, len(mesh)))
    if not isinstance(eta, Real):
        raise TypeError(f"eta must be a real number, not {eta!r}.")
    if not 0 <= float(eta) < np.inf:
        raise ValueError(f"eta is {eta}. Give a positive broadening, or leave it out.")
    return float(eta)


def in_tau(correlation: Correlation, beta: float, n_tau: int) -> Any:
    values = correlation.tau(np.linspace(0, beta, n_tau))
    return gf.Gf(mesh=gf.MeshImTime(beta, "Boson", n_tau), data=np.array(values, dtype=complex), name="O_tau")


def read_operators(channel: Any, structure: Structure) -> tuple[Any, Any]:
    if isinstance(channel, str):
        if channel not in ("spin", "charge"):
            raise ValueError(f"channel is {channel!r}. Give 'spin', 'charge', an Operator or a pair of Operators.")
        channel = spin_z(structure) if channel == "spin" else charge(structure)
    A, B = channel if isinstance(channel, tuple | list) and len(channel) == 2 else (channel, channel)
    check_operator(A, structure, "channel")
    check_operator(B, structure, "channel")
    return A, B


def susceptibility(result: Result, beta: float, A: Any, B: Any, mesh: Any, eta: Any) -> Any:
    if is_real_mesh(mesh):
        z = mesh_points(mesh) + 1j * (np.pi / beta if eta is None else read_eta(eta, mesh))
        if not z.imag.all():
            raise ValueError("eta is 0. A susceptibility is a sum of poles, so give it a positive broadening.")
    elif not isinstance(mesh, gf.MeshImFreq):
        raise TypeError(f"mesh must be a MeshImFreq or a MeshReFreq, not {type(mesh).__name__}. For τ, see O_tau.")
    elif mesh.statistic != "Boson" or not np.isclose(mesh.beta, beta, rtol=ROUNDING, atol=0):
        raise ValueError(f"mesh is [{mesh}]. A susceptibility needs MeshImFreq({beta}, 'Boson', n_iw).")
    elif eta is not None:
        raise ValueError("eta broadens functions of real frequency. Leave it out on a Matsubara mesh.")
    else:
        z = 2j * np.pi / beta * np.array([point.index for point in mesh])
    correlation = result.correlation(A, B)
    chi = gf.Gf(mesh=mesh, data=np.array(correlation.susceptibility(z), dtype=complex), name="chi")
    chi.error_estimate = correlation.error_estimate
    return chi
