"""Formats 2 to 5 of a result: which quantity stands under which name. doc/reference/files.md describes each.

The names here are the format. The classes are not, and may change freely as long as both directions follow them.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Array, real_if_exact
from ..model.cluster import Cluster
from ..model.diagrams import ChainSample, Diagrams, Frame
from ..model.functions.continuum import Continuum
from ..model.functions.poles import Poles
from ..model.functions.spectrum import Spectrum
from ..model.model import Model
from ..model.operators import OperatorTensors, wick
from ..model.pairs import Pairs
from ..model.parts import Piece
from ..model.problem import ProblemData
from ..model.spinors import Spinors
from ..model.structure import BlockStructure
from ..model.symmetry.channels import Symmetry
from ..results.record import LaterParts, Part, Record, part_problem
from ..results.solution import ClusterDetail, Route, SampledDetail, SelectedDetail, Solution
from ..results.state import VariationalState
from ..results.uncertainty import StateChange, Uncertainty, Variation
from .bases import read_bases, write_bases
from .hdf5 import Tree

SUMMARY_ATTRIBUTES = ("beta", "error_estimate", "free_energy")
SUMMARY_ENTRIES = ("omega_n", "G_iw", "Sigma_iw", "density", "G_an_iw", "Sigma_an_iw")
ENTRIES = (
    "problem",
    "options",
    "pole_model",
    "self_energy",
    "variational_state",
    "warm_start",
    "selected_bases",
    "diagrams",
    "density_of_G",
    "parts",
    "variations",
)
_OF_CHAIN = ("operators", "lengths", "outer", "log_weights")


def block_key(block: str) -> str:
    """A block's name as HDF5 allows it."""
    return quote(block, safe=" +-,()").replace(".", "%2E") or "%"


def numbered(items: Iterable[Any]) -> Tree:
    return {str(number): item for number, item in enumerate(items)}


def in_order(tree: Tree) -> list[Any]:
    """The inverse of `numbered`."""
    return [tree[str(number)] for number in range(len(tree))]


def present(tree: Tree) -> Tree:
    """What is None is left out of a file."""
    return {name: value for name, value in tree.items() if value is not None}


def summary(record: Record, state: VariationalState | None) -> tuple[Tree, Tree]:
    """The attributes and entries of the root that repeat the main results, for other programs."""
    spinors = record.problem.spinors
    attributes = {"beta": record.problem.beta, "error_estimate": record.error_estimate}
    entries: Tree = {"omega_n": record.problem.omega}
    for symbol, values in (("G", record.green()), ("Sigma", record.sigma())):
        entries[f"{symbol}_iw"] = _by_key(spinors.normal(spinors.exchanged(values)))
        if spinors.holes:
            pairs, names = spinors.anomalous(spinors.exchanged(values)), spinors.blocks.names
            entries[f"{symbol}_an_iw"] = _by_key({a: _by_key({b: pairs[a, b] for b in names}) for a in names})
    if state is not None:
        attributes["free_energy"] = record.free_energy(state)
        entries["density"] = _by_key(spinors.density(real_if_exact(state.density)))
    if record.density is not None:
        entries["density"] = _by_key(spinors.density(real_if_exact(record.density)))
    return attributes, entries


def to_tree(record: Record, later: LaterParts) -> Tree:
    return {"problem": _write_problem(record.problem), **_write_solution(record, later)}


def from_tree(tree: Tree) -> tuple[Record, LaterParts]:
    return _read_solution(tree, _read_problem(tree["problem"]), _read_model(tree["pole_model"]))


def _write_solution(record: Record, later: LaterParts) -> Tree:
    return present(
        {
            "options": json.dumps(dict(record.options)),
            "pole_model": {**_write_model(record.model), "residual": record.residual},
            "self_energy": _write_self_energy(record, later.cluster_spectra),
            "variational_state": later.state and _write_state(later.state, record.model, later.state_spectra),
            "warm_start": later.start and _write_state(later.start, record.model, None),
            "selected_bases": later.bases and write_bases(later.bases),
            "diagrams": later.diagrams and _write_diagrams(later.diagrams),
            "density_of_G": record.density,
            "parts": numbered(map(_write_part, record.parts, later.parts)) or None,
            "variations": _write_variations(record.solution.uncertainty.variations),
        }
    )


def _read_solution(tree: Tree, problem: ProblemData, model: Model) -> tuple[Record, LaterParts]:
    stored, parts = tree["self_energy"], [_read_part(part, problem) for part in in_order(tree.get("parts", {}))]
    record = Record(
        problem=problem,
        options=json.loads(tree["options"]),
        model=model,
        residual=tree["pole_model"]["residual"],
        solution=_read_self_energy(stored, _read_variations(tree.get("variations"), parts)),
        finished=stored["finished"],
        parts=tuple(part for part, _ in parts),
        density=tree.get("density_of_G"),
    )
    state, start = tree.get("variational_state"), tree.get("warm_start")
    return record, LaterParts(
        state=None if state is None else _read_state(state, model),
        start=None if start is None else _read_state(start, model),
        state_spectra=None if state is None else _read_spectra(state.get("G_poles")),
        cluster_spectra=_read_spectra(stored.get("G_poles")),
        parts=tuple(later for _, later in parts),
        bases=read_bases(tree["selected_bases"]) if "selected_bases" in tree else None,
        diagrams=_read_diagrams(tree["diagrams"]) if "diagrams" in tree else None,
    )


def _write_diagrams(diagrams: Diagrams) -> Tree:
    frame = diagrams.frame
    return present(
        {
            "beta": frame.beta,
            "orbitals": frame.orbitals,
            "two_body": _write_pairs(frame.pairs),
            "blocks": frame.blocks,
            "subspaces": frame.labels,
            "outer_states": frame.states,
            "zero": frame.zero,
            "n_iw": frame.n_iw,
            "share": diagrams.share,
            "offsets": diagrams.offsets,
            "chains": numbered(dict(zip(_OF_CHAIN, chain, strict=True)) for chain in diagrams.chains),
        }
    )


def _read_diagrams(tree: Tree) -> Diagrams:
    others = (tree[name] for name in ("blocks", "subspaces", "outer_states", "zero", "n_iw"))
    frame = Frame(tree["beta"], tree["orbitals"], _read_pairs(tree["two_body"]), *others)
    chains = tuple(ChainSample(*(own[name] for name in _OF_CHAIN)) for own in in_order(tree["chains"]))
    return Diagrams(frame, chains, tree["share"], tree.get("offsets"))


def _write_variations(variations: Sequence[Variation] | None) -> Tree | None:
    def write(own: Variation) -> Tree:
        spectrum = own.spectrum and numbered(map(_write_function, own.spectrum))
        of_state = {} if own.state is None else own.state._asdict()
        return present(
            {
                "name": own.name,
                "omega_n": own.omega,
                "Sigma_iw": own.sigma,
                "moments": own.moments,
                "Sigma_dynamic": spectrum,
                **of_state,
            }
        )

    return None if variations is None else {"count": len(variations), **numbered(map(write, variations))}


def _read_variations(tree: Tree | None, parts: Sequence[tuple[Part, LaterParts]]) -> tuple[Variation, ...] | None:
    """In format 3 they have no names, and those of the whole begin with a copy of the parts'."""

    def read(own: Tree) -> Variation:
        state = StateChange(own["density"], own.get("cumulant"), own["free_energy"]) if "density" in own else None
        spectrum = tuple(map(_read_continuum, in_order(own["Sigma_dynamic"]))) if "Sigma_dynamic" in own else None
        return Variation(own.get("name", "unnamed"), own["omega_n"], own["Sigma_iw"], own["moments"], state, spectrum)

    if tree is None:
        return None
    each = [tree[str(number)] for number in range(tree["count"])]
    copies = sum(len(part.record.solution.uncertainty.variations or ()) for part, _ in parts)
    return tuple(read(own) for number, own in enumerate(each) if "name" in own or number >= copies)


def _write_part(part: Part, later: LaterParts) -> Tree:
    unfolded = _write_model(part.piece.model) if part.is_folded else None
    return present({"orbitals": part.piece.orbitals, "unfolded": unfolded, **_write_solution(part.record, later)})


def _read_part(tree: Tree, whole: ProblemData) -> tuple[Part, LaterParts]:
    model = _read_model(tree["pole_model"])
    piece = Piece(_read_model(tree["unfolded"]) if "unfolded" in tree else model, tree["orbitals"])
    record, later = _read_solution(tree, part_problem(whole, piece, model), model)
    return Part(piece, record), later


def _by_key(by_block: Mapping[str, Any]) -> Tree:
    return {block_key(block): value for block, value in by_block.items()}


def _write_problem(problem: ProblemData) -> Tree:
    structure, h_int, nambu = problem.structure, problem.interaction, problem.nambu
    return present(
        {
            "beta": problem.beta,
            "mesh_beta": problem.mesh_beta,
            "gf_struct": _write_structure(structure),
            "nambu": nambu and {"gf_struct": _write_structure(nambu.blocks), "holes": np.array(nambu.holes, np.int64)},
            "h_int": {"constant": h_int.constant, "one_body": h_int.one_body, "two_body": _write_pairs(h_int.pairs)},
            "one_particle_iw": _by_key(problem.weiss),
            "h_loc0": problem.levels and _by_key(problem.levels),
            "bath": problem.poles and _by_key({block: _write_bath(bath) for block, bath in problem.poles.items()}),
            "input_error": problem.input_error,
            "continuum": problem.continuum and _by_key({b: _write_function(c) for b, c in problem.continuum.items()}),
        }
    )


def _read_problem(tree: Tree) -> ProblemData:
    structure, nambu, h_int = _read_structure(tree["gf_struct"]), tree.get("nambu"), tree["h_int"]

    def by_block(name: str) -> dict[str, Any]:
        return {block: tree[name][block_key(block)] for block in structure.names}

    return ProblemData(
        beta=tree["beta"],
        mesh_beta=tree["mesh_beta"],
        structure=structure,
        interaction=OperatorTensors(h_int["constant"], h_int["one_body"], _read_pairs(h_int["two_body"])),
        weiss=by_block("one_particle_iw"),
        levels=by_block("h_loc0") if "h_loc0" in tree else None,
        poles={block: _read_bath(bath) for block, bath in by_block("bath").items()} if "bath" in tree else None,
        input_error=tree["input_error"],
        continuum={b: _read_continuum(c) for b, c in by_block("continuum").items()} if "continuum" in tree else None,
        is_continuous="continuum" in tree,
        nambu=None if nambu is None else Spinors(_read_structure(nambu["gf_struct"]), tuple(nambu["holes"].tolist())),
    )


def _write_structure(blocks: BlockStructure) -> str:
    return json.dumps(list(zip(blocks.names, blocks.sizes, strict=True)))


def _read_structure(text: str) -> BlockStructure:
    return BlockStructure(*zip(*json.loads(text), strict=True))


def _write_pairs(pairs: Pairs) -> Tree:
    return {"size": pairs.size, "indices": pairs.indices, "values": pairs.values}


def _read_pairs(node: Tree | Array) -> Pairs:
    """Up to format 3, such a tensor was stored with all its elements."""
    if isinstance(node, np.ndarray):
        return Pairs.of(node)
    return Pairs.from_elements(node["size"], node["indices"], node["values"])


def _write_bath(bath: Poles) -> Tree:
    return {"level": bath.constant, "energies": bath.energies, "couplings": bath.couplings}


def _read_bath(tree: Tree) -> Poles:
    return Poles(tree["level"], tree["energies"], tree["couplings"])


def _write_function(function: Poles | Continuum) -> Tree:
    if isinstance(function, Continuum):
        return {"omega": function.omega, "spectral_density": function.density}
    return {"energies": function.energies, "amplitudes": function.couplings}


def _read_continuum(tree: Tree) -> Continuum:
    return Continuum(tree["omega"], tree["spectral_density"])


def _read_poles(tree: Tree) -> Poles:
    return Poles(np.zeros((len(tree["amplitudes"]),) * 2), tree["energies"], tree["amplitudes"])


def _write_detail(detail: ClusterDetail | SelectedDetail | SampledDetail | None) -> Tree:
    if detail is None:
        return {}
    if isinstance(detail, ClusterDetail):
        return {"cluster": _write_cluster(detail.cluster)}
    if isinstance(detail, SampledDetail):
        sample = {"diagrams": detail.n_diagrams, "sign": detail.sign}
        return {"cluster": {"baths": numbered(map(_write_bath, detail.fitted_baths))}, "sample": sample}
    truncation = {
        "excitations": detail.excitations,
        "Sigma_static": numbered(detail.constants),
        "Sigma_dynamic": numbered(map(_write_function, detail.dynamic)),
        "mesh": None if detail.mesh is None else np.array(detail.mesh),
        "spectrum_error": detail.spectrum_error,
    }
    return {"cluster": {"baths": numbered(map(_write_bath, detail.open_orbitals))}, "truncation": present(truncation)}


def _read_detail(tree: Tree) -> ClusterDetail | SelectedDetail | SampledDetail | None:
    if "sample" in tree:
        baths = tuple(map(_read_bath, in_order(tree["cluster"]["baths"])))
        return SampledDetail(tree["sample"]["diagrams"], tree["sample"]["sign"], baths)
    if "truncation" not in tree:
        cluster = _read_cluster(tree.get("cluster"))
        return None if cluster is None else ClusterDetail(cluster, tree["corrected"])
    own = tree["truncation"]
    return SelectedDetail(
        excitations=own["excitations"],
        constants=tuple(in_order(own["Sigma_static"])),
        dynamic=tuple(_read_continuum(f) if "omega" in f else _read_poles(f) for f in in_order(own["Sigma_dynamic"])),
        mesh=tuple(own["mesh"].tolist()) if "mesh" in own else None,
        spectrum_error=own["spectrum_error"],
        open_orbitals=tuple(map(_read_bath, in_order(tree["cluster"]["baths"]))),
    )


def _write_model(model: Model) -> Tree:
    return present(
        {
            "beta": model.beta,
            "mesh_beta": model.mesh_beta,
            "orbitals": model.symmetry.basis,
            "channels": numbered(model.symmetry.channels),
            "baths": numbered(map(_write_bath, model.baths)),
            "two_body": _write_pairs(model.pairs),
            "permutations": numbered(model.permutations),
            "particle_hole": model.particle_hole,
        }
    )


def _read_model(tree: Tree) -> Model:
    return Model(
        beta=tree["beta"],
        mesh_beta=tree["mesh_beta"],
        symmetry=Symmetry(tree["orbitals"], tuple(in_order(tree["channels"]))),
        baths=tuple(map(_read_bath, in_order(tree["baths"]))),
        pairs=_read_pairs(tree["two_body"]),
        permutations=tuple(in_order(tree["permutations"])),
        particle_hole=tree.get("particle_hole"),
    )


def _write_cluster(cluster: Cluster | None) -> Tree | None:
    if cluster is None:
        return None
    return present(
        {
            "baths": numbered(map(_write_bath, cluster.baths)),
            "two_body": _write_pairs(Pairs.of(cluster.interaction)),
            "rarity": None if cluster.rarity is None else numbered(cluster.rarity),
            "charges": None if cluster.charges is None else np.array(cluster.charges, np.int64),
        }
    )


def _read_cluster(tree: Tree | None) -> Cluster | None:
    if tree is None:
        return None
    return Cluster(
        baths=tuple(map(_read_bath, in_order(tree["baths"]))),
        interaction=_read_pairs(tree["two_body"]),
        rarity=tuple(in_order(tree["rarity"])) if "rarity" in tree else None,
        charges=(int(tree["charges"][0]), int(tree["charges"][1])) if "charges" in tree else None,
    )


def _write_spectra(spectra: Sequence[Spectrum] | None) -> Tree | None:
    return None if spectra is None else numbered({"energies": s.energies, "residues": s.residues} for s in spectra)


def _read_spectra(tree: Tree | None) -> tuple[Spectrum, ...] | None:
    return None if tree is None else tuple(Spectrum(s["energies"], s["residues"]) for s in in_order(tree))


def _write_sparse(matrix: csr_array | None) -> dict[str, Array] | None:
    return None if matrix is None else {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}


def _read_sparse(tree: Tree | None) -> csr_array | None:
    if tree is None:
        return None
    matrix = csr_array((tree["data"], tree["indices"], tree["indptr"]), shape=(len(tree["indptr"]) - 1,) * 2)
    matrix.check_format(full_check=True)  # SciPy's loops trust the indices
    return matrix


def _write_self_energy(record: Record, spectra: Sequence[Spectrum] | None) -> Tree:
    found = record.solution
    return present(
        {
            "route": found.kind.value,
            "n_bath": record.n_bath,
            "corrected": record.is_corrected,
            "finished": record.finished,
            "Sigma_iw": found.sigma,
            "moments": found.moments,
            "slope": found.slope,
            "density": found.density,
            "impurity_density_matrix": _write_sparse(found.impurity),
            **_write_detail(found.detail),
            "G_poles": _write_spectra(spectra),
            "error": {"estimate": found.uncertainty.estimate, "largest_G": found.uncertainty.size},
        }
    )


def _read_self_energy(tree: Tree, variations: tuple[Variation, ...] | None) -> Solution:
    return Solution(
        kind=Route(tree["route"]),
        sigma=tree["Sigma_iw"],
        moments=tree["moments"],
        density=tree["density"],
        uncertainty=Uncertainty(variations, tree["error"]["estimate"], tree["error"]["largest_G"]),
        impurity=_read_sparse(tree.get("impurity_density_matrix")),
        slope=tree.get("slope"),
        detail=_read_detail(tree),
    )


def _write_state(state: VariationalState, model: Model, spectra: Sequence[Spectrum] | None) -> Tree:
    return present(
        {
            "pole_model": None if state.model is model else _write_model(state.model),
            "free_energy": state.free_energy,
            "entropy": state.entropy,
            "density": state.density,
            "cumulant": _write_pairs(state.cumulant),
            "bath_occupation_change": state.bath_occupation,
            "hybridization_energy": state.hybridization_energy,
            "cluster": _write_cluster(state.cluster),
            "cluster_orbitals": numbered(state.orbitals),
            "rest": numbered(map(_write_function, state.rests)),
            "rest_density": state.rest_density,
            "G_poles": _write_spectra(spectra),
            "converged": state.converged,
            "cluster_solutions": state.solutions,
        }
    )


def _read_state(tree: Tree, model: Model) -> VariationalState:
    return VariationalState(
        model=_read_model(tree["pole_model"]) if "pole_model" in tree else model,
        free_energy=tree["free_energy"],
        entropy=tree["entropy"],
        density=tree["density"],
        cumulant=_read_pairs(tree["cumulant"] if "cumulant" in tree else tree["pair_density"] - wick(tree["density"])),
        bath_occupation=tree["bath_occupation_change"],
        hybridization_energy=tree["hybridization_energy"],
        cluster=_read_cluster(tree.get("cluster")),
        orbitals=tuple(in_order(tree["cluster_orbitals"])),
        rests=tuple(map(_read_poles, in_order(tree["rest"]))),
        rest_density=tree["rest_density"],
        converged=tree["converged"],
        solutions=tree["cluster_solutions"],
    )
