"""The coarse mesh of a continuous bath, and how close to the Fermi level it has to go."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...bath.meshes import Mesh, is_metallic
from ...model.arrays import Array, hermitian, largest, scaled_identity
from ...model.functions.poles import Poles
from ...model.model import Model
from .step import SelfEnergies

_FINE, _COARSE = (1.1, 8.0), (1.1, 2.0)
"""The step and the evenness of two meshes, of some twenty levels for one orbital and some fifteen for more."""

_RESOLVED, _HIGHEST, _DEEPEST = 0.1, -7, -14
"""A mesh starts at this share of the quasiparticles' energy, between these powers of 2 times the model's scale."""
_NODES_PER_OCTAVE = 2
_KEPT = (1 / 3, 1.5)
"""An earlier start is kept while it is within these multiples of the wanted one, so that a DMFT loop settles."""
_DEEPER = 4
"""The most by which one solve lowers it, as a poor basis can mistake a Kondo peak for a free moment."""
_NEAR_T = 3.0
"""In units of T, where a mesh starts at the earliest. It then resolves the first Matsubara frequency."""
_UNRESOLVED = 0.5
"""At a mesh's start, ω / Z should be `_RESOLVED` of the rest of G⁻¹. This share puts it above the Kondo scale."""


def mesh_from(model: Model, lowest: float) -> Mesh:
    kind = _FINE if model.n_spin_orbitals <= 2 else _COARSE
    return Mesh(lowest, max(2 * largest(model.two_body), model.scale), *kind)


def projected(model: Model, mesh: Mesh | None) -> tuple[Model, Sequence[Array | None]]:
    """The model on a mesh, and the mesh's orbitals in each bath."""
    if mesh is None:
        return model, [None] * len(model.baths)
    orbitals = [mesh.orbitals(bath) for bath in model.baths]
    pairs = zip(model.baths, orbitals, strict=True)
    baths = tuple(Poles(bath.constant, bath.energies @ np.abs(u) ** 2, bath.couplings @ u) for bath, u in pairs)
    return replace(model, baths=baths), orbitals


def mesh_depth(model: Model, sigmas: SelfEnergies, earlier: float | None) -> float:
    """`Mesh.lowest`: well below the frequency at which ω / Z outgrows the rest of G⁻¹."""
    omega = np.maximum(model.scale * 2 ** np.arange(_DEEPEST, 0, 1 / _NODES_PER_OCTAVE), np.pi / model.beta)
    energy = model.scale
    for bath, function in zip(model.baths, sigmas, strict=True):
        energy = omega[_rising_share(bath, function(1j * omega), omega) >= 1].min(initial=energy)
    octave = np.clip(np.round(np.log2(_RESOLVED * energy / model.scale)), _DEEPEST, _HIGHEST)
    wish = float(np.maximum(model.scale * 2**octave, _NEAR_T / model.beta))
    if earlier is None:
        return wish
    return earlier if _KEPT[0] < earlier / wish < _KEPT[1] else max(wish, earlier / _DEEPER)


def _unresolved(model: Model, sigmas: SelfEnergies, lowest: float) -> float:
    """ω / Z over the rest of G⁻¹ where the mesh starts, for the worst orbital in a metal. A Fermi liquid has little."""
    omega, shares = np.array([lowest]), [0.0]
    for bath, function in zip(model.baths, sigmas, strict=True):
        if is_metallic(bath, lowest):
            shares.append(_rising_share(bath, function(1j * omega), omega).item())
    return max(shares)


def misses_kondo_scale(model: Model, sigmas: SelfEnergies, lowest: float) -> bool:
    """Whether Σ is no Fermi liquid yet where the mesh starts, although T lies lower still."""
    return lowest > 2 * _NEAR_T / model.beta and _unresolved(model, sigmas, lowest) >= _UNRESOLVED


def _rising_share(bath: Poles, sigma: Array, omega: Array) -> Array:
    """ω / Z over the rest of G⁻¹."""
    rising = np.linalg.norm(scaled_identity(1j * omega, bath.matrix_size) - sigma + hermitian(sigma), 2, (1, 2))
    return rising / np.maximum(
        np.linalg.norm(bath(1j * omega) + hermitian(sigma), -2, (1, 2)), np.finfo(float).eps * rising
    )
