"""The subspaces of the atom and the causal fit, each against a plain calculation."""

import numpy as np
import pytest

from support import in_bands, matsubara, task_of
from triqs_vared import slater
from triqs_vared.manybody.fock_maps import annihilator
from triqs_vared.manybody.hamiltonian import impurity_matrix
from triqs_vared.methods.sampled.causal_fit import CausalFit
from triqs_vared.methods.sampled.guide import Guide
from triqs_vared.model.functions.poles import Poles


def test_subspaces_of_a_d_shell_are_kept_by_h_and_mapped_one_to_one():
    model = task_of(in_bands(slater(2, 4.0, 0.7, basis="cubic"), 5, 10.0, -8.0, {0.0: 0.25})).model
    own = Guide(model, np.ones(10)).subspaces
    assert (len(own.sizes), own.sizes.max()) == (132, 28)  # N, S_z and the parities of the orbitals
    assert own.are_kept_by(impurity_matrix(np.zeros((10, 10)), model.two_body))
    for mode in range(10):
        after, before = annihilator(10, mode).nonzero()
        assert np.array_equal(own.targets[own.labels[before], 2 * mode], own.labels[after])
        assert np.array_equal(own.targets[own.labels[after], 2 * mode + 1], own.labels[before])


@pytest.mark.parametrize(("d", "unit"), [(1, 0), (3, 0), (2, 1j)])
def test_causal_fit_has_the_moment_removes_noise_and_is_linear_in_small_changes(d, unit):
    rng, z = np.random.default_rng(d), matsubara(20.0, 60)
    true = Poles(np.zeros((d, d)), rng.normal(0, 2, 12), rng.normal(size=(d, 12, 2)) @ [0.4, 0.4 * unit])
    first, sizes = true.residues.sum(axis=0), 1e-3 * (1 + z.imag**2)
    noise, other = (sizes[:, None, None] * (rng.normal(size=(60, d, d, 2)) @ [0.7, 0.7j]) for _ in range(2))
    fit = CausalFit(z.imag, true(z) + noise, sizes, first, 3.0)
    np.testing.assert_allclose(fit.poles.residues.sum(axis=0), first, atol=1e-8)
    assert np.abs(fit.poles(z) - true(z)).max() < 0.05 < 0.2 * np.abs(noise).max()
    moved = CausalFit(z.imag, true(z) + noise + 1e-3 * other, sizes, first, 3.0).poles(z) - fit.poles(z)
    np.testing.assert_allclose(fit.change(1e-3 * other, 0 * first, z), moved, atol=0.01 * np.abs(moved).max())


def test_causal_fit_without_a_moment_is_zero():
    z = matsubara(20.0, 20)
    fit = CausalFit(z.imag, np.full((20, 1, 1), 1e-3j), np.ones(20), np.zeros((1, 1)), 3.0)
    assert not fit.poles(z).any() and not fit.change(np.ones((20, 1, 1)), np.zeros((1, 1)), z).any()
