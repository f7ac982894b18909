"""The compiled H·v against its plain twin, and the sectors against brute force."""

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

from models import SPINS
from plain_hamiltonian import sector_matrix
from support import KINDS, brute_force, small_model, whole_cluster
from triqs_vared import kanamori, slater
from triqs_vared.linalg.lanczos import Lanczos
from triqs_vared.manybody.fock.hamiltonian import FockHamiltonian
from triqs_vared.manybody.fock.kernels import Implicit


def hamiltonian_of(model, **options):
    solver, cluster = whole_cluster(model)
    return FockHamiltonian(cluster, solver.space(cluster.sites), solver.workers, **options)


def shell(h_int, levels, couplings):
    return {
        "beta": 10.0,
        "h_loc0": dict.fromkeys(SPINS, np.diag(levels)),
        "energies": dict.fromkeys(SPINS, 0.3 * np.array(levels) + 0.5),
        "couplings": dict.fromkeys(SPINS, np.diag(couplings)),
        "h_int": h_int,
    }


SHELLS = {
    "t2g": lambda: shell(kanamori(3, U=3.0, J=0.5), [-5.0] * 3, [0.4] * 3),
    "p, spherical": lambda: shell(slater(1, U=3.0, J=0.5), [-5.0, -4.0, -3.5], [0.4, 0.5, 0.6]),
    "d, cubic": lambda: shell(slater(2, U=4.0, J=0.9, basis="cubic"), [-9, -9, -8, -9, -8.0], [0, 0, 0.5, 0, 0.5]),
}


def assert_matches_twin(hamiltonian, sector, columns):
    rng, shape = np.random.default_rng(sector), (hamiltonian.basis.dimensions[sector], columns)
    vectors = rng.normal(size=shape) + (1j * rng.normal(size=shape) if hamiltonian.dtype.kind == "c" else 0)
    assert np.abs(hamiltonian.apply(sector, vectors) - sector_matrix(hamiltonian, sector) @ vectors).max() < 1e-11


@pytest.mark.parametrize("kind", KINDS)
def test_product_matches_the_twin_in_every_sector(kind):
    hamiltonian = hamiltonian_of(small_model(kind))
    for sector in range(len(hamiltonian.basis.dimensions)):
        assert_matches_twin(hamiltonian, sector, columns=1 + 4 * (sector % 5))


@pytest.mark.parametrize("force_complex", [False, True])
@pytest.mark.parametrize("name", SHELLS)
def test_product_matches_the_twin_for_larger_shells(name, force_complex):
    hamiltonian = hamiltonian_of(SHELLS[name](), force_complex=force_complex)
    by_size = np.argsort(hamiltonian.basis.dimensions)
    for sector in by_size[[0, len(by_size) // 2, -2, -1]].tolist():
        assert_matches_twin(hamiltonian, sector, columns=9)


@pytest.mark.parametrize("kind", KINDS)
def test_twin_has_the_spectrum_of_brute_force_and_obeys_the_lower_bounds(kind):
    hamiltonian = hamiltonian_of(small_model(kind))
    sectors = range(len(hamiltonian.basis.dimensions))
    spectra = [np.linalg.eigvalsh(sector_matrix(hamiltonian, sector).toarray()) for sector in sectors]
    assert np.sort(np.concatenate(spectra)) == pytest.approx(np.linalg.eigvalsh(brute_force(kind)._H.toarray()))
    assert (hamiltonian.lower_bounds() <= [spectrum[0] for spectrum in spectra]).all()


@pytest.mark.parametrize(("name", "count"), [("t2g", 4), ("p, spherical", 7)])
def test_orbital_quantum_numbers_split_the_half_filled_sector(name, count):
    space = hamiltonian_of(SHELLS[name]()).basis
    states = [space.states(sector) for sector in range(len(space.dimensions))]
    assert np.array_equal(np.sort(np.concatenate(states)), np.arange(2**12))
    up = sum(1 << int(mode) for orbital in range(3) for mode in space.sectors.modes(space.sectors.copy_of[orbital]))
    half = [s for s in states if int(s[0]).bit_count() == 6 and (int(s[0]) & up).bit_count() == 3]
    assert sum(map(len, half)) == 400 and len(half) >= count


def test_equivalent_sectors_have_the_same_hamiltonian():
    hamiltonian = hamiltonian_of(SHELLS["t2g"]())
    space, orbits = hamiltonian.basis, hamiltonian.basis.sectors.orbits
    assert len(orbits) < len(space.dimensions) / 3
    for sector, images in orbits.items():
        vectors = np.random.default_rng(0).normal(size=(space.dimensions[sector], 1))
        for image, path in images:
            moved = space.permute(sector, hamiltonian.apply(sector, vectors), path, image)
            assert hamiltonian.apply(image, space.permute(sector, vectors, path, image)) == pytest.approx(moved)


@pytest.mark.parametrize("force_complex", [False, True])
@pytest.mark.parametrize("name", SHELLS)
def test_product_is_the_same_without_a_stored_matrix(name, force_complex, monkeypatch):
    monkeypatch.setattr("triqs_vared.manybody.fock.hamiltonian.MOST_STORED", 0)
    hamiltonian = hamiltonian_of(SHELLS[name](), force_complex=force_complex)
    sector = int(hamiltonian.basis.dimensions.argmax())
    assert isinstance(hamiltonian.matrix(sector, hamiltonian.dtype), Implicit)
    assert_matches_twin(hamiltonian, sector, columns=9)


@pytest.mark.parametrize("most_stored", [0, 2**23])
@pytest.mark.parametrize("force_complex", [False, True])
def test_lanczos_in_single_precision_keeps_five_digits(force_complex, most_stored, monkeypatch):
    monkeypatch.setattr("triqs_vared.manybody.fock.hamiltonian.MOST_STORED", most_stored)
    hamiltonian = hamiltonian_of(SHELLS["d, cubic"](), force_complex=force_complex)
    sector = int(hamiltonian.basis.dimensions.argmax())
    starts, near = np.random.default_rng(0).normal(size=(hamiltonian.basis.dimensions[sector], 3)), -20.0
    runs = [Lanczos(hamiltonian.on(sector), starts, rough_near=energy) for energy in (near, None)]
    sums = []
    for run in runs:
        run.advance(15)
        values, components, _ = run.ritz(2)
        sums.append(components**2 @ (1 / (near + 3j - values)))
    assert runs[0].dtype.itemsize * 2 == runs[1].dtype.itemsize
    assert sums[0] == pytest.approx(sums[1], rel=1e-5)


def test_weight_below_an_energy_is_bounded_and_soon_tiny():
    hamiltonian = hamiltonian_of(SHELLS["d, cubic"]())
    sector = int(np.abs(hamiltonian.basis.dimensions - 300).argmin())
    energies, vectors = np.linalg.eigh(hamiltonian.dense(sector))
    starts = np.linalg.qr(np.random.default_rng(0).normal(size=(len(energies), 5)))[0]
    run = Lanczos(hamiltonian.on(sector), starts)
    for _ in range(12):
        run.advance(3)
        for count in (1, 2, 10):
            assert run.weight_below(energies[count - 1] + 1e-9) >= np.sum((vectors[:, :count].T @ starts) ** 2)
    assert run.weight_below(energies[0] - 1) < 1e-8


def test_flattening_an_f_shell_leaves_no_charge_below_the_lowest():
    """Its middle charges have large groups of strings, whose cheap bounds lie far below their energies."""
    levels, none = dict.fromkeys(SPINS, -10.0 * np.eye(7) + 0.1), dict.fromkeys(SPINS, np.zeros(0))
    atom = {"h_loc0": levels, "energies": none, "couplings": dict.fromkeys(SPINS, np.zeros((7, 0)))}
    whole = hamiltonian_of({**atom, "beta": 10.0, "h_int": slater(3, U=4.0, J=0.6, basis="cubic")})
    flat = whole.flattened(2, 5, whole.workers)
    before, after = (eigsh(h.impurity, 1, which="SA", v0=np.cos(np.arange(2**14)), tol=1e-8)[0] for h in (whole, flat))
    assert after == pytest.approx(before, abs=1e-5) and abs(flat.impurity).max() < abs(whole.impurity).max() / 2
