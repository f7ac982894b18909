"""The effective model as numbers, as a table and as an operator."""

import numpy as np
import pytest

from brute_force import BruteForce, annihilators, fock_matrix
from models import paper_model, random_model
from triqs_vared import ImpurityProblem, solve
from triqs_vared.results import parameters


def levels(model):
    labels = [(block, i) for block, size in model.gf_struct for i in range(size)]
    matrix = fock_matrix(model.hamiltonian(), dict(zip(labels, annihilators(len(labels)), strict=True)))
    return np.linalg.eigvalsh(matrix.toarray())


@pytest.fixture(scope="module", params=[False, True], ids=["real", "complex"])
def whole(request):
    model = random_model(7, n_orbitals=2, n_levels=1, off_diagonal=True, complex_=request.param)
    return model, solve(ImpurityProblem.from_poles(**model), n_bath=1).effective_model


def test_the_whole_bath_gives_back_the_original_model(whole):
    model, effective = whole
    exact = BruteForce(**model)
    energies = levels(effective)
    weights = np.exp(-model["beta"] * (energies - energies[0]))
    assert energies[0] == pytest.approx(exact.ground_state_energy, abs=1e-9)
    assert weights @ energies / weights.sum() == pytest.approx(exact.energy, abs=1e-9)


@pytest.mark.parametrize("complex_", [False, True])
def test_the_basis_projects_the_original_model_onto_the_cluster(complex_):
    model = random_model(8, n_orbitals=2, n_levels=3, off_diagonal=True, complex_=complex_)
    result = solve(ImpurityProblem.from_poles(**model), n_bath=1, mixing="bath", correction=False)
    effective, poles = result.effective_model, result.pole_model
    bath, q = effective.basis["up"][2:, 2:], effective.basis["up"]
    assert q.conj().T @ q == pytest.approx(np.eye(4), abs=1e-10)
    assert poles.couplings["up"] @ bath == pytest.approx(effective.couplings["up"], abs=1e-10)
    projected = bath.conj().T @ np.diag(effective.basis_energies["up"]) @ bath
    assert projected == pytest.approx(np.diag(effective.energies["up"]), abs=1e-10)


@pytest.mark.parametrize("n_bath", [0, 1])
def test_the_interaction_shrinks_with_the_fourth_power_of_the_overlap(n_bath):
    problem = ImpurityProblem.from_poles(**paper_model(2.0, beta=40))
    effective = solve(problem, n_bath=n_bath, correction=False).effective_model
    ((_, U),), w = effective.h_int, effective.basis["up"][0, 0]
    assert abs(w) < 1 - 1e-6 and U == pytest.approx(4 * w**4)
    assert effective.gf_struct == [("up", 1 + n_bath), ("dn", 1 + n_bath)]
    assert np.all(effective.couplings["up"] > 0)
    assert f"{U:.5f}" in str(effective) and f"{effective.h_loc0['up'][0, 0]:.5f}" in str(effective)


def test_triqs_operator_has_the_same_levels(whole):
    atom_diag = pytest.importorskip("triqs.atom_diag", reason="needs TRIQS")
    effective = whole[1]
    labels = [(block, i) for block, size in effective.gf_struct for i in range(size)]
    solved = atom_diag.AtomDiag(effective.triqs_operator(), labels)
    assert np.sort(np.concatenate(solved.energies)) + solved.gs_energy == pytest.approx(levels(effective), abs=1e-9)


def test_triqs_operator_without_triqs_names_the_alternative(whole, monkeypatch):
    monkeypatch.setattr(parameters, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"hamiltonian\(\)"):
        whole[1].triqs_operator()


@pytest.mark.parametrize("options", [{"ansatz": "paper"}, {"method": "fit", "fit_weight": 0}])
def test_the_effective_impurity_is_mostly_the_original_one(options):
    """Exchanging it with the bath orbital leaves a two-site singlet's free energy as it is, but not its spectrum."""
    problem = ImpurityProblem.from_poles(**paper_model(-0.3, beta=np.inf), mesh_beta=40, n_iw=1001)
    assert abs(solve(problem, n_bath=1, **options).effective_model.basis["up"][0, 0]) > 0.95
