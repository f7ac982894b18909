"""The migration of a result from format 1 to format 2, as a map between the two trees of names.

Format 1 has a group ``record`` with one subgroup per object. None is an empty group, a tuple a numbered one, and a dict
has the tuples ``keys`` and ``values``. This file spells its names out, and depends on no class.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from .hdf5 import Tree
from .layout import block_key, in_order, numbered, present

ENTRIES = ("record",)
_ERROR_FLOOR = 1e-12
"""Format 1 holds the causes of the error, and its release added this fraction of |G| to them for rounding."""


def migrate(tree: Tree) -> Tree:
    record = tree["record"]
    stage, later = record["stage"], record["deferred"]
    state = _unless_none(later["state"], _state)
    if state is not None:
        state = present({**state, "G_poles": _spectra(later["embedded_spectra"])})
    return present(
        {
            "problem": _problem(stage["problem"]),
            "options": json.dumps({name: _unless_none(value) for name, value in stage["options"].items()}),
            "pole_model": {**_model(stage["model"]), "residual": record["residual"]},
            "self_energy": _self_energy(record),
            "variational_state": state,
            "warm_start": _unless_none(later["start"], _state),
        }
    )


def _unless_none(node: Any, convert: Callable[[Any], Any] = lambda value: value) -> Any:
    return None if isinstance(node, dict) and not node else convert(node)


def _spectra(node: Tree) -> Tree | None:
    """The empty tuple of a Hartree-Fock result reads as None too, and costs nothing to compute again."""
    return _unless_none(node)


def _by_block(node: Tree, convert: Callable[[Any], Any] = lambda value: value) -> Tree:
    pairs = zip(in_order(node["keys"]), in_order(node["values"]), strict=True)
    return {block_key(block): convert(value) for block, value in pairs}


def _bath(node: Tree) -> Tree:
    return {"level": node["constant"], "energies": node["energies"], "couplings": node["couplings"]}


def _cluster(node: Tree) -> Tree:
    return {"baths": numbered(map(_bath, in_order(node["baths"]))), "two_body": node["two_body"]}


def _problem(node: Tree) -> Tree:
    blocks = zip(in_order(node["blocks"]["names"]), in_order(node["blocks"]["sizes"]), strict=True)
    return present(
        {
            "beta": node["beta"],
            "mesh_beta": node["mesh_beta"],
            "gf_struct": json.dumps(list(blocks)),
            "h_int": node["interaction"],
            "one_particle_iw": _by_block(node["weiss"]),
            "h_loc0": _unless_none(node["levels"], _by_block),
            "bath": _unless_none(node["poles"], lambda poles: _by_block(poles, _bath)),
            "input_error": 0.0,
        }
    )


def _model(node: Tree) -> Tree:
    return present(
        {
            **{name: node[name] for name in ("beta", "mesh_beta", "permutations")},
            **_cluster(node),
            "orbitals": node["symmetry"]["basis"],
            "channels": node["symmetry"]["channels"],
            "particle_hole": _unless_none(node["particle_hole"]),
        }
    )


def _route(stage: Tree) -> str:
    options, baths = stage["options"], in_order(stage["model"]["baths"])
    if options["method"] in ("rhf", "uhf"):
        return "mean field"
    if not stage["given"] and all(len(bath["energies"]) <= stage["n_bath"] * len(bath["constant"]) for bath in baths):
        return "exact"
    return "variational" if options["dynamics"] == "variational" else "fit"


def _self_energy(record: Tree) -> Tree:
    node = record["dynamics"]
    causes = {name: node["indicators"][name] for name in ("left_over_bath", "thermal", "density_gap")}
    green, per_residual = node["indicators"]["green"], node["indicators"]["per_residual"]
    estimate = float(np.linalg.norm([*causes.values(), per_residual * record["residual"], _ERROR_FLOOR * green]))
    return present(
        {
            **{name: node[name] for name in ("corrected", "moments", "density")},
            "route": _route(record["stage"]),
            "n_bath": record["stage"]["n_bath"],
            "finished": record["finished"],
            "Sigma_iw": node["sigma"],
            "impurity_density_matrix": _unless_none(node["impurity"]),
            "cluster": _unless_none(node["cluster"], _cluster),
            "G_poles": _spectra(record["deferred"]["cluster_spectra"]),
            "error": {**causes, "estimate": estimate, "largest_G": green, "per_residual": per_residual},
        }
    )


def _state(node: Tree) -> Tree:
    same = ("free_energy", "entropy", "density", "pair_density", "hybridization_energy", "rest_density", "converged")
    rests = [{"energies": rest["energies"], "amplitudes": rest["couplings"]} for rest in in_order(node["rests"])]
    return present(
        {
            **{name: node[name] for name in same},
            "pole_model": _model(node["model"]),
            "bath_occupation_change": node["bath_occupation"],
            "cluster": _unless_none(node["cluster"], _cluster),
            "cluster_orbitals": node["orbitals"],
            "rest": numbered(rests),
            "cluster_solutions": node["solutions"],
        }
    )
