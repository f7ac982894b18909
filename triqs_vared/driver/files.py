"""Results in HDF5 files. doc/results.md describes the format.

The group ``record`` mirrors the dataclasses of a result field by field, so their names are part of the format. A change
to any of them raises `FORMAT_VERSION`, and comes with a migration in `_read` and a new file in tests/formats.
"""

from __future__ import annotations

import dataclasses
import io
import os
import uuid
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
from scipy.sparse import csr_array

from ..model.cluster import Cluster
from ..model.model import Model
from ..model.operators import OperatorTensors
from ..model.poles import Poles
from ..model.problem import ImpurityProblem
from ..model.spectrum import Spectrum
from ..model.structure import BlockStructure
from ..model.symmetry import Symmetry
from ..results.self_energy import ErrorBudget, SelfEnergy
from ..results.state import VariationalState
from .options import Options
from .result import Deferred, Result
from .stages import Stage

FORMAT = "triqs_vared.Result"
FORMAT_VERSION = 1

_RECORDS: dict[str, Any] = {
    record.__name__: record
    for record in (
        *(Result, Deferred, Stage, Options, ImpurityProblem, BlockStructure, OperatorTensors, Model, Symmetry, Poles),
        *(SelfEnergy, ErrorBudget, Cluster, Spectrum, VariationalState),
    )
}

_RECORDS |= {"Dynamics": SelfEnergy, "Indicators": ErrorBudget, "Blocks": BlockStructure}


def save(result: Result, path: str | os.PathLike[str]) -> None:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path {str(path)!r} lies in a folder that does not exist. Create the folder first.")
    if target.is_dir():
        raise IsADirectoryError(f"path {str(path)!r} is a folder. Add a file name.")
    image = to_bytes(result)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(image)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Result:
    """Read what `Result.save` wrote."""
    with open(Path(path).expanduser(), "rb") as file:
        return _read(file, f"path {str(path)!r}")


def to_bytes(result: Result, *, complete: bool = True) -> bytes:
    """The image of a result's file. Unless ``complete``, what has not been computed yet stays deferred."""
    if complete:
        _ = result._embedded_spectra, result._cluster_spectra
    has_state = result._deferred.state is not None
    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, beta=result.problem.beta)
        file.attrs["error_estimate"] = result.error_estimate
        if has_state:
            file.attrs["free_energy"] = result.free_energy
        file["omega_n"] = result.omega_n
        for name in ("G_iw", "Sigma_iw", "density") if has_state else ("G_iw", "Sigma_iw"):
            group = file.create_group(name, track_order=True)
            for block, values in getattr(result, name).items():
                group[quote(block, safe=" +-,()").replace(".", "%2E") or "%"] = values
        _encode(file, "record", result)
    return image.getvalue()


def from_bytes(image: bytes) -> Result:
    return _read(io.BytesIO(image), "the stored result")


def _read(stream: Any, name: str) -> Result:
    try:
        with h5py.File(stream, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise ValueError(f"{name} is an HDF5 file, but no triqs_vared result. Pass one written by Result.save.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise ValueError(
                    f"{name} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                    "Upgrade triqs_vared."
                )
            return _decode(file["record"])
    except (OSError, KeyError) as error:
        raise ValueError(f"{name} is damaged or no HDF5 file ({error}). Pass one written by Result.save.") from error


def _encode(parent: h5py.Group, name: str, value: Any) -> None:
    if isinstance(value, np.ndarray | np.generic | str | bool | int | float | complex):
        parent[name] = str(value) if isinstance(value, str) else value
        return
    if dataclasses.is_dataclass(value):
        kind, items = type(value).__name__, {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
    elif isinstance(value, dict):
        kind, items = "dict", {"keys": tuple(value), "values": tuple(value.values())}
    elif isinstance(value, csr_array):
        kind, items = "sparse", {"data": value.data, "indices": value.indices, "indptr": value.indptr}
    elif value is None:
        kind, items = "none", {}
    else:
        kind, items = "tuple", {str(i): item for i, item in enumerate(value)}
    group = parent.create_group(name)
    group.attrs["kind"] = kind
    for key, item in items.items():
        _encode(group, key.lstrip("_"), item)


def _decode(node: Any) -> Any:
    if isinstance(node, h5py.Dataset):
        value = node[()]
        return value.decode() if isinstance(value, bytes) else value if node.ndim else value.item()
    kind, items = node.attrs["kind"], {key: _decode(child) for key, child in node.items()}
    if kind == "dict":
        return dict(zip(items["keys"], items["values"], strict=True))
    if kind == "sparse":
        return csr_array((items["data"], items["indices"], items["indptr"]), shape=(len(items["indptr"]) - 1,) * 2)
    if kind == "none":
        return None
    if kind == "tuple":
        return tuple(items[str(i)] for i in range(len(items)))
    if "indicators" in items:
        items["errors"] = items["indicators"]
    return _RECORDS[kind](**{f.name: items[f.name.lstrip("_")] for f in dataclasses.fields(_RECORDS[kind])})
