"""The default fit of a small bath moves smoothly with the bath, and stays on its branch."""

import numpy as np
import pytest

from support import bethe, distance, rough
from triqs_vared import solve
from triqs_vared.bath.fit import fit_bath, stay_on_branch
from triqs_vared.model.functions.poles import Poles

OMEGA, COUNTS = np.pi / 50 * (2 * np.arange(200) + 1), np.ones(200)


def bath(energies, couplings):
    return Poles(np.zeros((1, 1)), np.array(energies, float), np.array([couplings], float))


@pytest.mark.parametrize("n_levels", [1, 2, 3])
def test_fit_is_continuous_through_particle_hole_symmetry(n_levels):
    gapped = np.array([-1.5, -1.0, -0.5, 0.5, 1.0, 1.5])
    fits = [
        fit_bath(bath(gapped + shift, [0.3] * 6), n_levels, OMEGA, COUNTS, 0.5, search=False)(1j * OMEGA)
        for shift in (-1e-7, 0, 1e-7)
    ]
    assert np.abs(np.diff(fits, axis=0)).max() < 1e-4


@pytest.mark.parametrize(("weak", "side"), [(0.25, -1), (0.05, 1)])
def test_earlier_branch_is_kept_unless_another_is_far_better(weak, side):
    lopsided = bath([-0.7, -0.6, 1.0], [weak, weak, 0.5])
    fresh = fit_bath(lopsided, 1, OMEGA, COUNTS, 1.5, search=True)
    followed = stay_on_branch(lopsided, fresh, bath([-1.0], [0.3]), OMEGA, COUNTS, 1.5)
    assert fresh.energies[0] > 0 and np.sign(followed.energies[0]) == side


@rough
@pytest.mark.parametrize("n_bath", [1, 2, None])
def test_tiny_shift_of_the_chemical_potential_gives_a_tiny_change(n_bath):
    below, above = (solve(bethe(U=3.0, beta=60.0, doping=shift), n_bath=n_bath) for shift in (-1e-7, 1e-7))
    assert distance(below.G_iw, above.G_iw) < 1e-4
