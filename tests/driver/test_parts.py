"""Problems that fall into independent parts, or have orbitals without interaction."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest

from brute_force import BruteForce, annihilators, fock_matrix
from models import SPINS, number
from support import (
    as_problem,
    distance,
    green_error,
    join,
    labels,
    matsubara,
    random_unitary,
    rotated,
    rough,
    semicircle,
)
from triqs_vared import AccuracyWarning, ImpurityProblem, load, solve
from triqs_vared.driver.run import Run
from triqs_vared.results.result import contents, impurity_density_matrix, occupations

OMEGA = np.linspace(-4, 4, 9)


def hubbards(*strengths):
    return [(m, U) for i, U in enumerate(strengths) if U for m, _ in number(("up", i), ("dn", i))]


def model_of(level, energies, couplings, h_int, beta=6.0):
    values = {"h_loc0": level, "energies": energies, "couplings": couplings}
    return {"beta": beta, "h_int": h_int} | {name: dict.fromkeys(SPINS, np.array(x)) for name, x in values.items()}


def hop(a, b):
    return [([(True, a), (False, b)], 1.0)]


HYBRIDIZED = model_of([[-0.8, 0.3], [0.3, 0.4]], [-0.5, 0.7], [[0.4, 0.3], [0.2, -0.5]], hubbards(2.0))
MODELS = {
    "unequal": model_of(np.diag([-1.0, -0.4]), [0.0, 0.6], np.diag([0.4, 0.5]), hubbards(2.0, 1.5)),
    "equal": model_of(np.diag([-0.7, -0.7]), [0.3, 0.3], np.diag([0.4, 0.4]), hubbards(2.0, 2.0)),
    "idle": model_of(np.diag([-0.7, 0.2]), [0.3, -0.4], np.diag([0.4, 0.6]), [*hubbards(2.0), ([], 0.5)]),
    "free": HYBRIDIZED | {"h_int": []},
    "folded": HYBRIDIZED | {"h_int": hubbards(2.0) + number(("up", 1)) + number(("dn", 1))},
    "cold": HYBRIDIZED | {"beta": np.inf},
    "symmetric": model_of([[-1.0, 0.3], [0.3, 0.0]], [0.0], [[0.0], [0.5]], hubbards(2.0)),
    "turned": rotated(HYBRIDIZED, random_unitary(1, 4, True)),
}


@cache
def solved(kind):
    return solve(as_problem(MODELS[kind], n_iw=200)), BruteForce(**MODELS[kind])


def operators(model):
    a, b, c, d = labels(model)
    total = [term for label in (a, b, c, d) for term in number(label)]
    return [number(a), [*total, ([], 2.0)], number(b, d), number(a, d), hop(a, b)]


def rows(by_block, start, stop=None):
    return {block: values[start:stop] for block, values in by_block.items()}


def fock_average(rho, model, operator):
    modes = dict(zip(labels(model), annihilators(len(labels(model))), strict=True))
    return (rho @ fock_matrix(operator, modes)).diagonal().sum()


@pytest.fixture
def runs(monkeypatch):
    """The runs that solve a cluster."""
    seen, outcome = [], Run.outcome

    def watched(run):
        seen.extend([] if run.options.is_mean_field else [run])
        return outcome(run)

    monkeypatch.setattr(Run, "outcome", watched)
    return seen


@pytest.mark.parametrize("kind", MODELS)
def test_everything_is_exact_if_each_part_holds_its_bath(kind, tmp_path):
    (first, exact), model = solved(kind), MODELS[kind]
    assert contents(first)[0].parts
    contour = 60 * np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)  # around the whole spectrum
    z = np.concatenate([1j * first.omega_n[:9], OMEGA + 0.1j, contour])
    G, G0 = exact.G(z), exact.G0(z)
    Sigma = {block: np.linalg.inv(G0[block]) - np.linalg.inv(G[block]) for block in G}
    averages = [(operator, pytest.approx(exact.expectation(operator), abs=1e-8)) for operator in operators(model)]
    copied = pickle.loads(pickle.dumps(first))
    first.save(tmp_path / "result.h5")
    for result in (copied, load(tmp_path / "result.h5")):
        assert result.route == "exact" and result.converged and result.error_estimate < 1e-8
        assert distance(rows(result.G_iw, 0, 9), rows(G, 0, 9)) < 1e-9
        assert result.free_energy == pytest.approx(exact.free_energy, abs=1e-9)
        assert distance(result.density, exact.density) < 1e-9
        assert distance(occupations(result), exact.density) < 1e-6
        for source in ("state", "dyson"):
            assert distance(result.G_w(OMEGA, 0.1, source=source), rows(G, 9, 18)) < 1e-7
        assert distance(result.Sigma_w(OMEGA, 0.1), rows(Sigma, 9, 18)) < 1e-6
        rho = impurity_density_matrix(result)
        for operator, average in averages:
            assert result.expectation(operator) == average and fock_average(rho, model, operator) == average
        found = result.observables()
        assert found.bond_strength == pytest.approx(-exact.hybridization_energy, abs=1e-9)
        assert found.bath_occupation == pytest.approx(exact.bath_occupation, abs=1e-9)
        assert "route exact" in str(result)
    for moments, function in ((first.Sigma_moments, rows(Sigma, 18)), (first.G_moments, rows(G, 18))):
        powers = contour ** np.arange(len(next(iter(moments.values()))))[:, None] / len(contour)
        assert distance(moments, {block: np.tensordot(powers, F, 1) for block, F in function.items()}) < 1e-7


@pytest.mark.parametrize("kind", ["equal", "idle", "free", "folded", "turned"])
def test_correlations_within_and_between_parts_are_exact(kind):
    (result, exact), taus = solved(kind), np.linspace(0, 6, 5)
    one, total, double, crossed, hopping = operators(MODELS[kind])
    back = hop(*labels(MODELS[kind])[1::-1])
    for A, B in ((one, total), (total, total), (double, one), (crossed, crossed), (hopping, back), ([([], 2)], one)):
        assert result.correlation(A, B).tau(taus) == pytest.approx(exact.correlation_tau(A, B, taus), abs=1e-6)


@pytest.mark.parametrize("kind", ["equal", "folded"])
def test_the_clusters_that_a_result_shows_have_its_self_energy(kind):
    result, exact = solved(kind)
    z, effective = 1j * result.omega_n[:5], result.effective_model
    for cluster, h_int in ((result.cluster, MODELS[kind]["h_int"]), (effective, effective.h_int)):
        shown = BruteForce(
            beta=6.0, h_loc0=cluster.h_loc0, energies=cluster.energies, couplings=cluster.couplings, h_int=h_int
        )
        assert shown.Sigma(z)["up"][:, 0, 0] == pytest.approx(exact.Sigma(z)["up"][:, 0, 0], abs=1e-7)


def bethe_orbitals(levels, strengths, beta, weight=0.25, hopping=0.0):
    """Each orbital has a semicircular bath. ``hopping`` joins the first to the others."""
    h = np.diag(levels).astype(float)
    h[0, 1:] = h[1:, 0] = hopping
    delta = weight * semicircle(matsubara(beta, 400))[:, None, None] * np.eye(len(h))
    blocks = {"Delta_iw": dict.fromkeys(SPINS, delta), "h_loc0": dict.fromkeys(SPINS, h)}
    return ImpurityProblem.from_delta(beta=beta, **blocks, h_int=hubbards(*strengths))


@rough
@pytest.mark.parametrize("strengths", [(4.0, 0, 0, 0), (4.0, 1.0, 1.0, 1.0)], ids=["idle", "interacting"])
def test_full_orbitals_change_nothing(strengths):
    alone = solve(bethe_orbitals([-2.0], [4.0], 30.0, 0.1), n_bath=4)
    beside = solve(bethe_orbitals([-2.0, -9, -9, -9], strengths, 30.0, 0.1), n_bath=4)
    assert beside.G_iw["up"][:, 0, 0] == pytest.approx(alone.G_iw["up"][:, 0, 0], abs=1e-6)
    assert beside.error_estimate == pytest.approx(alone.error_estimate, rel=1e-3)


@rough
def test_hybridizing_orbitals_without_interaction_act_as_a_bath(runs):
    beta, levels, sites = 10.0, np.array([-0.8, -1.1, -0.4, 0.1, 0.5, 1.2]), dict.fromkeys(SPINS, 3)
    z = matsubara(beta, 400)
    delta = semicircle(z) / 4
    delta = delta + (0.2**2 / ((z - delta)[:, None] - levels[1:])).sum(axis=1)
    blocks = {"Delta_iw": dict.fromkeys(SPINS, delta), "h_loc0": dict.fromkeys(SPINS, levels[:1, None])}
    alone = solve(ImpurityProblem.from_delta(beta=beta, **blocks, h_int=hubbards(2.0)), n_bath=3)
    beside = solve(bethe_orbitals(levels, [2.0], beta, hopping=0.2), n_bath=sites)
    assert [run.task.model.n_spin_orbitals for run in runs] == [2, 2] and beside.bath_sites == sites
    assert beside.Sigma_iw["up"][:, 0, 0] == pytest.approx(alone.Sigma_iw["up"][:, 0, 0], abs=1e-5)
    assert np.abs(beside.Sigma_iw["up"][:, 1:]).max() < 1e-12
    assert beside.density["up"][0, 0] == pytest.approx(alone.density["up"][0, 0], abs=1e-5)
    assert beside.error_estimate > 0.9 * alone.error_estimate


@rough
@pytest.mark.parametrize("options", [{}, {"mixing": "bath"}, {"dynamics": "variational"}], ids=str)
def test_a_folded_problem_with_a_small_bath_is_close_and_consistent(options):
    model, exact = MODELS["folded"], solved("folded")[1]
    result = solve(as_problem(model), n_bath=dict.fromkeys(SPINS, 2), **options)
    assert result.route != "exact" and green_error(result, exact) < 0.03
    assert 0 < result.free_energy - exact.free_energy < 0.05
    assert result.free_energy == pytest.approx(
        contents(result)[1].known.parts[0].state.free_energy + free_energy_of_the_idle(model), abs=1e-7
    )
    rho = impurity_density_matrix(result)
    for operator in operators(model):
        assert result.expectation(operator) == pytest.approx(exact.expectation(operator), abs=0.03)
    assert fock_average(rho, model, operators(model)[1]) - 2 == pytest.approx(result.observables().occupation, abs=1e-7)


def free_energy_of_the_idle(model):
    second = {"h_loc0": model["h_loc0"]["up"][1:, 1:] + 1, "couplings": model["couplings"]["up"][1:]}
    return BruteForce(
        **model | {name: dict.fromkeys(SPINS, x) for name, x in second.items()} | {"h_int": []}
    ).free_energy


def test_the_estimate_grows_where_a_folded_orbital_magnifies_the_error():
    model = model_of([[-0.8, 0.15], [0.15, 0.0]], [-0.9, 0.2, 1.0], [[0.4, 0.3, 0.4], [0, 0, 0]], hubbards(2.0), 40.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = solve(as_problem(model), n_bath=dict.fromkeys(SPINS, 2))
    error = green_error(result, BruteForce(**model))
    assert result.error_estimate > 3 * contents(result)[0].parts[0].record.error_estimate
    assert error / 5 < result.error_estimate


@rough
def test_equal_parts_are_solved_once_and_each_starts_from_its_own(runs):
    first = solve(bethe_orbitals([-1.0, -0.6, -1.0, -0.6], [2.0] * 4, 5.0), n_bath=1, lazy=False)
    assert len(runs) == 2 and all(run.earlier is None for run in runs)
    solve(bethe_orbitals([-1.02, -0.61, -1.02, -0.62], [2.0] * 4, 5.0), n_bath=1, start=first)
    assert len(runs) == 5
    for run in runs[2:]:
        assert run.earlier[1].state is not None
        assert run.earlier[0].model.baths[0].constant == pytest.approx(run.task.model.baths[0].constant, abs=0.03)


def test_twenty_equal_impurities_are_one_problem_with_few_generators(runs):
    one, many = (solve(bethe_orbitals([-0.7] * count, [2.0] * count, 5.0)) for count in (1, 20))
    assert len(runs) == 2 and len(contents(many)[0].model.permutations) < 60
    assert np.abs(many.G_iw["dn"] - one.G_iw["dn"] * np.eye(20)).max() < 1e-6


@pytest.mark.parametrize(("options", "words"), [({"n_bath": 0}, "G may be wrong"), ({"tolerance": 1e-15}, "not met")])
def test_parts_warn_once(options, words):
    with pytest.warns(AccuracyWarning, match=words) as caught:
        solve(as_problem(MODELS["unequal"]), **options)
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize("options", [{"method": "rhf"}, {"method": "fit"}, {"ansatz": "paper"}, {"n_bath": 1}], ids=str)
def test_what_promises_a_cluster_of_all_orbitals_is_not_folded(options):
    result = solve(as_problem(HYBRIDIZED), **options)
    assert not contents(result)[0].parts
    assert result.route == "mean field" or green_error(result, BruteForce(**HYBRIDIZED)) < 1e-9


@rough
def test_the_methods_of_the_paper_add_up_over_parts():
    levels, options = [-0.8, -0.3], {"n_bath": 1, "method": "fit"}
    both = solve(bethe_orbitals(levels, [2.0, 0.0], 5.0), **options)
    apart = [solve(bethe_orbitals([level], [U], 5.0), **options) for level, U in zip(levels, [2.0, 0.0], strict=True)]
    assert both.free_energy == pytest.approx(sum(result.free_energy for result in apart), abs=1e-6)
    assert join(both.density).diagonal()[:2] == pytest.approx([r.density["up"][0, 0] for r in apart], abs=1e-6)
