"""The variational state of a folded model, as a state of the model that it was folded from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from ...manybody.fock_maps import admix, with_particle_hole_image
from ...manybody.product.functional import ClusterState, Functional
from ...manybody.product.rest import RestSpace
from ...manybody.product.summary import summarize
from ...manybody.solver import ClusterSolver
from ...manybody.thermal.transitions import green_functions
from ...model.arrays import Array, dagger, hermitian
from ...model.cluster import Cluster
from ...model.folding import folded_bath, kept_modes
from ...model.functions.poles import Poles
from ...model.functions.spectrum import Spectrum
from ...model.model import Model
from ...model.parts import stacked
from ...model.workers import Workers
from ...results.record import Part
from ...results.state import VariationalState


def unfolded_state(part: Part, state: VariationalState, solver: ClusterSolver) -> VariationalState:
    """The cluster is solved once more, since the folded orbitals lie partly on its bath sites."""
    assert state.cluster is not None
    model, orbitals = part.piece.model, _orbitals(part, state)
    inside = ClusterState.of(solver.solve(state.cluster), with_bath=True)
    rows = [q[:kept] for q, kept in zip(state.orbitals, part.kept, strict=True)]
    density = state.model.symmetry.join([w @ n @ dagger(w) for w, n in zip(rows, inside.densities, strict=True)])
    fields = model.fields(model.symmetry.split(part.padded(density + state.rest_density)))
    functional = Functional(model, orbitals, inside, RestSpace(model, orbitals).fill(fields))
    return summarize(functional, state.converged, state.solutions)


def unfolded_spectra(part: Part, state: VariationalState, solver: ClusterSolver) -> tuple[Spectrum, ...]:
    """The poles of the G of the state's cluster, projected on all orbitals of the part."""
    assert state.cluster is not None
    rows = _impurity_rows(part, state)
    resolution = solver.resolution(state.cluster.sites, real_axis=True)
    spectra = green_functions(solver.solve(state.cluster), [w.shape[1] for w in rows], resolution)
    return tuple(Spectrum(s.energies, w @ s.residues @ dagger(w)) for s, w in zip(spectra, rows, strict=True))


def unfolded_density_matrix(part: Part, state: VariationalState, rest_density: Array, workers: Workers) -> csr_array:
    """The many-body state of all orbitals of the part, on which the rest has the density ``rest_density``.

    The cluster's bath is turned so that few of its modes hold the folded orbitals, and these count as impurity.
    """
    assert state.cluster is not None
    model, baths, overlaps = part.piece.model, [], []
    for small, w in zip(state.cluster.baths, _impurity_rows(part, state), strict=True):
        kept, size = small.matrix_size, min(w.shape)
        turn = block_diag(np.eye(kept), np.linalg.qr(dagger(w[kept:, kept:]), mode="complete")[0])
        h = hermitian(dagger(turn) @ small.hamiltonian() @ turn)
        energies, star = np.linalg.eigh(h[size:, size:])
        baths.append(Poles(h[:size, :size], energies, h[:size, size:] @ star))
        overlaps.append(np.pad((w @ turn)[:, :size], ((0, 0), (0, len(w) - size))))
    sizes = [bath.matrix_size for bath in baths]
    shown = kept_modes(model, sizes)
    two_body = part.padded_pairs(state.cluster.two_body).on(shown)
    rho = _impurity_state(stacked(model, baths, model.symmetry.copies, two_body), workers).tocoo()
    strings = _strings_on(shown)
    rho = csr_array((rho.data, (strings[rho.row], strings[rho.col])), shape=(1 << model.n_spin_orbitals,) * 2)
    rho = admix(rho, model.symmetry.join(overlaps), rest_density)
    return rho if model.particle_hole is None else with_particle_hole_image(rho, model.particle_hole)


def _orbitals(part: Part, state: VariationalState) -> list[Array]:
    items = zip(part.piece.model.baths, part.kept, state.orbitals, strict=True)
    return [folded_bath(bath, kept)[1] @ q for bath, kept, q in items]


def _impurity_rows(part: Part, state: VariationalState) -> list[Array]:
    return [q[: bath.matrix_size] for q, bath in zip(_orbitals(part, state), part.piece.model.baths, strict=True)]


def _impurity_state(model: Model, workers: Workers) -> csr_array:
    return ClusterSolver(model, "native", workers).solve(Cluster(model.baths, model.two_body)).impurity.matrix()


def _strings_on(modes: Sequence[int] | Array) -> Array:
    """Every bit string of these rising modes, in order."""
    return ((np.arange(1 << len(modes))[:, None] >> np.arange(len(modes))) & 1) @ (1 << np.asarray(modes))
