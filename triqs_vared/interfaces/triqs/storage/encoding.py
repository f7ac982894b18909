"""A solver's state bit for bit: as JSON, as a pickle, and as the parts that a checksum covers.

JSON is for the options in archives, which take neither None, nor sets, nor keys that are not strings. Every JSON object
stands for one Python value and has its type as the only key. Pickles need help too: TRIQS pickles an Operator as its
printed form, which keeps six digits, and cannot pickle a Block2Gf.
"""

import io
import json
import pickle
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from triqs.operators import Operator

from ....model.input.real_axis import is_real_mesh, mesh_points
from ....model.triqs_operator import from_terms
from ....runtime.parallel import broadcast
from ..compat import gf
from ..cthyb.walk import Configuration

_DECODERS: Mapping[str, Callable[[Any], Any]] = {
    "dict": dict,
    "tuple": tuple,
    "set": set,
    "complex": lambda parts: complex(*parts),
    "array": lambda parts: np.array(parts[0], dtype=parts[1]).reshape(parts[2]),
    "operator": from_terms,
    "configuration": Configuration,
}
_MESH_FIELDS: Mapping[str, tuple[str, ...]] = {
    **dict.fromkeys(("MeshImFreq", "MeshImTime", "MeshLegendre"), ("beta", "statistic")),
    **dict.fromkeys(("MeshDLR", "MeshDLRImFreq", "MeshDLRImTime"), ("beta", "statistic", "w_max", "eps")),
    "MeshReFreq": ("w_min", "w_max"),
    "MeshReFreqLog": ("eps", "w_max", "ratio"),
}


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, gf.Block2Gf):
            rows = [[value[a, b] for b in value.indices2] for a in value.indices1]
            return partial(gf.Block2Gf, name=value.name), (list(value.indices1), list(value.indices2), rows)
        return (from_terms, (list(value),)) if isinstance(value, Operator) else NotImplemented


def exact_pickle(value: Any) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


def from_first_rank(comm: Any, value: Any) -> Any:
    return value if comm is None else pickle.loads(broadcast(comm, exact_pickle(value) if comm.rank == 0 else b""))


def to_json(value: Any) -> str:
    return json.dumps(_encode(value))


def from_json(text: str) -> Any:
    def decode(tagged: dict[str, Any]) -> Any:
        ((kind, content),) = tagged.items()
        return _DECODERS[kind](content)

    return json.loads(text, object_hook=decode)


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return _encode(list(value))
        return {"array": _encode([value.ravel().tolist(), value.dtype.str, list(value.shape)])}
    if isinstance(value, Operator):
        return {"operator": _encode([list(term) for term in value])}
    if isinstance(value, Configuration):
        return {"configuration": value.beta}
    if isinstance(value, Mapping):
        return {"dict": _encode([list(item) for item in value.items()])}
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value))}
    if isinstance(value, set):
        return {"set": _encode(list(value))}
    return repr(value)  # options without effect are not checked, so they can hold anything


def defining_parts(value: Any) -> list[Any]:
    """The numbers and names in a Green's function or a mesh that its checksum covers."""
    kind = type(value).__name__
    if isinstance(value, gf.BlockGf | gf.Block2Gf):
        return [(block, g) for block, g in value]
    if isinstance(value, gf.Gf):
        return [value.mesh, value.data]
    if isinstance(value, gf.MeshProduct):
        return list(value.components)
    if kind in _MESH_FIELDS:
        return [kind, len(value), *(getattr(value, name) for name in _MESH_FIELDS[kind])]
    if is_real_mesh(value):  # MeshReFreqPts, which only its points define
        return [kind, mesh_points(value)]
    raise TypeError(f"a {kind} is no number, array or Green's function of times or frequencies")
