"""The analytic gradient of the functional against finite differences."""

import numpy as np
import pytest

from support import pole_model, small_model
from triqs_vared.manybody.product.hartree_fock import restricted
from triqs_vared.manybody.solver import ClusterSolver
from triqs_vared.methods.variational import starts
from triqs_vared.methods.variational.general import follow, project
from triqs_vared.methods.variational.paper import PaperAnsatz
from triqs_vared.model.arrays import dagger, hermitian, polar
from triqs_vared.runtime.parallel import Scheduler

KINDS = ["one orbital", "complex spin mixing", "two orbitals", "off-diagonal", "complex"]


def random_like(rng, q):
    return rng.normal(size=q.shape) + (1j * rng.normal(size=q.shape) if np.iscomplexobj(q) else 0)


def set_up(kind, n_bath):
    """A model, its solver, generic orbitals, and a direction along which they stay orthonormal."""
    rng, model = np.random.default_rng(0), pole_model(small_model(kind, n_levels=3))
    orbitals = [polar(q + 0.1 * random_like(rng, q)) for q in starts.from_fits(model, model.sites(n_bath))[1]]
    direction = [(x := random_like(rng, q)) - q @ hermitian(dagger(q) @ x) for q in orbitals]
    return model, ClusterSolver(model, "native", Scheduler()), orbitals, direction


def assert_slope(model, gradients, value, orbitals, direction, step=1e-5):
    parts = zip(model.symmetry.copies, gradients, direction, strict=True)
    analytic = sum(2 * copies * np.vdot(gradient, x).real for copies, gradient, x in parts)
    ahead, behind = (value([polar(q + t * x) for q, x in zip(orbitals, direction, strict=True)]) for t in (step, -step))
    assert abs(analytic) > 1e-2
    assert analytic == pytest.approx((ahead - behind) / (2 * step), rel=1e-6)


@pytest.mark.parametrize("n_bath", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_general_ansatz(kind, n_bath):
    model, solver, orbitals, direction = set_up(kind, n_bath)
    point = project(model, solver, orbitals, [0 * bath.constant for bath in model.baths], restricted(model)[0].fields)
    for _ in range(25):  # the cluster and the rest settle in each other's mean field
        point = follow(solver, orbitals, point)
    gradients = [d.gradient() @ dagger(gauge) for d, gauge in zip(point.derivatives, point.gauges, strict=True)]
    assert_slope(model, gradients, lambda moved: follow(solver, moved, point).value, orbitals, direction)


@pytest.mark.parametrize("kind", KINDS)
def test_ansatz_of_the_paper(kind):
    model, solver, orbitals, direction = set_up(kind, 1)
    ansatz = PaperAnsatz(model, solver, "all", None)
    state = ansatz.solve_cluster([bath.projected(np.eye(bath.n_levels, bath.matrix_size)) for bath in model.baths])
    gradients = [d.gradient() for d in ansatz.functional(state, orbitals).derivatives(stationary=False)]
    assert_slope(model, gradients, lambda moved: ansatz.functional(state, moved).value, orbitals, direction)
