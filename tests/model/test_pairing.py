"""Pair terms and superconducting baths, against brute force in the electrons' own Fock space."""

import pickle
from functools import cache

import h5py
import numpy as np
import pytest

from brute_force import BruteForce
from models import SPINS, number
from support import as_problem, distance, hubbard, matsubara, one_orbital, semicircle, small_model
from triqs_vared import AccuracyWarning, ImpurityProblem, embed, kanamori, load, plot, rank_methods, solve

UP, DN = ("up", 0), ("dn", 0)
BETA, N_IW = 8.0, 300


def pair(first, second, value=1.0):
    """value c†c†"""
    return [([(True, first), (True, second)], value)]


def adjoint(operator):
    return [([(not creates, label) for creates, label in term[::-1]], np.conj(value)) for term, value in operator]


def with_adjoint(operator):
    return operator + adjoint(operator)


@cache
def superconductor(kind):
    """The arguments of `from_g0` and `from_delta`, and brute force, whose blocks hold the bath's orbitals too."""
    rng, (n, k) = np.random.default_rng(3), (2, 2) if kind == "two orbitals" else (1, 2)
    h = rng.normal(size=(2, n + k, n + k)) / 3
    h = h + h.swapaxes(1, 2)
    gap = rng.normal(size=(n + k,) * 2) / 2 * (np.exp(0.7j * np.arange(n + k)) if kind == "complex in a field" else 1)
    gap[:n], gap[:, :n] = 0, 0
    if kind != "complex in a field":
        h[1], gap = h[0], (gap + gap.T) / 2
    h_int = [*kanamori(n, U=1.5, J=0.3), *with_adjoint(pair(UP, DN, 0.2))]
    in_bath = [term for (i, j), value in np.ndenumerate(gap) for term in pair(("up", i), ("dn", j), value)]
    whole = {"h_loc0": dict(zip(SPINS, h, strict=True)), "energies": dict.fromkeys(SPINS, ()), "beta": BETA}
    exact, free, bath = (
        BruteForce(**whole | changes, couplings=whole["energies"], h_int=with_adjoint(in_bath) + terms)
        for terms, changes in (
            (h_int, {}),
            ([], {}),
            ([], {"h_loc0": {s: np.pad(own[n:, n:], (n, 0)) for s, own in zip(SPINS, h, strict=True)}}),
        )
    )
    z = matsubara(BETA, N_IW)
    G0, G0_an = on_impurity(free, z, n)
    inverse = np.linalg.inv(np.block([[G0["up"], G0_an["up", "dn"]], [-G0_an["dn", "up"].conj(), -G0["dn"].conj()]]))
    levels = {spin: own[:n, :n] for spin, own in zip(SPINS, h, strict=True)}
    delta = {
        "up": z[:, None, None] * np.eye(n) - inverse[:, :n, :n] - levels["up"],
        "dn": z[:, None, None] * np.eye(n) + inverse[:, n:, n:].conj() - levels["dn"],
    }
    delta_an = {("up", "dn"): -inverse[:, :n, n:], ("dn", "up"): inverse[:, n:, :n].conj()}
    forms = {
        "g0": {"G0_iw": G0, "G0_an_iw": G0_an},
        "delta": {"Delta_iw": delta, "Delta_an_iw": delta_an, "h_loc0": levels},
    }
    uncoupled = bath.free_energy + 2 * n * np.log(2) / BETA, bath.entropy - 2 * n * np.log(2)
    return {form: {"beta": BETA, "h_int": h_int, **own} for form, own in forms.items()}, exact, uncoupled


def on_impurity(exact, z, n):
    anomalous = {
        (a, b): np.moveaxis([[exact.anomalous_G((a, i), (b, j), z) for j in range(n)] for i in range(n)], 2, 0)
        for a, b in (SPINS, SPINS[::-1])
    }
    return {block: G[:, :n, :n] for block, G in exact.G(z).items()}, anomalous


@cache
def solved(kind, form="delta"):
    return solve(getattr(ImpurityProblem, f"from_{form}")(**superconductor(kind)[0][form]))


def opposite(by_pair):
    assert not by_pair["up", "up"].any() and not by_pair["dn", "dn"].any()
    return {key: by_pair[key] for key in (SPINS, SPINS[::-1])}


KINDS = ["one orbital", "complex in a field", "two orbitals"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["g0", "delta"])
def test_superconducting_bath(kind, form):
    result, (forms, exact, uncoupled) = solved(kind, form), superconductor(kind)
    n = result.problem.gf_struct[0][1]
    assert result.problem.gf_struct == [("up", n), ("dn", n)]
    G, G_an = on_impurity(exact, 1j * result.omega_n, n)
    assert distance(result.G_iw, G) < 1e-6 > distance(opposite(result.G_an_iw), G_an)
    assert np.abs(G_an["up", "dn"]).max() > 0.01
    assert distance(result.density, {block: own[:n, :n] for block, own in exact.density.items()}) < 1e-6
    for operator in (pair(UP, DN), number(UP, DN), pair(UP, DN, 1j) + number(DN), [([(True, UP), (False, DN)], 1)]):
        assert result.expectation(operator) == pytest.approx(exact.expectation(operator), abs=1e-6)
    assert result.interaction_energy == pytest.approx(exact.expectation(forms[form]["h_int"]).real, abs=1e-6)
    assert result.free_energy == pytest.approx(exact.free_energy - uncoupled[0], abs=1e-6)
    assert result.entropy == pytest.approx(exact.entropy - uncoupled[1], abs=1e-5)


def test_self_energy_obeys_gorkovs_equations():
    result, given = solved("complex in a field"), superconductor("complex in a field")[0]["delta"]
    G, G_an, Sigma, Sigma_an, z = result.G_iw, result.G_an_iw, result.Sigma_iw, result.Sigma_an_iw, 1j * result.omega_n
    for a, b in (SPINS, SPINS[::-1]):
        normal = z[:, None, None] - given["h_loc0"][a] - given["Delta_iw"][a] - Sigma[a]
        anomalous = given["Delta_an_iw"][a, b] + Sigma_an[a, b]
        assert normal * G[a] + anomalous * G_an[b, a].conj() == pytest.approx(np.ones_like(normal))
    field = 0.2 + 1.5 * result.expectation(adjoint(pair(UP, DN)))
    assert Sigma_an["up", "dn"][-1].item() == pytest.approx(field, abs=5e-3)
    for block, other in (SPINS, SPINS[::-1]):
        n, level = result.density[other].item().real, given["h_loc0"][block].item()
        assert result.Sigma_moments[block][0].item() == pytest.approx(1.5 * n)
        assert result.Sigma_moments[block][1].item() == pytest.approx(-z[-1].imag * Sigma[block][-1].imag.item(), 1e-3)
        assert result.G_moments[block].ravel() == pytest.approx([0, 1, level + 1.5 * n])


@pytest.mark.parametrize("kind", KINDS[:2])
def test_real_axis(kind):
    result, omega = solved(kind), np.linspace(-2, 3, 11)
    G, G_an = on_impurity(superconductor(kind)[1], omega + 0.1j, 1)
    for source in ("state", "dyson"):
        assert distance(result.G_w(omega, 0.1, source=source), G) < 1e-5
        assert distance(opposite(result.G_an_w(omega, 0.1, source=source)), G_an) < 1e-5
    first = {key: own[:1] for key, own in (result.Sigma_iw | result.Sigma_an_iw).items()}
    assert distance(result.Sigma_w([0], np.pi / BETA) | result.Sigma_an_w([0], np.pi / BETA), first) < 1e-6


def test_correlations_in_a_superconductor():
    result, exact, taus = solved("complex in a field"), superconductor("complex in a field")[1], [0, 1, 5, BETA]
    flip = [([(True, UP), (False, DN)], 1.0)]
    for A, B in [(adjoint(pair(UP, DN)), pair(UP, DN)), (pair(UP, DN), number(DN)), (flip, adjoint(flip))]:
        assert result.correlation(A, B).tau(taus) == pytest.approx(exact.correlation_tau(A, B, taus), abs=1e-6)


@pytest.mark.parametrize("form", ["g0", "delta"])
def test_one_order_is_enough_for_singlets(form):
    build, name = getattr(ImpurityProblem, f"from_{form}"), "G0_an_iw" if form == "g0" else "Delta_an_iw"
    given = superconductor("two orbitals")[0][form]
    result = solve(build(**given | {name: {("up", "dn"): given[name]["up", "dn"]}}))
    assert distance(result.G_an_iw, solved("two orbitals", form).G_an_iw) < 1e-6
    given = superconductor("complex in a field")[0][form]
    with pytest.raises(ValueError, match=rf"{name} lacks \('dn', 'up'\).*magnetic field"):
        build(**given | {name: {("up", "dn"): given[name]["up", "dn"]}})


@pytest.mark.filterwarnings("error")
def test_a_singlet_without_its_sign_is_warned_about():
    given = superconductor("one orbital")[0]["delta"]
    ImpurityProblem.from_delta(**given)
    equal = dict.fromkeys((SPINS, SPINS[::-1]), given["Delta_an_iw"][SPINS])
    with pytest.warns(AccuracyWarning, match="Delta_an_iw is the same in both orders.*opposite signs"):
        ImpurityProblem.from_delta(**given | {"Delta_an_iw": equal})


@pytest.mark.parametrize(("form", "beta"), [("poles", 6.0), ("poles", np.inf), ("g0", 6.0), ("delta", 6.0)])
def test_pair_terms_in_a_normal_bath(form, beta):
    model = small_model("complex", beta=beta)
    hopping_pair = [([(True, ("up", 1)), (False, ("up", 1)), (True, UP), (True, DN)], 0.3)]
    model["h_int"] = [*model["h_int"], *with_adjoint(pair(UP, ("dn", 1), 0.4j) + hopping_pair)]
    result, exact = solve(as_problem(model, form)), BruteForce(**model)
    G, G_an = on_impurity(exact, 1j * result.omega_n, 2)
    assert distance(result.G_iw, G) < 1e-6 > distance(opposite(result.G_an_iw), G_an)
    assert result.free_energy == pytest.approx(exact.free_energy, abs=1e-6)


def test_both_spins_may_share_a_block():
    def renamed(operator):
        return [([(creates, ("ud", SPINS.index(spin))) for creates, (spin, _) in term], x) for term, x in operator]

    given = superconductor("complex in a field")[0]["g0"]
    G0, G0_an, zero = given["G0_iw"], given["G0_an_iw"], np.zeros((N_IW, 1, 1))
    problem = {"beta": BETA, "G0_iw": {"ud": np.block([[G0["up"], zero], [zero, G0["dn"]]])}}
    problem["h_int"] = renamed(given["h_int"])
    both = np.block([[zero, G0_an["up", "dn"]], [G0_an["dn", "up"], zero]])
    found, expected = solve(ImpurityProblem.from_g0(**problem, G0_an_iw={("ud", "ud"): both})), solved(KINDS[1], "g0")
    assert found.G_an_iw["ud", "ud"][:, 1, 0] == pytest.approx(expected.G_an_iw["dn", "up"].ravel())
    assert found.G_iw["ud"][:, 1, 1] == pytest.approx(expected.G_iw["dn"].ravel())
    with pytest.raises(ValueError, match="zero in the reverse order"):
        ImpurityProblem.from_g0(**problem, G0_an_iw={("ud", "ud"): np.triu(both)})


def test_pair_field_in_a_continuum_without_interaction():
    omega, x = np.linspace(-0.8, 1.2, 401), np.array([-1.0, -0.5, 0.3, 1.1])
    delta = dict.fromkeys(SPINS, semicircle(omega - 0.2 + 1e-9j) / 4)
    given = {"h_loc0": dict.fromkeys(SPINS, 0.1), "h_int": with_adjoint(pair(UP, DN, 0.3))}
    result = solve(ImpurityProblem.from_real_axis(beta=20.0, omega=omega, Delta_w=delta, **given))
    particle, hole = (x + 0.05j - shift / 2 - semicircle(x + 0.05j - shift) / 4 for shift in (0.2, -0.2))
    assert result.G_w(x, 0.05)["dn"].ravel() == pytest.approx(hole / (particle * hole - 0.09), abs=2e-3)
    assert result.G_an_w(x, 0.05)["up", "dn"].ravel() == pytest.approx(0.3 / (particle * hole - 0.09), abs=2e-3)


def test_result_without_pairing_has_zero_anomalous_parts_that_can_be_passed_on():
    model = one_orbital(-0.4, [0.3], [0.5], -1.0, 5.0)
    result = solve(as_problem(model, "g0"))
    assert not any(own.any() for own in (*result.G_an_iw.values(), *result.Sigma_an_iw.values()))
    again = ImpurityProblem.from_g0(beta=5.0, G0_iw=result.G_iw, G0_an_iw=result.G_an_iw, h_int=[])
    assert solve(again).observables().occupation == pytest.approx(result.observables().occupation, abs=1e-5)
    assert result.expectation(pair(UP, DN)) == 0


def test_pairing_is_stored(tmp_path):
    result = solved("complex in a field")
    result.save(tmp_path / "result.h5")
    for copy in (load(tmp_path / "result.h5"), pickle.loads(pickle.dumps(result))):
        assert distance(copy.G_an_iw, result.G_an_iw) == 0 == distance(copy.density, result.density)
        assert (copy.problem.gf_struct, copy.free_energy) == (result.problem.gf_struct, result.free_energy)
    with h5py.File(tmp_path / "result.h5") as file:
        assert np.array_equal(file["Sigma_an_iw/dn/up"], result.Sigma_an_iw["dn", "up"])
        assert np.array_equal(file["G_iw/dn"], result.G_iw["dn"])


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"Delta_an_iw": np.ones(N_IW)}, TypeError, "Delta_an_iw must be a dict"),
        ({"Delta_an_iw": {"up_dn": np.ones(N_IW)}}, ValueError, r"key 'up_dn'.*such as \('up', 'dn'\)"),
        ({"Delta_an_iw": {("up", "dn"): np.ones(7)}}, ValueError, r"has shape \(7, 1, 1\)"),
        ({"Delta_an_iw": {("up", "dn"): np.full(N_IW, np.nan)}}, ValueError, "NaN"),
        ({"h_int": with_adjoint([([(True, UP), (False, DN)], 1)])}, ValueError, "conserved S_z.*of h_int breaks"),
    ],
)
def test_bad_input(changes, error, message):
    with pytest.raises(error, match=message):
        ImpurityProblem.from_delta(**superconductor("one orbital")[0]["delta"] | changes)


def test_spin_orbit_coupling_is_named_as_the_obstacle():
    model = small_model("spin mixing")
    first, second = ((next(iter(model["h_loc0"])), i) for i in (0, 1))
    with pytest.raises(ValueError, match="of G0_iw breaks that"):
        as_problem(model | {"h_int": with_adjoint(pair(first, second))}, "g0")


@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.G2_iw(n_bosonic=1, n_fermionic=1),
        lambda r: r.observables(),
        lambda r: solve(r.problem, loc_n_max=1),
        lambda r: rank_methods(r.problem),
        lambda r: embed(r.problem, energies={}, couplings={}),
        lambda r: plot.bands(r, np.zeros(3)),
    ],
)
def test_what_counts_particles_is_refused(call):
    with pytest.raises(ValueError, match="not offered for a problem with pairing"):
        call(solved("one orbital"))


def test_weak_pair_field_measures_the_pair_susceptibility():
    z, field = matsubara(10.0, N_IW), 1e-3
    given = {"beta": 10.0, "Delta_iw": dict.fromkeys(SPINS, semicircle(z) / 4), "h_loc0": dict.fromkeys(SPINS, 0.7)}
    normal = solve(ImpurityProblem.from_delta(**given, h_int=hubbard(-1.0)))
    driven = solve(ImpurityProblem.from_delta(**given, h_int=hubbard(-1.0) + with_adjoint(pair(UP, DN, field))))
    chi = normal.correlation(adjoint(pair(UP, DN)), pair(UP, DN)).susceptibility([0]).item()
    assert -driven.expectation(pair(UP, DN)) / field == pytest.approx(chi, rel=3e-3)
    assert driven.free_energy - normal.free_energy == pytest.approx(0, abs=1e-4)
    assert 0 < driven.error_of(lambda r: r.G_an_iw)["up", "dn"].max() < driven.error_estimate
