"""Turn what users pass into clean arrays, or say what is wrong with it."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..accuracy import warn
from ..arrays import Array, dagger, hermitian, imaginary, largest, real_if_exact
from ..functions.dyson import inverse_dyson
from ..operators import PRINTED
from ..structure import BlockStructure
from .asymptote import noise_bound, overlap_eigenvalues, tail_ratio
from .samples import condense, matsubara

_NOT_HERMITIAN = 1e-3
"""An h_loc0 that differs from its adjoint by more than this share of itself has a missing or wrong element."""
_NEGLIGIBLE = 1e-4
"""Unless that is below this share of the problem's energies, as the rounding of a printed number can be."""
_SINGULAR = 1e-14
"""A G0 with a singular value this far below its largest has an inverse that is all rounding."""
_FEWEST_FREQUENCIES = 3
"""With two frequencies, a constant and one pole fit almost any data, so nothing could be checked."""
_ACAUSAL = 0.05
"""A positive Im Δ of this share of ω + |Im Δ|, beyond the noise, is a mistake. The pole fit repairs less."""


def positive_number(value: Any, name: str, *, infinite: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _wrong_type(value, name, "a real number")
    if not (float(value) > 0) or (np.isinf(float(value)) and not infinite):
        raise ValueError(f"{name} is {value}, but must be positive{'' if infinite else ' and finite'}.")
    return float(value)


def finite_number(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real):
        raise _wrong_type(value, name, "a real number")
    if not np.isfinite(float(value)):
        raise ValueError(f"{name} is {value}, but must be finite.")
    return float(value)


def integer(value: Any, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise _wrong_type(value, name, "an integer")
    return int(value)


def whole_number(value: Any, name: str, least: int) -> int:
    if integer(value, name) < least:
        raise ValueError(f"{name} is {value}, but must be at least {least}.")
    return int(value)


def choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {choices}, not {value!r}.")
    if value not in choices:
        near = "".join(f" Did you mean {match!r}?" for match in get_close_matches(value.lower(), choices, 1))
        raise ValueError(f"{name} is {value!r}, but must be one of {choices}.{near}")


def _wrong_type(value: Any, name: str, wanted: str) -> TypeError:
    return TypeError(f"{name} must be {wanted}, not {type(value).__name__}.")


def temperatures(beta: Any, mesh_beta: Any, default: float | None = None) -> tuple[float, float]:
    """β, and that of the Matsubara mesh, which has this ``default`` at β = ∞."""
    beta = positive_number(beta, "beta", infinite=True)
    if mesh_beta is None and np.isinf(beta) and default is None:
        raise ValueError(
            "beta is infinite, so it does not tell the frequencies of the input. Pass mesh_beta, for the frequencies "
            "(2n + 1)π / mesh_beta, or use from_poles or from_real_axis."
        )
    own = positive_number((beta if np.isfinite(beta) else default) if mesh_beta is None else mesh_beta, "mesh_beta")
    if np.isfinite(beta) and own != beta:
        raise ValueError(f"mesh_beta is for beta=inf only. At beta = {beta:g} the mesh is fixed: leave it out.")
    return beta, own


def finite_array(value: Any, name: str) -> Array:
    """A copy in double precision, real if no number has an imaginary part."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths. Pass a rectangular array.") from error
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be an array of numbers, not {type(value).__name__} (dtype {array.dtype}).")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinite values. Check the step that produced it.")
    return real_if_exact(array.astype(complex)).reshape(array.shape)


def real_vector(value: Any, name: str) -> Array:
    array = np.atleast_1d(finite_array(value, name))
    if array.ndim != 1 or np.iscomplexobj(array):
        raise ValueError(f"{name} must be real with shape (k,), but is {array.dtype} with shape {array.shape}.")
    return array


def by_block(value: Any, name: str, names: tuple[str, ...] | None = None) -> dict[str, Any]:
    """A dict from block name to anything; with ``names``, exactly these blocks in this order."""
    if not isinstance(value, Mapping):
        raise TypeError(
            f"{name} must be a dict from block name to array, not {type(value).__name__}. "
            "For TRIQS Green's functions use Solver or solve_generic."
        )
    if not value:
        raise ValueError(f"{name} has no blocks. Pass at least one.")
    if not all(isinstance(block, str) for block in value):
        raise TypeError(f"The block names of {name} must be strings, but are {list(value)}.")
    if names is not None and set(value) != set(names):
        raise ValueError(f"{name} has the blocks {list(value)}, but the problem has {list(names)}. Use the same names.")
    return {block: value[block] for block in names or value}


def frequency_functions(value: Any, name: str) -> tuple[BlockStructure, dict[str, Array]]:
    """Blocks of shape (n_frequencies, n, n), all on one mesh."""
    functions = {}
    for block, data in by_block(value, name).items():
        array = finite_array(data, f"{name}[{block!r}]").astype(complex)
        array = array[:, None, None] if array.ndim == 1 else array
        if array.ndim != 3 or array.shape[1] != array.shape[2] or not array.size:
            raise ValueError(
                f"{name}[{block!r}] has shape {array.shape}. Pass (n_frequencies, n, n), or (n_frequencies,) for n = 1."
            )
        functions[block] = array
    lengths = {block: len(array) for block, array in functions.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The blocks of {name} have different numbers of frequencies, {lengths}. Use one mesh.")
    return BlockStructure(tuple(functions), tuple(array.shape[1] for array in functions.values())), functions


def local_levels(value: Any, blocks: BlockStructure, energy: float) -> dict[str, Array]:
    """The Hermitian blocks of ``h_loc0``; see `hermitian_levels` for ``energy``."""
    return hermitian_levels(square_levels(value, blocks), energy)


def square_levels(value: Any, blocks: BlockStructure | None = None) -> dict[str, Array]:
    """The blocks of ``h_loc0`` as square matrices."""
    levels = {}
    for block, data in by_block(value, "h_loc0", blocks.names if blocks else None).items():
        h = np.atleast_2d(finite_array(data, f"h_loc0[{block!r}]"))
        size = blocks.sizes[blocks.names.index(block)] if blocks else max(len(h), 1)
        if h.shape != (size, size):
            raise ValueError(f"h_loc0[{block!r}] has shape {h.shape}. Pass a matrix of shape ({size}, {size}).")
        levels[block] = h
    return levels


def hermitian_levels(levels: Mapping[str, Array], energy: float) -> dict[str, Array]:
    """The Hermitian part of ``h_loc0``.

    ``energy`` is the size of the rest of the problem: an ``h_loc0`` that should vanish is all rounding, and cannot be
    its own measure.
    """
    own = max(map(largest, levels.values()))
    for block, h in levels.items():
        gap = largest(h - dagger(h))
        if gap > max(_NOT_HERMITIAN * own, _NEGLIGIBLE * energy):
            raise ValueError(
                f"h_loc0[{block!r}] is not Hermitian: it differs from its adjoint by {gap:.2g}. Fill both triangles."
            )
        if gap > PRINTED * max(own, energy):
            warn(f"h_loc0[{block!r}] differs from its adjoint by {gap:.2g}; its Hermitian part is used.")
    return {block: real_if_exact(hermitian(h)) for block, h in levels.items()}


def weiss_field(G0: Array, beta: float, name: str) -> Array:
    """h_loc0 + Δ(iω) = iω − G0⁻¹."""
    if not G0.any():
        raise ValueError(f"{name} is zero. Fill it with the Weiss field before solving.")
    singular = np.linalg.svd(G0, compute_uv=False)
    if not (singular[:, -1] > _SINGULAR * singular[:, 0]).all():
        raise ValueError(
            f"{name} is singular: it is zero for some orbital or frequency. Fill every orbital at every frequency."
        )
    return inverse_dyson(1j * matsubara(beta, len(G0)), G0)


def check_hybridization(weiss: Array, beta: float, name: str, *, from_g0: bool) -> None:
    """Refuse a hybridization that no bath can have."""
    if len(weiss) < _FEWEST_FREQUENCIES:
        raise ValueError(
            f"{name} has only {len(weiss)} frequencies, too few to tell a bath from. "
            f"Pass at least {_FEWEST_FREQUENCIES}."
        )
    with threadpool_limits(1):  # BLAS threads would only compete with other MPI ranks
        samples = condense(matsubara(beta, len(weiss)), weiss)
    width = np.linalg.eigvalsh(imaginary(samples.values))
    ratio = tail_ratio(samples)
    if (overlap := overlap_eigenvalues(samples)) is not None:
        symptom = "goes as S⁻¹/(iω), not 1/(iω)" if from_g0 else "grows as iω(1 − S), which no bath does"
        change = "G0 by S^½ G0 S^½" if from_g0 else "h_loc0 by S^-½ h_loc0 S^-½ and Δ by S^-½ (Δ − iω(1 − S)) S^-½"
        raise ValueError(
            f"{name} is in a non-orthogonal basis: it {symptom}, with an overlap matrix S whose eigenvalues run from "
            f"{overlap[0]:.3g} to {overlap[-1]:.3g}. Löwdin-orthogonalize the orbitals: replace {change}, and "
            "transform h_int to the same orbitals."
        )
    far_bath = " A mesh that ends far below the bath looks the same: pass more frequencies." if ratio > 1 else ""
    if ratio != 1 and from_g0:
        raise ValueError(
            f"The tail of {name} contradicts beta = {beta:g}: it goes as {1 / ratio:.3g}/(iω), not 1/(iω). "
            f"That fits beta = {beta / ratio:.4g}. Check beta, the energy unit and the normalization: orbitals "
            f"must be orthonormal in every block.{far_bath}"
        )
    if ratio > 1:
        raise ValueError(
            f"{name} grows as {1 - ratio:.3g}·iω, which no bath does. If it is iω − G0⁻¹, check the beta used for "
            f"that, and that the orbitals are orthonormal.{far_bath}"
        )
    excess = (width[:, -1] - noise_bound(samples)) / samples.stiffness
    if excess.max() > _ACAUSAL:
        if ratio < 1:
            raise ValueError(
                f"{name} is not causal: it grows as {1 - ratio:.3g}·iω. If it is iω − G0⁻¹, check the beta used for "
                "that, and that the orbitals are orthonormal."
            )
        at = excess.argmax()
        raise ValueError(
            f"{name} is not causal: Im Δ is +{width[at, -1]:.3g} at ω = {samples.omega[at]:.3g}, and must be negative. "
            "Check the sign and beta, and pass the positive Matsubara frequencies only."
        )
