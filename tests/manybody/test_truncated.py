"""The truncated basis against its plain twin: H and c as sparse matrices on the whole Fock space, projected."""

from itertools import islice

import numpy as np
import pytest

from brute_force import annihilators
from support import pole_model, small_model
from triqs_vared.bath.natural import split_bath
from triqs_vared.manybody.krylov.block_lanczos import block_poles
from triqs_vared.manybody.numbering import Numbering
from triqs_vared.manybody.sectors import Sectors
from triqs_vared.manybody.truncated import hamiltonian as module
from triqs_vared.manybody.truncated.counting import TruncatedSectors
from triqs_vared.manybody.truncated.hamiltonian import TruncatedHamiltonian
from triqs_vared.manybody.truncated.space import TruncatedSpace
from triqs_vared.manybody.truncated.states import rising_states
from triqs_vared.model.cluster import Cluster
from triqs_vared.runtime.parallel import Scheduler

KINDS = {
    "one orbital": (4, 1),
    "complex spin mixing": (4, 2),
    "two orbitals": (2, 1),
    "spin-orbit": (2, 2),
}
"""The levels of each orbital, and the sites of each channel."""


def divided(kind, levels=None):
    """A model, with a cluster and a sea in random orbitals."""
    model = pole_model({**small_model(kind, n_levels=levels or KINDS[kind][0]), "beta": np.inf})
    rng, splits = np.random.default_rng(1), []
    for bath in model.baths:
        axes = np.linalg.qr(rng.normal(size=(bath.n_levels,) * 2))[0].astype(bath.couplings.dtype)
        density = axes * np.linspace(0, 1, bath.n_levels) @ axes.T
        splits.append(split_bath(bath, density, KINDS[kind][1], axes[:, :0]))
    return model, Cluster(tuple(split.cluster for split in splits), model.two_body), [split.sea for split in splits]


def compiled(model, cluster, seas, excitations, threads=1):
    sectors = TruncatedSectors(Sectors(model, cluster.sites), [sea.sizes for sea in seas], excitations)
    return TruncatedHamiltonian(cluster, seas, TruncatedSpace(sectors), Scheduler(threads))


def twin(model, cluster, seas, excitations):
    """H, less the energy of the sea, and the impurity's annihilators."""
    numbering = Numbering(
        model,
        [len(sea.couplings) - b.matrix_size + len(sea.energies) for sea, b in zip(seas, model.baths, strict=True)],
    )
    c, states = annihilators(numbering.n_modes), np.arange(2**numbering.n_modes)
    whole, excited, offset = 0 * c[0], 0 * states, 0.0
    for copy, channel in enumerate(numbering.channel_of):
        modes, sea = numbering.modes(copy), seas[channel]
        h = np.block(
            [[cluster.baths[channel].hamiltonian(), sea.couplings], [sea.couplings.conj().T, np.diag(sea.energies)]]
        )
        for (i, j), value in np.ndenumerate(h):
            whole = whole + value * (c[modes[i]].T @ c[modes[j]])
        for k, mode in enumerate(modes[len(sea.couplings) :]):
            excited += (states >> mode) & 1 != (k < sea.n_filled)
        offset += sea.energies[: sea.n_filled].sum()
    for i, j, k, l in np.argwhere(model.two_body):
        whole = whole + model.two_body[i, j, k, l] / 4 * (c[i].T @ c[j].T @ c[l] @ c[k])
    kept = np.flatnonzero(excited <= excitations)
    H, *c = (matrix.tocsr()[kept][:, kept] for matrix in (whole, *c[: numbering.n]))
    return H.toarray() - offset * np.eye(len(kept)), c


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("excitations", [0, 1, 2])
def test_spectrum_and_sizes_are_those_of_the_twin(kind, excitations):
    parts = divided(kind)
    h, (plain, _) = compiled(*parts, excitations), twin(*parts, excitations)
    spectra = [np.linalg.eigvalsh(h.dense(sector)) for sector in range(len(h.basis.dimensions))]
    assert np.sort(np.concatenate(spectra)) == pytest.approx(np.linalg.eigvalsh(plain), abs=1e-11)
    assert max(np.abs(spectrum).max() for spectrum in spectra) <= h.norm


@pytest.mark.parametrize("kind", ["one orbital", "complex spin mixing"])
def test_ground_state_density_and_addition_spectrum_are_those_of_the_twin(kind):
    model, cluster, seas = divided(kind)
    ensemble = list(islice(rising_states(model, cluster, seas, Scheduler()), 4))[-1].ensemble
    plain, c = twin(model, cluster, seas, 3)
    energies, vectors = np.linalg.eigh(plain)
    ground = vectors[:, energies < energies[0] + 1e-9]
    ground, h, z = ground / np.sqrt(ground.shape[1]), ensemble.hamiltonian, energies[0] + 0.3j
    assert ensemble.energy == pytest.approx(energies[0], abs=1e-11)
    density = [[np.vdot(b @ ground, a @ ground) for b in c] for a in c]
    assert ensemble.impurity.densities()[0] == pytest.approx(np.array(density), abs=1e-8)
    found = 0
    for state in ensemble.states:
        for column in state.amplitudes.T:
            start = h.basis.ladder(state.sector, column[:, None], 1, True)
            poles, weights = block_poles(h, h.basis.neighbour(state.sector, 1, True), start, 80)
            found += np.sum(np.abs(weights) ** 2 / (z - poles))
    assert found == pytest.approx(
        np.sum(np.abs(vectors.conj().T @ (c[1].T @ ground)).T ** 2 / (z - energies)), abs=1e-8
    )


@pytest.mark.parametrize("kind", ["one orbital", "two orbitals"])
def test_permutations_commute_with_the_hamiltonian(kind):
    h = compiled(*divided(kind, levels=4), 3)
    images = [(sector, *image) for sector, orbit in h.basis.orbits.items() for image in orbit]
    assert images
    for sector, target, path in images[:: len(images) // 6]:
        x = np.random.default_rng(0).normal(size=(h.basis.dimensions[sector], 2))
        first = h.basis.permute(sector, h.apply(sector, x), path, target)
        assert np.allclose(first, h.apply(target, h.basis.permute(sector, x, path, target)), atol=1e-12)


def test_threads_change_no_bit_of_the_product(monkeypatch):
    monkeypatch.setattr(module, "_ROWS_PER_THREAD", 10)
    alone, shared = (compiled(*divided("one orbital", levels=9), 3, threads) for threads in (1, 3))
    sector = int(alone.basis.dimensions.argmax())
    x = np.random.default_rng(0).normal(size=(alone.basis.dimensions[sector], 8))
    assert np.array_equal(alone.apply(sector, x), shared.apply(sector, x))


def test_block_run_survives_dependent_columns_and_more_than_one_panel():
    h = compiled(*divided("complex spin mixing"), 2)
    sector = int(h.basis.dimensions.argmax())
    columns = np.random.default_rng(0).normal(size=(h.basis.dimensions[sector], 11, 2)) @ [0.05, 0.05j]
    columns[:, 3], columns[:, 4] = 0, columns[:, 0] - columns[:, 1]
    poles, weights = block_poles(h, sector, columns, 60)
    exact = columns.conj().T @ np.linalg.solve(0.5j * np.eye(len(columns)) - h.dense(sector), columns)
    assert np.abs(weights / (0.5j - poles) @ weights.conj().T - exact).max() < 1e-8
