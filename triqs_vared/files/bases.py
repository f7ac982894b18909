"""The group ``selected_bases``. Its many small arrays are joined, as each dataset takes long to write."""

from __future__ import annotations

import numpy as np

from ..model.bases import Bases, SectorBases, SectorBasis, Transition, Truncation
from .hdf5 import Tree


def write_bases(bases: Bases) -> Tree:
    every = [basis for sector in bases.sectors for basis in (sector.fine, sector.coarse)]
    lists = [*(basis.determinants for basis in every), *bases.transitions.values()]
    return {
        "size": np.array(bases.size),
        "lack": bases.second_order,
        "energies": bases.energies,
        "images": np.array([sector.images for sector in bases.sectors]),
        "numbers": np.array([(basis.share, *basis.truncation) for basis in every]),
        "levels": np.array([len(own) for own in every[0].occupations]),
        "occupations": np.array([np.concatenate(basis.occupations) for basis in every]),
        "columns": np.array([np.concatenate(basis.columns, axis=None) for basis in every]),
        "transitions": np.array(list(bases.transitions), int).reshape(-1, len(Transition._fields)),
        "lengths": np.array([len(own) for own in lists]),
        "determinants": np.vstack(lists),
    }


def read_bases(tree: Tree) -> Bases:
    lists, levels, every = np.split(tree["determinants"], np.cumsum(tree["lengths"])[:-1]), tree["levels"], []
    for k, (share, *truncation) in enumerate(tree["numbers"].tolist()):
        flat = np.split(tree["columns"][k], np.cumsum(levels**2)[:-1])
        columns = tuple(own.reshape(n, n) for own, n in zip(flat, levels, strict=True))
        occupations = tuple(np.split(tree["occupations"][k], np.cumsum(levels)[:-1]))
        every.append(SectorBasis(columns, occupations, lists[k], share, Truncation(*truncation)))
    sectors = tuple(map(SectorBases, every[::2], every[1::2], tree["images"].tolist()))
    transitions = dict(zip(map(Transition._make, tree["transitions"].tolist()), lists[len(every) :], strict=True))
    return Bases(tuple(tree["size"].tolist()), sectors, transitions, tree["lack"], tree["energies"])
