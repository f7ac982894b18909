"""Between TRIQS's block Green's functions and dicts of arrays. Blocks are always matched by name."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ....model.accuracy import warn
from ....model.arrays import ROUNDING, dagger, largest
from ....model.input.samples import matsubara
from ..compat import gf

ByBlock = dict[str, np.ndarray]
Structure = list[tuple[str, int]]

# Two copies of the same data may differ by the largest of these three without a warning.
_NOISE_MARGIN = 10.0
"""Times their noise: the largest of some thousand Gaussian deviations stays well below it."""
_HARMLESS = 1e-5
"""Times their size: the solver's own pole model of the input is no closer."""
_GROSS = 0.5
"""Beyond this share of their size, one copy was not filled at all."""
_NOISE_GAIN = 8.0
"""Fourth differences remove a smooth function, and amplify white noise by √70."""


_USAGE = "Give pairs of block name and size, such as [('up', 1), ('down', 1)]."


def read_pairs(gf_struct: Any) -> list[tuple[Any, Any]]:
    try:
        return [(name, size) for name, size in (gf_struct.items() if isinstance(gf_struct, Mapping) else gf_struct)]
    except (TypeError, ValueError):
        raise TypeError(f"gf_struct is {gf_struct!r}. {_USAGE}") from None


def read_structure(gf_struct: Any) -> Structure:
    """``[(name, size), ...]`` from any spelling of it: pairs or a dict, with sizes or with lists of indices."""
    structure = []
    for name, size in read_pairs(gf_struct):
        if isinstance(size, Sequence | np.ndarray) and not isinstance(size, str):
            size = len(size)
        if not isinstance(name, str) or not isinstance(size, Integral):
            raise TypeError(f"gf_struct has the entry {(name, size)!r}. {_USAGE}")
        if int(size) < 1:
            raise ValueError(f"gf_struct gives block {name!r} the size {size}. Leave out blocks without orbitals.")
        structure.append((str(name), int(size)))
    if not structure:
        raise ValueError(f"gf_struct is empty. {_USAGE}")
    if len(dict(structure)) < len(structure):
        raise ValueError(f"gf_struct repeats a name in {[name for name, _ in structure]}. Give each block its own.")
    return structure


def block_gf(mesh: Any, data: ByBlock, name: str) -> Any:
    """A BlockGf with a copy of ``data``, which covers the whole mesh."""
    blocks = [gf.Gf(mesh=mesh, data=np.array(values, dtype=complex, order="C")) for values in data.values()]
    return gf.BlockGf(name_list=list(data), block_list=blocks, make_copies=False, name=name)


def zero_gf(mesh: Any, structure: Structure, name: str) -> Any:
    return block_gf(mesh, {block: np.zeros((len(mesh), size, size)) for block, size in structure}, name)


def matsubara_gf(mesh: Any, positive: ByBlock, name: str) -> Any:
    """A BlockGf from values on the positive frequencies, continued by G(−iω) = G(iω)†."""
    return block_gf(mesh, {block: np.concatenate([dagger(g[::-1]), g]) for block, g in positive.items()}, name)


def read_gf(value: Any, mesh: Any, structure: Structure, name: str) -> ByBlock:
    """The arrays of a BlockGf in the order of ``structure``, once its blocks, sizes and mesh are seen to fit."""
    if not isinstance(value, gf.BlockGf):
        raise TypeError(f"{name} must be a BlockGf, not {type(value).__name__}. To fill every block, use {name} << ...")
    found = {block: tuple(g.target_shape) for block, g in value}
    wanted = {block: (size, size) for block, size in structure}
    if found != wanted:
        raise ValueError(f"{name} has the blocks {found}, the solver has {wanted}. Build both from one gf_struct.")
    for _, g in value:
        if type(g.mesh) is not type(mesh) or g.mesh != mesh:
            raise ValueError(f"{name} is on [{g.mesh}], the solver on [{mesh}]. Build both on the same mesh.")
    return {block: value[block].data for block, _ in structure}


def arrays(function: Any, structure: Structure) -> ByBlock:
    return {block: function[block].data for block, _ in structure}


def positive_frequencies(data: ByBlock, name: str, beta: float, dimension: int) -> ByBlock:
    """The mean of G(iω) and G(−iω)† for ω > 0. The unit of the function is energy to the power ``dimension``."""
    means = {}
    for block, g in data.items():
        half = len(g) // 2
        unit = matsubara(beta, half)[-1] ** dimension
        means[block] = _mean(g[half:], dagger(g[half - 1 :: -1]), unit, f"{name}[{block!r}]", "G(−iω) = G(iω)†")
    return means


def hermitian_in_tau(data: ByBlock, beta: float) -> ByBlock:
    """The mean of Δ(τ) and Δ(τ)†."""
    unit = max((np.pi / beta) ** 2, *(largest(np.nan_to_num(g)) for g in data.values()))
    return {block: _mean(g, dagger(g), unit, f"Delta_tau[{block!r}]", "G(τ) = G(τ)†") for block, g in data.items()}


def _mean(values: np.ndarray, mirrored: np.ndarray, unit: float, name: str, relation: str) -> np.ndarray:
    """Average two copies of the same data. Warn if they differ by more than their noise; refuse if grossly."""
    if not (np.isfinite(values).all() and np.isfinite(mirrored).all()):
        raise ValueError(f"{name} contains NaN or infinity. Check the step that computed it.")
    mean = (values + mirrored) / 2
    size = max(np.abs(values).max(), np.abs(mirrored).max())
    mismatch = np.abs(values - mirrored).max()
    message = f"{name} violates {relation} by {mismatch:.1e}, at a size of {size:.1e}."
    rough = np.abs(np.diff(mean, 4, axis=0)).max(axis=(1, 2))
    noise = np.median(rough) / _NOISE_GAIN if len(rough) > 4 else 0.0
    if mismatch > max(_NOISE_MARGIN * noise, _HARMLESS * size, ROUNDING * unit):
        if mismatch > _GROSS * size:
            raise ValueError(f"{message} Fill the whole mesh and both triangles of the matrix.")
        warn(f"{message} The mean of both sides is used.")
    return mean
