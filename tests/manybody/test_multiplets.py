"""One state for each multiplet gives what all states give."""

from dataclasses import replace

import numpy as np
import pytest

from brute_force import BruteForce
from models import SPINS
from support import one_orbital, pole_model, whole_cluster
from triqs_vared import kanamori, slater
from triqs_vared.bath.imaginary_time import TimeGrid
from triqs_vared.bath.reduce import log_frequencies
from triqs_vared.manybody.engine import NativeEngine
from triqs_vared.manybody.fock.multiplets import Multiplets, group_of
from triqs_vared.manybody.thermal.densities import channel_densities
from triqs_vared.manybody.thermal.search import Precision, thermal_state
from triqs_vared.manybody.thermal.transitions import Resolution, green_functions
from triqs_vared.methods.cluster.correction import first_order as correction
from triqs_vared.model.cluster import Cluster
from triqs_vared.model.functions.poles import Poles
from triqs_vared.model.symmetry.spin import find_spin
from triqs_vared.runtime.parallel import Scheduler

Z = 1j * np.array([0.3, 1.0, 7.0])


def shell(h_int, levels, beta=8.0, bath=(0.3,), hopping=0.0, spins=SPINS):
    n = len(levels)
    return {
        "beta": beta,
        "h_loc0": dict.fromkeys(spins, np.diag(levels) + hopping * np.eye(n, k=1) + np.conj(hopping) * np.eye(n, k=-1)),
        "energies": dict.fromkeys(spins, np.repeat(bath, n)),
        "couplings": dict.fromkeys(spins, np.tile(0.35 * np.eye(n), len(bath))),
        "h_int": h_int,
    }


def without_spin_flips(h_int):
    return [(monomial, value) for monomial, value in h_int if len({label for _, label in monomial}) == 2]


MODELS = {
    "cubic t2g": lambda: shell(kanamori(3, U=2.0, J=0.4), [-3.0] * 3),
    "split t2g": lambda: shell(kanamori(3, U=2.0, J=0.4), [-3.0, -2.7, -3.0]),
    "p, spherical": lambda: shell(slater(1, U=2.0, J=0.4), [-3.0] * 3),
    "complex dimer": lambda: shell(kanamori(2, U=2.0, J=0.4), [-2.0, -1.6], hopping=0.2 + 0.1j),
    "no spin flips": lambda: shell(without_spin_flips(kanamori(3, U=2.0, J=0.4)), [-3.0] * 3),
    "no Hund's coupling": lambda: shell(kanamori(2, U=2.0, J=0.0), [-2.0] * 2, bath=(-0.4, 0.3)),
    "triplet at T = 0": lambda: shell(kanamori(2, U=3.0, J=0.6), [-3.0] * 2, beta=np.inf, bath=(2.0,)),
    "quartet at T = 0": lambda: shell(kanamori(3, U=3.0, J=0.6), [-4.5] * 3, beta=np.inf, bath=(2.0,)),
}


def both_states(solver, cluster, precision=None):
    h, beta, precision = solver.hamiltonian(cluster), solver.model.beta, precision or Precision(1e-11)
    reductions = (Multiplets(h.basis, group_of(solver.model)), None)
    return [thermal_state(h, NativeEngine(h), beta, precision, None, reduction) for reduction in reductions]


def green(ensemble):
    sizes = [bath.matrix_size for bath in ensemble.hamiltonian.cluster.baths]
    return np.concatenate([g(Z).ravel() for g in green_functions(ensemble, sizes, Resolution(0.3, 1e-12))])


def assert_alike(reduced, whole):
    assert len(reduced.states) < len(whole.states)
    for name in ("free_energy", "energy", "entropy"):
        assert getattr(reduced, name) == pytest.approx(getattr(whole, name), abs=1e-8)
    assert abs(reduced.impurity.matrix() - whole.impurity.matrix()).max() < 1e-8
    assert green(reduced) == pytest.approx(green(whole), abs=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_reduced_state_is_the_whole_one(name):
    reduced, whole = both_states(*whole_cluster(MODELS[name]()))
    assert_alike(reduced, whole)
    for ours, theirs in zip(channel_densities(reduced), channel_densities(whole), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-8)


def test_sampled_and_exact_sectors_measure_the_density_on_the_same_orbitals():
    """In spherical harmonics the orbitals have equal densities only in the sum over all sectors."""
    reduced, whole = both_states(*whole_cluster(MODELS["p, spherical"]()))
    states = [replace(state, energies=None) if k % 2 else state for k, state in enumerate(reduced.states)]
    assert channel_densities(replace(reduced, states=states))[0] == pytest.approx(channel_densities(whole)[0], abs=1e-8)


@pytest.mark.parametrize(("name", "members"), [("triplet at T = 0", 3), ("quartet at T = 0", 4)])
def test_ground_multiplet_is_counted_whole(name, members):
    reduced = both_states(*whole_cluster(MODELS[name]()))[0]
    assert sum(state.amplitudes.shape[1] for state in reduced.states) == 1
    assert reduced.entropy == pytest.approx(np.log(members))


def test_reduced_state_agrees_with_brute_force():
    model = one_orbital(-0.8, [-0.5, 0.1, 0.7], [0.3, 0.2, 0.4], U=2.0, beta=3.0)
    reduced = both_states(*whole_cluster(model))[0]
    assert green(reduced) == pytest.approx(BruteForce(**model).G(Z)["up"].ravel(), abs=1e-9)


@pytest.mark.parametrize("limits", [{"rarity": (np.array([0.3]),)}, {"charges": (2, 4)}], ids=["bath", "charges"])
def test_states_that_are_left_out_keep_the_symmetry(limits):
    solver, cluster = whole_cluster(MODELS["cubic t2g"]())
    assert_alike(*both_states(solver, replace(cluster, **limits)))


def test_sampled_sectors_are_weighted_by_their_spin():
    solver, cluster = whole_cluster(one_orbital(-0.8, np.linspace(-1, 1.1, 7), [0.3] * 7, U=1e-5, beta=3.0))
    h = solver.hamiltonian(cluster)
    reduced = thermal_state(
        h, NativeEngine(h), 3.0, Precision(1e-6, 1e6), None, Multiplets(h.basis, group_of(solver.model))
    )
    levels = np.linalg.eigvalsh(cluster.baths[0].hamiltonian())
    assert reduced.is_sampled and reduced.noise < 0.02
    assert reduced.free_energy == pytest.approx(-2 / 3 * np.log1p(np.exp(-3 * levels)).sum(), abs=reduced.noise)


@pytest.mark.parametrize("spins", [SPINS, SPINS[::-1]])
def test_spin_is_found_in_any_order_of_the_blocks(spins):
    model = pole_model(shell(kanamori(3, U=2.0, J=0.4), [-3.0, -2.7, -3.0], spins=spins))
    first_modes = np.array([copy[0] for channel in model.symmetry.channels for copy in channel])
    assert sorted(first_modes[find_spin(model.symmetry, model.two_body)].tolist()) == [[0, 3], [1, 4], [2, 5]]


def test_spin_is_not_assumed_where_it_is_broken():
    assert group_of(pole_model(MODELS["no spin flips"]())).spin is None
    model = MODELS["cubic t2g"]()
    flips = set(map(str, model["h_int"])) - set(map(str, without_spin_flips(model["h_int"])))
    weaker = [(monomial, value * (1 - 1e-6 * (str((monomial, value)) in flips))) for monomial, value in model["h_int"]]
    assert group_of(pole_model(model)).spin is not None
    assert group_of(pole_model({**model, "h_int": weaker})).spin is None
    in_field = {**model, "h_loc0": {"up": model["h_loc0"]["up"] + 1e-4 * np.eye(3), "dn": model["h_loc0"]["dn"]}}
    assert group_of(pole_model(in_field)).spin is None


def corrections(monkeypatch, levels, tolerance):
    """Of the reduced and of the whole state, with every thermal state as a seed."""
    solver, whole = whole_cluster(shell(kanamori(2, U=2.0, J=0.4), levels, bath=(-0.6, 0.3)))
    model, effort = solver.model, correction.Effort(1e-9, np.inf, tolerance)
    monkeypatch.setattr(correction, "effort_for", lambda _: effort)
    baths = tuple(Poles(bath.constant, bath.energies[:1], bath.couplings[:, :1]) for bath in whole.baths)
    omega, grid = log_frequencies(model.baths, model.beta, model.scale)[0], TimeGrid(model.beta, model.scale)
    for ensemble in both_states(solver, Cluster(baths, model.two_body)):
        g = [part(1j * omega) for part in green_functions(ensemble, [1] * len(baths), Resolution(omega[0], 1e-12))]
        changes, state, _ = correction.first_order(model, ensemble, ensemble.impurity, grid, omega, g, Scheduler())
        yield np.array(changes)[:, :10], state.matrix().toarray()


@pytest.mark.parametrize("levels", [[-2.0, -2.0], [-2.0, -1.6]], ids=str)
def test_correction_is_the_same_from_the_reduced_state(monkeypatch, levels):
    (change, rho), (whole_change, whole_rho) = corrections(monkeypatch, levels, 1e-8)
    assert np.abs(change - whole_change).max() < 1e-4 * np.abs(whole_change).max()
    assert rho == pytest.approx(whole_rho, abs=1e-6)


def test_correction_in_single_precision_is_as_good_as_its_series(monkeypatch):
    single, double = (next(corrections(monkeypatch, [-2.0, -1.6], tolerance))[0] for tolerance in (1e-5, 0.999e-5))
    assert 0 < np.abs(single - double).max() < 1e-3 * np.abs(double).max()
