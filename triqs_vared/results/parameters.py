"""Baths and clusters as users read them: by block, in their own basis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..model.arrays import Array, dagger, real_if_exact
from ..model.frozen import read_only_blocks
from ..model.functions.poles import Poles
from ..model.operators import operator_terms
from ..model.pairs import Pairs
from ..model.structure import BlockStructure
from ..model.symmetry.channels import Symmetry
from ..model.triqs_operator import from_terms
from .state import VariationalState


@dataclass(frozen=True, eq=False)
class Bath:
    """Δ(z) = Σ_k v_k v_k† / (z − energies[k]) by block, with v_k the columns of ``couplings``, and the level."""

    h_loc0: dict[str, Array]
    energies: dict[str, Array]
    couplings: dict[str, Array]

    def hybridization(self, z: Any) -> dict[str, Array]:
        """Δ at complex frequencies."""
        z = np.atleast_1d(np.asarray(z, complex))
        return {b: Poles(0 * h, self.energies[b], self.couplings[b])(z) for b, h in self.h_loc0.items()}

    def table(self) -> str:
        """One line for each impurity orbital and each bath level."""
        lines = [f"{'block':<10}{'site':<10}{'energy':>12}  hopping to the block's orbitals"]
        for block, h in self.h_loc0.items():
            rows = [(f"orbital {i}", h[i, i].real, (h - np.diag(h.diagonal()))[:, i]) for i in range(len(h))]
            rows += [(f"bath {k}", e, self.couplings[block][:, k]) for k, e in enumerate(self.energies[block])]
            for site, energy, hops in rows:
                entries = " ".join(f"{v:9.5f}" for v in real_if_exact(np.round(hops, 5) + 0.0))
                lines.append(f"{block:<10}{site:<10}{energy:12.5f}  {entries}")
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.table()


@dataclass(frozen=True, eq=False)
class PoleModel(Bath):
    """The bath that stands in for the input.

    ``residual`` is the largest |δΔ| / (ω + |Im Δ|). Noise counts at the low frequencies only.
    """

    residual: float


@dataclass(frozen=True, eq=False)
class EffectiveModel(Bath):
    """The cluster of the variational state. Its ``h_loc0`` includes the mean field of the rest.

    The columns of ``basis[block]`` are its impurity and bath orbitals, and the rows are the original impurity's
    orbitals followed by the bath levels at ``basis_energies[block]``.
    """

    h_int: list[tuple[list[Any], complex]]
    basis: dict[str, Array]
    basis_energies: dict[str, Array]

    @property
    def gf_struct(self) -> list[tuple[str, int]]:
        """The name of each block, and its number of impurity and bath orbitals together."""
        return [(block, len(h) + len(self.energies[block])) for block, h in self.h_loc0.items()]

    def hamiltonian(self) -> list[tuple[list[Any], complex]]:
        """The whole cluster as an operator. Bath level k of a block of size n has the index n + k."""
        terms = list(self.h_int)
        for block, h in self.h_loc0.items():
            matrix = Poles(h, self.energies[block], self.couplings[block]).hamiltonian()
            terms += operator_terms(matrix, np.zeros((0,) * 4), [(block, i) for i in range(len(matrix))])
        return terms

    def triqs_operator(self) -> Any:
        """`hamiltonian` as a TRIQS ``Operator``, whose blocks are those of `gf_struct`."""
        if find_spec("triqs") is None:
            raise ImportError(
                "triqs_operator needs TRIQS, which this Python does not find. Install it, or call hamiltonian() for "
                "the same terms as a list."
            )
        return from_terms(self.hamiltonian())

    def table(self) -> str:
        """The levels and couplings, and the interaction's terms."""
        lines = [super().table(), "", f"{'coefficient':>12}  interaction term"]
        for monomial, value in self.h_int:
            factors = " ".join(f"{'c†' if creates else 'c'}({block},{i})" for creates, (block, i) in monomial)
            lines.append(f"{value.real if not value.imag else value:12.5f}  {factors}")
        return "\n".join(lines)


def _copies_by_block(blocks: BlockStructure, symmetry: Symmetry) -> dict[str, list[tuple[int, Array]]]:
    """The channel and the orbitals (as columns in the block) of each copy, under the block that holds most of it."""
    found: dict[str, list[tuple[int, int, Array]]] = {name: [] for name in blocks.names}
    for c, channel in enumerate(symmetry.channels):
        for copy in channel:
            home = blocks.home(symmetry.basis[:, copy])
            found[home].append((int(copy[0]), c, symmetry.basis[blocks.slices[home]][:, copy]))
    return {name: [(c, part) for _, c, part in sorted(copies, key=lambda x: x[0])] for name, copies in found.items()}


def bath_by_block(
    blocks: BlockStructure, symmetry: Symmetry, baths: Sequence[Poles], shift: Array
) -> tuple[dict[str, Array], dict[str, Array], dict[str, Array]]:
    """The fields of a `Bath`, with ``shift`` taken off the level."""
    levels = blocks.split(real_if_exact(symmetry.to_user([bath.constant for bath in baths]) - shift))
    energies, couplings = {}, {}
    for name, copies in _copies_by_block(blocks, symmetry).items():
        energies[name] = np.concatenate([np.zeros(0), *(baths[c].energies for c, _ in copies)])
        columns = [part @ baths[c].couplings for c, part in copies]
        couplings[name] = real_if_exact(np.hstack([np.zeros((len(levels[name]), 0)), *columns]))
    return read_only_blocks(levels), read_only_blocks(energies), read_only_blocks(couplings)


def _phases(bath: Poles) -> Array:
    """The factor for each bath orbital that makes its largest coupling positive."""
    lead = bath.couplings[np.abs(bath.couplings).argmax(axis=0), np.arange(bath.n_levels)]
    lead = np.where(lead == 0, 1, lead)
    return lead.conj() / np.abs(lead)


def effective_model(blocks: BlockStructure, state: VariationalState) -> EffectiveModel:
    model, cluster = state.model, state.cluster
    if cluster is None:
        raise ValueError('A Hartree-Fock result has no effective cluster. Solve with method="variational" or "fit".')
    two_body = Pairs.of(cluster.interaction).transformed(model.symmetry.basis).tidy()
    phases = [_phases(bath) for bath in cluster.baths]
    baths = [Poles(b.constant, b.energies, b.couplings * p) for b, p in zip(cluster.baths, phases, strict=True)]
    basis, basis_energies = {}, {}
    for name, copies in _copies_by_block(blocks, model.symmetry).items():
        if not copies:
            continue
        parts = [(u, state.orbitals[c] * np.append(np.ones(u.shape[1]), phases[c]), u.shape[1]) for c, u in copies]
        top = [sum(u @ q[:d, :d] @ dagger(u) for u, q, d in parts), np.hstack([u @ q[:d, d:] for u, q, d in parts])]
        bottom = [
            np.vstack([q[d:, :d] @ dagger(u) for u, q, d in parts]),
            block_diag(*(q[d:, d:] for _, q, d in parts)),
        ]
        basis[name] = real_if_exact(np.block([top, bottom]))
        basis_energies[name] = np.concatenate([model.baths[c].energies for c, _ in copies])
    return EffectiveModel(
        *bath_by_block(blocks, model.symmetry, baths, np.zeros(())),
        h_int=operator_terms(np.zeros((0, 0)), two_body, blocks.labels),
        basis=read_only_blocks(basis),
        basis_energies=read_only_blocks(basis_energies),
    )
