"""The eigenstates of the local Hamiltonian as a table, with their weights in the density matrix."""

from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from triqs.atom_diag import quantum_number_eigenvalues
from triqs.operators import Operator
from triqs.operators.util.observables import S2_op, S_op

from ....model.arrays import largest
from ..functions.moments import check_density_matrix

_CONSERVED = 1e-9
"""A commutator with the Hamiltonian below this share of its largest term is rounding error."""


def multiplet_analysis(
    rho: Sequence[np.ndarray],
    h_loc_diag: Any,
    n_orb: int,
    spin_names: Sequence[str] = ("up", "down"),
    off_diag: bool = True,
) -> Any:
    """A pandas DataFrame with a row for each eigenstate of a local Hamiltonian that conserves N, S_z and S².

    The columns are ``Sub#`` and ``EV#`` (the subspace, and the place in it), ``N``, ``energy`` (above the ground
    state), ``prob``, ``S2`` = S(S + 1), ``m_s``, ``|m_s|``, and ``state``: the amplitudes of the Fock states, with the
    first orbital at the right end of each ket.

    Args:
        rho: A solver's ``density_matrix``.
        h_loc_diag: Its ``h_loc_diagonalization``.
        n_orb: The number of orbitals for each spin.
        spin_names: The names of spin up and down.
        off_diag: Whether each spin is one block, such as ``up``. Otherwise each orbital is, as in ``up_0``.
    """
    if find_spec("pandas") is None:
        raise ImportError("multiplet_analysis returns a pandas DataFrame. Install pandas.")
    check_density_matrix(rho, h_loc_diag, "rho")
    modes = {tuple(mode) for mode in h_loc_diag.fops}
    named = {(spin, i) if off_diag else (f"{spin}_{i}", 0) for spin in spin_names for i in range(n_orb)}
    if not named <= modes:
        raise ValueError(
            f"n_orb, spin_names and off_diag name the orbitals {sorted(named)}, but h_loc_diag has {sorted(modes)}. "
            "Make them match the solver's gf_struct."
        )
    S2 = _eigenvalues(S2_op(list(spin_names), n_orb, off_diag=off_diag), "S²", h_loc_diag)
    Sz = _eigenvalues(S_op("z", list(spin_names), n_orb, off_diag=off_diag), "S_z", h_loc_diag)

    rows = []
    subspaces = zip(h_loc_diag.fock_states, h_loc_diag.energies, h_loc_diag.unitary_matrices, strict=True)
    for s, (states, energies, vectors) in enumerate(subspaces):
        particles = np.array([int(state).bit_count() for state in states]) @ np.abs(vectors) ** 2
        kets = [f"|{int(state):0{len(modes)}b}>" for state in states]
        for k, vector in enumerate(vectors.T):
            rows.append(
                {
                    "Sub#": s,
                    "EV#": k,
                    "N": round(particles[k]),
                    "energy": energies[k],
                    "prob": rho[s][k, k].real,
                    "S2": abs(round(S2[s][k], 2)),
                    "m_s": round(Sz[s][k], 1),
                    "|m_s|": abs(round(Sz[s][k], 1)),
                    "state": "".join(f" {amplitude:+.4f}{ket}" for amplitude, ket in zip(vector, kets, strict=True)),
                }
            )
    return import_module("pandas").DataFrame(rows)


def _eigenvalues(operator: Operator, name: str, atom: Any) -> list[list[float]]:
    def size(terms: Operator) -> float:
        return largest(np.array([coefficient for _, coefficient in terms]))

    h, operator = atom.h_atomic, operator.real
    if (violation := size(h * operator - operator * h)) > _CONSERVED * size(h):
        raise ValueError(
            f"The Hamiltonian of h_loc_diag does not conserve {name}: their commutator has a term of {violation:.1e}. "
            "Its eigenstates are no spin multiplets. Read their weights from the diagonal of rho."
        )
    return quantum_number_eigenvalues(operator, atom)
