"""SHA-256 of the values in an archive. It depends on the numbers alone, not on how TRIQS lays them out in the file."""

import hashlib
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np

from ....model.input.real_axis import is_real_mesh, mesh_points
from ..compat import gf

_MESH_FIELDS: Mapping[str, tuple[str, ...]] = {
    **dict.fromkeys(("MeshImFreq", "MeshImTime", "MeshLegendre"), ("beta", "statistic")),
    **dict.fromkeys(("MeshDLR", "MeshDLRImFreq", "MeshDLRImTime"), ("beta", "statistic", "w_max", "eps")),
    "MeshReFreq": ("w_min", "w_max"),
    "MeshReFreqLog": ("eps", "w_max", "ratio"),
}


def checksum(value: Any) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(len(piece).to_bytes(8, "little"))
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    kind = type(value).__name__
    if isinstance(value, str):
        yield value.encode()
    elif isinstance(value, np.ndarray | np.generic | Number):
        array = np.asarray(value)
        yield ",".join(map(str, array.shape)).encode()
        yield array.astype("u1" if array.dtype == np.uint8 else "<c16").tobytes()
    elif isinstance(value, list | tuple):
        yield str(len(value)).encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, Mapping):
        yield from _pieces([(name, value[name]) for name in sorted(value)])
    elif isinstance(value, gf.BlockGf | gf.Block2Gf):
        yield from _pieces([(block, g) for block, g in value])
    elif isinstance(value, gf.Gf):
        yield from _pieces([value.mesh, value.data])
    elif isinstance(value, gf.MeshProduct):
        yield from _pieces(list(value.components))
    elif kind in _MESH_FIELDS:
        yield from _pieces([kind, len(value), *(getattr(value, name) for name in _MESH_FIELDS[kind])])
    elif is_real_mesh(value):  # MeshReFreqPts, which only its points define
        yield from _pieces([kind, mesh_points(value)])
    else:
        raise TypeError(f"a {kind} is no number, array or Green's function of times or frequencies")
