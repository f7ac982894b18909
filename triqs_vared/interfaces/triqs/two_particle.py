"""CTHYB's ``measure_G2_*`` options, and the ``Block2Gf`` attributes that they fill."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...methods.cluster.response.two_particle import check_boxes
from ...model.input.box import Request, checked_request
from ...model.input.checks import positive_number
from ...model.structure import BlockStructure
from ...results.result import Result, contents
from ...runtime.machine import shared_memory_limit
from .compat import gf
from .functions.blocks import Structure

G2_OUTPUTS: Mapping[str, str] = {
    f"G2_iw{name}{method}": scattering
    for name, scattering in (("", "fermionic"), ("_ph", "ph"), ("_pp", "pp"))
    for method in ("", "_nfft")
}
"""The `Box.scattering` of each attribute. Its option has the same name after ``measure_``."""


def read_requests(parameters: Mapping[str, Any], structure: Structure, comm: Any) -> dict[str, Request]:
    """By `Box.scattering`. A box that will not fit the memory is refused here, before the solve."""
    kinds = {scattering: None for name, scattering in G2_OUTPUTS.items() if parameters[f"measure_{name}"]}
    if not kinds:
        return {}
    blocks = BlockStructure(*map(tuple, zip(*structure, strict=True)))
    bosonic, fermionic, order, pairs = (
        parameters[f"measure_G2_{name}"] for name in ("n_bosonic", "n_fermionic", "block_order", "blocks")
    )
    order = order.removeprefix("block_order::") if isinstance(order, str) else order  # as CTHYB 3.3 spells it
    common = checked_request(blocks, "ph", bosonic, fermionic, order, pairs, prefix="measure_G2_")
    requests = {scattering: replace(common, box=replace(common.box, scattering=scattering)) for scattering in kinds}
    most = parameters["max_memory"]
    most = None if most is None else positive_number(most, "max_memory", infinite=True)
    check_boxes(blocks, list(requests.values()), shared_memory_limit(most, comm), 1)
    return requests


def two_particle_outputs(
    result: Result, requests: Mapping[str, Request], parameters: Mapping[str, Any], comm: Any
) -> dict[str, Any]:
    """Attribute name → value. Every rank gets the same."""
    outputs: dict[str, Any] = dict.fromkeys([*G2_OUTPUTS, "G2_error_estimate"])
    if not requests:
        return outputs
    record, source = contents(result)
    found = source.two_particle(list(requests.values()), None, comm)
    outputs["G2_error_estimate"] = max(arrays.error_estimate for arrays in found)
    for (scattering, request), arrays in zip(requests.items(), found, strict=True):
        if scattering == "fermionic":  # CTHYB samples ⟨c_i c†_j c_k c†_l⟩ here, which differs for complex input alone
            arrays.update({pair: array[::-1, ::-1, ::-1].conj() for pair, array in arrays.items()})
        names = [name for name, own in G2_OUTPUTS.items() if own == scattering and parameters[f"measure_{name}"]]
        outputs[names[0]] = _block2_gf(arrays, request, record.problem.structure, record.problem.beta)
        outputs |= {name: outputs[names[0]].copy() for name in names[1:]}
    return outputs


def _block2_gf(arrays: Mapping[tuple[str, str], Any], request: Request, structure: BlockStructure, beta: float) -> Any:
    """As in CTHYB, pairs that were not asked for are zero."""
    box = request.box
    fermionic = gf.MeshImFreq(beta, "Fermion", box.n_fermionic)
    first = fermionic if box.scattering == "fermionic" else gf.MeshImFreq(beta, "Boson", box.n_bosonic)

    def block(a: str, b: str) -> Any:
        data = (
            np.ascontiguousarray(arrays[a, b])
            if (a, b) in arrays
            else np.zeros(request.shape(structure, (a, b)), complex)
        )
        return gf.Gf(mesh=gf.MeshProduct(first, fermionic, fermionic), data=data)

    return gf.Block2Gf(list(structure.names), list(structure.names), block, name="G2")
